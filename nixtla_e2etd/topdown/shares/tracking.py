"""Whether the shares have shifted as they never did in the dates that were learned from.

A network that has only seen steady shares trusts their long averages, and would be slow to follow.
"""

import numpy as np

_EARLIER_WINDOWS, _WINDOWS_BEFORE = 6, 2
_SHORTEST_WINDOW = 2
_CLEARLY_MORE = 2.5  # times the largest earlier shift: a round value, which chance seldom reaches


def have_shifted(
    sales: np.ndarray, cell: np.ndarray, counted: np.ndarray, fitted_length: int, reach: int
) -> bool:
    """Of the `counted` series, in the latest dates after the first `fitted_length`."""
    length = sales.shape[1]
    room = fitted_length // (_EARLIER_WINDOWS + _WINDOWS_BEFORE)
    window = min(length - fitted_length, room, 2 * reach)
    if window < _SHORTEST_WINDOW:
        return False

    def shift(stop: int) -> float:
        """A chi-square of one window's sales, about the shares of those before it."""
        first = stop - window
        before = np.nansum(sales[:, first - _WINDOWS_BEFORE * window : first], axis=1) * counted
        now = np.nansum(sales[:, first:stop], axis=1) * (before > 0)
        expected = before * (np.bincount(cell, now) / (np.bincount(cell, before) + 1e-30))[cell]
        return float(((now - expected) ** 2 / (now + expected + 1e-30)).sum())

    earlier = [shift(fitted_length - k * window) for k in range(_EARLIER_WINDOWS)]
    return shift(length) > _CLEARLY_MORE * max(*earlier, 1e-6)
