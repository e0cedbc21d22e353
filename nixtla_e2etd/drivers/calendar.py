"""Drivers that the dates alone determine.

A cycle enters as Fourier pairs, sin(2 pi k t) and cos(2 pi k t), with t the time in cycles.

References:
    Hyndman and Athanasopoulos (2021), "Forecasting: Principles and Practice", third edition.
"""

from functools import partial

import numpy as np
import pandas as pd

from ..core.dates import LONGEST_SHORT_SEASON, ONE_MONTH, Dates
from .columns import LARGE_EFFECT, Columns, DriverKind

_YEAR = pd.Timedelta(365.25, "D")
DAYS_IN_YEAR, _DAYS_IN_MONTH = 365.25, 30.4
LONGEST_WEEK = 10  # days
# Each band of harmonics has its own penalty, so that the data decide how sharp a cycle is.
_BANDS = ((1, 2), (3, 6), (7, 14), (15, 26))
_YEARS_NEEDED = 1.5  # with fewer, the year cannot be told from the level
_ANNUAL_PAIRS = 14  # the first three bands; the shortest wave is 26 days, about a month
_MONTHLY_PAIRS, _MONTHLY_PAIRS_OF_WEEKS = 6, 2  # two bands, or the one that weeks can resolve
_MONTHS_NEEDED, _WEEKS_NEEDED = 3, 2  # a cycle must repeat to be told from noise
_YEARS_FOR_PEAKS = 1.9  # two years, even if a few weeks are missing
_TRADING_DAY_PRIOR = 0.1  # as `Columns.prior`: a day is 3% of a month, or a third of a usual error
_MID_MONTH = 15  # a quarter that is dated later in a month ends with that month
_HOURS, _SATURDAY = 24, 5
PAYDAYS = (1, 2, 15, 16, 31)  # too sharp for the harmonics; 31 is any month's last day

_cycle = partial(Columns.of, kinds=DriverKind.SEASON, shrunk_together=True)


def fourier_terms(dates: pd.DatetimeIndex, pairs: int) -> np.ndarray:
    """(dates, 2 x pairs): the sines and cosines of the year's first harmonics."""
    return harmonics(in_years(dates), 1, pairs)


def in_years(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((dates.tz_localize(None) - pd.Timestamp("2000-01-01")) / _YEAR)


def in_months(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((dates.day - 1) / dates.days_in_month)


def harmonics(cycles: np.ndarray, lowest: int, highest: int) -> np.ndarray:
    angles = 2 * np.pi * np.outer(cycles, np.arange(lowest, highest + 1))
    return np.hstack([np.sin(angles), np.cos(angles)])


def _bands(cycles: np.ndarray, highest: int, name: str, min_history: float) -> list[Columns]:
    return [
        _cycle(harmonics(cycles, low, min(high, highest)), name, min_history=min_history)
        for low, high in _BANDS
        if low <= highest
    ]


def _tents(cycles: np.ndarray, count: int) -> np.ndarray:
    """Each date's nearness to `count` points spread evenly over the cycle."""
    apart = (cycles[:, None] - np.arange(count) / count + 0.5) % 1 - 0.5
    return np.maximum(1 - count * np.abs(apart), 0)


def _dummies(codes: np.ndarray, count: int, name: str, min_history: float) -> Columns:
    values = np.equal.outer(codes, np.arange(count)) * 1.0
    return _cycle(values, name, prior=LARGE_EFFECT, min_history=min_history)


def _hours_of_the_week(times: pd.DatetimeIndex, min_history: float) -> list[Columns]:
    """How the weekend, and then each weekday, departs from the usual day, hour by hour.

    They are penalised as small effects, so the week is shrunk towards the day.
    """
    hours = _tents(np.asarray(times.hour + times.minute / 60) / _HOURS, _HOURS)
    weekday = np.asarray(times.day_of_week)[:, None]
    days = weekday >= _SATURDAY, *(weekday == day for day in range(7))
    return [_cycle(hours * own, "week", min_history=min_history) for own in days]


def _months_in_a_step(dates: Dates) -> int:
    if dates.step_days is None or len(dates) < 2:
        return 0
    gaps = np.diff(12 * dates.times.year + dates.times.month)
    days = np.asarray(dates.times.day)
    aligned = (days == days[0]).all() or dates.times.is_month_end.all()
    return int(gaps[0]) if aligned and gaps[0] in (1, 3) and (gaps == gaps[0]).all() else 0


def _trading_days(
    starts: pd.DatetimeIndex, stops: pd.DatetimeIndex, min_history: float
) -> list[Columns]:
    """How many more of each weekday a month or quarter has than of the others, and 29 February."""
    first, stop = (ends.to_numpy().astype("datetime64[D]") for ends in (starts, stops))
    counts = np.column_stack(
        [np.busday_count(first, stop, mask) for mask in np.eye(7, dtype=int).tolist()]
    )
    extra = counts - counts.mean(axis=1, keepdims=True)
    leap_day = starts.is_leap_year & (starts.month <= 2) & (stops.month > 2)
    working = np.column_stack([extra[:, :_SATURDAY].sum(axis=1), leap_day])
    days = partial(
        Columns.of, names="trading days", kinds=DriverKind.CALENDAR, min_history=min_history
    )
    return [days(working, prior=_TRADING_DAY_PRIOR), days(extra, shrunk_together=True)]


class Calendar:
    """The cycles of a timeline.

    Args:
        dates: The history.
        season_length: Steps in a season.

    Attributes:
        period: The season that the filter follows. A long one is left to Fourier terms, unless
            it is the day.
        full_season: The cycle in which closed steps recur: the week, for steps shorter than a
            day with enough history.
        months: The calendar months in a step, if it is a month or a quarter; else 0.
    """

    def __init__(self, dates: Dates, season_length: int) -> None:
        if dates.season_length and season_length == dates.week_length:
            season_length = dates.season_length  # the week is built on the day
        self.step_days, self.season_length = dates.step_days, season_length
        self.period = dates.short_season(season_length)
        self.full_season = dates.opening_cycle(season_length)
        self.months = _months_in_a_step(dates)

    def month_spans(self, times: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
        """The first day of each date's month or quarter, and of the next."""
        month = times.tz_localize(None).to_numpy().astype("datetime64[M]")
        first = month - (self.months - 1) * (np.asarray(times.day) > _MID_MONTH) * ONE_MONTH
        return pd.DatetimeIndex(first), pd.DatetimeIndex(first + self.months * ONE_MONTH)

    def annual_pairs(self, n_dates: int) -> int | None:
        """How many harmonics of the year a history of this length can be trusted to teach.

        None if the season has a column for each step of the year, or if there is no year.
        """
        if self.step_days is None or self.step_days >= LONGEST_WEEK:
            return None
        if n_dates * self.step_days < _YEARS_NEEDED * DAYS_IN_YEAR:
            return 0
        return _ANNUAL_PAIRS if self.step_days < 2 else None

    def columns(self, dates: Dates) -> list[Columns]:
        """The seasons and the calendar days, on dates that are even on the wall clock."""
        times, season, days = dates.times, self.season_length, self.step_days
        season_is_year = days is not None and abs(season * days - DAYS_IN_YEAR) < 10
        found: list[Columns] = []
        if 1 < season <= LONGEST_SHORT_SEASON:
            found.append(_dummies(dates.positions % season, season, "season", season + 1))
        elif season > 1:
            phase = in_years(times) if season_is_year else dates.positions / season
            found += _bands(phase, season // 2, "season", season + 1)
            if season_is_year and season <= 53:  # for a peak of one week, as at Christmas
                peaks, needed = _tents(phase, season), _YEARS_FOR_PEAKS * season
                found.append(
                    _cycle(peaks, "season", min_history=needed, rare=True, shrunk_together=False)
                )
        if days is None:
            return found
        if self.months:
            found += _trading_days(*self.month_spans(times), season + 1)
        if days < 1 and season * days < 6:
            needed = 7 * _WEEKS_NEEDED / days
            found.append(_dummies(np.asarray(times.day_of_week), 7, "week", needed))
            if self.full_season > season:
                found += _hours_of_the_week(times, needed)
        if days < LONGEST_WEEK:
            needed = _MONTHS_NEEDED * _DAYS_IN_MONTH / days
            pairs = _MONTHLY_PAIRS if days < 2 else _MONTHLY_PAIRS_OF_WEEKS
            found += _bands(in_months(times), pairs, "month", needed)
            if days < 2:
                paydays = np.equal.outer(np.where(times.is_month_end, 31, times.day), PAYDAYS)
                kind = DriverKind.CALENDAR
                found.append(Columns.of(paydays * 1.0, "payday", kind, min_history=2 * needed))
            if not season_is_year:
                needed = _YEARS_NEEDED * DAYS_IN_YEAR / days
                found += _bands(in_years(times), _ANNUAL_PAIRS, "year", needed)
        return found
