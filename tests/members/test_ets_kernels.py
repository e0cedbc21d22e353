"""Each ETS kernel against a slow twin written from the formulas."""

import numpy as np
import pytest
import twins_ets as twins

from nixtla_e2etd.members.ets import kernels

FORMS = [
    ((0.3, 0.0, 0.0, 0.0), 1),
    ((0.3, 0.1, 0.0, 1.0), 1),
    ((0.2, 0.0, 0.3, 0.0), 7),
    ((0.4, 0.05, 0.2, 0.9), 4),
]


@pytest.mark.parametrize(("smoothing", "period"), FORMS)
def test_smooth(smoothing, period):
    rng = np.random.default_rng(0)
    y, known, state = rng.normal(size=45), rng.random(45) > 0.2, rng.normal(size=period + 2)
    expected, errors, final = twins.smooth(y, known, smoothing, state)
    fitted = np.empty(45)
    squares = kernels.smooth(y, known, np.array(smoothing), state, fitted)
    np.testing.assert_allclose(fitted, expected)
    np.testing.assert_allclose(np.r_[state[:2], np.roll(state[2:], -45)], final)
    assert squares == pytest.approx(errors @ errors)


@pytest.mark.parametrize("columns", [5, 6])
@pytest.mark.parametrize(("smoothing", "period"), FORMS)
def test_solve_weights(smoothing, period, columns):
    rng = np.random.default_rng(1)
    inputs, starts = rng.normal(size=(50, columns)), rng.normal(size=(period + 2, columns))
    problem = inputs, starts, rng.random(50) > 0.2
    weights = np.empty(columns)
    kernels.solve_weights(*problem, np.array(smoothing), weights, np.empty((columns, columns)))
    np.testing.assert_allclose(weights, twins.solve_weights(*problem, smoothing)[0])


@pytest.mark.parametrize("period", [1, 2, 7, 12, 52])
def test_highest_beta_is_the_edge_of_stability(period):
    rng = np.random.default_rng(2)
    for phi in [0.8, 0.98, 1.0] * 4:
        alpha = rng.uniform(0.01, 0.99)
        gamma = rng.uniform(0.001, 1 - alpha) * (period > 1)
        beta = kernels.highest_beta(alpha, gamma, phi, period)
        assert beta == pytest.approx(twins.highest_beta(alpha, gamma, phi, period), rel=1e-3)


@pytest.mark.parametrize(
    ("angle", "free", "expected"),
    [
        (0.0, [1, 1, 1, 1], [1e-4, 1e-4, 1e-4, 0.8]),
        (np.pi / 2, [1, 1, 0, 1], [0.9999, 0.9999, 0, 0.98]),
        (np.pi / 4, [1, 1, 1, 0], [0.5, 0.25005, 0.25005, 1]),
        (np.pi / 4, [1, 0, 0, 0], [0.5, 0, 0, 0]),
    ],
)
def test_to_smoothing_spans_the_bounds(angle, free, expected):
    smoothing = np.empty(4)
    kernels.to_smoothing(np.full(4, angle), np.array(free, bool), 1 + free[2], smoothing)
    np.testing.assert_allclose(smoothing, expected)


@pytest.mark.parametrize("free", [[1, 0, 0, 0], [1, 1, 0, 1], [1, 1, 1, 0], [1, 1, 1, 1]])
def test_to_smoothing_between_the_bounds(free):
    period, smoothing = 12 if free[2] else 1, np.empty(4)
    for angles in np.random.default_rng(4).uniform(-3, 3, (10, 4)):
        kernels.to_smoothing(angles, np.array(free, bool), period, smoothing)
        np.testing.assert_allclose(smoothing, twins.to_smoothing(angles, free, period), rtol=1e-3)


def test_descend_matches_a_general_optimiser():
    rng = np.random.default_rng(3)
    x = rng.normal(size=80)
    y = 2 * x + rng.normal(size=80) + np.cumsum(0.2 * rng.normal(size=80).cumsum())
    inputs = np.column_stack([np.zeros((80, 2)), x, y])
    problem = inputs, np.diag([1.0, 1, 0, 0])[:3], rng.random(80) > 0.1
    losses = np.empty(1)
    free = np.array([True, True, False, True])
    kernels.descend(*problem, free, np.full((1, 4), 0.5), losses, 100)
    assert losses[0] == pytest.approx(twins.descend(*problem), abs=1e-5)
