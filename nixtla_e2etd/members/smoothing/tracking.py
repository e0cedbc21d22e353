"""Whether a series has changed too much since its fit for its states alone to follow.

References:
    Trigg (1964), "Monitoring a forecasting system".
"""

import numpy as np

_MOST_GROWTH = 1.25  # of the history: with more, parameters would be clearly better learned anew
_MOST_CORRECTED = 0.01  # of all sales: more moves the level that the regression was fitted to
_WINDOWS = (3, 7, 14, 28, 112)  # steps
_LARGEST_ERROR = 3  # in sds, so that one outlier is no trend
_BIASED = 4  # in sds of such a window's sum of errors


def has_grown(fitted_length: int, length: int) -> bool:
    return length > _MOST_GROWTH * fitted_length


def is_outgrown(before: np.ndarray, after: np.ndarray, fitted_length: int) -> bool:
    """From the history at the last update, and now."""
    corrected = np.nansum(np.abs(after[: len(before)] - before))
    return has_grown(fitted_length, len(after)) or corrected > _MOST_CORRECTED * np.nansum(before)


def is_biased(errors: np.ndarray) -> bool:
    """Whether the latest one-step errors lean one way, as none of the earlier ones did."""
    errors = errors[~np.isnan(errors)]
    for window in (window for window in _WINDOWS if 3 * window <= len(errors)):
        bound = _LARGEST_ERROR * np.std(errors[:-window])
        totals = np.r_[0, errors.clip(-bound, bound).cumsum()]
        sums = totals[window:] - totals[:-window]
        if abs(sums[-1]) > _BIASED * np.sqrt(np.mean(sums[:-window] ** 2)):
            return True
    return False
