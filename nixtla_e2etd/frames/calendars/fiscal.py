"""Fiscal periods of whole weeks: 4-4-5 in any order, 13 x 4, and quarters and years of them.

Such a year has 52 weeks. Every five or six years one period gets a 53rd, so that the year keeps
ending on, say, the Saturday nearest to the end of January.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.dates import ONE_DAY, ONE_MONTH, Dates
from .step import ENDING_WEEKDAYS, Step, days_and_rest, on_days, search

_WEEKS_IN_YEAR, _ONE_WEEK = 52, 7 * ONE_DAY
_PATTERNS = ((4, 4, 5), (4, 5, 4), (5, 4, 4), (4,), (13,), (52,))
_FEWEST_YEARS_BETWEEN = 4  # two 53rd weeks; a rule makes it five or six
# Days after a month's end by which the year has ended: with its last such weekday, the nearest
# one, or the next month's first. A year that is dated by its start turns a day later.
_USUAL_LIMITS, _WIDEST_LIMIT = (0, 3, 6), 16


class YearRule(NamedTuple):
    """Each year turns on the last fitting weekday up to `limit` days after the end of a month."""

    position: int  # of one turn
    month: np.datetime64  # of that turn
    limit: int
    extra_comes_first: bool  # whether a 53rd week joins the year's first period, or its last


@dataclass(frozen=True)
class FiscalPeriods(Step):
    """A repeating pattern of weeks.

    Attributes:
        pattern: The weeks from position 0 to 1, from 1 to 2, and so on.
        long: The positions after which the history shows an extra week.
        rule: What places all such weeks, if it is known.
    """

    pattern: tuple[int, ...]
    long: tuple[int, ...] = ()
    rule: YearRule | None = None
    unit = "fiscal period"
    count = 1

    def __str__(self) -> str:
        return f"{'-'.join(map(str, self.pattern))} weeks"

    @property
    def freq(self) -> None:
        return None

    @property
    def days(self) -> float:
        return 7 * _WEEKS_IN_YEAR / self.season_length

    @property
    def season_length(self) -> int:
        return _WEEKS_IN_YEAR * len(self.pattern) // sum(self.pattern)

    def _usual_weeks(self, positions: np.ndarray) -> np.ndarray:
        rounds, place = np.divmod(positions, len(self.pattern))
        return rounds * sum(self.pattern) + np.cumsum([0, *self.pattern])[place]

    def _days(self, origin: np.ndarray, positions: np.ndarray) -> np.ndarray:
        weeks, rule, year = self._usual_weeks(positions), self.rule, self.season_length
        if rule is None:
            return origin + _ONE_WEEK * (weeks + np.searchsorted(self.long, positions))
        years = (positions - rule.position + rule.extra_comes_first * (year - 1)) // year
        following = rule.month + (12 * years + 1) * ONE_MONTH
        latest = following.astype("datetime64[D]") + (rule.limit - 1) * ONE_DAY
        turns = latest - (latest - origin) % _ONE_WEEK
        return turns + _ONE_WEEK * (weeks - self._usual_weeks(rule.position + years * year))

    def locate(self, start: pd.Index, times: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        (origin, anchor), (days, rest) = days_and_rest(start), days_and_rest(times)
        reach = int(np.abs(days - origin).astype(np.int64).max()) // (7 * min(self.pattern)) + 1
        places, stray = search(self._days(origin, np.arange(-reach, reach + 1)), days)
        return places - reach, stray | (rest != anchor)

    def times(self, start: pd.Index, positions: np.ndarray) -> pd.Index:
        return on_days(self._days(days_and_rest(start)[0], positions), start)

    def is_dated_by_end(self, start: pd.Index) -> bool:
        return start[0].day_of_week in ENDING_WEEKDAYS

    def dates(self, start: pd.Index, positions: np.ndarray) -> Dates:
        origin = days_and_rest(start)[0]
        days = [self._days(origin, positions + shift) for shift in (-1, 0, 1)]
        before, after = np.diff(days, axis=0).astype(np.int64) / self.days
        likely, other = (before, after) if self.is_dated_by_end(start) else (after, before)
        return replace(super().dates(start, positions), lengths=likely, other_lengths=other)

    def with_rule(self, start: pd.Index, last: int) -> "FiscalPeriods":
        """With the likeliest rule that gives every date up to position `last`, if any does."""
        if not self.long:
            return self
        origin, positions = days_and_rest(start)[0], np.arange(last + 1)
        days = self._days(origin, positions)
        shifts = (0, 1) if self.is_dated_by_end(start) else (1, 0)
        usual = [limit + shift for shift in shifts for limit in _USUAL_LIMITS]
        for limits in (usual, range(-_WIDEST_LIMIT, _WIDEST_LIMIT)):
            for comes_first, limit in product((False, True), limits):
                turn = self.long[-1] + (not comes_first)
                month = (days[turn] - limit * ONE_DAY).astype("datetime64[M]")
                ruled = replace(self, rule=YearRule(turn, month, limit, comes_first))
                if np.array_equal(ruled._days(origin, positions), days):
                    return ruled
        return self


def fiscal_candidates(times: pd.DatetimeIndex) -> Iterator[FiscalPeriods]:
    """The patterns that these ascending times follow, with the fewest 53rd weeks first."""
    gaps, rest = np.divmod(np.diff(days_and_rest(times)[0]).astype(np.int64), 7)
    if rest.any() or gaps.min() < min(map(min, _PATTERNS)):
        return
    fits = filter(None, (_follow(pattern, gaps) for pattern in _PATTERNS))
    for step, last in sorted(fits, key=lambda fit: len(fit[0].long)):
        yield step.with_rule(times[:1], last)


def _follow(pattern: tuple[int, ...], gaps: np.ndarray) -> tuple[FiscalPeriods, int] | None:
    """The step and the last position, if `pattern` gives these gaps, of one or more periods."""
    position, long = 0, []
    for gap in gaps.tolist():
        while gap > 1:
            gap -= pattern[position % len(pattern)]
            position += 1
        if gap < 0:
            return None
        if gap:
            long.append(position - 1)
    step = FiscalPeriods(pattern, tuple(long))
    too_often = (np.diff(long) < _FEWEST_YEARS_BETWEEN * step.season_length).any()
    return None if too_often else (step, position)
