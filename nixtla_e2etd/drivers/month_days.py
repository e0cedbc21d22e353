"""Days of the month that stand out, such as a payday or the last working day.

There are some 130 candidates, of which a history has few or none, so they are screened before they
become columns. With z a series' residuals on the n steps that hold a candidate, its score is
((sum z)^2 - sum z^2) / (n - 1): about 0 by chance, and also if only one month was odd. The best
candidate is taken out of the residuals, and the others are then scored again.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.dates import ONE_DAY, ONE_MONTH, Dates
from .calendar import LONGEST_WEEK, PAYDAYS, Calendar
from .columns import Columns, DriverKind
from .events.screening import Residuals

_FEWEST_MONTHS = 3
_LEAST_SCORE = 25  # five sds, as thousands of pairs of a series and a candidate are tried
_LEAST_EFFECT = 1.25  # sds; the month's harmonics take enough of a smaller one
_MOST_DAYS = 6  # bounds the regression's size
_WORKING_DAYS = (1, 2, 3, -1, -2, -3)  # counted from the month's start, or from its end
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_WEEKS = (1, 2, 3, 4, -1)  # as in the first Monday, or the last Friday
_DAYS = range(1, 32)  # in a shorter month, its last day
_MOVES = ("", " or the Friday before", " or the Monday after")  # if it falls on a weekend

_NAMES = np.array(
    [f"day {day} of the month{move}" for move in _MOVES for day in _DAYS]
    + [f"working day {day} of the month" for day in _WORKING_DAYS]
    + [f"{weekday} {week} of the month" for weekday in _WEEKDAYS for week in _WEEKS],
    object,
)


def _candidate_days(months: np.ndarray) -> np.ndarray:
    """(candidates, months): the day on which each falls, in the order of `_NAMES`."""
    first, stop = (own.astype("datetime64[D]") for own in (months, months + ONE_MONTH))
    days = np.minimum(first + np.array(_DAYS)[:, None] * ONE_DAY, stop) - ONE_DAY

    def counted(count: int, weekdays: str) -> np.ndarray:
        start, offset = (first, count - 1) if count > 0 else (stop, count)
        return np.busday_offset(start, offset, "forward", weekdays)

    return np.vstack(
        [
            days,
            np.busday_offset(days, 0, "backward"),
            np.busday_offset(days, 0, "forward"),
            *(counted(day, "Mon Tue Wed Thu Fri") for day in _WORKING_DAYS),
            *(counted(week, weekday) for weekday in _WEEKDAYS for week in _WEEKS),
        ]
    )


def _dummies(days: np.ndarray, length: int) -> np.ndarray:
    """(days, candidates): whether the step of `length` days that starts on each day holds one.

    A week may be dated by its last day, so longer steps get all candidates again by that reading.
    """
    first, last = np.array([days.min(), days.max()]).astype("datetime64[M]")
    falls = _candidate_days(np.arange(first - ONE_MONTH, last + 2 * ONE_MONTH, ONE_MONTH))
    starts = [days, days - (length - 1) * ONE_DAY] if length > 1 else [days]
    holds = [
        own.searchsorted(start + length * ONE_DAY) > own.searchsorted(start)
        for start in starts
        for own in falls
    ]
    return np.column_stack(holds)


def _days_of(times: pd.DatetimeIndex) -> np.ndarray:
    return times.tz_localize(None).to_numpy().astype("datetime64[D]")


@dataclass(frozen=True)
class MonthDays:
    """The candidates that were `chosen`, for steps that cover `length` days."""

    chosen: np.ndarray
    length: int

    @classmethod
    def of(cls, history: np.ndarray, dates: Dates, calendar: Calendar) -> "MonthDays | None":
        """Those that stand out in any of the largest series of `history`, (series, dates)."""
        step_days = calendar.step_days
        if step_days is None or step_days >= LONGEST_WEEK:
            return None
        # Steps shorter than a day are scored by the day, as their errors are far from independent.
        days, day = np.unique(_days_of(dates.times), return_inverse=True)
        z = np.array([np.bincount(day, own) for own in Residuals.of(history, calendar).z])
        known, length = (z != 0) * 1.0, max(round(step_days), 1)
        z = z / np.sqrt((z**2).sum(axis=1) / known.sum(axis=1).clip(1) + 1e-12)[:, None]
        dummies = _dummies(days, length) * 1.0
        counts = known @ dummies
        chosen: list[int] = []
        while len(chosen) < _MOST_DAYS:
            sums = z @ dummies
            scores = (sums**2 - z**2 @ dummies) / (counts - 1).clip(1)
            is_large = (np.abs(sums) > _LEAST_EFFECT * counts) & (counts >= _FEWEST_MONTHS)
            scores *= is_large & (scores > _LEAST_SCORE)
            if not scores.any():
                break
            chosen.append(best := scores.sum(axis=0).argmax())
            z -= known * np.outer(sums[:, best] / counts[:, best].clip(1), dummies[:, best])
        if length == 1:  # these have columns in any case
            chosen = [own for own in chosen if own + 1 not in PAYDAYS]
        return cls(np.array(chosen, np.int64), length) if chosen else None

    def columns(self, times: pd.Index) -> Columns:
        """At any `times`. All series share them, and each has its own penalty for each."""
        values = _dummies(_days_of(times), self.length)[:, self.chosen] * 1.0
        names = _NAMES.take(self.chosen, mode="wrap")
        return Columns.of(values, names, DriverKind.CALENDAR)
