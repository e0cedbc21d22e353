"""Zeros, short and constant histories, odd magnitudes, and the limits."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shop
from hierarchicalforecast.core import HierarchicalReconciliation
from hierarchicalforecast.methods import BottomUp, MinTrace
from hierarchicalforecast.utils import aggregate
from statsforecast import StatsForecast
from statsforecast.models import AutoETS

from nixtla_e2etd import E2EForecaster, E2ETopDown

SHARED = Path(__file__).parents[3] / "shared" / "data"
needs_real_data = pytest.mark.skipif(
    not SHARED.exists(), reason="the public data sets are not beside the checkout"
)
LEVELS = np.array([1, 3, 10, 30])
PAIR = np.array([[1, 1], [1, 0], [0, 1]])
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::RuntimeWarning")]


@pytest.fixture(params=[E2ETopDown, E2ETopDown.paper], ids=["default", "paper"])
def make(request):
    return request.param


def means(df, make, spec=shop.SPEC):
    model = E2EForecaster(spec, reconciler=make(num_samples=300)).fit(df)
    samples = model.sample(7)
    shop.assert_coherent(model.S_.to_csr(), samples)
    return pd.Series(samples.mean(axis=(1, 2)), model.S_.row_labels)


def test_all_zero_series_departments_and_data(df, make):
    result = means(df.assign(y=df["y"] * (df["dept"] == "food") * (df["item"] != "food3")), make)
    assert result["toys"] == result["food/food3"] == 0
    assert result["food/food0"] == pytest.approx(24, rel=0.1)
    assert not means(df.assign(y=0), make).any()


@pytest.mark.parametrize("days", [1, 2, 5])
def test_a_few_observations(make, days):
    df = shop.sales(days=days)
    assert means(df, make)["total"] == pytest.approx(df["y"].sum() / days, rel=0.03)


def test_a_constant_total(make):
    first = np.random.default_rng(0).binomial(20, 0.75, 60)
    df = pd.DataFrame(
        {
            "item": np.repeat(["a", "b"], 60),
            "ds": np.tile(range(60), 2),
            "y": np.r_[first, 20 - first],
        }
    )
    result = means(df, make, [[], ["item"]])
    assert result["total"] == 20
    assert result["a"] == pytest.approx(15, abs=0.6)


def test_one_bottom_series_and_two_roots(df, make):
    one = means(df[(df["store"] == "N") & (df["item"] == "food0")], make)
    np.testing.assert_allclose(one, 12, rtol=0.15)
    two = means(df, make, [["store"], ["store", "item"]])
    np.testing.assert_allclose(two[["N", "S"]], df.groupby("store")["y"].sum() / 120, rtol=0.1)


@pytest.mark.parametrize(
    ("mean", "sd", "cut"), [(-50, 1, 0), (0.2, 0, 0), (0, 10, 4), (12, 0, 12), (1e6, 0, 1e6)]
)
def test_upper_forecasts_near_zero_or_without_spread(make, mean, sd, cut):
    expected = cut if make().preset == "paper" else max(mean, 0)
    history = PAIR @ np.random.default_rng(0).poisson(6, (2, 60))
    reconciler = make().fit(PAIR, np.full((3, 2), mean), history, sigmah=np.full((3, 2), sd))
    samples = reconciler.sample(2000)
    shop.assert_coherent(PAIR, samples)
    assert samples[0].mean() == pytest.approx(expected, rel=0.1)


@cache
def four_items(make, scale):
    """Fitted to independent items whose means are `scale` x LEVELS, and their sds a tenth."""
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"item": np.repeat(list("abcd"), 150), "ds": np.tile(range(150), 4)})
    df["y"] = scale * np.repeat(LEVELS, 150) * rng.gamma(100, 0.01, 600)
    df["y"] = df["y"].round() if scale > 1 else df["y"]
    return E2EForecaster([[], ["item"]], reconciler=make(num_samples=500)).fit(df)


@pytest.mark.parametrize("scale", [1e-6, 0.37, 1e6, 1e10, 1e17])
def test_any_magnitude(make, scale):
    model = four_items(make, scale)
    samples = model.sample(4)
    np.testing.assert_array_equal(samples[0], samples[1:].sum(axis=0))
    np.testing.assert_allclose(samples[1:].mean(axis=(1, 2)), scale * LEVELS, rtol=0.05)
    sd = samples.std(axis=(1, 2)) / scale
    np.testing.assert_allclose(sd, four_items(make, 1e4).sample(4).std(axis=(1, 2)) / 1e4, 0.06)
    # Estimates from the last month or two err by about 10%, so allow twice that.
    assert sd[0] == pytest.approx(np.linalg.norm(LEVELS) / 10, rel=0.1)
    assert sd[-1] == pytest.approx(LEVELS[-1] / 10, rel=0.2)
    # A model of shares adds the total's relative noise to that of each small item's share.
    widest = np.hypot(0.1, sd[0] / LEVELS.sum()) if make is E2ETopDown else 0.1
    assert 0.8 * 0.1 < min(sd[1:-1] / LEVELS[:-1]) <= max(sd[1:-1] / LEVELS[:-1]) < 1.2 * widest
    running = shop.column(model.predict(4, cumulative=True))
    np.testing.assert_allclose(running, samples.mean(axis=2).cumsum(axis=1))


def test_a_given_unit(df):
    samples = (
        E2EForecaster(shop.SPEC, reconciler=E2ETopDown(unit=6))
        .fit(df.assign(y=6 * df["y"]))
        .sample(3)
    )
    assert not (samples % 6).any()
    assert samples[0].mean() == pytest.approx(6 * 0.9 * df["y"].sum() / 120, rel=0.1)


def test_a_backtest_shows_large_and_fractional_actuals_exactly():
    df = pd.DataFrame({"item": "a", "ds": range(20), "y": 1_234_567_890.1 + np.arange(20)})
    assert E2EForecaster([["item"]]).cross_validation(df, 2)["y"].tolist() == df["y"][-2:].tolist()


def test_a_mistyped_year_is_refused(df):
    df.loc[7, "ds"] = pd.Timestamp("2204-01-09")
    with pytest.raises(ValueError, match=r"2204-01-09.*66,116 dates"):
        E2EForecaster(shop.SPEC).fit(df)


def test_sizes_past_the_limits_are_refused_with_an_estimate(df):
    model = E2EForecaster(shop.SPEC).fit(df)
    wide = pd.DataFrame({"item": range(100_000), "ds": range(100_000), "y": 1})
    for attempt in (
        lambda: E2EForecaster(shop.SPEC, reconciler=E2ETopDown(num_samples=10**9)).fit(df),
        lambda: E2EForecaster(shop.SPEC, reconciler=E2ETopDown(num_samples=10**6)).forecast(
            df, 365
        ),
        lambda: E2EForecaster([[], ["item"]]).fit(wide),
        lambda: model.predict(10**8),
        lambda: model.sample(7, num_samples=10**9),
        lambda: model.sample(9000, num_samples=2000),
    ):
        with pytest.raises(ValueError, match=r"GiB.*limit"):
            attempt()


@needs_real_data
@pytest.mark.real_data
def test_the_hosts_tourism_tutorial():
    df = pd.read_parquet(SHARED / "tourism.parquet").assign(country="Australia")
    levels = [
        [],
        ["state"],
        ["purpose"],
        ["state", "region"],
        ["state", "purpose"],
        ["state", "region", "purpose"],
    ]
    Y_df, S_df, tags = aggregate(df, [["country", *level] for level in levels])
    past = Y_df["ds"] < "2016"
    models = StatsForecast([AutoETS(4, "ANA")], freq="QS")
    Y_hat_df = models.forecast(df=Y_df[past], h=8, fitted=True)
    reconciled = HierarchicalReconciliation(
        [BottomUp(), MinTrace("mint_shrink"), E2ETopDown()]
    ).reconcile(Y_hat_df=Y_hat_df, Y_df=models.forecast_fitted_values(), S_df=S_df, tags=tags)
    shop.assert_coherent(S_df.iloc[:, 1:].to_numpy(), shop.column(reconciled, "AutoETS/E2ETopDown"))
    scored = reconciled.merge(Y_df)
    errors = scored.filter(like="/").sub(scored["y"], axis=0).abs().mean()
    assert errors["AutoETS/E2ETopDown"] < errors["AutoETS/BottomUp"]


@needs_real_data
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "spec"),
    [
        ("pasta", [["brand"], ["brand", "item"]]),
        ("online_retail", [["market"], ["product"], ["market", "product", "stock_code"]]),
        ("pbs", [["atc1"], ["concession", "type"], ["concession", "type", "atc1", "atc2"]]),
        ("tourism", [["state"], ["purpose"], ["state", "region", "purpose"]]),
        ("carparts", [["part"]]),
    ],
)
@pytest.mark.real_data
def test_real_data_runs_with_the_defaults(name, spec):
    df = pd.read_parquet(SHARED / f"{name}.parquet")
    model = E2EForecaster([[], *spec], freq=None)
    mean = shop.column(model.forecast(df, 4, level=[80]))
    shop.assert_coherent(model.S_.to_csr(), mean)
    assert mean[0].mean() == pytest.approx(df.groupby("ds")["y"].sum()[-12:].mean(), rel=0.5)
