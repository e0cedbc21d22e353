"""Anchors: the few large totals that get a distribution of their own.

A total above `exact_up_to` takes its quantile from between those of the two nearest anchors.
Their places depend on the split's distribution alone.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.jit import leaf
from ..topdown.distributions.conditional import SplitDistribution, fineness
from .vector import STRIDE, fill_ahead

MOST_ANCHORS = 1024  # ample, since the gaps grow geometrically away from the mean
# Near the mean, anchors are so many sds of the total apart: under one, a quantile is almost linear
# in the total. The tests hold the resulting error in the CDF to 0.01.
_ANCHOR_GAP = 0.8
# A gap is a third of the distance from the mean, if that is more, but at most a quarter of the
# total: few draws fall far out, and small totals bend the most.
_GAPS_TO_MEAN, _GAPS_TO_ZERO = 3, 4
_GUIDE = 1024  # equal parts of the totals' range; few of them hold an anchor


class Anchors(NamedTuple):
    """The first one is `exact_up_to`.

    Attributes:
        totals: Ascending.
        nearness: One over the distance to the next.
        guide: For each part of the totals' range, the anchor at or below its start.
    """

    totals: np.ndarray
    nearness: np.ndarray
    guide: np.ndarray


Range = tuple[int, int, int]  # the guide's first total, the log2 of its parts, and the last anchor


def new_anchors() -> Anchors:
    return Anchors(
        np.empty(MOST_ANCHORS, np.int64),
        np.empty(MOST_ANCHORS),
        np.empty(_GUIDE + 2 * STRIDE, np.int32),
    )


@leaf
def place_anchors(
    distribution: SplitDistribution, exact_up_to: int, smallest: int, largest: int, anchors: Anchors
) -> Range:
    """Under a standard deviation apart near the mean, further apart away from it."""
    left, right, theta = distribution
    mean = left[0] + right[0]
    near = (
        _ANCHOR_GAP / fineness(theta) * math.sqrt(max(left[0], left[1]) + max(right[0], right[1]))
    )
    first, shift = max(smallest, exact_up_to + 1), 0
    while (largest - first) >> shift >= _GUIDE:
        shift += 1
    anchor, total, filled = 0, exact_up_to, 0
    anchors.totals[0] = total
    while total <= largest:
        step = max(1, int(min(total / _GAPS_TO_ZERO, max(near, abs(total - mean) / _GAPS_TO_MEAN))))
        total += step
        stop = min(max(-((first - total) >> shift), 0), _GUIDE)
        fill_ahead(anchors.guide, filled, stop, anchor)
        anchors.nearness[anchor] = 1.0 / step
        anchor, filled = anchor + 1, stop
        anchors.totals[anchor] = total
    return first, shift, anchor


@leaf
def anchor_below(total: int, covered: Range, anchors: Anchors) -> np.uint64:
    anchor = np.uint64(anchors.guide[np.uint64((total - covered[0]) >> covered[1])])
    while total >= anchors.totals[anchor + np.uint64(1)]:
        anchor += np.uint64(1)
    return anchor
