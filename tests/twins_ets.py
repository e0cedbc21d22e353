"""Twins of the ETS kernels, from the state-space form of Hyndman et al. (2008)."""

import numpy as np
from scipy.optimize import brentq, minimize


def state_space(smoothing, period):
    """y = w'x + e and x <- Fx + ge, for x = (level, trend, the coming seasonal terms)."""
    alpha, beta, gamma, phi = smoothing
    w = np.r_[1, phi, 1, np.zeros(period - 1)]
    g = np.r_[alpha, beta, np.zeros(period - 1), gamma]
    F = np.zeros((period + 2, period + 2))
    F[:2, :2] = [[1, phi], [0, phi]]
    F[2:, 2:] = np.roll(np.eye(period), 1, axis=1)
    return w, F, g


def smooth(y, known, smoothing, state):
    w, F, g = state_space(smoothing, len(state) - 2)
    fitted, errors = [], []
    for value, is_known in zip(y, known, strict=True):
        fitted.append(w @ state)
        errors.append((value - fitted[-1]) * is_known)
        state = F @ state + np.multiply.outer(g, errors[-1])
    return np.array(fitted), np.array(errors), state


def solve_weights(inputs, starts, known, smoothing):
    errors = smooth(inputs, known, smoothing, starts)[1]
    weights = np.r_[np.linalg.lstsq(errors[:, :-1], -errors[:, -1], rcond=None)[0], 1]
    return weights, np.sum((errors @ weights) ** 2)


def spectral_radius(smoothing, period):
    w, F, g = state_space(smoothing, period)
    return np.abs(np.linalg.eigvals(F - np.outer(g, w))).max()


def highest_beta(alpha, gamma, phi, period):
    """Where an eigenvalue leaves the unit circle. With a season, one always lies on it."""

    def excess(beta):
        return spectral_radius((alpha, beta, gamma, phi), period) - 1 - 1e-9

    return alpha if excess(alpha) < 0 else brentq(excess, 1e-4, alpha)


def to_smoothing(angles, free, period):
    """Each free parameter at the fraction sin(angle)^2 of its range, which others may limit."""

    def between(low, high, which):
        return np.interp(np.sin(angles[which]) ** 2, [0, 1], [low, high])

    alpha = between(1e-4, 0.9999, 0)
    gamma = between(1e-4, 1 - alpha, 2) if free[2] else 0
    if not free[1]:
        return alpha, 0, gamma, 0
    phi = between(0.8, 0.98, 3) if free[3] else 1
    return alpha, between(1e-4, highest_beta(alpha, gamma, phi, period), 1), gamma, phi


def descend(inputs, starts, known):
    """The least log of the squared errors of a damped trend with no season."""
    return minimize(
        lambda p: np.log(solve_weights(inputs, starts, known, (p[0], p[0] * p[1], 0, p[2]))[1]),
        [0.5, 0.3, 0.9],
        bounds=[(1e-4, 0.9999), (0, 1), (0.8, 0.98)],
    ).fun
