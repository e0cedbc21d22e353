"""Discounted running sums. `scipy.signal` has them too, but takes most of a second to import."""

import numpy as np

from .jit import leaf_kernel


@leaf_kernel
def _discount(values: np.ndarray, factor: float, lag: int) -> None:
    for row in range(values.shape[0]):
        for t in range(lag, values.shape[1]):
            values[row, t] += factor * values[row, t - lag]


def discounted_sums(values: np.ndarray, factor: float, lag: int = 1) -> np.ndarray:
    """Along the last axis, sums[t] = values[t] + factor sums[t - lag], in the type of `values`."""
    sums = np.array(values, order="C")
    _discount(sums.reshape(-1, sums.shape[-1]), sums.dtype.type(factor), lag)
    return sums
