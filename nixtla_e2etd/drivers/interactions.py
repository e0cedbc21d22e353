"""Regressors for effects on daily sales that do not simply add up.

Pay that comes on a Friday is spent on the weekend, summer makes all days more alike, and a
covariate's effect differs by weekday and fades or grows over the years. Each group is penalised as
a small effect, so it vanishes where the series does not show it.
"""

import numpy as np
import pandas as pd

from .calendar import DAYS_IN_YEAR, harmonics, in_months, in_years
from .columns import SMALL_EFFECT, Terms

_HALF_A_YEAR, _YEAR_AND_A_HALF = 183, 548  # days of history: as the cycles that they modify need
_WEEKEND_BANDS = ((1, 3), (4, 8))  # harmonics of the year; the shortest wave is a school holiday
_MONTHLY_PAIRS = 2  # the month's broad shape
_FIRST_DAYS = 3  # of a month, on which pay is spent
_SATURDAY = 5


class Interactions:
    """The terms at `times`, for a history that ends at `end`, each with the history it needs.

    Attributes:
        dated: Those that the dates alone determine.
    """

    def __init__(self, times: pd.DatetimeIndex, end: pd.Timestamp) -> None:
        years, month = in_years(times), harmonics(in_months(times), 1, _MONTHLY_PAIRS)
        # Zero in the future, so that an effect's change is never extrapolated.
        self.age = np.asarray((end - times).days / DAYS_IN_YEAR).clip(0)[:, None] / 2
        weekday = np.equal.outer(np.asarray(times.dayofweek), np.arange(7))
        self.weekday = weekday - 1 / 7
        weekend = self.weekday[:, _SATURDAY:].sum(axis=1, keepdims=True)
        days = np.rint(years * DAYS_IN_YEAR)
        odd_week = (days // 7 % 2 * 2 - 1)[:, None]
        early = np.asarray((times.day <= _FIRST_DAYS) | times.is_month_end)[:, None]
        soon = [
            weekend * month,
            self.weekday * early,
            weekday * odd_week,
            harmonics(days / 14, 1, 1),
        ]
        later = [self.age * month, *(weekend * harmonics(years, *band) for band in _WEEKEND_BANDS)]
        self.dated = _small(_HALF_A_YEAR, soon) + _small(_YEAR_AND_A_HALF, later)

    def with_covariates(self, numbers: np.ndarray) -> list[tuple[float, Terms]]:
        """From standardised covariates, (dates, columns)."""
        by_weekday = [self.weekday * column[:, None] for column in numbers.T]
        return _small(_HALF_A_YEAR, by_weekday) + _small(_YEAR_AND_A_HALF, [self.age * numbers])


def _small(needed: float, groups: list[np.ndarray]) -> list[tuple[float, Terms]]:
    return [(needed, Terms.with_one_penalty(values, SMALL_EFFECT)) for values in groups]
