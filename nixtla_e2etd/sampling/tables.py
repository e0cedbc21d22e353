"""A split's exact inverse CDFs, one row for each total up to its `exact_up_to`.

A row is a list of entries, one for each amount. An index cuts the uniform's range into SLOTS equal
slots, so that most draws need no search. A slot that more than two entries share is crowded.

References:
    Devroye (1986), "Non-Uniform Random Variate Generation", for guide tables.
"""

from typing import NamedTuple

import numpy as np

from ..core.jit import leaf
from ..topdown.distributions.conditional import (
    Scratch,
    SplitDistribution,
    exact_bins,
    set_distribution,
)
from .uniforms import BITS
from .vector import STRIDE, fill_ahead

SLOT_BITS = BITS - 7  # 128 slots: more than most rows have entries, yet quick to fill
SLOTS = 1 << (BITS - SLOT_BITS)
WITHIN_SLOT = (1 << SLOT_BITS) - 1
SEARCH = -(2**31)
_MANY_ROWS, _WIDE_RANGE = 40, 1024  # beyond either, finding the unused rows pays


class Tables(NamedTuple):
    """Rows, end to end. Row z is total z.

    Attributes:
        needed: Whether a row is used.
        limits: For each entry, the first uniform that passes it.
        starts: For each entry, its amount.
        amounts: For each slot, a number that carries into its top bits, the amount, when the
            uniform's place in the slot is added. If the slot is crowded, SEARCH plus its first
            entry. One more row, for all larger totals, is SEARCH alone.
    """

    needed: np.ndarray
    limits: np.ndarray
    starts: np.ndarray
    amounts: np.ndarray


def new_tables(exact_up_to: int) -> Tables:
    entries = (exact_up_to + 6) ** 2 // 2  # the worst case; pages never written cost no memory
    return Tables(
        np.empty(exact_up_to + 2, np.uint8),
        np.empty(entries, np.uint32),
        np.empty(entries, np.int64),
        np.empty((exact_up_to + 2) * SLOTS + STRIDE, np.int32),
    )


@leaf
def slot_of(row: int, uniform: np.uint32) -> np.uint32:
    return np.uint32(np.uint32(row) * np.uint32(SLOTS) + (uniform >> np.uint32(SLOT_BITS)))


@leaf
def slots_before(limit: int) -> int:
    return (np.int64(limit) + WITHIN_SLOT) >> SLOT_BITS


@leaf
def search(first: int, uniform: np.uint32, limits: np.ndarray) -> np.uint64:
    entry = np.uint64(first)
    entry += np.uint64(uniform >= limits[entry])  # one step without a branch settles most draws
    while uniform >= limits[entry]:
        entry += np.uint64(1)
    return entry


@leaf
def store_entries(count: int, scratch: Scratch, limits: np.ndarray, starts: np.ndarray) -> None:
    """Turn the scratch bins into entries, with one more at each end."""
    weights = scratch.weights
    scale = (1 << BITS) / weights[count - 1]
    limits[0] = 0
    for k in range(count):
        limits[k + 1], starts[k + 1] = np.int32(weights[k] * scale + 0.5), scratch.starts[k]
    starts[count + 1] = scratch.starts[count]


@leaf
def _index_row(row: int, count: int, offset: int, tables: Tables) -> None:
    limits, amounts = tables.limits[offset:], tables.amounts[row * SLOTS :]
    amount, slot, last, if_crowded = tables.starts[offset + 1] << SLOT_BITS, 0, 0, 0
    for k in range(1, count + 1):
        stop, rest_of_slot = slots_before(limits[k]), -np.int64(limits[k]) & WITHIN_SLOT
        if stop > slot:  # the entry begins slots, and the amount steps up where it ends in the last
            last, if_crowded = amount + rest_of_slot, SEARCH + offset + k
        elif rest_of_slot:  # a second step within that slot
            last = if_crowded
        fill_ahead(amounts, slot, stop, amount)
        amounts[np.uint64(max(stop - 1, 0))] = last
        amount, slot = amount + (1 << SLOT_BITS), stop


@leaf
def build_tables(
    distribution: SplitDistribution,
    exact_up_to: int,
    totals: np.ndarray,
    scratch: Scratch,
    tables: Tables,
) -> tuple[int, int]:
    """Make the rows that `totals` need. Returns the smallest total and the largest."""
    least, most = totals[0], totals[0]
    for i in range(totals.size):
        least, most = min(least, totals[i]), max(most, totals[i])
    smallest, largest = np.int64(least), np.int64(most)
    if largest == 0 or smallest > exact_up_to:
        return smallest, largest
    last_row = min(largest, exact_up_to)
    sparse = last_row - smallest > _MANY_ROWS or largest - smallest > _WIDE_RANGE
    for row in range(smallest, last_row + 1):
        tables.needed[row] = not sparse
    if sparse:
        for i in range(totals.size):
            tables.needed[np.uint64(min(np.int64(totals[i]), exact_up_to + 1))] = True
    set_distribution(distribution, last_row, scratch)
    offset = 0
    for row in range(smallest, last_row + 1):
        if tables.needed[row]:
            count = exact_bins(row, distribution, scratch)
            store_entries(count, scratch, tables.limits[offset:], tables.starts[offset:])
            _index_row(row, count, offset, tables)
            offset += count + 2
    if largest > exact_up_to:
        fill_ahead(tables.amounts, (exact_up_to + 1) * SLOTS, (exact_up_to + 2) * SLOTS, SEARCH)
    return smallest, largest
