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


def two_sided_sums(values: np.ndarray, half_life: float) -> np.ndarray:
    """Sums along the last axis whose weights halve over `half_life` steps, both ways.

    Add a tiny number to the values: long runs of zeros would decay into slow subnormal numbers.
    """
    forward, back = (discounted_sums(values[..., ::way], 0.5 ** (1 / half_life)) for way in (1, -1))
    return forward + back[..., ::-1] - values
