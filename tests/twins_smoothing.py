"""Twins of the default upper model's filter, as a state-space model in matrices."""

import numpy as np
from scipy import signal


def filter_columns(inputs, weights, smoothing_params, period):
    """y = w'x + e and x <- Fx + g weight e, for x = (level, slope, transient, coming seasons)."""
    alpha, beta, gamma, delta, rho, phi = smoothing_params
    w = np.r_[1, 1, 1, 1, np.zeros(period - 1)]
    g = np.r_[alpha, beta, delta, np.zeros(period - 1), gamma]
    F = np.zeros((period + 3, period + 3))
    F[:3, :3] = [[1, 1, 0], [0, phi, 0], [0, 0, rho]]
    F[3:, 3:] = np.roll(np.eye(period), 1, axis=1)
    state, errors = np.zeros((period + 3, inputs.shape[1])), []
    for values, weight in zip(inputs, weights, strict=True):
        errors.append(values - w @ state)
        state = F @ state + np.outer(g, weight * errors[-1])
    return np.array(errors)


def squared_errors(y, weights, grid, period):
    """The sum of the squares of the weighted errors, for each column of parameters."""
    errors = np.hstack([filter_columns(y[:, None], weights, point, period) for point in grid.T])
    return weights**2 @ errors**2


def discount(values, factor, lag):
    return signal.lfilter([1], np.r_[1, np.zeros(lag - 1), -factor], values)
