"""A median that skips NaN. `numpy.nanmedian` is slow on many short rows, and warns."""

import numpy as np


def known_median(values: np.ndarray) -> np.ndarray:
    """Of the known values along the last axis; NaN if there are none."""
    ordered, count = np.sort(values), np.count_nonzero(~np.isnan(values), axis=-1)[..., None]
    middles = (np.take_along_axis(ordered, k.clip(0), -1) for k in ((count - 1) // 2, count // 2))
    return sum(middles, np.zeros(1))[..., 0] / 2
