import numpy as np
import pandas as pd
import pytest
import shop
from hierarchicalforecast.evaluation import evaluate
from scipy import stats
from utilsforecast.losses import coverage

from nixtla_e2etd import E2EForecaster


def test_each_window_is_a_forecast_from_its_cutoff(df, backend):
    df = df.assign(promo=np.random.default_rng(0).integers(2, size=len(df)))
    model = E2EForecaster(shop.SPEC, exog_vars={"promo": "mean"})
    result = shop.as_pandas(model.cross_validation(shop.as_backend(df, backend), 5, 2, 7, [80]))
    assert list(result.columns[:5]) == ["unique_id", "ds", "cutoff", "y", "E2ETopDown"]
    assert result["cutoff"].unique().tolist() == list(df["ds"].unique()[[-13, -6]])
    for cutoff, window in result.groupby("cutoff"):
        expected = model.forecast(df[df["ds"] <= cutoff], 5, [80], X_df=df.drop(columns="y"))
        pd.testing.assert_frame_equal(window[expected.columns].reset_index(drop=True), expected)
    total = result[result["unique_id"] == "total"]
    assert total["y"].tolist() == df.groupby("ds")["y"].sum()[total["ds"]].tolist()


def test_the_hosts_evaluate_takes_it(df):
    model = E2EForecaster(shop.SPEC).fit(df)
    windows = model.cross_validation(df, 7, 2, 7, [80])
    scores = evaluate(windows, [coverage], model.tags_, level=[80])
    low, high = windows["E2ETopDown-lo-80"], windows["E2ETopDown-hi-80"]
    # Poisson sales at a gamma footfall are negative binomial, at every level.
    bottom = df.groupby(shop.SPEC[-1])["y"].mean()
    rates = pd.Series(model.S_.to_csr() @ bottom.to_numpy(), model.S_.row_labels)
    means = rates[windows["unique_id"]].to_numpy() * shop.WEEK[windows["ds"].dt.dayofweek]
    truth = stats.nbinom(100, 100 / (100 + means))
    chance = truth.cdf(high) - truth.cdf(low - 1)
    ideal = truth.cdf(truth.ppf(0.9)) - truth.cdf(truth.ppf(0.1) - 1)
    for level, ids in model.tags_.items():
        rows = windows["unique_id"].isin(ids)
        score = scores.loc[scores["level"] == level, "E2ETopDown"].mean()
        assert score == pytest.approx(windows["y"].between(low, high)[rows].mean())
        assert chance[rows].mean() == pytest.approx(ideal[rows].mean(), abs=0.05)


def test_too_many_windows(df):
    with pytest.raises(ValueError, match="n_windows"):
        E2EForecaster(shop.SPEC).cross_validation(df, 28, 5, 28)


@pytest.mark.parametrize("only_sales", [False, True])
def test_a_covariate_after_a_window_cannot_change_it(df, only_sales):
    df["promo"] = (df["ds"].dt.day % 6 == 0) * 1.0
    df = df[df["y"] > 0] if only_sales else df
    changed = df.copy()
    changed.loc[changed["ds"].idxmax(), "promo"] = 5.0  # no longer the same for all series
    model = E2EForecaster(shop.SPEC, exog_vars={"promo": "mean"})
    before, after = (model.cross_validation(rows, 7, 2, 30) for rows in (df, changed))
    first = before["cutoff"] == before["cutoff"].min()
    pd.testing.assert_frame_equal(before[first], after[first])
    assert not before.equals(after)
