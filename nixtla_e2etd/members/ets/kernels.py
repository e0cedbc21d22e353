"""Compiled filter, least squares and parameter search of additive ETS.

One recursion serves every form. `smoothing` is (alpha, beta, gamma, phi) and a state is (level,
trend, the seasonal terms of the coming steps). No trend is beta = phi = 0, and no season is one
seasonal term with gamma = 0.

The errors are linear in the series and the initial state. Column j of a problem is an input
`inputs[:, j]` with an initial state `starts[:, j]`: one column for each free initial state
(without input), one for each regressor, and y last. A model is a weighted sum of the columns in
which y has weight one, so the best weights follow by least squares.

References:
    Hyndman, Koehler, Ord and Snyder (2008), "Forecasting with Exponential Smoothing: The State
    Space Approach".
"""

import math

import numpy as np

from ...core.jit import helper, kernel

# The bounds of statsforecast's AutoETS, with beta <= alpha and gamma <= 1 - alpha.
LOWEST_SMOOTHING, HIGHEST_SMOOTHING = 1e-4, 0.9999
LOWEST_PHI, HIGHEST_PHI = 0.8, 0.98

# The constants below assume columns of unit scale.
EXACT_FIT = 1e-20  # a smaller mean squared error is rounding noise
_COLLINEAR = 1e-10  # of a column's squares: if no more is its own, the rest may be rounding
_TINY = 1e-100  # keeps decaying errors out of the subnormal range, where arithmetic is slow

_DIFFERENCE = 1e-7  # for gradients: near the root of float64's precision
_LONGEST_STEP = 0.4  # in radians: a quarter of a parameter's range, so as not to jump a peak
_DEVIANCE_TOLERANCE = 1e-4  # far below the 2 that AICc charges for a parameter


@kernel
def smooth(
    y: np.ndarray, known: np.ndarray, smoothing: np.ndarray, state: np.ndarray, fitted: np.ndarray
) -> float:
    """Fill `fitted` with one-step forecasts from `state`, and return the sum of squared errors.

    `state` ends as the final state, in which step t's seasonal term is at `2 + t % period`.
    """
    alpha, beta, gamma, phi = smoothing[0], smoothing[1], smoothing[2], smoothing[3]
    level, trend = state[0], state[1]
    slot = 2
    squares = 0.0
    for t in range(len(y)):
        trend *= phi
        level += trend
        fitted[t] = level + state[slot]
        if known[t]:
            error = y[t] - fitted[t]
            level += alpha * error
            trend += beta * error
            state[slot] += gamma * error
            squares += error * error
        slot = slot + 1 if slot + 1 < len(state) else 2
    state[0], state[1] = level, trend
    return squares


@helper
def _filter_columns(
    inputs: np.ndarray, starts: np.ndarray, known: np.ndarray, smoothing: np.ndarray
) -> np.ndarray:
    """The one-step errors, (columns, time). Columns advance together to hide the latency."""
    alpha, beta, gamma, phi = smoothing[0], smoothing[1], smoothing[2], smoothing[3]
    length, columns = inputs.shape
    errors = np.empty((columns, length))
    states = np.empty((len(starts), columns))
    for i in range(len(starts)):
        for j in range(columns):
            states[i, j] = starts[i, j]
    slot = 2
    for t in range(length):
        weight = 1.0 if known[t] else 0.0
        for j in range(columns):
            trend = phi * states[1, j]
            level = states[0, j] + trend
            season = states[slot, j]
            error = weight * (inputs[t, j] - season - level)
            states[0, j] = level + alpha * error
            states[1, j] = trend + beta * error + _TINY
            states[slot, j] = season + gamma * error
            errors[j, t] = error
        slot = slot + 1 if slot + 1 < len(starts) else 2
    return errors


@helper
def _cross_products(errors: np.ndarray, gram: np.ndarray) -> None:
    """Fill the upper triangle of `errors @ errors.T`, two by two to halve the reads."""
    columns, length = errors.shape
    for i in range(0, columns, 2):
        next_i = i + 1 if i + 1 < columns else i
        for j in range(i, columns, 2):
            next_j = j + 1 if j + 1 < columns else j
            top_left = top_right = bottom_left = bottom_right = 0.0
            for t in range(length):
                top_left += errors[i, t] * errors[j, t]
                top_right += errors[i, t] * errors[next_j, t]
                bottom_left += errors[next_i, t] * errors[j, t]
                bottom_right += errors[next_i, t] * errors[next_j, t]
            gram[i, j], gram[i, next_j] = top_left, top_right
            gram[next_i, j], gram[next_i, next_j] = bottom_left, bottom_right


@kernel
def solve_weights(
    inputs: np.ndarray,
    starts: np.ndarray,
    known: np.ndarray,
    smoothing: np.ndarray,
    weights: np.ndarray,
    factor: np.ndarray,
) -> None:
    """Fill `weights` to minimise the squared errors.

    The upper triangle of `factor` ends as U, where the normal matrix is U' diag(U)^-1 U. A column
    that earlier ones explain gets zero weight and a zero on that diagonal.
    """
    length, columns = inputs.shape
    _cross_products(_filter_columns(inputs, starts, known, smoothing), factor)
    last = columns - 1
    for i in range(last):
        negligible = _COLLINEAR * (factor[i, i] + length)
        for k in range(i):
            if factor[k, k] > 0.0:
                share = factor[k, i] / factor[k, k]
                for j in range(i, columns):
                    factor[i, j] -= share * factor[k, j]
        if not factor[i, i] > negligible:
            factor[i, i] = 0.0
    weights[last] = 1.0
    for i in range(last - 1, -1, -1):
        total = 0.0
        for j in range(i + 1, columns):
            total += factor[i, j] * weights[j]
        weights[i] = -total / factor[i, i] if factor[i, i] > 0.0 else 0.0


@kernel
def highest_beta(alpha: float, gamma: float, phi: float, period: int) -> float:
    """The largest beta up to alpha with which old observations fade from the forecast.

    That is when theta has no root inside the unit circle, where (1 - phi B)(1 - B^period) y =
    theta(B) e. Bisects on the Schur-Cohn test.
    """
    if period == 1:
        return alpha
    theta = np.empty(period + 2)
    stable, unstable, beta = LOWEST_SMOOTHING, alpha, alpha
    while unstable - stable > 1e-13:
        for j in range(period + 1):
            theta[j] = alpha + phi * (beta - alpha)
        theta[0] = 1.0
        theta[1] = alpha + phi * (beta - 1.0)
        theta[period] += gamma - 1.0
        theta[period + 1] = phi * (1.0 - alpha - gamma)
        for degree in range(period + 1, 0, -1):
            reflection = theta[degree]
            if abs(reflection) >= 1.0:
                unstable = beta
                break
            remainder = 1.0 - reflection * reflection
            for j in range(degree // 2 + 1):
                low, high = theta[j], theta[degree - j]
                theta[j] = (low - reflection * high) / remainder
                theta[degree - j] = (high - reflection * low) / remainder
        else:
            stable = beta
        beta = 0.5 * (stable + unstable)
    return stable


@kernel
def to_smoothing(angles: np.ndarray, free: np.ndarray, period: int, smoothing: np.ndarray) -> None:
    """Place each `free` parameter at the fraction sin(angle)^2 of its range.

    This removes the bounds and gives the likelihood a similar curvature along every rate.
    """
    alpha = LOWEST_SMOOTHING + (HIGHEST_SMOOTHING - LOWEST_SMOOTHING) * math.sin(angles[0]) ** 2.0
    beta = gamma = phi = 0.0
    if free[2]:
        gamma = LOWEST_SMOOTHING + (HIGHEST_SMOOTHING - alpha) * math.sin(angles[2]) ** 2.0
    if free[1]:
        phi = 1.0
        if free[3]:
            phi = LOWEST_PHI + (HIGHEST_PHI - LOWEST_PHI) * math.sin(angles[3]) ** 2.0
        highest = highest_beta(alpha, gamma, phi, period)
        beta = LOWEST_SMOOTHING + (highest - LOWEST_SMOOTHING) * math.sin(angles[1]) ** 2.0
    smoothing[0], smoothing[1], smoothing[2], smoothing[3] = alpha, beta, gamma, phi


@helper
def _loss(
    inputs: np.ndarray,
    starts: np.ndarray,
    known: np.ndarray,
    free: np.ndarray,
    angles: np.ndarray,
    slopes: np.ndarray,
    ceiling: float,
) -> float:
    """The log of the least squares. Fills `slopes` if that is under `ceiling`."""
    length, columns = inputs.shape
    smoothing = np.empty(4)
    to_smoothing(angles, free, len(starts) - 2, smoothing)
    weights = np.empty(columns)
    solve_weights(inputs, starts, known, smoothing, weights, np.empty((columns, columns)))

    series, fitted, state = np.empty(length), np.empty(length), np.empty(len(starts))
    for t in range(length):
        total = 0.0
        for j in range(columns):
            total += inputs[t, j] * weights[j]
        series[t] = total

    # The weights are optimal, so the slopes are the same with them held still.
    loss = math.inf
    for moved in range(-1, 4):
        if moved >= 0:
            slopes[moved] = 0.0
            if not free[moved]:
                continue
            angle = angles[moved]
            angles[moved] = angle + _DIFFERENCE
            to_smoothing(angles, free, len(starts) - 2, smoothing)
            angles[moved] = angle
        for i in range(len(starts)):
            total = 0.0
            for j in range(columns):
                total += starts[i, j] * weights[j]
            state[i] = total
        value = math.log(smooth(series, known, smoothing, state, fitted) + EXACT_FIT * length)
        if moved >= 0:
            slopes[moved] = (value - loss) / _DIFFERENCE
        elif value < ceiling:
            loss = value
        else:
            return value
    return loss


@helper
def _update_inverse_hessian(
    inverse: np.ndarray, step: np.ndarray, slopes: np.ndarray, new_slopes: np.ndarray
) -> None:
    """The BFGS update. Where the loss is not convex, lengthen the next step instead."""
    mapped = np.empty(4)
    curvature = stretch = 0.0
    for i in range(4):
        mapped[i] = 0.0
        for j in range(4):
            mapped[i] += inverse[i, j] * (new_slopes[j] - slopes[j])
        curvature += step[i] * (new_slopes[i] - slopes[i])
        stretch += mapped[i] * (new_slopes[i] - slopes[i])
    for i in range(4):
        for j in range(4):
            if curvature > 0.0:
                outer = (1.0 + stretch / curvature) * step[i] * step[j]
                inverse[i, j] += (outer - mapped[i] * step[j] - step[i] * mapped[j]) / curvature
            else:
                inverse[i, j] *= 2.0


@kernel
def descend(
    inputs: np.ndarray,
    starts: np.ndarray,
    known: np.ndarray,
    free: np.ndarray,
    points: np.ndarray,
    losses: np.ndarray,
    max_evaluations: int,
) -> None:
    """Move each row of angles in `points` to a local minimum by BFGS, and fill `losses`."""
    length = len(inputs)
    inverse = np.empty((4, 4))
    angles, step, slopes, new_slopes = np.empty(4), np.empty(4), np.empty(4), np.empty(4)
    for point in range(len(points)):
        for i in range(4):
            step[i] = 0.0
            for j in range(4):
                inverse[i, j] = 0.0
            # Every observation informs the rates, but only a few inform phi.
            inverse[i, i] = 0.25 if i < 3 else 0.25 * length
        loss = math.inf
        for evaluation in range(max_evaluations):
            for i in range(4):
                angles[i] = points[point, i] + step[i]
            ceiling = loss if evaluation + 1 < max_evaluations else -math.inf
            trial = _loss(inputs, starts, known, free, angles, new_slopes, ceiling)
            gain = loss - trial
            if gain > 0.0:
                loss = trial
                for i in range(4):
                    points[point, i] = angles[i]
                if evaluation + 1 == max_evaluations:
                    break
                if evaluation > 0:
                    _update_inverse_hessian(inverse, step, slopes, new_slopes)
                for i in range(4):
                    slopes[i] = new_slopes[i]
                    step[i] = 0.0
                    for j in range(4):
                        step[i] -= inverse[i, j] * new_slopes[j]
            squared_length = promised = 0.0
            for i in range(4):
                squared_length += step[i] * step[i]
                promised -= step[i] * slopes[i]
            if length * promised < _DEVIANCE_TOLERANCE and not (
                length * gain > 10.0 * _DEVIANCE_TOLERANCE
            ):
                break
            shrink = _LONGEST_STEP / math.sqrt(squared_length) if gain > 0.0 else 0.3
            if shrink < 1.0:
                for i in range(4):
                    step[i] *= shrink
        losses[point] = loss
