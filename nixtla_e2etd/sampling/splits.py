"""Gives each split its random streams."""

import numpy as np

from ..topdown.distributions.splits import SplitDistributions
from ..topdown.tree import Forest
from .kernels import Splits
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
    return Splits(forest.children, keys, correlations, marginals, theta, distributions.exact_up_to)
