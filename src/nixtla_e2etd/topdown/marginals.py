"""Poisson and negative binomial marginals, given by their mean and variance.

Both obey pmf(k + 1) = pmf(k) (a + b k) / (k + 1), with b = 1 - mean / variance and
a = mean (1 - b). A variance at or below the mean gives b = 0, the Poisson.
"""

import math

import numpy as np

from ..jit import helper

_LOG_UNDERFLOW = -600.0


@helper
def _recurrence(mean: float, variance: float) -> tuple[float, float]:
    b = 1.0 - mean / variance if variance > mean else 0.0
    # So close to the Poisson, the gamma functions of the size a / b would only add rounding.
    if b < 1e-9 * max(min(mean, 1e6), 1.0):
        b = 0.0
    return mean * (1.0 - b), b


@helper
def log_pmf(k: float, mean: float, variance: float) -> float:
    """The log probability of k, which may lie between integers."""
    a, b = _recurrence(mean, variance)
    if b == 0.0:
        return k * math.log(a) - a - math.lgamma(k + 1.0)
    size = a / b
    choices = math.lgamma(k + size) - math.lgamma(size) - math.lgamma(k + 1.0)
    return choices + k * math.log(b) + size * math.log1p(-b)


@helper
def tabulate(mean: float, variance: float, top: int, pmf: np.ndarray, below: np.ndarray) -> None:
    """Fill pmf[k] = P(X = k) and below[k] = P(X < k) for k up to `top` and `top` + 1."""
    a, b = _recurrence(mean, variance)
    start, log_start = 0, -a if b == 0.0 else a / b * math.log1p(-b)
    if log_start < _LOG_UNDERFLOW:
        start = min(int(mean), top)
        log_start = log_pmf(float(start), mean, variance)
    pmf[start] = math.exp(log_start)
    for k in range(start, 0, -1):
        pmf[k - 1] = pmf[k] * (k / (a + b * (k - 1))) if pmf[k] > 1e-290 else 0.0
    mass = pmf[start]
    for k in range(start, top):
        mass = mass * ((a + b * k) / (k + 1)) if mass > 1e-290 else 0.0  # subnormals are slow
        pmf[k + 1] = mass
    total = 0.0
    for k in range(top + 1):
        below[k] = total
        total += pmf[k]
    below[top + 1] = total


@helper
def support(mean: float, variance: float) -> tuple[int, int]:
    """A range that holds all but a negligible share of the mass."""
    variance = max(variance, mean)
    spread = 7.0 * math.sqrt(variance)
    return int(max(mean - spread, 0.0)), int(min(mean + spread + 12.0 * variance / mean, 4e18)) + 1
