"""Drawing one split for many totals, by inverse CDF.

A total above `exact_up_to` takes its quantile from between those of the two nearest anchors.
A draw depends on the distribution, its total and its uniform alone.
"""

import numpy as np

from ..core.jit import leaf
from .tables import (
    SEARCH,
    SLOT_BITS,
    SLOTS,
    WITHIN_SLOT,
    Tables,
    anchor_below,
)
from .vector import LANES, lowest_bit, negative_lanes

_ONE = np.uint64(1)


@leaf
def _slot(row: int, uniform: np.uint32) -> np.uint32:
    return np.uint32(np.uint32(row) * np.uint32(SLOTS) + (uniform >> np.uint32(SLOT_BITS)))


@leaf
def _search(first: int, uniform: np.uint32, limits: np.ndarray) -> np.uint64:
    entry = np.uint64(first)
    entry += np.uint64(uniform >= limits[entry])  # one step without a branch settles most draws
    while uniform >= limits[entry]:
        entry += _ONE
    return entry


@leaf
def _quantile(
    row: int, uniform: np.uint32, guide: np.ndarray, limits: np.ndarray, lines: np.ndarray
) -> float:
    """An anchor's inverse CDF, with each bin's mass spread evenly over its width."""
    entry = _search(guide[_slot(row, uniform)], uniform, limits)
    return lines[entry, 0] + lines[entry, 1] * np.int32(uniform)


@leaf
def _list_negative(values: np.ndarray, out: np.ndarray) -> int:
    count, whole = 0, values.size - values.size % LANES
    for start in range(0, whole, LANES):
        lanes = negative_lanes(values, start)
        while lanes:
            out[np.uint64(count)] = start + lowest_bit(lanes)
            count, lanes = count + 1, lanes & (lanes - _ONE)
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
        left[i] = _slot(min(totals[i], top), uniforms[i])
    for i in range(totals.size):
        left[i] = amounts[np.uint32(left[i])]
    for i in range(totals.size):
        left[i] = np.int32(left[i] + (uniforms[i] & WITHIN_SLOT)) >> SLOT_BITS


@leaf
def draw_left(
    totals: np.ndarray,
    uniforms: np.ndarray,
    exact_up_to: int,
    extent: tuple[int, int],
    tables: Tables,
    unsettled: np.ndarray,
    left: np.ndarray,
) -> None:
    """Draw the left child's amounts, from the tables whose `extent` `build_tables` gave.

    `unsettled` is work space, as long as `totals`.
    """
    (smallest, last_row), count = extent, totals.size
    guide, limits, lines, anchors = tables.guide, tables.limits, tables.lines, tables.totals
    if smallest <= exact_up_to:
        _look_up(totals, uniforms, totals.dtype.type(exact_up_to + 1), tables.amounts, left)
        count = _list_negative(left, unsettled)
    else:
        for i in range(count):
            unsettled[i] = i
    for j in range(count):
        i = unsettled[j]
        total, uniform = np.int64(totals[i]), uniforms[i]
        if total <= exact_up_to:
            first = tables.amounts[_slot(total, uniform)] - SEARCH
            left[i] = tables.starts[_search(first, uniform, limits)]
        else:
            row = anchor_below(total, last_row, tables.row_below, anchors)
            part = (total - anchors[np.uint64(row)]) * tables.nearness[np.uint64(row)]
            low = _quantile(row, uniform, guide, limits, lines)
            high = _quantile(row + 1, uniform, guide, limits, lines)
            left[i] = min(max(np.int64(low + (high - low) * part), 0), total)
