"""Business days, and any other offset of pandas."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas import offsets

from ...core.dates import ONE_DAY, Dates
from .fixed import DAYS_IN_MONTH
from .step import (
    MID_MONTH,
    Step,
    days_and_rest,
    in_zone,
    month_spans,
    on_days,
    search,
    steps_in,
    wall_clock,
)

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_A_MONDAY = pd.Timestamp("2001-01-01")
_ENDS = (offsets.SemiMonthEnd, offsets.LastWeekOfMonth, offsets.FY5253, offsets.FY5253Quarter)
_YEARS = (offsets.BYearBegin, offsets.BYearEnd)
_STEPS_MEASURED = 48  # whole years of months, half months and quarters


@dataclass(frozen=True)
class BusinessDays(Step):
    """The weekdays of a mask, from Monday on, less the holidays."""

    count: int
    weekmask: tuple[bool, ...] = (True,) * 5 + (False,) * 2
    holidays: tuple[np.datetime64, ...] = ()
    unit = "business day"

    def __str__(self) -> str:
        if self != BusinessDays(self.count):
            return " ".join(np.compress(self.weekmask, _WEEKDAYS))
        return f"{self.count}B" if self.count > 1 else "B"

    @property
    def days(self) -> float:
        return self.count * (7 / sum(self.weekmask))

    @property
    def season_length(self) -> int:
        return steps_in(sum(self.weekmask), self.count)

    @property
    def _calendar(self) -> np.busdaycalendar:
        return np.busdaycalendar(self.weekmask, list(self.holidays))

    def is_closed(self, times: pd.Index) -> np.ndarray:
        return ~np.is_busday(days_and_rest(times)[0], busdaycal=self._calendar)

    def locate(self, start: pd.Index, times: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        (origin, anchor), (days, rest) = days_and_rest(start), days_and_rest(times)
        counted = np.busday_count(origin, days, busdaycal=self._calendar)
        positions, between = np.divmod(counted, self.count)
        return positions, (between != 0) | (rest != anchor) | self.is_closed(times)

    def times(self, start: pd.Index, positions: np.ndarray) -> pd.Index:
        origin = days_and_rest(start)[0]
        days = np.busday_offset(origin, positions * self.count, busdaycal=self._calendar)
        return on_days(days, start)

    def spans(self, start: pd.Index, positions: np.ndarray, by_end: bool) -> np.ndarray:
        if self.count > 1:
            return super().spans(start, positions, by_end)
        days = days_and_rest(self.times(start, positions))[0]
        return np.array([days, days + ONE_DAY])

    def _clock_positions(
        self, start: pd.Index, times: pd.Index, positions: np.ndarray
    ) -> np.ndarray:
        return replace(self, holidays=()).locate(start, times)[0]


@dataclass(frozen=True)
class Offset(Step):
    """Steps that pandas takes, on the wall clock."""

    offset: pd.DateOffset
    unit = "offset"
    count = 1

    def __str__(self) -> str:
        return self.offset.freqstr

    @property
    def days(self) -> float:
        if self.week_length:
            return 7 / self.week_length
        first = _A_MONDAY + self.offset
        return (first + _STEPS_MEASURED * self.offset - first) / pd.Timedelta(_STEPS_MEASURED, "D")

    @property
    def season_length(self) -> int:
        if self.week_length:
            return self.week_length // int(self._weekmask.sum())
        steps = 12 * DAYS_IN_MONTH / self.days
        return round(steps) if abs(steps / max(round(steps), 1) - 1) < 0.01 else 1

    @property
    def week_length(self) -> int | None:
        if not isinstance(self.offset, offsets.BusinessHour):
            return None
        opens, closes = (
            sum(time.hour * 60 + time.minute for time in times)
            for times in (self.offset.start, self.offset.end)
        )
        steps, rest = divmod((closes - opens) % (24 * 60), 60 * self.offset.n)
        return None if rest else steps * int(self._weekmask.sum())

    @property
    def _weekmask(self) -> np.ndarray:
        return (self.offset.calendar or np.busdaycalendar()).weekmask

    def _grid(self, start: pd.Index, first: int, last: int) -> pd.DatetimeIndex:
        """The wall-clock times at positions `first` <= 0 to `last`."""
        origin = wall_clock(start)[0]
        if first:  # from one more step back, as business hours would stop at closing time
            origin = origin + (first - 1) * self.offset + self.offset
        return pd.date_range(origin, periods=last - first + 1, freq=self.offset, unit="us")

    def locate(self, start: pd.Index, times: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        origin, wall = wall_clock(start)[0], wall_clock(times)
        before, after = (
            len(pd.date_range(*ends, freq=self.offset, unit="us")) + 1
            for ends in ((wall.min(), origin), (origin, wall.max()))
        )
        if not self.offset.is_on_offset(origin):
            return np.zeros(len(times), np.int64), np.asarray(wall == origin)
        places, stray = search(self._grid(start, -before, after).asi8, wall.asi8)
        return places - before, stray

    def times(self, start: pd.Index, positions: np.ndarray) -> pd.Index:
        first = int(positions.min(initial=0))
        grid = self._grid(start, first, int(positions.max(initial=0)))
        return in_zone(grid[positions - first], start)

    def is_dated_by_end(self, start: pd.Index) -> bool:
        return isinstance(self.offset, _ENDS) or bool(self._months and start[0].day > MID_MONTH)

    @property
    def _months(self) -> int:
        """The calendar months in a step, if it is made of them."""
        if self.week_length or isinstance(self.offset, _ENDS) or not 1 < self.season_length <= 12:
            return 12 * self.offset.n * isinstance(self.offset, _YEARS)
        return round(self.days / DAYS_IN_MONTH)

    def spans(self, start: pd.Index, positions: np.ndarray, by_end: bool) -> np.ndarray:
        if self._months:
            return month_spans(self.times(start, positions), self._months, by_end)
        return super().spans(start, positions, by_end)

    def dates(self, start: pd.Index, positions: np.ndarray) -> Dates:
        dates = super().dates(start, positions)
        if not isinstance(self.offset, offsets.FY5253 | offsets.FY5253Quarter):
            return dates
        ends, earlier = (days_and_rest(self.times(start, positions - k))[0] for k in (0, 1))
        usual = 7 * self.offset.n * (52 if isinstance(self.offset, offsets.FY5253) else 13)
        return replace(dates, lengths=(ends - earlier).astype(np.int64) / usual)

    def _clock_positions(
        self, start: pd.Index, times: pd.Index, positions: np.ndarray
    ) -> np.ndarray:
        hours = self.offset
        if not (self.week_length and hours.holidays):
            return positions
        every_week = offsets.CustomBusinessHour(
            hours.n, weekmask=self._weekmask.tolist(), start=hours.start, end=hours.end
        )
        return Offset(every_week).locate(start, times)[0]
