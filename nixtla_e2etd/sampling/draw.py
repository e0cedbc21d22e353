"""Drawing one split for many small totals, from its exact tables.

A draw depends on the distribution, its total and its uniform alone.
"""

import numpy as np

from ..core.jit import leaf
from .tables import SEARCH, SLOT_BITS, WITHIN_SLOT, Tables, search, slot_of
from .vector import LANES, lanes_below, lowest_bit


@leaf
def _list_negative(values: np.ndarray, out: np.ndarray) -> int:
    count, whole = 0, values.size - values.size % LANES
    for start in range(0, whole, LANES):
        lanes = lanes_below(values, start, 0)
        while lanes:
            out[np.uint64(count)] = start + lowest_bit(lanes)
            count, lanes = count + 1, lanes & (lanes - np.uint64(1))
    for i in range(whole, values.size):
        out[np.uint64(count)] = i
        count += values[np.uint64(i)] < 0
    return count


@leaf
def _look_up(
    totals: np.ndarray, uniforms: np.ndarray, top: int, amounts: np.ndarray, left: np.ndarray
) -> None:
    """Settle exact totals in slots that are not crowded. The others come out negative."""
    for i in range(totals.size):  # apart from the look-up, the other two loops vectorise
        left[i] = slot_of(min(totals[i], top), uniforms[i])
    for i in range(totals.size):
        left[i] = amounts[np.uint32(left[i])]
    for i in range(totals.size):
        left[i] = np.int32(left[i] + (uniforms[i] & WITHIN_SLOT)) >> SLOT_BITS


@leaf
def draw_exact(
    totals: np.ndarray,
    uniforms: np.ndarray,
    exact_up_to: int,
    smallest: int,
    tables: Tables,
    larger: np.ndarray,
    left: np.ndarray,
) -> int:
    """Draw the left child's amounts. The samples with `larger` totals are listed, and counted."""
    if smallest > exact_up_to:
        for i in range(totals.size):
            larger[i] = i
        return totals.size
    _look_up(totals, uniforms, totals.dtype.type(exact_up_to + 1), tables.amounts, left)
    count = 0
    for j in range(_list_negative(left, larger)):
        i = larger[j]
        if totals[i] <= exact_up_to:
            first = tables.amounts[slot_of(totals[i], uniforms[i])] - SEARCH
            left[i] = tables.starts[search(first, uniforms[i], tables.limits)]
        else:
            larger[np.uint64(count)] = i
            count += 1
    return count
