"""The distribution of the left child's amount, given the total of both children.

P(left = j | total = z) is proportional to the copula's volume over the rectangle

    [F_left(j - 1), F_left(j)] x [F_right(z - j - 1), F_right(z - j)].

A distribution is (left marginal, right marginal, theta). The `bins` functions leave bins in the
scratch arrays: bin k holds the amounts from starts[k] to starts[k + 1] - 1, and weights[k] is the
unnormalised probability of the bins up to it.

References:
    Zambon, Azzimonti and Corani, "End-to-end probabilistic hierarchical forecasting of large
    hierarchies via probabilistic top-down".
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.jit import leaf, outlined
from .marginals import Marginal, log_pmf, log_terms, support, tabulate
from .plackett import mean_density

SplitDistribution = tuple[Marginal, Marginal, float]

TABLE_LIMIT = 4096  # totals up to here get one bin per amount; the tables grow as its square
# Round sizes that trade time against error. The tests hold the error in the CDF to 0.01.
_COARSE_BINS = 36  # across the amounts that have mass
_SEARCH_POINTS = 24  # in each round of the search for those amounts
_CDF_KNOTS = 128  # between which a large marginal's CDF is interpolated
_MILD_THETA = 4.0  # from its inverse up to it, Spearman's rho is within 0.44 of zero
_SEARCH_DEPTH = 16.0  # in logs below the peak: about the smallest chance that a uniform resolves
MOST_COARSE_BINS = 512  # most of them are the bins that narrow towards both ends
MOST_BINS = TABLE_LIMIT + MOST_COARSE_BINS
_NEGLIGIBLE = 1e-8  # a smaller chance is below what a 24-bit uniform resolves
_WORTH_TRIMMING = 48  # a round total below which trimming has too few bins to save


class Scratch(NamedTuple):
    """One thread's work space. A first axis of 2 is the left and the right child."""

    pmf: np.ndarray
    below: np.ndarray
    knots: np.ndarray
    below_knots: np.ndarray
    knot_count: np.ndarray
    starts: np.ndarray
    weights: np.ndarray
    u: np.ndarray
    v: np.ndarray
    density: np.ndarray


def new_scratch() -> Scratch:
    both = (2, MOST_BINS)
    return Scratch(
        pmf=np.empty(both),
        below=np.empty(both, np.float32),
        knots=np.empty(both, np.int64),
        below_knots=np.empty(both),
        knot_count=np.zeros(2, np.int64),
        starts=np.empty(MOST_BINS, np.int64),
        weights=np.empty(MOST_BINS),
        u=np.zeros(MOST_BINS, np.float32),
        v=np.zeros(MOST_BINS, np.float32),
        density=np.empty(MOST_BINS, np.float32),
    )


@leaf
def fineness(theta: float) -> int:
    """Strong dependence sharpens and bends the distribution, so approximations must be finer."""
    return 1 if 1 / _MILD_THETA < theta < _MILD_THETA else 2


@leaf
def set_distribution(distribution: SplitDistribution, largest_total: int, scratch: Scratch) -> None:
    """Tabulate the marginals, once for all totals."""
    top = min(largest_total, TABLE_LIMIT)
    for side in range(2):
        marginal = distribution[1] if side else distribution[0]
        tabulate(marginal, top, scratch.pmf[side], scratch.below[side])
        scratch.knot_count[side] = 0


@leaf
def bins_from_tables(total: int, theta: float, scratch: Scratch) -> int:
    """The exact distribution of a small total. Returns the bin count, or 0 if it underflows."""
    left, right, weights, starts = scratch.pmf[0], scratch.pmf[1], scratch.weights, scratch.starts
    first, last = (
        (0, total)
        if total < _WORTH_TRIMMING
        else _trim(total, _NEGLIGIBLE * min(theta, 1.0 / theta), left, right)
    )
    count, mass = last - first + 1, 0.0
    if theta != 1.0:
        for k in range(count + 1):
            scratch.u[k] = scratch.below[0, np.uint64(first + k)]
            scratch.v[k] = scratch.below[1, np.uint64(total + 1 - first - k)]
        mean_density(scratch.u, scratch.v, count, theta, scratch.density)
    for k in range(count):
        weight = left[np.uint64(first + k)] * right[np.uint64(total - first - k)]
        mass += weight * scratch.density[k] if theta != 1.0 else weight
        weights[k], starts[k] = mass, first + k
    starts[count] = last + 1
    return count if mass > 1e-250 else 0


@leaf
def _trim(total: int, negligible: float, left: np.ndarray, right: np.ndarray) -> tuple[int, int]:
    """The amounts that have mass."""
    mass = 0.0
    for x in range(total + 1):
        mass += left[np.uint64(x)] * right[np.uint64(total - x)]
    floor = mass * negligible
    first, last = 0, total
    while first < total and left[np.uint64(first)] * right[np.uint64(total - first)] < floor:
        first += 1
    while last > first and left[np.uint64(last)] * right[np.uint64(total - last)] < floor:
        last -= 1
    return first, last


@leaf
def _window(total: int, distribution: SplitDistribution, heights: np.ndarray) -> tuple[int, int]:
    """Zoom in on the amounts that have mass."""
    first, last = 0, total
    left, right = log_terms(distribution[0]), log_terms(distribution[1])
    depth = _SEARCH_DEPTH + 2.0 * abs(math.log(distribution[2])) + math.log(total + 1.0)
    while last - first > 2 * _SEARCH_POINTS:
        width = last - first
        peak = -np.inf
        for k in range(_SEARCH_POINTS + 1):
            x = float(first + width * k // _SEARCH_POINTS)
            heights[k] = log_pmf(x, left) + log_pmf(total - x, right)
            peak = max(peak, heights[k])
        low, high = 0, _SEARCH_POINTS
        while heights[low + 1] < peak - depth and heights[low] < peak - depth:
            low += 1
        while heights[high - 1] < peak - depth and heights[high] < peak - depth:
            high -= 1
        first, last = first + width * low // _SEARCH_POINTS, first + width * high // _SEARCH_POINTS
        if 2 * (last - first) > width:
            break
    return first, last


@leaf
def _cut(first: int, last: int, bins: int, ceiling: int, starts: np.ndarray) -> int:
    """Equal bins, which narrow towards 0 and `ceiling`, where a pmf can have a spike."""
    width = (last - first) // bins + 1
    x, count = first, 0
    while x <= last:
        starts[count] = x
        x += max(1, min(width, x >> 2, (ceiling - x) >> 2))
        count += 1
    starts[count] = last + 1
    return count


@leaf
def _probability_below(x: int, side: int, marginal: Marginal, scratch: Scratch) -> float:
    """P(X < x) at any magnitude, from a pmf integrated on first use."""
    knots, below = scratch.knots[side], scratch.below_knots[side]
    if scratch.knot_count[side] == 0:
        first, last = support(marginal)
        terms = log_terms(marginal)
        scratch.knot_count[side] = _cut(first, last, _CDF_KNOTS, 2 * last + 8, knots)
        below[0] = marginal[2] if first > 0 else 0.0
        for k in range(scratch.knot_count[side]):
            height = math.exp(log_pmf((knots[k] + knots[k + 1] - 1) / 2, terms))
            below[k + 1] = below[k] + height * (knots[k + 1] - knots[k])
    if x == 0:
        return 0.0
    count = scratch.knot_count[side]
    x = min(max(x, knots[0]), knots[count])
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= x else (low, middle)
    part = (x - knots[low]) / (knots[high] - knots[low])
    return (below[low] + part * (below[high] - below[low])) / below[count]


@outlined
def bins_from_logs(
    total: int, distribution: SplitDistribution, exact: bool, scratch: Scratch
) -> int:
    """The distribution of a large total, or of one far in the tails. Cost follows the window."""
    starts, weights = scratch.starts, scratch.weights
    first, last = _window(total, distribution, weights)
    count = _cut(
        first,
        last,
        TABLE_LIMIT + 1 if exact else _COARSE_BINS * (2 * fineness(distribution[2]) - 1),
        total,
        starts,
    )
    left, right, peak = log_terms(distribution[0]), log_terms(distribution[1]), -np.inf
    for k in range(count):
        middle = (starts[k] + starts[k + 1] - 1) / 2
        weights[k] = log_pmf(middle, left) + log_pmf(total - middle, right)
        peak = max(peak, weights[k])
    if distribution[2] != 1.0:
        for side in range(2):
            edges = scratch.v if side else scratch.u
            for k in range(count + 1):
                x = total + 1 - starts[k] if side else starts[k]
                edges[k] = _probability_below(
                    x, side, distribution[1] if side else distribution[0], scratch
                )
        mean_density(scratch.u, scratch.v, count, distribution[2], scratch.density)
    mass = 0.0
    for k in range(count):
        weight = math.exp(weights[k] - peak) * (starts[k + 1] - starts[k])
        mass += weight * scratch.density[k] if distribution[2] != 1.0 else weight
        weights[k] = mass
    return count


@leaf
def exact_bins(total: int, distribution: SplitDistribution, scratch: Scratch) -> int:
    """A bin for each amount, after `set_distribution`. Returns their count."""
    count = bins_from_tables(total, distribution[2], scratch)
    return count if count else bins_from_logs(total, distribution, True, scratch)
