"""The correlation of the default model's errors, and how far MinT should trust it."""

import numpy as np

_RECENT_DATES = 730
# Errors share far more at a lead than one step ahead, and most steps are at a lead.
_WEIGHT_OF_LEAD = 0.8
_JITTER = 1e-6
SHRINKAGES = (0.9, 0.7, 0.5)


def _correlation(errors: np.ndarray) -> np.ndarray:
    """About zero, not about the mean: a bias that series share is a risk that they share."""
    errors = np.nan_to_num(errors[:, -_RECENT_DATES:])
    length = np.linalg.norm(errors, axis=1, keepdims=True)
    unit = errors / np.where(length > 0, length, 1.0)
    correlation = unit @ unit.T
    np.fill_diagonal(correlation, 1.0)
    return correlation


def error_correlation(one_step: np.ndarray, at_lead: np.ndarray) -> np.ndarray:
    """(series, series), from errors shaped (series, dates) in which NaN is unknown."""
    mixed = _WEIGHT_OF_LEAD * _correlation(at_lead) + (1 - _WEIGHT_OF_LEAD) * _correlation(one_step)
    return shrink(mixed, _JITTER)


def shrink(correlation: np.ndarray, intensity: float) -> np.ndarray:
    return (1 - intensity) * correlation + intensity * np.eye(len(correlation))
