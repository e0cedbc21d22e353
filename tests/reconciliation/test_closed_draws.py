"""The mixture of closed and open in the cells' draws."""

from dataclasses import replace

import numpy as np

from nixtla_e2etd.ensemble.forecast import ClosedChances, Forecast
from nixtla_e2etd.reconciliation.gaussian import ReconciledGaussian

A = np.vstack([np.ones(4), np.eye(4)])
OPEN = Forecast(
    A @ np.full((4, 3), 100.0), np.full((5, 3), 5.0), np.random.default_rng(0).normal(size=(5, 50))
)
SCHEDULED, PAUSED = np.zeros((2, 5, 3))
SCHEDULED[3, 1], PAUSED[1:4] = 0.5, [0.8, 0.4, 0.2]
MIXED = replace(OPEN, closed=ClosedChances(SCHEDULED, PAUSED, np.array([-1, 7, 7, 9, -1])))


def draws(base, samples=slice(0, 5000), seed=0, n_jobs=1):
    return ReconciledGaussian(A, base, paths=True).draw(samples, seed, n_jobs)


def test_cells_are_closed_by_their_chances_and_together_if_they_stopped_together():
    closed = draws(MIXED) == 0
    expected = [[0.8, 0.4, 0.2], [0.8, 0.4, 0.2], [0.8, 0.7, 0.2], [0, 0, 0]]
    np.testing.assert_allclose(closed.mean(axis=2), expected, atol=0.015)
    np.testing.assert_array_equal(closed[0], closed[1])
    assert abs(np.corrcoef(closed[0, 0], closed[2, 0])[0, 1]) < 0.04


def test_the_open_draws_are_those_without_any_doubt():
    mixed = draws(MIXED)
    np.testing.assert_array_equal(mixed[mixed > 0], draws(OPEN)[mixed > 0])


def test_only_the_seed_decides():
    whole = draws(MIXED, slice(0, 300))
    np.testing.assert_array_equal(draws(MIXED, slice(73, 211), n_jobs=2), whole[:, :, 73:211])
    assert ((draws(MIXED, slice(0, 300), seed=1) == 0) != (whole == 0)).any()
