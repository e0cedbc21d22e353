"""Which splits draw the stock-outs that strike all peers at once."""

from dataclasses import dataclass

import numpy as np

from ..shares.stock_outs import StockOutCaps
from ..tree import Forest

# What a series does not sell goes to the others under a split of at most so many. Each doubling
# takes more time, and on M5 twice as many gained nothing.
_MOST_LEAVES = 8


@dataclass(frozen=True)
class PeerStockOuts:
    """Stock-outs that strike all peers at once.

    Attributes:
        chance: (leaves, steps).
        peers: (leaves, 2): a name that peers share, and that needs no other block.
        duration: Their length in steps.
        drawn_at: (splits,) whether each draws them; its children's marginals then leave them out.
    """

    chance: np.ndarray
    peers: np.ndarray
    duration: float
    drawn_at: np.ndarray


def peer_stock_outs(
    forest: Forest, peers: np.ndarray, out_of_stock: np.ndarray, caps: StockOutCaps
) -> PeerStockOuts:
    """A series takes part if it has peers, and a neighbour that is none to take its sales."""
    start, _, stop = forest.span.T
    drawn_at = stop - start <= _MOST_LEAVES
    changes = np.r_[0, np.diff(peers[forest.order], axis=0).any(axis=1).cumsum()]
    mixed = drawn_at & (changes[stop - 1] > changes[start])
    opened, closed = (np.bincount(at[mixed], minlength=len(peers) + 1) for at in (start, stop))
    _, group, size = np.unique(peers, axis=0, return_inverse=True, return_counts=True)
    takes_part = size[group.ravel()] > 1
    takes_part[forest.order] &= (opened - closed).cumsum()[:-1] > 0
    chance = caps.shared_chance(out_of_stock) * takes_part[:, None]
    return PeerStockOuts(chance, peers, caps.duration, drawn_at)
