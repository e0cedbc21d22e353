"""Step V: means and quantiles of integer samples, from counts instead of sorts.

Quantile q of N samples is the one of rank ceil(q N). Each sample gets a byte for its part of their
range, since vector instructions count bytes fastest, and bisection finds the part with a rank.

References:
    Hyndman and Fan (1996), "Sample quantiles in statistical packages", definition 1.
"""

from typing import NamedTuple

import numpy as np

from ..core.jit import leaf, leaf_kernel, outlined
from .vector import LANES, count_bits, lanes_below, lowest_bit

_PARTS = 255  # a byte's last value pads the samples to whole vectors
_FIRST_PART = -128


class Summaries(NamedTuple):
    """What to find of each series, and where it goes."""

    ranks: np.ndarray  # of the quantiles among the sorted samples, from 1
    cumulative: bool  # of running totals over the columns
    edges: np.ndarray  # column k sums the steps from edges[k] to before edges[k + 1]
    out: np.ndarray  # (1 + quantiles, series, columns), the mean first

    @property
    def sums_steps(self) -> bool:
        return self.cumulative or bool((np.diff(self.edges) > 1).any())


def new_summaries(
    quantiles: np.ndarray,
    cumulative: bool,
    shape: tuple[int, int, int],
    edges: np.ndarray | None = None,
) -> Summaries:
    """For ascending `quantiles` of paths in the `shape` (series, steps, samples).

    Quantile q is the smallest sample with at least q x samples at or below it. Without `edges`,
    each step is a column.
    """
    series, steps, samples = shape
    edges = np.array(range(steps + 1) if edges is None else edges, np.int64)
    ranks = np.ceil(np.asarray(quantiles, np.float64) * samples - 1e-7).clip(1, samples)
    out = np.zeros((1 + len(ranks), series, len(edges) - 1))
    return Summaries(ranks.astype(np.int64), bool(cumulative), edges, out)


class Counting(NamedTuple):
    """One thread's work space.

    Attributes:
        parts: Each sample's, from _FIRST_PART.
        below: For each part, the samples in earlier ones; -1 until they are counted.
        members: The samples of one part.
        running: Their sums over steps.
    """

    parts: np.ndarray
    below: np.ndarray
    members: np.ndarray
    running: np.ndarray


def new_counting(samples: int, dtype: np.dtype) -> Counting:
    parts = np.full(-(-samples // LANES) * LANES, _FIRST_PART + _PARTS, np.int8)
    return Counting(parts, np.empty(_PARTS + 1, np.int32), *np.empty((2, samples), dtype))


@leaf
def _extent(values: np.ndarray) -> tuple[int, int, int]:
    """The smallest, the largest and the sum."""
    low, high, total = values[0], values[0], 0
    for i in range(values.size):
        low, high = min(low, values[i]), max(high, values[i])
        total += values[i]
    return low, high, total


@leaf
def _part_of_rank(rank: int, last: int, parts: np.ndarray, below: np.ndarray) -> int:
    """Every rank's search starts alike, so that they share their first counts."""
    first = 0
    while first < last:
        middle = (first + last + 1) >> 1
        if below[middle] < 0:
            count = 0
            for start in range(0, parts.size, LANES):
                count += count_bits(lanes_below(parts, start, _FIRST_PART + middle))
            below[middle] = count
        first, last = (middle, last) if below[middle] < rank else (first, middle - 1)
    return first


@leaf
def _list_members(values: np.ndarray, part: int, parts: np.ndarray, out: np.ndarray) -> int:
    count, code = 0, _FIRST_PART + part
    for start in range(0, parts.size, LANES):
        lanes = lanes_below(parts, start, code + 1) & ~lanes_below(parts, start, code)
        while lanes:
            out[np.uint64(count)] = values[np.uint64(start + lowest_bit(lanes))]
            count, lanes = count + 1, lanes & (lanes - np.uint64(1))
    return count


@leaf
def _bisect(values: np.ndarray, rank: int, first: int, last: int) -> int:
    while first < last:
        middle, count = (first + last) >> 1, 0
        for i in range(values.size):
            count += values[i] <= middle
        first, last = (first, middle) if count >= rank else (middle + 1, last)
    return first


@leaf
def _select(values: np.ndarray, ranks: np.ndarray, counting: Counting, out: np.ndarray) -> None:
    """`out` takes the mean, then the value of each rank."""
    least, most, total = _extent(values)
    out[0] = total / values.size
    if ranks.size == 0:
        return
    low, shift, parts, below = np.int64(least), 0, counting.parts, counting.below
    while (most - low) >> shift >= _PARTS:
        shift += 1
    if shift:
        for i in range(values.size):
            parts[i] = np.int64(np.uint64(values[i] - low) >> np.uint64(shift)) + _FIRST_PART
    else:  # in narrower lanes, which may wrap around
        offset = np.int8(low - _FIRST_PART)
        for i in range(values.size):
            parts[i] = np.int8(values[i]) - offset
    last, listed, count = (most - low) >> shift, -1, 0
    for part in range(last + 1):
        below[part] = -1 if part else 0
    for q in range(ranks.size):
        part = _part_of_rank(ranks[q], last, parts, below)
        value = low + (part << shift)
        if shift:
            if part != listed:
                listed, count = part, _list_members(values, part, parts, counting.members)
                least, most, _ = _extent(counting.members[:count])  # often equal, as for revenue
            members, rank = counting.members[:count], ranks[q] - below[part]
            value = _bisect(members, rank, np.int64(least), np.int64(most))
        out[1 + q] = value


@outlined
def summarise_paths(
    paths: np.ndarray, summaries: Summaries, row: int, first_step: int, counting: Counting
) -> None:
    """Summarise the integer `paths`, (steps from `first_step` on, samples), of one series.

    Only the columns that lie wholly within those steps are written.
    """
    (ranks, cumulative, edges, out), running = summaries, counting.running
    summing, is_first = cumulative or edges[-1] - edges[0] >= edges.size, True
    for column in range(edges.size - 1):
        first, stop = edges[column] - first_step, edges[column + 1] - first_step
        if first < 0 or stop > paths.shape[0]:
            continue
        if summing:
            for step in range(first, stop):
                for i in range(running.size):
                    running[i] = paths[step, i] + (0 if is_first else running[i])
                is_first = False
            is_first = not cumulative
        _select(running if summing else paths[first], ranks, counting, out[:, row, column])


@leaf_kernel
def _summarise(
    paths: np.ndarray, summaries: Summaries, row: int, first_step: int, counting: Counting
) -> None:
    summarise_paths(paths, summaries, row, first_step, counting)


def summarise(paths: np.ndarray, summaries: Summaries, row: int, first_step: int) -> None:
    """`summarise_paths`, outside a kernel."""
    _summarise(paths, summaries, row, first_step, new_counting(paths.shape[1], paths.dtype))
