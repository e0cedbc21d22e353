"""Step III, against the host's MinTrace."""

import numpy as np
import pytest
from hierarchicalforecast.methods import MinTrace

from nixtla_e2etd.ensemble.forecast import Forecast
from nixtla_e2etd.history.gaps import detect_season, fill_gaps
from nixtla_e2etd.members.outside.given import complete_forecasts
from nixtla_e2etd.reconciliation.correlation import shrunk_correlation
from nixtla_e2etd.reconciliation.gaussian import ReconciledGaussian

A = np.vstack([np.ones(4), [1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], np.eye(4)])


def base_forecasts(dates=300, noise=3.0):
    rng = np.random.default_rng(0)
    cells = rng.normal(size=(4, dates)) * [[5], [9], [7], [20]] + 6 * rng.normal(size=dates)
    residuals = A @ cells + noise * rng.normal(size=(8, dates))
    sd = residuals.std(axis=1, ddof=min(1, dates - 1))[:, None] * [1.0, 2.0]
    return Forecast(A @ np.full((4, 2), 900.0) + rng.normal(0, 20, (8, 2)), sd, residuals)


def test_mean_and_covariance_are_those_of_mint_shrink():
    base = base_forecasts()
    mint = MinTrace("mint_shrink").fit(A, base.mean, base.residuals + 1e3, np.full((8, 300), 1e3))
    gaussian = ReconciledGaussian(A, base)
    np.testing.assert_allclose(gaussian.mean, mint.P @ base.mean, rtol=1e-4)
    draws = gaussian.draw(slice(0, 100_000), seed=0, n_jobs=2)
    np.testing.assert_allclose(draws.mean(axis=2), gaussian.mean, atol=0.5)
    for step, growth in enumerate([1, 4]):
        np.testing.assert_allclose(
            np.cov(draws[:, step]), growth * mint.P @ mint.W @ mint.P.T, rtol=0.04, atol=growth
        )


def test_each_step_is_weighed_by_its_own_variances():
    base = base_forecasts()
    base.sd[0] = [1e-3, 1e4]
    totals = ReconciledGaussian(A, base).mean.sum(axis=0)
    assert totals[0] == pytest.approx(base.mean[0, 0], abs=0.01)
    assert abs(totals[1] - base.mean[0, 1]) > 1


def test_without_reconciliation_cells_keep_their_forecasts():
    base = base_forecasts()
    np.testing.assert_array_equal(ReconciledGaussian(A, base, reconcile=False).mean, base.mean[4:])


@pytest.mark.parametrize(("dates", "noise"), [(300, 0.0), (5, 0.0), (3, 1.0), (2, 1.0), (1, 1.0)])
def test_singular_covariances_and_short_histories_are_survived(dates, noise):
    base = base_forecasts(dates, noise)
    gaussian = ReconciledGaussian(A, base)
    assert np.abs(gaussian.draw(slice(0, 500), 0, 1).mean(axis=2) - 900).max() < 100
    assert np.abs(gaussian.correlation[0, 1:]).max() > 0.01


def test_draws_are_clipped_at_zero():
    base = base_forecasts()
    draws = ReconciledGaussian(A, Forecast(0 * base.mean, base.sd, base.residuals)).draw(
        slice(0, 2000), 0, 1
    )
    assert draws.min() == 0
    assert 0.45 < (draws == 0).mean() < 0.6


def test_what_is_missing_is_estimated_from_the_history():
    base = base_forecasts(noise=0.0)
    history = base.residuals + 500 + 80 * A.sum(axis=1, keepdims=True) * (np.arange(300) % 7 == 5)
    for fitted in (None, history):
        completed = complete_forecasts(history, base.mean, None, fitted, 1)
        np.testing.assert_allclose(completed.sd[:, 0], base.sd[:, 0], rtol=0.1)
        np.testing.assert_allclose(
            shrunk_correlation(completed.residuals, A), np.corrcoef(base.residuals), atol=0.1
        )


@pytest.mark.parametrize("season", [1, 4, 7, 12])
def test_the_season_is_detected(season):
    rng = np.random.default_rng(season)
    history = 50 + np.resize(rng.normal(0, 5, season), 150) + rng.normal(size=(2, 150))
    assert detect_season(history) == season


def test_gaps_are_filled_from_the_same_phase():
    assert fill_gaps(np.array([1, 10, np.nan, 10, 3, np.nan]), 2).tolist() == [1, 10, 2, 10, 3, 10]


def test_backtest_errors_keep_the_spread_of_the_total():
    """Many cells, few dates and a weak common error: shrinking it would narrow their sum."""
    rng = np.random.default_rng(0)
    wide = np.vstack([np.ones(60), np.eye(60)])
    errors = wide @ (10 * rng.normal(size=(60, 40)) + 3 * rng.normal(size=40))
    sd = np.sqrt((errors**2).mean(axis=1, keepdims=True))
    base = Forecast(wide @ np.full((60, 1), 900.0), sd, errors, lead_errors=errors)
    draws = ReconciledGaussian(wide, base).draw(slice(0, 20_000), seed=0, n_jobs=1)
    cells = np.corrcoef(errors[1:]).mean()
    unseen = (0.15 + 40 / 40) * (1 - cells)  # the allowance for shocks that 40 dates did not show
    assert draws.sum(axis=0).std() == pytest.approx(sd[0, 0] * np.sqrt(1 + unseen), rel=0.08)


def test_any_range_of_samples_is_part_of_one_sequence():
    base = Forecast(np.full((3, 4), 50.0), np.full((3, 4), 9.0), np.full((3, 1), np.nan))
    gaussian = ReconciledGaussian(np.array([[1.0, 1], [1, 0], [0, 1]]), base, paths=True)
    whole = gaussian.draw(slice(0, 300), 0, 1)
    np.testing.assert_array_equal(gaussian.draw(slice(73, 211), 0, 2), whole[:, :, 73:211])
