"""A split's inverse CDFs, one row for each distinct total.

Totals above a distribution's `exact_up_to` share the rows of a few anchor totals. A row is a list
of entries, each a bin of amounts. An index cuts the uniform's range into SLOTS equal slots, so
that most draws need no search. A slot that more than two entries share is crowded.

References:
    Devroye (1986), "Non-Uniform Random Variate Generation", for guide tables.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.jit import leaf
from ..topdown.distributions.conditional import (
    MOST_COARSE_BINS,
    TABLE_LIMIT,
    Scratch,
    SplitDistribution,
    bins_from_logs,
    bins_from_tables,
    coarse_bins_from_tables,
    fineness,
    set_distribution,
)
from .uniforms import BITS
from .vector import STRIDE, fill_stride

SLOT_BITS = BITS - 7  # 128 slots: more than most rows have entries, yet quick to fill
SLOTS = 1 << (BITS - SLOT_BITS)
WITHIN_SLOT = (1 << SLOT_BITS) - 1
SEARCH = -(2**31)
_MOST_ANCHORS = 1024  # ample, since the gaps grow geometrically away from the mean
# Near the mean, anchors are so many sds of the total apart: under one, a quantile is almost linear
# in the total. The tests hold the resulting error in the CDF to 0.01.
_ANCHOR_GAP = 0.8
# A gap is a third of the distance from the mean, if that is more, but at most a quarter of the
# total: few draws fall far out, and small totals bend the most.
_GAPS_TO_MEAN, _GAPS_TO_ZERO = 3, 4


class Tables(NamedTuple):
    """Rows, end to end. Row z is total z; the anchors' rows follow the exact ones.

    Attributes:
        totals: Of each row.
        needed: Whether a row is used.
        row_below: The anchor at or below each total up to TABLE_LIMIT.
        nearness: For each anchor, one over the distance to the next.
        limits: For each entry, the first uniform that passes it.
        starts: For each entry, its smallest amount.
        amounts: For each slot of an exact row, a number that carries into its top bits, the
            amount, when the uniform's place in the slot is added. If the slot is crowded,
            SEARCH plus its first entry. One more row, for all larger totals, is SEARCH alone.
        guide: For each slot of an anchor, its first entry.
        lines: For each entry of an anchor, its quantile as a line in the uniform.
    """

    totals: np.ndarray
    needed: np.ndarray
    row_below: np.ndarray
    nearness: np.ndarray
    limits: np.ndarray
    starts: np.ndarray
    amounts: np.ndarray
    guide: np.ndarray
    lines: np.ndarray


def new_tables(exact_up_to: int) -> Tables:
    rows = exact_up_to + 1 + _MOST_ANCHORS
    # Sized for the worst case; pages that are never written cost no memory.
    entries = (exact_up_to + 6) ** 2 // 2 + _MOST_ANCHORS * MOST_COARSE_BINS
    amounts, guide = np.empty((2, rows * SLOTS + STRIDE), np.int32)
    return Tables(
        totals=np.arange(rows),
        needed=np.empty(rows, np.uint8),
        row_below=np.empty(TABLE_LIMIT + 1, np.uint32),
        nearness=np.empty(rows),
        limits=np.empty(entries, np.uint32),
        starts=np.empty(entries, np.int64),
        amounts=amounts,
        guide=guide,
        lines=np.empty((entries, 2)),
    )


@leaf
def _place_anchors(
    distribution: SplitDistribution, exact_up_to: int, largest: int, tables: Tables
) -> int:
    """Under a standard deviation apart near the mean, further apart away from it."""
    left, right, theta = distribution
    mean = left[0] + right[0]
    near = (
        _ANCHOR_GAP / fineness(theta) * math.sqrt(max(left[0], left[1]) + max(right[0], right[1]))
    )
    row = total = exact_up_to
    while total <= largest:
        step = max(1, int(min(total / _GAPS_TO_ZERO, max(near, abs(total - mean) / _GAPS_TO_MEAN))))
        tables.row_below[total : min(total + step, largest + 1, TABLE_LIMIT + 1)].fill(row)
        tables.nearness[row] = 1.0 / step
        row, total = row + 1, total + step
        tables.totals[row] = total
    return row


@leaf
def anchor_below(total: int, last_row: int, row_below: np.ndarray, totals: np.ndarray) -> int:
    if total <= TABLE_LIMIT:
        return np.int64(row_below[np.uint64(total)])
    row, span = 0, last_row
    while span > 1:
        half = span >> 1
        row += half * (totals[np.uint64(row + half)] <= total)
        span -= half
    return row


@leaf
def _store_entries(count: int, offset: int, scratch: Scratch, tables: Tables) -> None:
    """Turn the scratch bins into entries from `offset` on, with one more at each end."""
    weights, limits, starts = scratch.weights, tables.limits[offset:], tables.starts[offset:]
    scale = (1 << BITS) / weights[count - 1]
    limits[0] = 0
    for k in range(count):
        limits[k + 1], starts[k + 1] = np.int32(weights[k] * scale + 0.5), scratch.starts[k]
    starts[count + 1] = scratch.starts[count]


@leaf
def _slots_before(limit: int) -> int:
    return (np.int64(limit) + WITHIN_SLOT) >> SLOT_BITS


@leaf
def _fill_slots(index: np.ndarray, slot: int, stop: int, value: int) -> None:
    while True:  # fixed strides beat exact loops; later entries and rows overwrite the excess
        fill_stride(index, slot, np.int32(value))
        slot += STRIDE
        if slot >= stop:
            break


@leaf
def _index_exact(row: int, count: int, offset: int, tables: Tables) -> None:
    limits, amounts = tables.limits[offset:], tables.amounts[row * SLOTS :]
    amount, slot, last, if_crowded = tables.starts[offset + 1] << SLOT_BITS, 0, 0, 0
    for k in range(1, count + 1):
        stop, rest_of_slot = _slots_before(limits[k]), -np.int64(limits[k]) & WITHIN_SLOT
        if stop > slot:  # the entry begins slots, and the amount steps up where it ends in the last
            last, if_crowded = amount + rest_of_slot, SEARCH + offset + k
        elif rest_of_slot:  # a second step within that slot
            last = if_crowded
        _fill_slots(amounts, slot, stop, amount)
        amounts[np.uint64(max(stop - 1, 0))] = last
        amount, slot = amount + (1 << SLOT_BITS), stop


@leaf
def _index_anchor(row: int, count: int, offset: int, tables: Tables) -> None:
    limits, starts, lines = tables.limits[offset:], tables.starts[offset:], tables.lines[offset:]
    guide, slot = tables.guide[row * SLOTS :], 0
    for k in range(1, count + 1):
        slope = (starts[k + 1] - starts[k]) / max(np.float64(limits[k]) - limits[k - 1], 1.0)
        lines[k, 0], lines[k, 1] = starts[k + 1] + (0.5 - limits[k]) * slope, slope
        stop = _slots_before(limits[k])
        _fill_slots(guide, slot, stop, offset + k)
        slot = stop


@leaf
def build_tables(
    distribution: SplitDistribution,
    exact_up_to: int,
    totals: np.ndarray,
    scratch: Scratch,
    tables: Tables,
) -> tuple[int, int]:
    """Make the rows that `totals` need. Returns the smallest total and the last row."""
    least, most = totals[0], totals[0]
    for i in range(totals.size):
        least, most = min(least, totals[i]), max(most, totals[i])
    smallest, largest = np.int64(least), np.int64(most)
    if largest == 0:
        return 0, 0
    anchored = largest > exact_up_to
    last_row = _place_anchors(distribution, exact_up_to, largest, tables) if anchored else largest
    first_row = smallest
    if smallest > exact_up_to:
        first_row = anchor_below(smallest, last_row, tables.row_below, tables.totals)
    sparse = last_row - first_row > 64  # then finding the unused rows pays
    for row in range(first_row, last_row + 1):
        tables.needed[row] = not sparse or row >= exact_up_to
    if sparse:
        for i in range(totals.size):
            tables.needed[np.uint64(min(totals[i], exact_up_to))] = True
    set_distribution(
        distribution,
        tables.totals[last_row] if tables.totals[first_row] <= TABLE_LIMIT else 0,
        scratch,
    )
    offset = 0
    for row in range(first_row, last_row + 1):
        if tables.needed[row]:
            total = tables.totals[row]
            exact, count = row <= exact_up_to, 0
            if exact:
                count = bins_from_tables(total, distribution[2], scratch)
            elif total <= TABLE_LIMIT:
                count = coarse_bins_from_tables(total, distribution[2], scratch)
            if count == 0:
                count = bins_from_logs(total, distribution, exact, scratch)
            _store_entries(count, offset, scratch, tables)
            if exact:
                _index_exact(row, count, offset, tables)
            if anchored and row >= exact_up_to:
                _index_anchor(row, count, offset, tables)
            offset += count + 2
    if anchored:
        tables.amounts[(exact_up_to + 1) * SLOTS : (exact_up_to + 2) * SLOTS].fill(SEARCH)
    return smallest, last_row
