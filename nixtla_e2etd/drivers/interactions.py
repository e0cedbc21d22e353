"""Columns for effects on daily sales that do not simply add up.

Pay that comes on a Friday is spent on the weekend, summer makes all days more alike, and a
covariate's effect differs by weekday and fades or grows over the years. Each group is penalised as
a small effect, so it vanishes where the series does not show it.
"""

from functools import partial

import numpy as np
import pandas as pd

from .calendar import DAYS_IN_YEAR, harmonics, in_months, in_years
from .columns import Columns, DriverKind

_HALF_A_YEAR, _YEAR_AND_A_HALF = 183, 548  # days of history: as the cycles that they modify need
_WEEKEND_BANDS = ((1, 3), (4, 8))  # harmonics of the year; the shortest wave is a school holiday
_MONTHLY_PAIRS = 2  # the month's broad shape
_FIRST_DAYS = 3  # of a month, on which pay is spent
_SATURDAY = 5

_soon = partial(Columns.of, min_history=_HALF_A_YEAR, shrunk_together=True)
_later = partial(Columns.of, min_history=_YEAR_AND_A_HALF, shrunk_together=True)


class Interactions:
    """The columns at `times`, for a fit whose history ends at `end`."""

    def __init__(self, times: pd.DatetimeIndex, end: pd.Timestamp) -> None:
        self.times = times
        # Zero in the future, so that an effect's change is never extrapolated.
        self.age = np.asarray((end - times).days / DAYS_IN_YEAR).clip(0)[:, None] / 2
        self.is_weekday = np.equal.outer(np.asarray(times.day_of_week), np.arange(7))
        self.weekday = self.is_weekday - 1 / 7

    def of_dates(self) -> list[Columns]:
        """Those that the dates alone determine."""
        times, season = self.times, DriverKind.SEASON
        years, month = in_years(times), harmonics(in_months(times), 1, _MONTHLY_PAIRS)
        weekend = self.weekday[:, _SATURDAY:].sum(axis=1, keepdims=True)
        days = np.rint(years * DAYS_IN_YEAR)
        odd_week = (days // 7 % 2 * 2 - 1)[:, None]
        early = np.asarray((times.day <= _FIRST_DAYS) | times.is_month_end)[:, None]
        return [
            _soon(weekend * month, "month", season),
            _soon(self.weekday * early, "payday", DriverKind.CALENDAR),
            _soon(self.is_weekday * odd_week, "fortnight", season),
            _soon(harmonics(days / 14, 1, 1), "fortnight", season),
            _later(self.age * month, "month", season),
            *(_later(weekend * harmonics(years, *band), "year", season) for band in _WEEKEND_BANDS),
        ]

    def of_covariates(self, numbers: np.ndarray, names: np.ndarray) -> list[Columns]:
        """From standardised covariates, (dates, columns)."""
        kind, pairs = DriverKind.COVARIATE, zip(numbers.T, names, strict=True)
        by_weekday = [_soon(self.weekday * column[:, None], name, kind) for column, name in pairs]
        return [*by_weekday, _later(self.age * numbers, names, kind)]
