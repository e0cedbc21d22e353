"""Poisson and negative binomial marginals, with a chance of being out of stock.

A marginal is (mean, variance, the chance of a sure zero). Its two moments fix the count part,
which obeys pmf(k + 1) = pmf(k) (a + b k) / (k + 1), with b = 1 - mean / variance and
a = mean (1 - b) in that part's own moments. A variance at or below the mean is the Poisson.

References:
    Cameron and Trivedi (2013), "Regression Analysis of Count Data".
"""

import math

import numpy as np

from ...core.jit import leaf, outlined

Marginal = tuple[float, float, float]

_LOG_UNDERFLOW = -600.0  # safely above -708, the log of the smallest normal float64
# The support reaches so many sds from the mean, where a Gaussian tail is 1e-12. A skewed tail
# falls by e about every variance / mean, and gets so many of those lengths more.
_SUPPORT_SDS, _TAIL_LENGTHS = 7.0, 12.0


@leaf
def count_moments(marginal: Marginal) -> tuple[float, float]:
    mean, variance, out = marginal
    mean /= 1.0 - out
    return mean, max(variance / (1.0 - out) - out * mean * mean, mean)


@leaf
def _recurrence(marginal: Marginal) -> tuple[float, float]:
    mean, variance = count_moments(marginal)
    b = 1.0 - mean / variance
    # So close to the Poisson, the gamma functions of the size a / b would only add rounding.
    if b < 1e-9 * max(min(mean, 1e6), 1.0):
        b = 0.0
    return mean * (1.0 - b), b


@leaf
def _log_gamma(x: float) -> float:
    """Stirling's series costs one logarithm, and is good to 1e-9 from 16 on."""
    if x < 16.0:
        return math.lgamma(x)
    return (x - 0.5) * math.log(x) - x + 0.9189385332046727 + (30.0 - 1.0 / (x * x)) / (360.0 * x)


@outlined
def log_terms(marginal: Marginal) -> tuple[float, float, float, float]:
    """What `log_pmf` needs: the size (0 if Poisson), a slope, a constant, and its value at 0."""
    (a, b), out = _recurrence(marginal), marginal[2]
    size = a / b if b > 0.0 else 0.0
    at_zero = (size * math.log1p(-b) if b > 0.0 else -a) + math.log1p(-out)
    constant = at_zero - _log_gamma(size) if b > 0.0 else at_zero
    if out > 0.0:
        at_zero = math.log(out + math.exp(at_zero))
    return size, math.log(b if b > 0.0 else a), constant, at_zero


@outlined
def log_pmf(k: float, terms: tuple[float, float, float, float]) -> float:
    """The log probability of k, which may lie between positive integers."""
    size, slope, constant, at_zero = terms
    if k == 0.0:
        return at_zero
    return (
        constant + k * slope - _log_gamma(k + 1.0) + (_log_gamma(k + size) if size > 0.0 else 0.0)
    )


@leaf
def tabulate(marginal: Marginal, top: int, pmf: np.ndarray, below: np.ndarray) -> None:
    """Fill pmf[k] = P(X = k) and below[k] = P(X < k) for k up to `top` and `top` + 1."""
    (a, b), out = _recurrence(marginal), marginal[2]
    start, log_start = 0, -a if b == 0.0 else a / b * math.log1p(-b)
    pmf[0] = math.exp(log_start) * (1.0 - out)
    if log_start < _LOG_UNDERFLOW and top > 0:
        start = min(int(a / (1.0 - b)), top)
        pmf[start] = math.exp(log_pmf(float(start), log_terms(marginal)))
    for k in range(start, 0, -1):
        pmf[k - 1] = pmf[k] * (k / (a + b * (k - 1))) if pmf[k] > 1e-290 else 0.0
    mass, total = pmf[start], 0.0
    pmf[0] += out
    for k in range(start + 1):
        below[k] = total
        total += pmf[k]
    ratios = pmf[start + 1 : top + 1]
    for j in range(ratios.size):  # apart from the running product, the divisions vectorise
        before = np.float64(np.int32(start + j))
        ratios[j] = (a + b * before) / (before + 1.0)
    k = start + 1
    while k <= top and mass > 1e-290:  # subnormals are slow
        mass *= pmf[np.uint64(k)]
        pmf[np.uint64(k)], below[np.uint64(k)] = mass, total
        total += mass
        k += 1
    for rest in range(k, top + 2):
        pmf[rest], below[rest] = 0.0, total


@leaf
def support(marginal: Marginal) -> tuple[int, int]:
    """A range that holds all but a negligible share of the count part's mass."""
    mean, variance = count_moments(marginal)
    spread = _SUPPORT_SDS * math.sqrt(variance)
    highest = mean + spread + _TAIL_LENGTHS * variance / mean
    return int(max(mean - spread, 0.0)), int(min(highest, 4e18)) + 1
