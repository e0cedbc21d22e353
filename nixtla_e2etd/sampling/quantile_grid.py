"""Large totals, by default: each anchor's quantiles at fixed chances, so that no draw searches.

The uniform's range is cut into slots that narrow towards both ends, and a draw takes the quantile
at the middle of its slot. That moves a CDF by at most 0.004, and by far less in the tails.
The child with the smaller mean is the one drawn, so that float32 is fine enough for both.
"""

from typing import NamedTuple

import numpy as np

from ..core.jit import leaf
from ..topdown.distributions.conditional import Scratch, SplitDistribution, bins_from_logs
from ..topdown.distributions.segments import (
    Segments,
    bins_from_segments,
    cut_into_segments,
    lend_cdfs,
    new_segments,
)
from .anchors import MOST_ANCHORS, Anchors, Range, anchor_below
from .uniforms import BITS
from .vector import STRIDE, fill_line

_HALF = 128  # slots on each side of the median; slot s begins at the chance (s / _HALF)^2 / 2
_SLOTS = 2 * _HALF
_ROW = _SLOTS + STRIDE
_LOWER = ((np.arange(_HALF) + 0.5) / _HALF) ** 2 / 2
_CHANCES = np.r_[_LOWER, 1 - _LOWER[::-1], np.ones(STRIDE)].astype(np.float32)
_RAREST = float(_LOWER[0])
_LEAST_MASS = 1e-6  # of a bin: float32 cannot place a chance within a smaller one


class QuantileGrid(NamedTuple):
    """One thread's work space.

    Attributes:
        quantiles: The anchors' rows, end to end. An amount's mass is spread up to the next.
        anchor: For each listed sample, the one below its total.
        slot: For each sample.
        segments: Of the two marginals.
    """

    quantiles: np.ndarray
    anchor: np.ndarray
    slot: np.ndarray
    segments: Segments


def new_quantile_grid(samples: int) -> QuantileGrid:
    anchor, slot = np.empty((2, samples), np.uint32)
    quantiles = np.empty(MOST_ANCHORS * _ROW, np.float32)
    return QuantileGrid(quantiles, anchor, slot, new_segments())


@leaf
def _place(chance: np.float32) -> np.float32:
    """Among the slots, from 0 to _SLOTS."""
    rest = np.float32(1) - chance
    depth = np.sqrt(np.float32(2 * _HALF**2) * (chance if chance < rest else rest))
    return depth if chance < rest else np.float32(_SLOTS) - depth


@leaf
def _invert(count: int, starts: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """From bins to quantiles. A bin's line runs on past its slots, and the next overwrites it."""
    scale, below, slot = 1.0 / weights[count - 1], 0.0, 0
    for k in range(count):
        above = min(weights[k] * scale, 1.0)
        if above >= _RAREST:
            stop = int(_place(np.float32(above)) + np.float32(0.5))
            slope = (starts[k + 1] - starts[k]) / max(above - below, _LEAST_MASS)
            while True:
                fill_line(out, _CHANCES, slot, below, starts[k], slope)
                slot += STRIDE
                if slot >= stop:
                    break
            if stop == _SLOTS:
                break
            slot = stop
        below = above


@leaf
def _bit(anchor: int) -> np.uint64:
    """Far anchors share one, which at worst makes a row that no draw reads."""
    return np.uint64(1) << (np.uint64(anchor) & np.uint64(63))


@leaf
def _fill_grid(
    distribution: SplitDistribution,
    last: int,
    needed: np.uint64,
    anchors: Anchors,
    scratch: Scratch,
    grid: QuantileGrid,
) -> None:
    """Make the rows on both sides of each gap whose bit is set in `needed`."""
    least_mass = cut_into_segments(distribution, grid.segments)
    follows_needed = False
    for anchor in range(last + 1):
        is_needed = needed & _bit(anchor) > 0
        if is_needed or follows_needed:
            total = anchors.totals[anchor]
            count = bins_from_segments(total, distribution[2], least_mass, grid.segments, scratch)
            if count == 0:
                lend_cdfs(grid.segments, scratch)
                count = bins_from_logs(total, distribution, False, scratch)
            _invert(count, scratch.starts, scratch.weights, grid.quantiles[anchor * _ROW :])
        follows_needed = is_needed


@leaf
def draw_from_grid(
    distribution: SplitDistribution,
    totals: np.ndarray,
    uniforms: np.ndarray,
    listed: np.ndarray,
    covered: Range,
    anchors: Anchors,
    scratch: Scratch,
    grid: QuantileGrid,
    left: np.ndarray,
) -> None:
    """Draw the left child's amounts in the `listed` samples."""
    needed = np.uint64(0)
    for j in range(listed.size):
        anchor = anchor_below(np.int64(totals[listed[j]]), covered, anchors)
        grid.anchor[j], needed = anchor, needed | _bit(anchor)
    swapped = distribution[0][0] > distribution[1][0]
    if swapped:
        distribution = distribution[1], distribution[0], distribution[2]
    _fill_grid(distribution, covered[2], needed, anchors, scratch, grid)
    mirror = _SLOTS - 1 if swapped else 0
    for i in range(totals.size):
        chance = np.float32(np.int32(uniforms[i])) * np.float32(2.0**-BITS)
        grid.slot[i] = np.int32(_place(chance)) ^ mirror
    quantiles = grid.quantiles
    for j in range(listed.size):
        i, anchor = listed[j], grid.anchor[j]
        total, place = np.int64(totals[i]), anchor * np.uint32(_ROW) + grid.slot[i]
        low, high = quantiles[place], quantiles[place + np.uint32(_ROW)]
        part = (total - anchors.totals[anchor]) * anchors.nearness[anchor]
        amount = min(max(np.int64(low + (high - low) * part), 0), total)
        left[i] = total - amount if swapped else amount
