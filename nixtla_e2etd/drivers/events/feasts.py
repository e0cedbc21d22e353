"""Events that nobody named: Easter, the year's end, and other dates that stand out each year.

Easter and the year's end are unusual in so many trades that one year is evidence enough, so they
are scored as any event is. Another date must stand out alike in several years. With z its
residuals in n years, its score is ((sum z)^2 - sum z^2) / (n - 1), near 0 for one odd year.
"""

import calendar as gregorian
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..calendar import Calendar
from .occasions import OWN_DAY, Grid, Occasions, every_pair
from .screening import WEAK, Residuals, score

# The events' numbers: Easter Sunday is 0, and a date is its month x 100 + its day. 1 to 7 are any
# chosen date on a Monday to a Sunday: a feast takes the place of its weekday's effect.
_EASTER, _WEEKDAYS, _EVENTS = 0, range(1, 8), 1232
_YEAR_END = np.r_[1222:1232, 101, 102]
_EASTER_DAYS = [(day, day) for day in range(-3, 2)]  # from Thursday to Monday
_EASTER_WEEKS = [(-7, -1), (0, 6), (7, 13)]  # a date may start its week or end it
_EASTER_FORTNIGHT = [(-7, 6)]  # the shopping before it, and the holidays after
_LONGEST_WEEK = 10  # days
_FAR = 9  # a score of three sds
# In interquartile ranges of the dates' scores. On one series of noise, about one date passes.
_LEAST_SCORE = 6
_MOST_DATES = 20  # bounds the regression's size


def days_after_easter(times: pd.DatetimeIndex) -> np.ndarray:
    years, year = np.unique(times.year, return_inverse=True)
    sundays = [(pd.Timestamp(own, 1, 1) + pd.offsets.Easter()).day_of_year for own in years]
    return np.asarray(times.day_of_year) - np.array(sundays)[year]


def feast_name(event: int) -> str:
    if event in _WEEKDAYS:
        return f"a feast on a {gregorian.day_name[event - 1]}"
    return f"{event % 100} {gregorian.month_name[event // 100]}" if event else "Easter"


def can_have_feasts(calendar: Calendar) -> bool:
    return bool(calendar.months) or (calendar.step_days or np.inf) < _LONGEST_WEEK


def feast_dummies(columns: np.ndarray, times: pd.Index, calendar: Calendar) -> np.ndarray:
    """(times, columns)."""
    if not len(columns):
        return np.empty((len(times), 0))
    occasions = _occasions(times, calendar, columns[:, 0])
    return occasions.dummies(occasions.of_series(0), columns).toarray().T


def _occasions(times: pd.DatetimeIndex, calendar: Calendar, chosen: np.ndarray) -> Occasions:
    """Easter and, on steps of a day or less, the `chosen` dates of the year."""
    assert calendar.step_days is not None
    starts, dates = _day_numbers(times), np.zeros(0, np.int64)
    if calendar.step_days < 2:
        dates = np.unique(starts)
        edges = np.searchsorted(starts, np.arange(starts[0], starts[-1] + 2)) * 1.0
    else:
        stops = starts + round(calendar.step_days)
        if calendar.months:
            starts, stops = map(_day_numbers, calendar.month_spans(times))
        days = np.arange(starts[0], stops[-1] + 1)
        edges = np.interp(days, np.r_[starts, stops[-1]], np.arange(len(times) + 1))
    easters = np.unique(
        starts - days_after_easter(pd.DatetimeIndex(starts.astype("datetime64[D]")))
    )
    on = pd.DatetimeIndex(dates.astype("datetime64[D]"))
    of_year = np.asarray(100 * on.month + on.day)
    kept = np.isin(of_year, chosen)
    event = np.r_[np.full(len(easters), _EASTER), of_year[kept], on.day_of_week[kept] + 1]
    slot = np.r_[easters, dates[kept], dates[kept]]
    grid = Grid(int(starts[0]), edges, len(times), calendar.step_days)
    shares = sparse.csr_array(np.ones((1, len(event))))
    return Occasions(event, slot, shares, np.zeros(_EVENTS, np.int64), {}, grid)


def _day_numbers(times: pd.DatetimeIndex) -> np.ndarray:
    return times.tz_localize(None).to_numpy().astype("datetime64[D]").astype(np.int64)


def choose_feasts(times: pd.DatetimeIndex, residuals: Residuals, calendar: Calendar) -> np.ndarray:
    """The columns, as from `every_pair`."""
    if (calendar.step_days or 0) >= 2:
        return every_pair([_EASTER], _EASTER_FORTNIGHT if calendar.months else _EASTER_WEEKS)
    # Steps shorter than a day are scored by the day, as their errors are far from independent.
    _, first, day = np.unique(_day_numbers(times), return_index=True, return_inverse=True)
    z = np.array([np.bincount(day, own) for own in residuals.z])
    z = z / np.sqrt((z**2).sum(axis=1) / (z != 0).sum(axis=1).clip(1) + 1e-12)[:, None]
    days = _occasions(times[first], calendar, _YEAR_END)
    days = replace(days, grid=replace(days.grid, step_days=1))
    scores = score(days, Residuals(residuals.series, z), _EASTER_DAYS)
    dates = _recurring_dates(z, times[first])
    if _stand_out(scores[_YEAR_END, _EASTER_DAYS.index(OWN_DAY)]):
        dates = np.union1d(dates, _YEAR_END)
    fixed = every_pair([*dates, *_WEEKDAYS] if len(dates) else [], [OWN_DAY])
    return np.r_[fixed, every_pair([_EASTER] * _stand_out(scores[_EASTER]), _EASTER_DAYS)]


def _stand_out(scores: np.ndarray) -> bool:
    """Whether some days differ by more than chance: those seen together, or one of them by far."""
    return bool(scores.sum() > WEAK * np.count_nonzero(scores) or scores.max() > _FAR)


def _recurring_dates(z: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
    """The dates of the year with the highest scores, from (series, days) residuals."""
    of_month = np.asarray(times.day)
    dates, date = np.unique(100 * np.asarray(times.month) + of_month, return_inverse=True)
    repeats, scores = np.bincount(date) - 1, np.zeros(len(dates))
    if not repeats.any():
        return dates[:0]
    for own in z:
        monthly = np.bincount(of_month, own) / np.bincount(of_month).clip(1)
        own = own - (own != 0) * monthly[of_month]  # a payday is no feast
        scores += (np.bincount(date, own) ** 2 - np.bincount(date, own**2)) / repeats.clip(1)
    low, middle, high = np.quantile(scores[repeats > 0], [0.25, 0.5, 0.75])
    best = np.argsort(-scores, kind="stable")[:_MOST_DATES]
    return dates[best[scores[best] > max(len(z), middle + _LEAST_SCORE * (high - low))]]
