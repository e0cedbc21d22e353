"""Step V: means and quantiles of integer samples, from counts instead of sorts.

Quantile q of N samples is the one of rank ceil(q N).

References:
    Hyndman and Fan (1996), "Sample quantiles in statistical packages", definition 1.
"""

from typing import NamedTuple

import numpy as np

from ..core.jit import kernel, leaf

_BINS = 4096  # 16 KiB of counts, which fit a processor's first cache
_FEW_VALUES = 24  # below about this range, a vectorised pass for each value beats a histogram


class Summaries(NamedTuple):
    """What to find of each series, and where it goes."""

    ranks: np.ndarray  # of the quantiles among the sorted samples, from 1
    cumulative: bool  # of running totals over the columns
    edges: np.ndarray  # column k sums the steps from edges[k] to before edges[k + 1]
    out: np.ndarray  # (1 + quantiles, series, columns), the mean first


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


@leaf
def _count_up_to(values: np.ndarray, limit: int) -> int:
    count = np.int32(0)  # 32 bits keep twice as many vector lanes busy
    for i in range(values.size):
        count = np.int32(count + np.int32(values[i] <= limit))
    return count


@leaf
def _extent(values: np.ndarray) -> tuple[int, int, int]:
    """The smallest, the largest and the sum."""
    low, high, total = values[0], values[0], 0
    for i in range(values.size):
        low, high = min(low, values[i]), max(high, values[i])
        total += values[i]
    return low, high, total


@leaf
def _select_by_passes(values: np.ndarray, low: int, ranks: np.ndarray, out: np.ndarray) -> None:
    """One vector pass per value: the fastest way for slow sellers."""
    value = low
    count = _count_up_to(values, values.dtype.type(value))
    for q in range(ranks.size):
        while count < ranks[q]:
            value += 1
            count = _count_up_to(values, values.dtype.type(value))
        out[q] = value


@leaf
def _select_by_histogram(
    values: np.ndarray, low: int, high: int, ranks: np.ndarray, out: np.ndarray, counts: np.ndarray
) -> None:
    """Count into bins; where a bin spans many values, bisect it."""
    shift = 0
    while (high - low) >> shift >= _BINS:
        shift += 1
    for b in range(((high - low) >> shift) + 1):
        counts[b] = 0
    for i in range(values.size):
        counts[np.uint64((values[i] - low) >> shift)] += 1
    b, count = 0, counts[0]
    for q in range(ranks.size):
        while count < ranks[q]:
            b += 1
            count += counts[b]
        first = low + (b << shift)
        last = min(first + (1 << shift) - 1, high)
        while first < last:
            middle = (first + last) >> 1
            if _count_up_to(values, values.dtype.type(middle)) >= ranks[q]:
                last = middle
            else:
                first = middle + 1
        out[q] = first


@kernel
def summarise(paths: np.ndarray, summaries: Summaries, row: int, first_step: int) -> None:
    """Summarise the integer `paths`, (steps from `first_step` on, samples), of one series.

    Only the columns that lie wholly within those steps are written.
    """
    (ranks, cumulative, edges, out), (steps, samples) = summaries, paths.shape
    counts = np.empty(_BINS, np.int32)
    found = np.empty(ranks.size, np.int64)
    summing = cumulative or edges[-1] - edges[0] >= edges.size
    running = np.zeros(samples if summing else 0, paths.dtype)
    for column in range(edges.size - 1):
        first, stop = edges[column] - first_step, edges[column + 1] - first_step
        if first < 0 or stop > steps:
            continue
        values = paths[first]
        if summing:
            if not cumulative:
                running.fill(0)
            for step in range(first, stop):
                for i in range(samples):
                    running[i] += paths[step, i]
            values = running
        low, high, total = _extent(values)
        out[0, row, column] = total / samples
        if ranks.size == 0:
            continue
        if high - low < _FEW_VALUES:
            _select_by_passes(values, np.int64(low), ranks, found)
        else:
            _select_by_histogram(values, np.int64(low), np.int64(high), ranks, found, counts)
        for q in range(ranks.size):
            out[1 + q, row, column] = found[q]
