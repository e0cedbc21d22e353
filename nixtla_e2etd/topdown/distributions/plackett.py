"""The Plackett copula: theta from Spearman's rho, and the mass of a rectangle.

    C(u, v) = (s - sqrt(s^2 - 4 theta (theta - 1) u v)) / (2 (theta - 1)),
    s = 1 + (theta - 1) (u + v).

References:
    Plackett (1965), "A class of bivariate distributions".
    Nelsen (2006), "An Introduction to Copulas".
"""

import numpy as np

from ...core.jit import kernel, leaf

_LOG_THETA = np.linspace(-7.0, 7.0, 2800)  # |rho| up to 0.989; an even count skips 0 / 0
_THETA = np.exp(_LOG_THETA)
_RHO = (_THETA + 1) / (_THETA - 1) - 2 * _THETA * _LOG_THETA / (_THETA - 1) ** 2


def theta_from_rho(rho: np.ndarray) -> np.ndarray:
    """Invert rho = (theta + 1) / (theta - 1) - 2 theta log(theta) / (theta - 1)^2."""
    return np.where(rho == 0, 1.0, np.exp(np.interp(rho, _RHO, _LOG_THETA)))


def spearman(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted rank correlation of each pair of rows; 0 where a row is constant."""
    weights = weights / weights.sum()
    a, b = (_centred_ranks(rows, np.argsort(rows, axis=1), weights) for rows in (first, second))
    spread = ((a * a) @ weights) * ((b * b) @ weights)
    varies = spread > 1e-24
    return np.where(varies, ((a * b) @ weights) / np.sqrt(np.where(varies, spread, 1.0)), 0.0)


@kernel
def _centred_ranks(rows: np.ndarray, order: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weight below each value, plus half the weight tied with it, minus one half."""
    ranks = np.empty(rows.shape)
    for r in range(rows.shape[0]):
        start, below = 0, -0.5
        while start < weights.size:
            stop, tied = start + 1, weights[order[r, start]]
            while stop < weights.size and rows[r, order[r, stop]] == rows[r, order[r, start]]:
                tied += weights[order[r, stop]]
                stop += 1
            for k in range(start, stop):
                ranks[r, order[r, k]] = below + tied / 2
            start, below = stop, below + tied
    return ranks


@leaf
def _root(u: np.float32, v: np.float32, eta: np.float32) -> np.float32:
    gap = eta * (u - v)
    return np.sqrt(np.float32(1) + (eta + eta) * (u + v - (u + u) * v) + gap * gap)


@leaf
def mean_density(u: np.ndarray, v: np.ndarray, count: int, theta: float, out: np.ndarray) -> None:
    """Set out[k] to the copula's mean density on [u[k], u[k+1]] x [v[k], v[k+1]].

    The copula is linear in u and v but for a square root. Dividing the root's second
    difference by the rectangle's sides, algebraically, leaves nothing to cancel: the result
    is exact even where the rectangle is too small for floating point.
    """
    one, two = np.float32(1), np.float32(2)
    # Theta below 1 is the mirror image of 1 / theta, which has no negative terms.
    eta = np.float32(max(theta, 1.0 / theta) - 1.0)
    origin, sign = (one, -one) if theta < 1.0 else (one - one, one)
    for k in range((count + 7) & ~7):  # whole vectors: a scalar remainder would cost more
        u0, u1 = u[k], u[k + 1]
        v0, v1 = origin + sign * v[k], origin + sign * v[k + 1]
        r00, r10 = _root(u0, v0, eta), _root(u1, v0, eta)
        r01, r11 = _root(u0, v1, eta), _root(u1, v1, eta)
        p0, p1, q0, q1 = r00 + r10, r01 + r11, r00 + r01, r10 + r11
        a = two - two * (v0 + v0) + eta * (u0 + u1 - v0 - v0)
        b0 = two - two * (u0 + u0) + eta * (v0 + v1 - u0 - u0)
        b1 = two - two * (u1 + u1) + eta * (v0 + v1 - u1 - u1)
        scale = two * p0 * q0 * q1
        out[k] = ((two + eta) * scale + eta * a * (b1 * q0 + b0 * q1)) / (scale * p1)
