"""Events near the horizon's end, late covariates, and outside models that read regressors."""

import numpy as np
import pandas as pd
import pytest
import shop
from statsforecast.models import ARIMA, MSTL, AutoMFLES

from nixtla_e2etd import AutoETSX, E2EForecaster

SPEC = [[], ["item"]]
EVENT = {"event": "mean"}


def sales(dates, rate):
    index = pd.MultiIndex.from_product([["tea", "jam"], dates])
    df = index.to_frame(index=False, name=["item", "ds"])
    return df.assign(y=np.random.default_rng(0).poisson(np.tile(rate, 2)))


def fairs(freq="D", day=1):
    """A fair every 17 days, the last on day 170, doubles the total of 200 two days before it."""
    dates = pd.date_range("2023-01-02", periods=175 * day, freq=freq)
    days = np.arange(len(dates)) // day
    calendar = pd.DataFrame({"ds": dates, "event": np.where(days % 17 == 0, "fair", None)})
    return sales(dates, 100 + 100 * (days % 17 == 15)), calendar


def total(forecast):
    return shop.column(forecast)[0]


@pytest.mark.parametrize(
    ("freq", "day", "model"), [("D", 1, None), ("6h", 4, None), ("D", 1, AutoETSX(1))]
)
def test_an_event_past_the_horizon_lifts_the_days_before_it(freq, day, model, backend):
    df, calendar = fairs(freq, day)
    df = shop.as_backend(df[df.ds < calendar.ds[166 * day]], backend)
    forecaster = E2EForecaster(SPEC, freq, model=model, exog_vars=EVENT)
    forecast = forecaster.forecast(df, 3 * day, X_df=shop.as_backend(calendar, backend))
    np.testing.assert_allclose(total(forecast), np.repeat([200, 200, 400], day), rtol=0.1)
    whole, short = (shop.as_backend(calendar[166 * day : n * day], backend) for n in (175, 169))
    np.testing.assert_array_equal(total(forecaster.predict(3 * day, X_df=whole)), total(forecast))
    np.testing.assert_allclose(total(forecaster.predict(3 * day, X_df=short)), 200, rtol=0.1)


@pytest.mark.parametrize("in_df", [False, True])
@pytest.mark.parametrize("days", [170, 172])
def test_a_backtest_sees_the_event_in_df_or_after_it(days, in_df):
    df, calendar = fairs()
    df = df[df.ds < calendar.ds[days]]
    if in_df:
        df, calendar = df.merge(calendar), calendar[days:]
    backtest = E2EForecaster(SPEC, exog_vars=EVENT).cross_validation(
        df, 2, n_windows=2, step_size=days - 169, X_df=calendar
    )
    first = backtest[(backtest.unique_id == "total") & (backtest.cutoff == backtest.cutoff.min())]
    np.testing.assert_allclose(first["E2ETopDown"], [200, 400], rtol=0.1)


@pytest.mark.parametrize("freq", ["h", "D", "W", "MS"])
@pytest.mark.parametrize("unknown", [40, 95])
def test_a_covariate_that_was_recorded_late(freq, unknown):
    dates = pd.date_range("2010-01-01", periods=104, freq=freq)
    df = sales(dates, np.full(104, 100))
    promo = np.random.default_rng(1).random(len(df)) < 0.3
    df["promo"] = np.where(df.ds < dates[unknown], np.nan, promo)
    past = df.ds < dates[100]
    forecaster = E2EForecaster(SPEC, freq, exog_vars={"promo": "mean"})
    forecast = forecaster.forecast(df[past], 4, X_df=df[~past].drop(columns="y"))
    np.testing.assert_allclose(shop.column(forecast).mean(axis=1), [200, 100, 100], rtol=0.08)


@pytest.mark.parametrize(
    "model",
    [MSTL(7, trend_forecaster=ARIMA((1, 0, 0))), AutoMFLES(7, config={"max_rounds": [10]})],
    ids=str,
)
def test_models_that_read_regressors_without_saying_so(model):
    dates, deal = pd.date_range("2023-01-02", periods=200), np.arange(200) % 9 == 0
    X_df = pd.DataFrame({"ds": dates, "deal": deal})
    df = sales(dates[:198], 100 + 100 * deal[:198])
    forecast = E2EForecaster(SPEC, model=model, exog_vars={"deal": "mean"}).forecast(
        df, 2, X_df=X_df
    )
    np.testing.assert_allclose(total(forecast), [400, 200], rtol=0.15)


def test_mstl_is_refused_if_its_trend_ignores_regressors():
    df, calendar = fairs()
    with pytest.raises(ValueError, match="would ignore"):
        E2EForecaster(SPEC, model=MSTL(7), exog_vars=EVENT).fit(df, X_df=calendar)


@pytest.mark.parametrize("key", ["item", "unique_id"])
def test_rows_for_an_unknown_series_get_a_warning(key, backend):
    df, calendar = fairs()
    X_df = calendar.merge(pd.DataFrame({key: ["tea", "jam", "Tea"]}), "cross")
    with pytest.warns(UserWarning, match=r"175 rows of `X_df`.*\['Tea'\]"):
        E2EForecaster(SPEC, exog_vars=EVENT).fit(df, X_df=shop.as_backend(X_df, backend))
