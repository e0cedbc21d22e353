"""Values so far above all others that they must not set a series' level."""

import numpy as np
from scipy.ndimage import median_filter

# A spike is three times the large sales and the median around it. A peak that is most of the
# window, or that comes once in 20 dates, is thus none.
_SPIKE_RATIO, _SPIKE_QUANTILE, _SPIKE_WINDOW = 3, 0.95, 5
_OVER_MAXIMUM = 10  # unmarked deals and first feasts seldom reach ten times the maximum


def spike_weights(sales: np.ndarray) -> np.ndarray:
    """For one series' observed sales, the factors that cap its spikes. All others get 1."""
    around = median_filter(sales, _SPIKE_WINDOW, mode="mirror")
    usual = np.maximum(around, np.quantile(sales, _SPIKE_QUANTILE, method="lower"))
    cap = _SPIKE_RATIO * np.maximum(usual, np.median(sales[sales > 0]))
    return cap / np.maximum(sales, cap)


def cap_outliers(sales: np.ndarray, exposure: np.ndarray, fewest_sales: int) -> np.ndarray:
    """Caps a value of more than ten times its series' previous maximum at that maximum.

    Only earlier dates count, so it is safe in a replay. The series must have sold on
    `fewest_sales` of them. A capped value still raises the maximum, so a second such value stays.
    """
    maximum = np.pad(np.maximum.accumulate(sales, axis=1)[:, :-1], ((0, 0), (1, 0)))
    maximum = maximum * np.maximum(exposure, 1)
    is_outlier = (sales > _OVER_MAXIMUM * maximum) & ((sales > 0).cumsum(axis=1) > fewest_sales)
    return np.where(is_outlier, maximum, sales)
