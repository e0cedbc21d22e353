"""Whether a surprising value has a cause that will come again, and so is no one-off.

Each test reads one series' residuals: the logs of its sales over the usual ones, with the sign
that makes the surprise positive, and NaN where unknown.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from ..core.dates import Dates
from ..core.discounting import two_sided_sums
from .closures import runs

DAYS_IN_YEAR = 365.25
ECHO = 1 / 3  # of a surprise, in logs: where other dates show that much, they show the same thing
_FEAST_MOVES = 35  # days by which Easter or a lunar feast may move from year to year
_MOST_COINCIDENCE = 0.2  # the chance that an unrelated surprise falls as near to an anniversary
_STANDARD_ERRORS = 2
_SLOW_MOVES = 28  # the half-life in steps of a driver's usual value


def moves(values: np.ndarray) -> np.ndarray:
    """A driver less its usual value around each date; 0 where it is unknown or all but unmoved."""
    known = ~np.isnan(values)
    sums, weights = two_sided_sums(np.array([np.nan_to_num(values), known]) + 1e-200, _SLOW_MOVES)
    found = np.where(known, values - sums / weights, 0)
    at_rest = values == np.median(values[known]) if known.any() else True
    return np.where(at_rest | (np.abs(found) < 1e-3 * np.abs(sums / weights)), 0, found)


def move_precedents(moves: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """(dates, all dates): where a driver `moves` as on each of those, at least half as far."""
    own = moves[dates, None]
    return moves * own >= own**2 / 2


def may_be_caused(
    precedents: np.ndarray, residuals: np.ndarray, surprises: np.ndarray
) -> np.ndarray:
    """Whether the other dates with the same circumstances fail to rule those out as the cause.

    Args:
        precedents: (surprises, dates).
        residuals: (dates,), NaN at the surprises themselves.
        surprises: Their residuals.
    """
    known = ~np.isnan(residuals)
    values = np.where(known, residuals - np.nanmean(residuals), 0)
    count = np.count_nonzero(precedents & known, axis=1)
    error = np.sqrt(values @ values / known.sum() / count.clip(1))
    most = precedents @ values / count.clip(1) + _STANDARD_ERRORS * error
    return (count == 0) | (most > ECHO * surprises)


class Cycles:
    """Finds surprises that recur by the season, the week, the month or the year.

    Attributes:
        year: In steps; None without a calendar.
    """

    def __init__(self, dates: Dates, season: int) -> None:
        self.dates, self.season = dates, season
        self.year = DAYS_IN_YEAR / dates.step_days if dates.step_days else None

    @cached_property
    def phases(self) -> list[np.ndarray]:
        """Each date's place in each cycle that is shorter than the year."""
        dates, times = self.dates, self.dates.times
        periods = {self.season, dates.week_length or 1} - {1}
        phases = [dates.positions % n for n in periods if not self.year or n < self.year / 2]
        if isinstance(times, pd.DatetimeIndex) and (dates.step_days or 7) < 7:
            days = times.tz_localize(None).to_numpy().astype("datetime64[D]")
            months = days.astype("datetime64[M]")
            next_month = (months + np.timedelta64(1, "M")).astype(days.dtype)
            working = np.is_busday(days)
            of_month = (
                np.asarray(times.day),
                (next_month - days).astype(np.int64),
                np.where(working, np.busday_count(months.astype(days.dtype), days), 99),
                np.where(working, np.busday_count(days, next_month), 99),
            )
            phases += [24 * day + np.asarray(times.hour) for day in of_month]
        return phases

    def recurs_in_short_cycle(self, residuals: np.ndarray, date: int) -> bool:
        """Whether most other dates at its place in some cycle echo it."""
        echoes, known = residuals > ECHO * residuals[date], ~np.isnan(residuals)
        for phase in self.phases:
            same = known & (phase == phase[date])
            others = np.count_nonzero(same & echoes) - 1
            if others >= max(2, (np.count_nonzero(same) - 1) / 2):
                return True
            # A new pattern: it has come back every time since, and at least twice.
            since = np.flatnonzero(same)[-max(2, int(same[date:].sum())) :]
            if len(since) > 1 and echoes[since].all():
                return True
        # A cycle of its own, such as a standing order's.
        starts = runs(echoes)[0]
        gaps, place = np.diff(starts), np.searchsorted(starts, date, "right") - 1
        beside = gaps[max(place - 1, 0) : place + 1]
        return any(np.count_nonzero(gaps == gap) >= max(3, len(gaps) / 2) for gap in beside)

    def a_year_apart(self, first: int, stop: int) -> list[slice]:
        """The same dates in the year before and in the year after, if the history has most."""
        if self.year is None:
            return []
        middle, shifts = (first + stop - 1) / 2, (-round(self.year), round(self.year))
        inside = (shift for shift in shifts if 0 <= middle + shift < len(self.dates))
        return [slice(max(first + shift, 0), stop + shift) for shift in inside]

    def recurs_yearly(self, echoes: np.ndarray, first: int, stop: int) -> bool:
        """Whether the year before or after has an echo of these dates, too near to be chance.

        `echoes` marks the dates that show a like surprise.
        """
        if self.year is None or not (dates := np.flatnonzero(echoes)).size:
            return False
        reach = round(_FEAST_MOVES * self.year / DAYS_IN_YEAR)
        middle, half = (first + stop - 1) / 2, (stop - first) / 2
        distance = (np.abs(np.abs(dates - middle) - self.year) - half).clip(0)
        if np.count_nonzero(distance <= reach) < half:
            return False
        apart = np.abs((runs(echoes)[0] - middle + self.year / 2) % self.year - self.year / 2)
        unrelated = np.count_nonzero(apart > reach + half) + 1 / 2
        return bool((2 * distance.min() + 1) * unrelated < _MOST_COINCIDENCE * len(echoes))
