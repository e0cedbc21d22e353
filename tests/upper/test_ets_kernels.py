"""Each ETS kernel against a slow twin written from the formulas."""

import numpy as np
import pytest
from scipy.optimize import minimize

from nixtla_e2etd.upper.ets import kernels

FORMS = [
    ((0.3, 0.0, 0.0, 0.0), 1),
    ((0.3, 0.1, 0.0, 1.0), 1),
    ((0.2, 0.0, 0.3, 0.0), 7),
    ((0.4, 0.05, 0.2, 0.9), 4),
]


def state_space(smoothing, period):
    """y = w'x + e and x <- Fx + ge, for x = (level, trend, the coming seasonal terms)."""
    alpha, beta, gamma, phi = smoothing
    w = np.r_[1, phi, 1, np.zeros(period - 1)]
    g = np.r_[alpha, beta, np.zeros(period - 1), gamma]
    F = np.zeros((period + 2, period + 2))
    F[:2, :2] = [[1, phi], [0, phi]]
    F[2:, 2:] = np.roll(np.eye(period), 1, axis=1)
    return w, F, g


def slow_filter(y, known, smoothing, state):
    w, F, g = state_space(smoothing, len(state) - 2)
    fitted, errors = [], []
    for value, is_known in zip(y, known, strict=True):
        fitted.append(w @ state)
        errors.append((value - fitted[-1]) * is_known)
        state = F @ state + np.multiply.outer(g, errors[-1])
    return np.array(fitted), np.array(errors), state


def slow_solve(inputs, starts, known, smoothing):
    errors = slow_filter(inputs, known, smoothing, starts)[1]
    weights = np.r_[np.linalg.lstsq(errors[:, :-1], -errors[:, -1], rcond=None)[0], 1]
    return weights, np.sum((errors @ weights) ** 2)


def spectral_radius(smoothing, period):
    w, F, g = state_space(smoothing, period)
    return np.abs(np.linalg.eigvals(F - np.outer(g, w))).max()


@pytest.mark.parametrize(("smoothing", "period"), FORMS)
def test_smooth(smoothing, period):
    rng = np.random.default_rng(0)
    y, known, state = rng.normal(size=45), rng.random(45) > 0.2, rng.normal(size=period + 2)
    expected, errors, final = slow_filter(y, known, smoothing, state)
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
    np.testing.assert_allclose(weights, slow_solve(*problem, smoothing)[0])


@pytest.mark.parametrize("period", [1, 2, 7, 12, 52])
def test_highest_beta_is_the_edge_of_stability(period):
    rng = np.random.default_rng(2)
    for phi in [0.8, 0.98, 1.0] * 4:
        alpha = rng.uniform(0.01, 0.99)
        gamma = rng.uniform(0.001, 1 - alpha) * (period > 1)
        beta = kernels.highest_beta(alpha, gamma, phi, period)
        assert spectral_radius((alpha, beta, gamma, phi), period) < 1 + 1e-9
        assert beta == alpha or spectral_radius((alpha, 1.01 * beta, gamma, phi), period) > 1 + 1e-9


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


def test_descend_matches_a_general_optimiser():
    rng = np.random.default_rng(3)
    x = rng.normal(size=80)
    y = 2 * x + rng.normal(size=80) + np.cumsum(0.2 * rng.normal(size=80).cumsum())
    inputs = np.column_stack([np.zeros((80, 2)), x, y])
    problem = inputs, np.diag([1.0, 1, 0, 0])[:3], rng.random(80) > 0.1
    expected = minimize(
        lambda p: np.log(slow_solve(*problem, (p[0], p[0] * p[1], 0, p[2]))[1]),
        [0.5, 0.3, 0.9],
        bounds=[(1e-4, 0.9999), (0, 1), (0.8, 0.98)],
    )
    losses = np.empty(1)
    free = np.array([True, True, False, True])
    kernels.descend(*problem, free, np.full((1, 4), 0.5), losses, 100)
    assert losses[0] == pytest.approx(expected.fun, abs=1e-5)
