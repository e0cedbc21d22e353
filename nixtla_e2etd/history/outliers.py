"""Values so far above all others that they must not set a series' level."""

import numpy as np
from scipy.ndimage import median_filter

# A spike is three times the large sales and the median around it. A peak that is most of the
# window, or that comes once in 20 dates, is thus none.
_SPIKE_RATIO, _SPIKE_QUANTILE, _SPIKE_WINDOW = 3, 0.95, 5
_MOST_RANGES = 8  # above the maximum: unmarked deals and first feasts seldom go further


def spike_weights(sales: np.ndarray) -> np.ndarray:
    """For one series' observed sales, the factors that cap its spikes. All others get 1."""
    around = median_filter(sales, _SPIKE_WINDOW, mode="mirror")
    usual = np.maximum(around, np.quantile(sales, _SPIKE_QUANTILE, method="lower"))
    cap = _SPIKE_RATIO * np.maximum(usual, np.median(sales[sales > 0]))
    return cap / np.maximum(sales, cap)


def cap_outliers(sales: np.ndarray, exposure: np.ndarray, fewest_sales: int) -> np.ndarray:
    """Caps a value at its series' previous maximum, if it lies far above that.

    Far is eight times the distance from the series' mean to that maximum, so lumpy demand is
    spared. Only earlier dates count, which makes it safe in a replay, and the series must have
    sold on `fewest_sales` of them. A capped value still raises the maximum, so a second one stays.
    """

    def before(running: np.ndarray) -> np.ndarray:
        return np.pad(running[:, :-1], ((0, 0), (1, 0)))

    maximum = before(np.maximum.accumulate(sales, axis=1))
    mean = before(sales.cumsum(axis=1) / (exposure > 0).cumsum(axis=1, dtype=np.float32).clip(1))
    scale = np.maximum(exposure, 1)
    is_outlier = sales > scale * (maximum + _MOST_RANGES * (maximum - mean))
    return np.where(
        is_outlier & ((sales > 0).cumsum(axis=1) > fewest_sales), scale * maximum, sales
    )
