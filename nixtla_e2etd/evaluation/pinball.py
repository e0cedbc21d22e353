"""The scaled pinball loss on arrays. NaN is unknown."""

import numpy as np


def pinball_loss(actual: np.ndarray, forecast: np.ndarray, quantile: float) -> np.ndarray:
    error = actual - forecast
    return error * (quantile - (error < 0))


def naive_scale(history: np.ndarray) -> np.ndarray:
    """Each row's mean absolute change from its first sale on; 0 where there is no change."""
    changes = np.abs(np.diff(history, axis=1))
    counted = np.logical_or.accumulate(history[:, :-1] > 0, axis=1) & ~np.isnan(changes)
    return changes.sum(axis=1, where=counted) / np.maximum(counted.sum(axis=1), 1)


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """NaN where the denominator is zero."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(denominator > 0, numerator / denominator, np.nan)


def mean_of_known(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    return ratio(np.nansum(values, axis), np.sum(~np.isnan(values), axis))
