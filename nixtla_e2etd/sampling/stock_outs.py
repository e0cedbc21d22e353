"""Stock-outs that strike all peers at once, such as an item in every store.

Peers share a uniform for each sample, and each is out while that is below its own chance. A split
is first drawn as if none were out. With a and b the fractions of its children's means that remain
in stock, the amounts (l, r) are then shared out again in the ratio a l : b r.

Few samples are struck, so they are listed rather than searched for: within each batch of samples,
the uniforms are evenly spaced, in an order that a hash decides.
"""

from typing import NamedTuple

import numpy as np

from ..core.jit import leaf
from .uniforms import BITS, hash_sample, step_stream

_BATCH = 256  # a power of two, so that an odd stride visits every sample; a few are struck in each
_SLIVER = 1e-6  # of a unit: if the child that drew nothing is alone in stock, it gets all
_ROUNDING = 1e-5  # a smaller fraction in stock is the rounding error of float32 means


class SharedStockOuts(NamedTuple):
    """What the kernels know of them.

    Attributes:
        span: (splits, 3): the places in `leaves` where a split begins, divides and ends; all
            equal if it leaves these stock-outs to its marginals.
        leaves: From left to right.
        keys: (leaves,) the random stream that each shares with its peers.
        chance: (leaves, steps).
        duration: The steps after which a sample's uniform is drawn anew.
    """

    span: np.ndarray
    leaves: np.ndarray
    keys: np.ndarray
    chance: np.ndarray
    duration: float


def no_stock_outs(n_splits: int) -> SharedStockOuts:
    return SharedStockOuts(
        np.zeros((n_splits, 3), np.int64),
        np.zeros(0, np.int64),
        np.zeros(0, np.uint64),
        np.zeros((0, 0), np.float32),
        1.0,
    )


@leaf
def _strike(
    key: np.ndarray, chance: float, duration: float, step: int, weight: float,
    side: int, lost: np.ndarray, struck: np.ndarray, count: int,
) -> int:  # fmt: skip
    """Add `weight` to `lost[side]` where a leaf is out, and list new samples after `count`."""
    samples = lost.shape[1]
    low, high = step_stream(key, 0)
    for first in range(0, samples, _BATCH):
        # Batches are renewed at different steps, so that no step is special.
        phase = hash_sample(np.uint32(first), low, high) / 2**BITS
        spell = int(step / duration + phase)
        start, rest = step_stream(key + np.uint64(first), spell + 1)
        stride, dither = np.int64(start >> np.uint32(16)) | 1, rest / 2**32
        for rank in range(int(chance * _BATCH + dither)):
            i = np.uint64(first + ((np.int64(start) + rank * stride) & (_BATCH - 1)))
            if i < samples:
                if lost[0, i] + lost[1, i] == 0:
                    struck[np.uint64(count)] = i
                    count += 1
                lost[side, i] += weight
    return count


@leaf
def apply_stock_outs(
    stock_outs: SharedStockOuts,
    split: int,
    step: int,
    children: np.ndarray,
    means: np.ndarray,
    key: np.ndarray,
    totals: np.ndarray,
    lost: np.ndarray,
    struck: np.ndarray,
    left: np.ndarray,
) -> None:
    """Correct the left child's amounts in the samples in which some leaves are out.

    Args:
        stock_outs: Their chances.
        split: Its number.
        step: The step.
        children: Its two nodes.
        means: (nodes, steps), while in stock.
        key: The split's own random stream.
        totals: (samples,).
        lost: (2, samples) of zeros, as work space. It is left so.
        struck: (samples,), work space.
        left: (samples,), changed in place.
    """
    span, count = stock_outs.span[split], 0
    for place in range(span[0], span[2]):
        series, side = stock_outs.leaves[place], int(place >= span[1])
        chance = np.float64(stock_outs.chance[series, step])
        if chance > 0:
            weight = max(np.float64(means[series, step]) / means[children[side], step], _SLIVER)
            shared = stock_outs.keys[series]
            count = _strike(
                shared, chance, stock_outs.duration, step, weight, side, lost, struck, count
            )
    low, high = step_stream(~key, step)
    for j in range(count):
        i = struck[j]
        a, b = 1.0 - lost[0, i], 1.0 - lost[1, i]
        a = a * (left[i] + _SLIVER) if a > _ROUNDING else 0.0
        b = b * (totals[i] - left[i] + _SLIVER) if b > _ROUNDING else 0.0
        if a + b > 0:
            rounding = hash_sample(i, low, high) / 2**BITS
            left[i] = min(np.int64(totals[i] * (a / (a + b)) + rounding), totals[i])
        lost[0, i] = lost[1, i] = 0.0
