"""What a covariate's earlier values leave behind, such as the dip after a deal."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

_DAYS = (*range(1, 15), 17, 21, 28)
_HOURS = (1, 2, 3, 4, 6, 8, 12, 18)
_MOST_WEEKS, _FEWEST_LENGTHS = 8, 3
_FEWEST_REPEATS = 8  # of a length, in the history


class CarryOver(NamedTuple):
    """A column that is made from the `steps` values before each date.

    With a `direction` of 0 it is their mean, so that deals add up. With 1 it is how far the value
    has fallen from their highest, and with -1 how far it has risen from their lowest: a dip that
    starts when the deal ends, and is as deep after a long deal as after a short one.
    """

    steps: int
    direction: int = 0

    def moves(self, sign: int) -> int:
        """Its `Columns.direction`, for a covariate with this `sign`."""
        return 0 if self.direction else sign

    def of(self, x: np.ndarray, n_past: int) -> np.ndarray:
        """From (series, dates) values, of which the first `n_past` are the history.

        Unknown values, and those before the first date, stand at the history's mean.
        """
        steps, known = self.steps, ~np.isnan(x)
        counts = known[:, :n_past].sum(axis=1, keepdims=True, dtype=x.dtype).clip(1)
        mean = np.nansum(x[:, :n_past], axis=1, keepdims=True) / counts
        x = np.where(known, x - mean, 0)
        if not self.direction:
            return mean + mean_before(x, steps)
        x *= self.direction
        # A rise above the regular price is not the end of a deal.
        x = np.maximum(x, x[:, :n_past].min(axis=1, keepdims=True))
        return maximum_filter1d(x, steps + 1, axis=1, mode="nearest", origin=steps // 2) - x


def mean_before(x: np.ndarray, steps: int) -> np.ndarray:
    """The mean of the `steps` values before each date, with zeros before the first."""
    so_far = np.pad(x, ((0, 0), (steps + 1, 0))).cumsum(axis=1)
    return (so_far[:, steps:-1] - so_far[:, : -steps - 1]) / steps


def carry_over_lengths(step_days: float | None, n_dates: int) -> list[int]:
    """In steps: up to four weeks of days or hours, eight weeks, or three months."""
    days = step_days or 7
    if days >= 2:
        lengths = set(range(1, max(round(7 * _MOST_WEEKS / days), _FEWEST_LENGTHS) + 1))
    else:
        lengths = {round(own / days) for own in (*_DAYS, *np.divide(_HOURS, 24))}
    return sorted(own for own in lengths if 0 < own <= n_dates / _FEWEST_REPEATS)


def with_carry_overs(
    numbers: np.ndarray, chosen: list[tuple[int, CarryOver]], past: np.ndarray | None = None
) -> np.ndarray:
    """The (series, dates, columns) `numbers`, and then the `chosen` carry-overs of them.

    They are a history, or else they follow the `past`.
    """
    if not chosen:
        return numbers
    whole = numbers if past is None else np.hstack([past, numbers])
    n_past = (numbers if past is None else past).shape[1]
    carried = (own.of(whole[:, :, at], n_past)[:, -numbers.shape[1] :] for at, own in chosen)
    return np.dstack([numbers, *carried])
