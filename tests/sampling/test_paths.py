"""Samples as paths through time, and cumulative forecasts."""

import numba
import numpy as np
import pandas as pd
import pytest
import shop
from scipy import stats
from scipy.signal import lfilter

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.reconciliation.paths import (
    ErrorProcess,
    impulse_from_growth,
    residual_persistence,
)
from nixtla_e2etd.sampling.uniforms import BITS, _fill_normals, _to_uniform, next_uniforms

pytestmark = pytest.mark.slow

H = 14
PAIR = np.array([[1, 1], [1, 0], [0, 1]])


def autoregression(phi, shape, rng):
    """Stationary, with unit variance."""
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=(shape[0], shape[1] + 200)))[
        :, 200:
    ]


def variance_of_sum(phi, steps):
    """Of the next steps of that process, given its last value."""
    return (1 - phi**2) * (np.cumsum(phi ** np.arange(steps)) ** 2).sum()


def long_rows(values):
    count, dates = values.shape
    items = np.repeat([f"i{i:03}" for i in range(count)], dates)
    return pd.DataFrame(
        {
            "item": items,
            "ds": np.tile(pd.date_range("2020", periods=dates), count),
            "y": values.ravel(),
        }
    )


@pytest.mark.parametrize("phi", [0.0, 0.6, 0.9])
def test_the_variance_of_an_items_sum_is_recovered(phi):
    rng = np.random.default_rng(0)
    sales = np.rint(400 + 60 * autoregression(phi, (120, 400), rng))
    samples = (
        E2EForecaster([[], ["item"]], reconciler=E2ETopDown(num_samples=500))
        .fit(long_rows(sales))
        .sample(H)[1:]
    )
    assert samples.sum(axis=1).var(axis=1).mean() == pytest.approx(
        60**2 * variance_of_sum(phi, H), rel=0.25
    )


def test_slow_sellers_totals_are_calibrated():
    rng = np.random.default_rng(0)
    sales = rng.poisson(np.exp(0.7 * autoregression(0.95, (1000, 228), rng)))
    model = E2EForecaster([[], ["item"]], reconciler=E2ETopDown(num_samples=500))
    forecast = model.forecast(long_rows(sales[:, :200]), 28, level=[90], cumulative=True)
    low, high = (shop.column(forecast, f"E2ETopDown-{end}-90")[1:, -1] for end in ("lo", "hi"))
    totals = sales[:, 200:].sum(axis=1)
    assert 0.02 < (totals < low).mean() < 0.08
    assert 0.02 < (totals > high).mean() < 0.08


@pytest.mark.parametrize("phi", [0.0, 0.7])
def test_the_variance_of_the_totals_sum_is_recovered(phi):
    def variance(seed):
        half = np.rint(2000 + 100 * autoregression(phi, (1, 1500), np.random.default_rng(seed)))
        reconciler = E2ETopDown(half_life=28)  # the splits play no part
        model = E2EForecaster([[], ["item"]], reconciler=reconciler)
        return (
            model.fit(long_rows(np.vstack([half, half]))).sample(H, ["total"])[0].sum(axis=0).var()
        )

    # One history's estimate can be off by a factor of two.
    median = np.median([variance(seed) for seed in range(1, 8)])
    assert median == pytest.approx(200**2 * variance_of_sum(phi, H), rel=0.35)


def outside_total(history, fitted, sd, make=E2ETopDown):
    y_hat = PAIR @ np.full((2, H), 2000.0)
    reconciler = make(num_samples=8000).fit(
        PAIR, y_hat, PAIR @ history, PAIR @ fitted, np.tile(sd, (3, 1))
    )
    return reconciler.sample(8000)[0]


@pytest.mark.parametrize("phi", [0.0, 0.8, 1.0])
def test_outside_forecasts_carry_errors_as_their_variance_grows(phi):
    history = np.rint(2000 + 20 * np.random.default_rng(0).normal(size=(2, 500)))
    psi = phi ** np.arange(H)
    sd = 30 * np.sqrt(np.cumsum(psi**2))
    total = outside_total(history, np.full((2, 500), 2000.0), sd)
    np.testing.assert_allclose(total.std(axis=1), sd, rtol=0.04)
    assert total.sum(axis=0).var() == pytest.approx(900 * (np.cumsum(psi) ** 2).sum(), rel=0.06)


def test_outside_forecasts_carry_errors_as_their_residuals_do_but_the_papers_do_not():
    history = np.rint(2000 + 20 * autoregression(0.7, (2, 4000), np.random.default_rng(0)))
    arguments = history, np.full((2, 4000), 2000.0), np.full(H, 30.0)
    expected = 900 * (0.7 ** np.abs(np.arange(H) - np.arange(H)[:, None])).sum()
    assert outside_total(*arguments).sum(axis=0).var() == pytest.approx(expected, rel=0.2)
    assert outside_total(*arguments, E2ETopDown.paper).sum(axis=0).var() == pytest.approx(
        900 * H, rel=0.06
    )


def test_a_spread_that_follows_the_season_is_no_carry_over():
    mean = 100 * np.resize(shop.WEEK, (1, H))
    np.testing.assert_allclose(impulse_from_growth(mean, mean / 10), np.eye(1, H), atol=1e-7)
    assert not residual_persistence(np.random.default_rng(0).normal(size=(5, 300)))[0].any()


@pytest.mark.parametrize("steps", [9, 70])
def test_paths_have_the_covariance_of_their_filter(steps):
    psi, lags = 0.9 ** np.arange(steps), np.arange(steps)[:, None] - np.arange(steps)
    shocks = np.where(lags == 0, 1, 0.4 * 0.8 ** np.abs(lags))
    carried = np.where(lags >= 0, psi[lags], 0)
    covariance = carried @ shocks @ carried.T
    factor = ErrorProcess(psi[None], np.array([0.4]), np.array([0.8])).errors(np.eye(steps)[None])[
        0
    ]
    np.testing.assert_allclose(
        factor @ factor.T, covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2)), atol=1e-9
    )


@numba.njit
def tied_uniforms(keys, ties, steps, samples):
    out, memory, unsure = (
        np.empty((steps, samples), np.uint32),
        np.empty((4, samples // 2), np.float32),
        1.0,
    )
    for step in range(steps):
        unsure = next_uniforms(keys, ties, step, unsure, memory, out[step])
    return (out + 0.5) / 2**BITS


def test_tied_uniforms_are_uniform_and_have_the_stated_correlations():
    ties = np.array([0.1, 0.5, 0.8, 0.0])
    mine, twins = (tied_uniforms(np.array([own, 7], np.uint64), ties, 6, 200_000) for own in (1, 2))
    assert max(stats.kstest(step, "uniform").statistic for step in mine) < 0.005
    lags = np.abs(np.arange(6) - np.arange(6)[:, None])
    correlation = np.corrcoef(stats.norm.ppf(np.vstack([mine, twins])))
    np.testing.assert_allclose(
        correlation[:6, :6], np.where(lags == 0, 1, 0.1 + 0.5 * 0.8**lags), atol=0.012
    )
    np.testing.assert_allclose(correlation[:6, 6:], 0.1, atol=0.012)


def test_the_fast_normal_cdf_keeps_to_its_stated_error():
    exact = (np.arange(0, 2**BITS, 97) + 0.5) / 2**BITS
    found = numba.njit(lambda zs: np.array([_to_uniform(z) for z in zs]))(
        np.float32(stats.norm.ppf(exact))
    )
    errors, tail = np.abs(found / 2**BITS - exact), np.minimum(exact, 1 - exact)
    assert errors.max() < 0.001
    assert (errors / tail)[tail > 0.0005].max() < 0.02


def test_pooled_normals_are_normal_to_the_tails_and_independent():
    fill = numba.njit(lambda step, out: _fill_normals(np.uint64(5), step, 1.0, out))
    normals = np.empty((2, 2**21), np.float32)
    for step in range(2):
        fill(step, normals[step])
    assert stats.kstest(normals.ravel(), "norm").statistic < 0.001
    assert (np.abs(normals) > 3.29).mean() == pytest.approx(0.001, rel=0.05)
    assert abs(np.corrcoef(normals)[0, 1]) < 0.003
    assert abs(np.corrcoef(normals[0, 1:], normals[0, :-1])[0, 1]) < 0.03  # neighbouring samples


def test_cumulative_quantiles_are_those_of_the_sampled_paths(df):
    model = E2EForecaster(shop.SPEC).fit(df)
    forecast = model.predict(9, level=[90], cumulative=True).set_index("unique_id")
    ids = ["N/toys/toys2", "food/food1", "S"]
    totals = model.sample(9, ids).cumsum(axis=1)
    np.testing.assert_allclose(forecast.loc[ids, "E2ETopDown"], totals.mean(axis=2).ravel())
    high = np.quantile(totals, 0.95, axis=2, method="inverted_cdf")
    np.testing.assert_array_equal(forecast.loc[ids, "E2ETopDown-hi-90"], high.ravel())


def test_reconcile_and_cross_validation_take_cumulative(host, df):
    daily, running = (
        E2ETopDown().reconcile(host.Y_hat_df, host.S_df, host.tags, host.Y_df, cumulative=c)
        for c in (False, True)
    )
    np.testing.assert_allclose(
        shop.column(running, "ETS/E2ETopDown"), shop.column(daily, "ETS/E2ETopDown").cumsum(axis=1)
    )
    daily, running = (
        E2EForecaster(shop.SPEC).cross_validation(df, 5, 2, 5, cumulative=c) for c in (False, True)
    )
    np.testing.assert_allclose(
        running[["y", "E2ETopDown"]],
        daily.groupby(["unique_id", "cutoff"])[["y", "E2ETopDown"]].cumsum(),
    )
