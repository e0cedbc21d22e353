"""The correlation of the upper series' errors: from rolling origins, or from residuals alone.

Shrinkage gives (1 - lambda) R + lambda I. From residuals alone, lambda is the sum of the
off-diagonal correlations' sampling variances over the sum of their squares.

References:
    Schäfer and Strimmer (2005), "A shrinkage approach to large-scale covariance matrix estimation
    and implications for functional genomics".
"""

import numpy as np

_RECENT_DATES = 730  # two years of days: each season twice, and a standard error under 0.04
# Errors share far more at a lead than one step ahead, and most steps are at a lead.
_WEIGHT_OF_LEAD = 0.8
# Shocks to all series add about this share to the total's variance, and this many dates' worth.
# They cost the backtests' loss nothing, and without them the totals of many cells were too narrow.
_UNSEEN_VARIANCE, _UNSEEN_DATES = 0.5, 40
_MOST_SHARED = 0.15  # of a series' variance, so that a few cells keep their own errors
_JITTER = 1e-6  # keeps the matrix positive definite where series outnumber dates
_MOST_SHRINKAGE = 0.95  # series that contain each other are never independent
# The candidates for MinT's weights. All are strong: its inverse magnifies a correlation's errors.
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


def with_shared_shocks(correlation: np.ndarray, cells: int, dates: int) -> np.ndarray:
    """Allows for shocks to all series at once, of a kind that so many dates did not show."""
    of_total = correlation[-cells:, -cells:].mean()
    share = min(of_total * (_UNSEEN_VARIANCE + _UNSEEN_DATES / dates), _MOST_SHARED)
    return (1 - share) * correlation + share


def shrink(correlation: np.ndarray, intensity: float) -> np.ndarray:
    return (1 - intensity) * correlation + intensity * np.eye(len(correlation))


def shrunk_correlation(residuals: np.ndarray, A: np.ndarray) -> np.ndarray:
    """The residuals' correlation, shrunk towards zero as in Schäfer and Strimmer (2005)."""
    known = np.isfinite(residuals)
    residuals, known = residuals[:, known.any(axis=0)], known[:, known.any(axis=0)]
    dates = residuals.shape[1]
    if dates < 3:  # too few to estimate from: half of each error comes from shared cells
        shared = A @ A.T + np.diag(A.sum(axis=1))
        return shared / np.sqrt(np.outer(shared.diagonal(), shared.diagonal()))
    count = np.maximum(known.sum(axis=1, keepdims=True), 1)
    centred = np.where(known, residuals, 0.0)
    centred = np.where(known, centred - centred.sum(axis=1, keepdims=True) / count, 0.0)
    length = np.linalg.norm(centred, axis=1, keepdims=True)
    unit = centred / np.where(length > 0, length, 1.0)
    correlation = unit @ unit.T
    noise = (unit**2 @ unit.T**2 - correlation**2 / dates) * dates / (dates - 1)
    np.fill_diagonal(correlation, 0.0)
    np.fill_diagonal(noise, 0.0)
    shrinkage = np.clip(noise.sum() / max((correlation**2).sum(), 1e-300), 1e-8, _MOST_SHRINKAGE)
    return (1 - shrinkage) * correlation + np.eye(len(correlation))
