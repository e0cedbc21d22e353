"""Regressors for what returns each year on a few days: Easter, Christmas and other fixed dates.

With z a series' standardised gaps from its usual values on one day of the year, seen n times, the
day's score is ((sum z)^2 - sum z^2) / (n - 1), averaged over the largest series. It is near 0
unless the years agree, so that one odd year makes no peak. Easter and the year's end are unusual
in so many trades that one year is evidence enough: they are scored as events are.
"""

import numpy as np
import pandas as pd

from .calendar import Calendar
from .columns import Columns, DriverKind
from .events import DOUBTFUL, largest_series, z_scores

_YEAR_END = np.r_[1222:1232, 101, 102]  # as month x 100 + day
_EASTER_DAYS = np.arange(-3, 2)  # from Thursday to Monday
_EASTER_WEEKS = np.array([-7, 0, 7])  # a date may start its week or end it
_EASTER_FORTNIGHT = np.arange(-7, 7)  # the shopping before it, and the holidays after
# In interquartile ranges of the scores. On one series of noise, about one day of the year passes.
_LEAST_SCORE = 6
_FAR = 9  # a score of three sds
_MOST_PEAKS = 20  # bounds the regression's size
_PRIOR = 0.2  # as `Columns.prior`: less than an event's, since nobody named the day


class Feasts:
    """Finds the days of the year on which the series peak or dip.

    Args:
        history: (series, dates); NaN is unknown.
        times: Those dates.
        calendar: The season and the length of a step.
        named: (dates, events), the user's events. A day that is one of them needs no regressor.
    """

    def __init__(
        self, history: np.ndarray, times: pd.Index, calendar: Calendar, named: np.ndarray
    ) -> None:
        self.calendar = calendar
        if calendar.step_days is None or calendar.step_days >= 2:
            return
        # Steps shorter than a day are scored by the day, as their errors are far from independent.
        _, first, date = np.unique(times.normalize().asi8, return_index=True, return_inverse=True)
        largest, days = history[largest_series(history)], times[first]
        z = np.array([np.bincount(date, z_scores(y, calendar)) for y in largest])
        z = z / np.sqrt((z**2).sum(axis=1) / np.maximum((z != 0).sum(axis=1), 1) + 1e-12)[:, None]
        year_end = _YEAR_END[: len(_YEAR_END) * _stand_out(z, _on_fixed_days(days, _YEAR_END))]
        self.peaks = np.r_[year_end, np.setdiff1d(_peaks(z, days), year_end)]
        self.easter = _EASTER_DAYS[: len(_EASTER_DAYS) * _stand_out(z, _at_easter(days))]
        dummies = self._dummies(times)
        both, sizes = dummies.T @ (named * 1.0), dummies.sum(axis=0)[:, None]
        self.unnamed = np.flatnonzero(((both < sizes) | (both < named.sum(axis=0))).all(axis=1))

    def _dummies(self, times: pd.DatetimeIndex) -> np.ndarray:
        return np.hstack([_on_fixed_days(times, self.peaks), _at_easter(times, self.easter)]) * 1.0

    def columns(self, times: pd.Index) -> list[Columns]:
        days = self.calendar.step_days
        if days is None:
            return []
        if days < 2:
            # A feast sets a day's sales in place of its weekday, so the two do not add up.
            fixed = _on_fixed_days(times, self.peaks).any(axis=1, keepdims=True)
            weekdays = np.equal.outer(np.asarray(times.dayofweek), np.arange(7)) * fixed * 1.0
            dummies = self._dummies(times)[:, self.unnamed]
            return [
                Columns.of(dummies, "feast", DriverKind.HOLIDAY, _PRIOR, rare=True),
                Columns.of(
                    weekdays, "feast", DriverKind.HOLIDAY, _PRIOR, rare=True, shrunk_together=True
                ),
            ]
        if days < 10:
            apart = np.abs(np.subtract.outer(days_after_easter(times), _EASTER_WEEKS))
            return [
                Columns.of(
                    np.maximum(1 - apart / 7, 0), "feast", DriverKind.HOLIDAY, _PRIOR, rare=True
                )
            ]
        if self.calendar.months:
            starts, stops = self.calendar.month_spans(times)
            first = days_after_easter(starts)[:, None]
            stop = first + np.asarray((stops - starts).days)[:, None]
            inside = (first <= _EASTER_FORTNIGHT) & (stop > _EASTER_FORTNIGHT)
            return [
                Columns.of(inside.mean(axis=1, keepdims=True), "Easter", DriverKind.HOLIDAY, _PRIOR)
            ]
        return []


def _day_of_year(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(100 * times.month + times.day)


def _on_fixed_days(times: pd.DatetimeIndex, days: np.ndarray) -> np.ndarray:
    return np.equal.outer(_day_of_year(times), days)


def days_after_easter(times: pd.DatetimeIndex) -> np.ndarray:
    years, year = np.unique(times.year, return_inverse=True)
    sundays = [(pd.Timestamp(own, 1, 1) + pd.offsets.Easter()).dayofyear for own in years]
    return np.asarray(times.dayofyear) - np.array(sundays)[year]


def _at_easter(times: pd.DatetimeIndex, days: np.ndarray = _EASTER_DAYS) -> np.ndarray:
    return np.equal.outer(days_after_easter(times), days)


def _stand_out(z: np.ndarray, dummies: np.ndarray) -> bool:
    """Whether these days stray more than by chance: those seen together, or one of them by far."""
    seen = (z != 0) @ (dummies * 1.0)
    scores, series = ((z @ dummies) ** 2 / seen.clip(1)).sum(axis=0), (seen > 0).sum(axis=0)
    return bool(scores.sum() > DOUBTFUL * series.sum() or (scores > _FAR * series).any())


def _peaks(z: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
    """The days of the year with the highest scores, from (series, days) gaps."""
    days, day = np.unique(_day_of_year(times), return_inverse=True)
    repeats = np.bincount(day) - 1
    if not repeats.any():
        return days[:0]
    of_month, scores = np.asarray(times.day), np.zeros(len(days))
    for gaps in z:
        monthly = np.bincount(of_month, gaps) / np.maximum(np.bincount(of_month), 1)
        gaps = gaps - (gaps != 0) * monthly[of_month]  # a payday is no feast
        scores += (np.bincount(day, gaps) ** 2 - np.bincount(day, gaps**2)) / repeats.clip(1)
    low, middle, high = np.quantile(scores[repeats > 0], [0.25, 0.5, 0.75])
    best = np.argsort(-scores, kind="stable")[:_MOST_PEAKS]
    return days[best[scores[best] > max(len(z), middle + _LEAST_SCORE * (high - low))]]
