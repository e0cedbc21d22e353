"""Whether the shares have shifted as they never did in the dates that were learned from.

A network that has only seen steady shares trusts their long averages, and would be slow to follow.
The latest window's chi-square is compared with those of earlier windows. It must lie far out in a
log-normal with their mean and spread, allowing for how few they are.
"""

import numpy as np
from scipy.special import stdtrit

_FEWEST_WINDOWS, _MOST_WINDOWS, _WINDOWS_BEFORE = 6, 24, 2
_SHORTEST_WINDOW = 2
_NO_SHIFT = 1e-6
_FALSE_ALARMS = 1e-3  # the chance of one in an update, if the shares are as steady as they were
_CLEARLY_MORE = 2.5  # times the largest earlier shift: a smaller one the network has seen


def shifted_dates(
    sales: np.ndarray, cell: np.ndarray, counted: np.ndarray, fitted_length: int, reach: int
) -> int:
    """How many of the latest dates show a shift among the `counted` series; 0 if there is none."""
    length = sales.shape[1]
    room = fitted_length // (_FEWEST_WINDOWS + _WINDOWS_BEFORE)
    window = min(length - fitted_length, room, 2 * reach)
    if window < _SHORTEST_WINDOW:
        return 0

    def shift(stop: int) -> float:
        """A chi-square of one window's sales, about the shares of those before it."""
        first = stop - window
        before = np.nansum(sales[:, first - _WINDOWS_BEFORE * window : first], axis=1) * counted
        now = np.nansum(sales[:, first:stop], axis=1) * (before > 0)
        expected = before * (np.bincount(cell, now) / (np.bincount(cell, before) + 1e-30))[cell]
        return float(((now - expected) ** 2 / (now + expected + 1e-30)).sum())

    count = min(fitted_length // window - _WINDOWS_BEFORE, _MOST_WINDOWS)
    earlier = np.array([shift(fitted_length - k * window) for k in range(count)])
    logs = np.log(earlier[earlier > _NO_SHIFT])  # a closed window shows nothing
    by_chance = _NO_SHIFT
    if len(logs) > 1:
        margin = stdtrit(len(logs) - 1, 1 - _FALSE_ALARMS) * np.sqrt(1 + 1 / len(logs))
        by_chance = np.exp(min(logs.mean() + margin * logs.std(ddof=1), 700))
    return window if shift(length) > max(by_chance, _CLEARLY_MORE * earlier.max()) else 0
