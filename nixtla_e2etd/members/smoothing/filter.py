"""The linear filter of the default model: a level, a damped slope, a transient and a season.

`smoothing_params` is (alpha, beta, gamma, delta, rho, phi). States start at zero. With w a date's
weight and e = z - level - slope - transient - season its one-step error,

    level     <- level + slope + alpha w e
    slope     <- phi slope + beta w e
    transient <- rho transient + delta w e
    season    <- season + gamma w e

Without the transient and the weights, this is additive ETS with a damped trend.

References:
    Hyndman, Koehler, Ord and Snyder (2008), "Forecasting with Exponential Smoothing: The State
    Space Approach".
"""

from functools import cache
from itertools import product

import numpy as np

from ...core.jit import leaf_kernel

DAMPING = 0.9  # mid-way in ETS's usual range, 0.8 to 0.98; a slope adds up to ten steps' worth
# Mild smoothing of each state. It serves only the first regression, before the grid is scored.
_TYPICAL_SMOOTHING = np.array([0.1, 0.0, 0.01, 0.1, 0.6, DAMPING])
_HOURS = 24  # a period that is a multiple of it is a day, in steps of an hour or less

# The grid's points are averaged, so it can be coarse. Values about double from one to the next,
# since a state's memory goes as one over its parameter.
_ALPHAS = (0.0, 0.01, 0.03, 0.07, 0.15, 0.3, 0.5, 0.75, 1.0)
# With an hour or less to a step, even 0.01 forgets within days. These remember weeks.
_SHORT_STEP_ALPHAS = (0.001, 0.003)
_BETAS_OVER_ALPHA = (0.0, 0.15)
# From one week, month or quarter to the next, a change of level tends to go on.
_LONG_STEP_BETAS_OVER_ALPHA = (0.1, 0.3)
_LONG_STEP_PERIODS = (1, 2, 3, 4, 12)
_GAMMAS = (0.0, 0.02, 0.06, 0.15, 0.35)
_TRANSIENTS = ((0.0, 0.6), *product((0.12, 0.3, 0.55), (0.4, 0.85)))  # (delta, rho)
_PLAIN_ALPHAS = (0.003, *_ALPHAS[1:])
_PLAIN_BETAS_OVER_ALPHA = (0.0, 0.03, 0.1)
_PLAIN_GAMMAS = (0.0, 0.03, 0.1, 0.25, 0.5, 0.75, 0.95)
_PLAIN_DAMPINGS = (0.98, 0.99)  # next to none within a horizon, yet no slope goes on for ever
_SPARSE_POWER = 1.0  # costs a real change of level a few units of log-likelihood at most
_TINY = 1e-25  # keeps decaying states out of the subnormal range, where arithmetic is slow


@leaf_kernel
def _filter_columns(
    inputs: np.ndarray,
    weights: np.ndarray,
    smoothing_params: np.ndarray,
    states: np.ndarray,
    errors: np.ndarray,
) -> None:
    alpha, beta, gamma = smoothing_params[0], smoothing_params[1], smoothing_params[2]
    delta, rho, phi = smoothing_params[3], smoothing_params[4], smoothing_params[5]
    level, slope, transient = states[0], states[1], states[2]
    for t in range(len(inputs)):
        season, weight = states[3 + t % (len(states) - 3)], weights[t]
        values, out = inputs[t], errors[t]
        for j in range(len(values)):
            out[j] = values[j] - level[j] - slope[j] - transient[j] - season[j]
        for j in range(len(values)):
            error = weight * out[j] + _TINY
            level[j] += slope[j] + alpha * error
            slope[j] = phi * slope[j] + beta * error
            transient[j] = rho * transient[j] + delta * error
            season[j] += gamma * error


@leaf_kernel
def _squared_errors(
    y: np.ndarray, weights: np.ndarray, grid: np.ndarray, states: np.ndarray, work: np.ndarray
) -> None:
    alpha, beta, gamma, delta, rho, phi = grid[0], grid[1], grid[2], grid[3], grid[4], grid[5]
    level, slope, transient, squares, error = states[0], states[1], states[2], work[0], work[1]
    for t in range(len(y)):
        season, weight, value = states[3 + t % (len(states) - 3)], weights[t], y[t]
        for j in range(len(error)):
            error[j] = weight * (value - level[j] - slope[j] - transient[j] - season[j]) + _TINY
            squares[j] += error[j] * error[j]
        for j in range(len(error)):
            level[j] += slope[j] + alpha[j] * error[j]
            slope[j] = phi[j] * slope[j] + beta[j] * error[j]
        for j in range(len(error)):
            transient[j] = rho[j] * transient[j] + delta[j] * error[j]
            season[j] += gamma[j] * error[j]


def one_step_errors(
    inputs: np.ndarray, weights: np.ndarray, smoothing_params: np.ndarray, period: int
) -> np.ndarray:
    """Each column of `inputs`, (dates, columns), less its forecast from the dates before."""
    errors, states = np.empty(inputs.shape), np.zeros((3 + period, inputs.shape[1]))
    _filter_columns(np.ascontiguousarray(inputs), weights, smoothing_params, states, errors)
    return errors


def typical_smoothing_params(period: int) -> np.ndarray:
    """A level that moved within the day would hide the weekdays from the first regression."""
    steps_per_day = period if period % _HOURS == 0 else 1
    return _TYPICAL_SMOOTHING * [1 / steps_per_day, 1, period > 1, 1, 1, 1]


@cache
def usual_grid(period: int, trend: bool, short: bool) -> np.ndarray:
    """(parameters, points). A `short` history is not presumed to have a slope."""
    sloped = period in _LONG_STEP_PERIODS and not short
    ratios = _LONG_STEP_BETAS_OVER_ALPHA if sloped else _BETAS_OVER_ALPHA
    alphas = _ALPHAS + (_SHORT_STEP_ALPHAS if period % _HOURS == 0 else ())
    points = {
        (alpha, alpha * ratio, gamma, delta, rho, DAMPING)
        for alpha, ratio, gamma, (delta, rho) in product(
            alphas, ratios[: 1 + trend], _GAMMAS if period > 1 else (0.0,), _TRANSIENTS
        )
        if alpha + gamma + delta <= 1
    }
    return np.array(sorted(points)).T.copy()


@cache
def plain_grid(period: int, always_sloped: bool) -> np.ndarray:
    """Plain ETS: no transient, a slope that lasts, and a season that may be just the last one."""
    gammas = _PLAIN_GAMMAS if period > 1 else (0.0,)
    points = [
        (alpha, alpha * ratio, gamma, *_TRANSIENTS[0], _PLAIN_DAMPINGS[always_sloped])
        for alpha, ratio, gamma in product(
            _PLAIN_ALPHAS, _PLAIN_BETAS_OVER_ALPHA[always_sloped:], gammas
        )
        if alpha + gamma <= 1
    ]
    return np.array(points).T.copy()


def likely_smoothing_params(
    y: np.ndarray, weights: np.ndarray, period: int, grid: np.ndarray, sparsity: float
) -> np.ndarray:
    """The posterior mean of the grid: steadier than its best point.

    Sparse counts are mostly noise, which a level must not chase. So as `sparsity` goes to 1, the
    prior falls as a power of the number of times that the states would be renewed in the history.
    """
    work = np.zeros((2, grid.shape[1]))
    y = y - sparsity * np.average(y, weights=weights)  # the first sales are no first level
    _squared_errors(y, weights, grid, np.zeros((3 + period, grid.shape[1])), work)
    deviance = weights.sum() * np.log(work[0] + 1e-30)
    renewals = weights.sum() * grid[:4].sum(axis=0)
    deviance += 2 * sparsity * _SPARSE_POWER * np.log1p(renewals)
    likelihood = np.exp((deviance.min() - deviance) / 2)
    return grid @ likelihood / likelihood.sum()


def impulse_response(smoothing_params: np.ndarray, period: int, h: int) -> np.ndarray:
    """psi_0 = 1, ..., psi_{h-1}: how much of an error remains so many steps later."""
    alpha, beta, gamma, delta, rho, phi = smoothing_params
    lags = np.arange(1, h)
    slope = beta * np.cumsum(phi ** (lags - 1))
    return np.r_[1.0, alpha + slope + delta * rho ** (lags - 1) + gamma * (lags % period == 0)]
