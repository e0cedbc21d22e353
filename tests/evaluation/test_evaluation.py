import numpy as np
import pandas as pd
import pytest
import shop
from utilsforecast.losses import scaled_mqloss

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.evaluation import Scorer, backtest, forecast_baseline

SPEC = [[], ["item"]]


@pytest.fixture
def sales():
    """Scales after day 4: 2 for a, 1 for b (from its first sale), 0 for c, 2 for the total."""
    y = [[2, 4, 2, 4, 6, 2], [0, 0, 1, 2, 0, 3], [0, 0, 0, 0, 5, 0]]
    return pd.DataFrame(
        {
            "item": np.repeat(list("abc"), 6),
            "ds": np.tile(np.arange(1, 7), 3),
            "y": np.ravel(y).astype(float),
            "price": np.repeat([1.0, 6.0, np.nan], 6),
        }
    )


@pytest.fixture
def guess():
    ids = np.repeat(["total", "a", "b", "c"], 2)
    return pd.DataFrame({"unique_id": ids, "ds": [5, 6] * 4, "m-lo-50": 1.0, "m-hi-50": 3.0})


def test_wspl_by_hand(sales, guess, backend):
    scorer = Scorer(shop.as_backend(sales, backend), SPEC)
    forecast = shop.as_backend(guess.sample(frac=1, random_state=0), backend)
    table = scorer.wspl(forecast)
    assert type(table) is type(forecast)
    total, a, b = 11 / 4 / 2, 4 / 4 / 2, 2 / 4 / 1
    assert list(table["level"]) == ["total", "item"]
    np.testing.assert_allclose(table["m"], [total, (a + b) / 2])
    np.testing.assert_allclose(scorer.wspl(forecast, [])["m"], (total + (a + b) / 2) / 2)
    fine = shop.as_pandas(scorer.wspl(forecast, ["quantile", "level", "horizon"]))
    fine = fine.set_index(["quantile", "level", "horizon"])["m"]
    assert fine[0.75, "item", 1] == pytest.approx((2.25 / 2 + 0.75 / 1) / 2)


def test_revenue_weights_come_from_the_last_h_dates(sales, guess):
    table = Scorer(sales, SPEC, price_col="price").wspl(guess, ["level", "horizon"])
    a, b = (1.25 + 2.25) / 2 / 2, (0.75 + 0.75) / 2 / 1
    assert table["m"][2] == pytest.approx((6 * a + 18 * b) / 24)


def test_null_actuals_are_left_out(sales, guess):
    sales.loc[4, "y"] = np.nan
    table = Scorer(sales, SPEC).wspl(guess, ["level", "horizon"])
    assert table.iloc[:, :2].to_numpy().tolist() == [["total", 2], ["item", 1], ["item", 2]]
    assert table["m"][1] == 0.75


def test_coverage_and_exceedance_by_hand(sales, guess):
    scorer = Scorer(sales, SPEC)
    assert scorer.coverage(guess).to_numpy().tolist() == [["total", 50, 0], ["item", 50, 2 / 6]]
    np.testing.assert_allclose(scorer.exceedance(guess)["m"], [1, 1, 4 / 6, 2 / 6])


def test_upper_df_lengthens_the_scales_that_it_determines(df):
    dates = df["ds"].unique()
    forecast = forecast_baseline(E2EForecaster(shop.SPEC), "empD", df[df.ds < dates[-7]], 7, [80])
    upper = df.groupby(["store", "dept", "ds"], as_index=False)["y"].sum()
    recent = df[df["ds"] >= dates[60]]
    both = Scorer(recent, shop.SPEC, upper_df=upper).wspl(forecast)["empD"]
    np.testing.assert_allclose(both[:4], Scorer(df, shop.SPEC).wspl(forecast)["empD"][:4])
    np.testing.assert_allclose(both[4:], Scorer(recent, shop.SPEC).wspl(forecast)["empD"][4:])


def test_agrees_with_utilsforecast_over_cutoffs_and_models(df):
    df = df.assign(y=df["y"] + 1)  # every series sells from its first date
    model = E2EForecaster(shop.SPEC, reconciler=E2ETopDown.paper(num_samples=50))
    windows = model.cross_validation(df, 7, 2, 3, level=[80])
    windows["flat-lo-80"], windows["flat-hi-80"] = 1.0, 9.0
    ours = Scorer(df, shop.SPEC).wspl(windows, ["cutoff", "level"]).set_index(["cutoff", "level"])
    columns = {name: [f"{name}-lo-80", f"{name}-hi-80"] for name in ("E2ETopDown", "flat")}
    bottom = df.assign(unique_id=df["store"] + "/" + df["dept"] + "/" + df["item"])
    for cutoff, window in windows.groupby("cutoff"):
        window = window[window["unique_id"].isin(bottom["unique_id"])].drop(columns="cutoff")
        train = bottom.loc[bottom["ds"] <= cutoff, ["unique_id", "ds", "y"]]
        theirs = scaled_mqloss(window, columns, np.array([0.1, 0.9]), 1, train)
        np.testing.assert_allclose(ours.loc[cutoff, "store/dept/item"], theirs[[*columns]].mean())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.iloc[:-1], r"lacks rows of \['c'\]"),
        (lambda f: pd.concat([f, f]), "repeats a pair"),
        (lambda f: f.replace("c", "z"), r"holds \['z'\]"),
        (lambda f: f.assign(ds=f["ds"] + 1), "history and the actuals"),
        (lambda f: f.assign(cutoff=5), "not always after"),
        (lambda f: f.iloc[:, :2], "no columns like"),
        (lambda f: f.assign(**{"n-median": 1}), "different quantiles"),
        (lambda f: f.assign(**{"m-lo-50": np.nan}), "'m-lo-50'.*null"),
    ],
)
def test_bad_forecasts_are_refused(sales, guess, spoil, message):
    with pytest.raises(ValueError, match=message):
        Scorer(sales, SPEC).wspl(spoil(guess))


def test_bad_options_are_refused(sales, guess):
    with pytest.raises(ValueError, match="`by` must"):
        Scorer(sales, SPEC).wspl(guess, "store")
    with pytest.raises(ValueError, match="'price' of `df` is null"):
        Scorer(sales.assign(price=np.nan), SPEC, price_col="price").wspl(guess)
    with pytest.raises(ValueError, match="negative"):
        Scorer(sales.assign(price=-1), SPEC, price_col="price")
    with pytest.raises(ValueError, match="no pair"):
        Scorer(sales, SPEC).coverage(guess.drop(columns="m-lo-50"))
    with pytest.raises(ValueError, match="must be one of"):
        backtest(E2EForecaster(SPEC), sales, 1, baselines=["HINT"])


def test_backtest_is_the_score_of_each_methods_own_forecast(df, backend):
    names = {"id_col": "series", "time_col": "day", "target_col": "units"}
    df = df.rename(columns={"ds": "day", "y": "units"})
    past = shop.as_backend(df[df["day"] < df["day"].unique()[-7]], backend)
    whole = shop.as_backend(df, backend)
    model = E2EForecaster(shop.SPEC, reconciler=E2ETopDown.paper(num_samples=50), **names)
    baselines, by, quantiles = ["empD", "S-empD", "WLS", "Long"], ["cutoff", "level"], [0.1, 0.5]
    table = backtest(model, whole, 7, 2, baselines=baselines, quantiles=quantiles, by=by)
    assert type(table) is type(whole)
    assert list(table.columns) == [*by, "E2ETopDown", *baselines]
    assert table["cutoff"].dtype == whole["day"].dtype
    scorer = Scorer(whole, shop.SPEC, **names)
    forecasts = {b: forecast_baseline(model, b, past, 7, quantiles=quantiles) for b in baselines}
    forecasts["E2ETopDown"] = model.forecast(past, 7, quantiles=quantiles)
    for name, forecast in forecasts.items():
        np.testing.assert_allclose(table[name][6:], scorer.wspl(forecast)[name])
