"""Drawing one split for many totals, by inverse CDF from one table per distinct total.

Totals above a law's `exact_up_to` share tables: their quantile is interpolated between those
of the two nearest anchor totals. A draw depends on the law, its total and its uniform alone.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import leaf
from .conditional import (
    MOST_COARSE_BINS,
    TABLE_LIMIT,
    Law,
    Scratch,
    bins_from_logs,
    bins_from_tables,
    coarse_bins_from_tables,
    fineness,
    set_law,
)
from .uniforms import BITS
from .vector import STRIDE, fill_stride

_GUIDE_BITS = 7
_GUIDE = 1 << _GUIDE_BITS
_CELL_BITS = BITS - _GUIDE_BITS
_MOST_ANCHORS = 1024
_ONE = np.uint64(1)


class Tables(NamedTuple):
    """Inverse CDFs, end to end. Row z is total z; the anchors' rows follow the exact ones."""

    totals: np.ndarray  # of each row
    needed: np.ndarray  # whether a row is used
    row_below: np.ndarray  # the row at or below each total up to TABLE_LIMIT
    guide: np.ndarray  # per row, the first entry for each of _GUIDE ranges of the uniform
    limits: np.ndarray  # per entry, the first uniform that passes it
    starts: np.ndarray  # per entry, its smallest amount
    lines: np.ndarray  # per entry of an anchor, its quantile as a line in the uniform
    nearness: np.ndarray  # per anchor, one over the distance to the next


def new_tables(exact_up_to: int) -> Tables:
    rows = exact_up_to + 1 + _MOST_ANCHORS
    # Sized for the worst case; pages that are never written cost no memory.
    entries = (exact_up_to + 6) ** 2 // 2 + _MOST_ANCHORS * MOST_COARSE_BINS
    return Tables(
        totals=np.arange(rows),
        needed=np.empty(rows, np.uint8),
        row_below=np.empty(TABLE_LIMIT + 1, np.uint32),
        guide=np.empty(rows * _GUIDE + STRIDE, np.uint32),
        limits=np.empty(entries, np.uint32),
        starts=np.empty(entries, np.int64),
        lines=np.empty((entries, 2)),
        nearness=np.empty(rows),
    )


@leaf
def _place_anchors(law: Law, exact_up_to: int, largest: int, tables: Tables) -> int:
    """Under a standard deviation apart near the mean, further apart away from it."""
    left, right, theta = law
    mean = left[0] + right[0]
    near = 0.8 / fineness(theta) * math.sqrt(max(left[0], left[1]) + max(right[0], right[1]))
    row = total = exact_up_to
    while total <= largest:
        step = max(1, int(min(total / 4, max(near, abs(total - mean) / 3))))
        for z in range(total, min(total + step, largest + 1, TABLE_LIMIT + 1)):
            tables.row_below[z] = row
        tables.nearness[row] = 1.0 / step
        row, total = row + 1, total + step
        tables.totals[row] = total
    return row


@leaf
def _row_below(total: int, last_row: int, row_below: np.ndarray, totals: np.ndarray) -> int:
    if total <= TABLE_LIMIT:
        return np.int64(row_below[np.uint64(total)])
    row, span = 0, last_row
    while span > 1:
        half = span >> 1
        row += half * (totals[np.uint64(row + half)] <= total)
        span -= half
    return row


@leaf
def _store_row(row: int, count: int, offset: int, scratch: Scratch, tables: Tables) -> None:
    """Turn the scratch bins into entries from `offset` on, with one more at each end."""
    weights, guide = scratch.weights, tables.guide[row * _GUIDE :]
    limits, starts = tables.limits[offset:], tables.starts[offset:]
    scale, cell = (1 << BITS) / weights[count - 1], 0
    limits[0] = 0
    for k in range(count):
        limit = np.int64(weights[k] * scale + 0.5)
        limits[k + 1], starts[k + 1] = limit, scratch.starts[k]
        stop = (limit + (1 << _CELL_BITS) - 1) >> _CELL_BITS
        while True:  # fixed strides beat exact loops; later entries and rows overwrite the excess
            fill_stride(guide, cell, np.uint32(offset + k + 1))
            cell += STRIDE
            if cell >= stop:
                break
        cell = stop
    starts[count + 1] = scratch.starts[count]


@leaf
def _store_lines(count: int, offset: int, tables: Tables) -> None:
    limits, starts, lines = tables.limits[offset:], tables.starts[offset:], tables.lines[offset:]
    for k in range(1, count + 1):
        slope = (starts[k + 1] - starts[k]) / max(np.float64(limits[k]) - limits[k - 1], 1.0)
        lines[k, 0], lines[k, 1] = starts[k + 1] + (0.5 - limits[k]) * slope, slope


@leaf
def build_tables(
    law: Law, exact_up_to: int, totals: np.ndarray, scratch: Scratch, tables: Tables
) -> tuple[int, int, int]:
    """Make the rows that `totals` need. Returns their smallest, their largest and the last row."""
    least, most = totals[0], totals[0]
    for i in range(totals.size):
        least, most = min(least, totals[i]), max(most, totals[i])
    smallest, largest = np.int64(least), np.int64(most)
    if largest == 0:
        return 0, 0, 0
    last_row = largest
    if largest > exact_up_to:
        last_row = _place_anchors(law, exact_up_to, largest, tables)
    first_row = (
        smallest
        if smallest <= exact_up_to
        else _row_below(smallest, last_row, tables.row_below, tables.totals)
    )
    sparse = last_row - first_row > 64  # then finding the unused rows pays
    for row in range(first_row, last_row + 1):
        tables.needed[row] = not sparse or row >= exact_up_to
    if sparse:
        for i in range(totals.size):
            tables.needed[np.uint64(min(totals[i], exact_up_to))] = True
    set_law(law, tables.totals[last_row] if tables.totals[first_row] <= TABLE_LIMIT else 0, scratch)
    offset = 0
    for row in range(first_row, last_row + 1):
        if tables.needed[row]:
            total = tables.totals[row]
            exact, count = row <= exact_up_to, 0
            if exact:
                count = bins_from_tables(total, law[2], scratch)
            elif total <= TABLE_LIMIT:
                count = coarse_bins_from_tables(total, law[2], scratch)
            if count == 0:
                count = bins_from_logs(total, law, exact, scratch)
            _store_row(row, count, offset, scratch, tables)
            if row >= exact_up_to and largest > exact_up_to:
                _store_lines(count, offset, tables)
            offset += count + 2
    return smallest, largest, last_row


@leaf
def _cell(row: int, uniform: np.uint32) -> np.uint32:
    return np.uint32(np.uint32(row) * np.uint32(_GUIDE) + (uniform >> np.uint32(_CELL_BITS)))


@leaf
def _entry(cell: np.uint32, uniform: np.uint32, guide: np.ndarray, limits: np.ndarray) -> np.uint64:
    entry = np.uint64(guide[cell])
    entry += np.uint64(uniform >= limits[entry])  # one step without a branch settles most draws
    while uniform >= limits[entry]:
        entry += _ONE
    return entry


@leaf
def _quantile(
    row: int, uniform: np.uint32, guide: np.ndarray, limits: np.ndarray, lines: np.ndarray
) -> float:
    """The inverse CDF, with each bin's mass spread evenly over its width."""
    entry = _entry(_cell(row, uniform), uniform, guide, limits)
    return lines[entry, 0] + lines[entry, 1] * np.int32(uniform)


@leaf
def draw_left(
    totals: np.ndarray,
    uniforms: np.ndarray,
    exact_up_to: int,
    extent: tuple[int, int, int],
    tables: Tables,
    large: np.ndarray,
    left: np.ndarray,
) -> None:
    """Draw the left child's amounts, from the tables whose `extent` `build_tables` gave.

    `large` is work space, as long as `totals`.
    """
    smallest, largest, last_row = extent
    guide, limits, starts, anchors = tables.guide, tables.limits, tables.starts, tables.totals
    lines, nearness, row_below = tables.lines, tables.nearness, tables.row_below
    if smallest <= exact_up_to:
        top = totals.dtype.type(exact_up_to)
        for i in range(totals.size):  # on its own, this loop vectorises
            left[i] = _cell(min(totals[i], top), uniforms[i])
        for i in range(totals.size):
            left[i] = starts[_entry(np.uint32(left[i]), uniforms[i], guide, limits)]
    if largest > exact_up_to:
        count = 0
        for i in range(totals.size):  # listing them first spares a branch that cannot be foreseen
            large[np.uint64(count)] = i
            count += totals[i] > exact_up_to
        for j in range(count):
            i = large[j]
            total, uniform = np.int64(totals[i]), uniforms[i]
            row = _row_below(total, last_row, row_below, anchors)
            part = (total - anchors[np.uint64(row)]) * nearness[np.uint64(row)]
            low = _quantile(row, uniform, guide, limits, lines)
            high = _quantile(row + 1, uniform, guide, limits, lines)
            left[i] = min(max(np.int64(low + (high - low) * part), 0), total)
