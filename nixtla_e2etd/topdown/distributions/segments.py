"""The split of a large total, from marginals that are cut into segments once for all totals.

Within a segment, the log of the pmf and the CDF are taken as straight lines. For one total, the
bins are then the overlaps of the two children's segments, and need no gamma function.

References:
    Wilson and Hilferty (1931), "The distribution of chi-square".
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.jit import leaf
from .conditional import Scratch, SplitDistribution
from .marginals import Marginal, count_moments, log_pmf, log_terms, support
from .plackett import mean_density

# A segment is so many sds wide near the mean, or a twelfth of its distance from it, but at most a
# quarter of its distance from zero.
_WIDTH, _WIDTHS_TO_MEAN = 0.3, 12
_MOST_SEGMENTS = 4096  # enough for a tail that reaches from 1 to the largest amount
_HALVED_AT = 3.0, 8.0  # theta or its inverse: dependence sharpens the split's distribution
_RARE_SDS = 6.5  # of a normal, whose tail is then 4e-11
_IMPOSSIBLE = -1e4  # a log pmf
_MARGIN = 100  # the bins must hold so many times what lies beyond the segments
_LOG, _LOG_SLOPE, _BELOW, _BELOW_SLOPE = range(4)
# Of 2^(m - 1) for m from 1 to 2, to a relative 0.0002.
_POWER = tuple(map(np.float32, [0.451752, 0.477881, -0.007590, 0.077822]))


class Segments(NamedTuple):
    """A first axis of 2 is the left and the right child.

    Attributes:
        starts: (2, segments + 1), from 0. The amounts from the last one on are left out.
        lines: (2, segments, 4): the log pmf and P(X < x), each at x = 0 and its slope.
        count: (2,).
    """

    starts: np.ndarray
    lines: np.ndarray
    count: np.ndarray


def new_segments() -> Segments:
    shape = (2, _MOST_SEGMENTS)
    return Segments(np.empty(shape, np.int64), np.empty((*shape, 4)), np.zeros(2, np.int64))


@leaf
def _rare_below(mean: float, variance: float) -> int:
    """An amount below which a skewed count has no mass to speak of, by Wilson and Hilferty."""
    sd = math.sqrt(variance)
    skew = (2 * variance / mean - 1) / sd
    root = max(1 - skew * (skew / 36 + _RARE_SDS / 6), 0.0)
    return int(max(mean + 2 * sd / skew * (root * root * root - 1), 0.0))


@leaf
def _cut_marginal(
    marginal: Marginal, theta: float, starts: np.ndarray, lines: np.ndarray
) -> tuple[int, float, float]:
    """Returns the count, the mass of the outermost segments, and the highest pmf."""
    (mean, variance), terms = count_moments(marginal), log_terms(marginal)
    first, last = _rare_below(mean, variance), support(marginal)[1]
    strength, near = max(theta, 1.0 / theta), _WIDTH * math.sqrt(variance)
    parts = (1 + (strength > _HALVED_AT[0])) * (1 + (strength > _HALVED_AT[1]))
    x, count, below, peak, outermost, mass = 0, 0, 0.0, 0.0, 0.0, 0.0
    while x <= last:
        width = max(1, min(int(max(near, abs(x - mean) / _WIDTHS_TO_MEAN) / parts), x >> 2))
        is_skipped = 0 < x < first
        if is_skipped:
            width = first - x
        height = _IMPOSSIBLE if is_skipped else log_pmf(x + (width - 1) / 2, terms)
        pmf = math.exp(height)
        starts[count], mass = x, pmf * width
        lines[count, _LOG], lines[count, _BELOW_SLOPE] = height, pmf
        lines[count, _BELOW] = below - pmf * x
        if x == first > 1:
            outermost = mass
        x, count, below, peak = x + width, count + 1, below + mass, max(peak, pmf)
    starts[count] = x
    # A slope comes from the neighbours' heights, at their middles.
    height_before, middle_before = _IMPOSSIBLE, 0.0
    for k in range(count):
        height, middle = lines[k, _LOG], (starts[k] + starts[k + 1] - 1) / 2
        slope = 0.0
        if 2 < k < count - 1:
            run = (starts[k + 1] + starts[k + 2] - 1) / 2 - middle_before
            slope = (lines[k + 1, _LOG] - height_before) / run
        lines[k, _LOG], lines[k, _LOG_SLOPE] = height - slope * middle, slope
        lines[k, _BELOW] /= below
        lines[k, _BELOW_SLOPE] /= below
        height_before, middle_before = height, middle
    return count, outermost + mass, peak


@leaf
def cut_into_segments(distribution: SplitDistribution, segments: Segments) -> float:
    """Returns the least chance of a total at which the segments can be trusted."""
    left_out, peak_before, outermost_before = 0.0, 0.0, 0.0
    for side in range(2):
        count, outermost, peak = _cut_marginal(
            distribution[1] if side else distribution[0],
            distribution[2],
            segments.starts[side],
            segments.lines[side],
        )
        segments.count[side] = count
        left_out = outermost * peak_before + outermost_before * peak
        peak_before, outermost_before = peak, outermost
    return _MARGIN * left_out * max(distribution[2], 1.0 / distribution[2]) + 1e-200


@leaf
def lend_cdfs(segments: Segments, scratch: Scratch) -> None:
    """Spare `bins_from_logs` the integration of the marginals."""
    for side in range(2):
        count, lines = segments.count[side], segments.lines[side]
        for k in range(count + 1):
            x, own = segments.starts[side, k], min(k, count - 1)
            scratch.knots[side, k] = x
            scratch.below_knots[side, k] = lines[own, _BELOW] + lines[own, _BELOW_SLOPE] * x
        scratch.knot_count[side] = count


@leaf
def _exp(x: np.float32) -> np.float32:
    """For x up to 0, in arithmetic that vectorises. It stops short of the slow subnormals."""
    x = x if x > np.float32(-60) else np.float32(-60)
    bits = np.int32(np.int32(x * np.float32(2**23 / math.log(2))) + np.int32(127 << 23))
    m, p = np.int32((bits & 0x7FFFFF) | 0x3F800000).view(np.float32), _POWER
    return np.int32(bits & 0x7F800000).view(np.float32) * (
        p[0] + m * (p[1] + m * (p[2] + m * p[3]))
    )


@leaf
def bins_from_segments(
    total: int, theta: float, least_mass: float, segments: Segments, scratch: Scratch
) -> int:
    """As `bins_from_tables`. Returns 0 if the total lies too far in the tails."""
    left, right, one = segments.lines[0], segments.lines[1], np.uint64(1)
    left_starts, right_starts = segments.starts[0], segments.starts[1]
    starts, weights, u, v = scratch.starts, scratch.weights, scratch.u, scratch.v
    x = max(0, total + 1 - right_starts[segments.count[1]])
    stop = min(total + 1, left_starts[segments.count[0]])
    if x >= stop:
        return 0
    i, j, k, peak = np.uint64(0), np.uint64(segments.count[1] - 1), np.uint64(0), _IMPOSSIBLE
    while left_starts[i + one] <= x:
        i += one
    while right_starts[j] > total - x:
        j -= one
    while True:
        a, b = left_starts[i + one], total + 1 - right_starts[j]
        end = min(a, b)
        middle = (x + end - 1) / 2
        height = left[i, _LOG] + left[i, _LOG_SLOPE] * middle
        height += right[j, _LOG] + right[j, _LOG_SLOPE] * (total - middle)
        u[k] = left[i, _BELOW] + left[i, _BELOW_SLOPE] * x
        v[k] = right[j, _BELOW] + right[j, _BELOW_SLOPE] * (total + 1 - x)
        starts[k], weights[k], peak = x, height, height if height > peak else peak
        x, k = end, k + one
        if x >= stop:
            break
        i, j = i + np.uint64(a <= b), j - np.uint64(b <= a)
    count, starts[k], density = np.int64(k), x, scratch.density
    u[k] = left[i, _BELOW] + left[i, _BELOW_SLOPE] * x
    v[k] = right[j, _BELOW] + right[j, _BELOW_SLOPE] * (total + 1 - x)
    if theta != 1.0:
        mean_density(u, v, count, theta, density)
    for n in range((count + 7) & ~7):
        pmf = _exp(np.float32(weights[n] - peak))
        density[n] = pmf * density[n] if theta != 1.0 else pmf
    mass = 0.0
    for n in range(count):
        mass += np.float64(density[n]) * (starts[n + 1] - starts[n])
        weights[n] = mass
    return count if mass * math.exp(peak) > least_mass else 0
