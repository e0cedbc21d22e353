import numpy as np
import pytest
import shop
import twins_sampling as twins
from scipy import stats
from statsforecast.models import HistoricAverage

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.evaluation import forecast_baseline
from nixtla_e2etd.evaluation.empirical import empirical_summaries
from nixtla_e2etd.evaluation.long import long_summaries
from nixtla_e2etd.frames.inputs import Frames, read_inputs
from nixtla_e2etd.hierarchy.structure import make_hierarchy


@pytest.fixture
def model():
    return E2EForecaster(shop.SPEC, reconciler=E2ETopDown.paper(upper_levels=shop.UPPER))


@pytest.fixture
def S(model, df):
    return read_inputs(Frames(df), model._configure({})[0]).sales.hierarchy.S.toarray()


@pytest.fixture
def y(S, df):
    return S @ df.pivot(index=["store", "dept", "item"], columns="ds", values="y").to_numpy()


def test_empirical_baselines_are_quantiles_of_the_past(model, df, y):
    plain = forecast_baseline(model, "empD", df, 9, [80])
    assert list(plain.columns) == ["unique_id", "ds", "empD", "empD-lo-80", "empD-hi-80"]
    np.testing.assert_allclose(shop.column(plain, "empD-hi-80")[:, 8], np.quantile(y, 0.9, axis=1))
    seasonal = forecast_baseline(model, "S-empD", df, 9, [80])
    same_weekday = y[:, df["ds"].unique().weekday == seasonal["ds"][8].weekday()]
    np.testing.assert_allclose(shop.column(seasonal, "S-empD")[:, 8], same_weekday.mean(axis=1))
    np.testing.assert_allclose(
        shop.column(seasonal, "S-empD-lo-80")[:, 8], np.quantile(same_weekday, 0.1, axis=1)
    )


def test_empirical_baselines_skip_nulls():
    history = np.array([[1, np.nan, 3, np.nan], [np.nan] * 4])
    summaries = empirical_summaries(history, 2, np.array([0.25]), season_length=2)
    assert summaries.tolist() == [[[2, 2], [0, 0]], [[1.5, 1.5], [0, 0]]]


def test_wls_agrees_with_dense_algebra(model, df, S, y):
    forecast = forecast_baseline(model, "WLS", df, 9, [80])
    precision = 1 / ((y[:, 7:] - y[:, :-7]) ** 2).mean(axis=1)
    covariance = S @ np.linalg.inv(S.T * precision @ S) @ S.T
    mean = (covariance * precision @ y[:, -7:])[:, np.arange(9) % 7]
    np.testing.assert_allclose(shop.column(forecast, "WLS"), mean, atol=1e-9)
    sd = np.sqrt(np.outer(covariance.diagonal(), [1] * 7 + [2] * 2))
    above = shop.column(forecast, "WLS-hi-80") - mean
    np.testing.assert_allclose(above, stats.norm.ppf(0.9) * sd, rtol=0.08)


@pytest.mark.parametrize("baseline", ["empD", "S-empD", "WLS", "Long"])
def test_an_item_that_never_sold_is_forecast_as_zero(model, df, baseline):
    df.loc[df["item"] == "toys3", "y"] = 0
    forecast = forecast_baseline(model, baseline, df, 2, [95]).set_index("unique_id").iloc[:, 1:]
    assert np.isfinite(forecast).all(axis=None)
    np.testing.assert_allclose(forecast.loc["N/toys/toys3"], 0, atol=1e-3)


def test_long_splits_the_cells_forecasts_by_past_shares(model, df, S, y):
    model.model = HistoricAverage()
    means = shop.column(forecast_baseline(model, "Long", df, 7), "Long")
    shop.assert_coherent(S, means)
    np.testing.assert_allclose(means.mean(axis=1), y.mean(axis=1), rtol=0.05)


def test_long_gives_the_same_draws_as_its_slow_twin():
    history = np.array([[0, 0, 0, 8], [3, 3, 3, 3], [1, 9, 0, 10]], np.float32)
    S, quantiles = np.vstack([[1, 1, 1], [1, 0, 1], np.eye(3)]), np.linspace(0.01, 0.99, 50)
    cell, cell_means = np.zeros(3, int), np.array([[10.0, 20.0]])
    found = long_summaries(make_hierarchy(S), history, cell, cell_means, quantiles, 50, 0)
    for step, uniforms in enumerate(np.random.default_rng(0).random((2, 3, 50))):
        means = (step + 1) * history.mean(axis=1, dtype=float)
        expected = twins.bottom_up(S, means, history.var(axis=1, dtype=float), uniforms, quantiles)
        np.testing.assert_allclose(found[:, :, step], expected)


@pytest.mark.parametrize("size", [1, 20])
def test_long_draws_negative_binomials_or_poissons_and_sums_them(size):
    history = size * np.array([[0, 0, 0, 8], [3, 3, 3, 3]], np.float32)
    hierarchy, quantiles = make_hierarchy([[1, 1], [1, 0], [0, 1]]), np.array([0.3, 0.6, 0.9])
    cell, cell_means = np.zeros(2, int), np.array([[10.0 * size]])
    found = long_summaries(hierarchy, history, cell, cell_means, quantiles, 200_000, 0)[1:, :, 0]
    p, counts = 4 / (12 * size), np.arange(3000)
    laws = [
        stats.nbinom(4 * size * p / (1 - p), p).pmf(counts),
        stats.poisson(6 * size).pmf(counts),
    ]
    exact = [np.searchsorted(pmf.cumsum(), quantiles) for pmf in [np.convolve(*laws), *laws]]
    np.testing.assert_allclose(found.T, exact, atol=0 if size == 1 else 1)
