"""Gives each split its random streams."""

import numpy as np

from ..topdown.distributions.peers import PeerStockOuts
from ..topdown.distributions.splits import SplitDistributions
from ..topdown.tree import Forest
from .kernels import Splits
from .stock_outs import SharedStockOuts, no_stock_outs
from .uniforms import stream_keys


def kernel_splits(
    forest: Forest,
    distributions: SplitDistributions,
    seed: int,
    cell_numbers: np.ndarray,
    twins: np.ndarray | None = None,
    correlations: np.ndarray | None = None,
) -> Splits:
    """Without `correlations`, steps and cells are independent."""
    marginals, theta = distributions.marginals, distributions.theta
    cell, place = forest.place_in_cell()
    own, shared = (stream_keys(seed, use, cell_numbers[cell], place) for use in (0, 1))
    if twins is not None:
        shared = np.where(twins[:, 0] >= 0, stream_keys(seed, 2, *twins.T), shared)
    correlations = np.zeros((len(own), 4)) if correlations is None else correlations
    if not all(np.isfinite(values).all() for values in (marginals, theta, correlations)):
        raise FloatingPointError("A split's distribution is not finite. Please report this bug.")
    keys = np.c_[own, shared]
    stock_outs = _stock_outs(forest, distributions.stock_outs, seed)
    return Splits(
        forest.children, keys, correlations, marginals, theta, distributions.exact_up_to, stock_outs
    )


def _stock_outs(forest: Forest, shared: PeerStockOuts | None, seed: int) -> SharedStockOuts:
    if shared is None:
        return no_stock_outs(len(forest.children))
    return SharedStockOuts(
        np.ascontiguousarray(forest.span * shared.drawn_at[:, None], np.int64),
        forest.order.astype(np.int64),
        stream_keys(seed, 3, *shared.peers.T),
        np.ascontiguousarray(shared.chance, np.float32),
        float(shared.duration),
    )
