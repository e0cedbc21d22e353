"""The weights of a series' members, from their rolling-origin errors.

With L a member's log mean absolute error, and P the mean of L over the series, its weight is
proportional to exp(-_POWER ((1 - _POOLING) L + _POOLING P)).

References:
    Bates and Granger (1969), "The combination of forecasts".
"""

from collections.abc import Sequence

import numpy as np

# A hundredth more error costs a fifth of the weight. Powers of 8 to 30 scored alike.
_POWER = 20
_POOLING = 0.6  # one series' errors are few, and its neighbours are much like it


def log_losses(errors: np.ndarray) -> np.ndarray:
    """(members,) about their mean, from (members, ...) errors in which NaN is unknown."""
    errors = np.abs(errors).reshape(len(errors), -1)
    losses = np.log(errors[:, ~np.isnan(errors).any(axis=0)].sum(axis=1) + 1e-9)
    return losses - losses.mean()


def pooled_losses(losses: Sequence[np.ndarray], sizes: Sequence[float]) -> np.ndarray:
    """P, over the series that have every member. Larger ones have less noise, and count more."""
    if not losses:
        return np.zeros(0)
    members = max(map(len, losses))
    whole = [k for k, own in enumerate(losses) if len(own) == members]
    return np.average([losses[k] for k in whole], 0, np.sqrt([sizes[k] for k in whole]))


def member_weights(own: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    """A series that lacks some members has the first ones."""
    losses = (1 - _POOLING) * own + _POOLING * pooled[: len(own)]
    weights = np.exp(-_POWER * (losses - losses.min()))
    return weights / weights.sum()
