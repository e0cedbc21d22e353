"""Steps of a fixed number of integers, seconds or months."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.dates import ONE_DAY, ONE_MONTH
from .step import (
    DAY,
    ENDING_WEEKDAYS,
    MICROSECONDS,
    MID_MONTH,
    Step,
    in_zone,
    month_spans,
    steps_in,
    wall_clock,
)

HOUR, WEEK = 3600, 7 * DAY
DAYS_IN_MONTH = 30.44
_SUNDAY = 6  # pandas dates a week by the Sunday that ends it


@dataclass(frozen=True)
class Integers(Step):
    """Times without a calendar."""

    count: int
    unit = "integer"

    def __str__(self) -> str:
        return str(self.count)

    @property
    def freq(self) -> int:
        return self.count

    def locate(self, start: pd.Index, times: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        positions, rest = np.divmod(times.to_numpy() - start[0], self.count)
        return positions, rest != 0

    def times(self, start: pd.Index, positions: np.ndarray) -> pd.Index:
        return pd.Index(start[0] + positions * self.count)


@dataclass(frozen=True)
class Seconds(Step):
    """Whole days follow the wall clock. Other steps are elapsed time. `swapped` is the reverse."""

    count: int
    swapped: bool = False
    unit = "second"

    def __str__(self) -> str:
        sizes = ((WEEK, "W"), (DAY, "D"), (HOUR, "h"), (60, "min"), (1, "s"))
        size, letter = next(pair for pair in sizes if self.count % pair[0] == 0)
        return letter if self.count == size else f"{self.count // size}{letter}"

    @property
    def days(self) -> float:
        return self.count * (1 / DAY)

    @property
    def season_length(self) -> int:
        if self.count in (WEEK, 2 * WEEK, 4 * WEEK, 13 * WEEK):
            return 52 * WEEK // self.count
        return steps_in(DAY if self.count < DAY else WEEK, self.count)

    @property
    def week_length(self) -> int | None:
        return WEEK // self.count if self.count < DAY and DAY % self.count == 0 else None

    @property
    def _by_wall_clock(self) -> bool:
        return (self.count % DAY == 0) != self.swapped

    def anchored(self, times: pd.Index) -> "Seconds":
        """Shifts of six hours may keep their local times, and days may be another zone's."""
        if self.count <= HOUR or not self.locate(times[:1], times)[1].any():
            return self
        swapped = replace(self, swapped=True)
        return self if swapped.locate(times[:1], times)[1].any() else swapped

    def locate(self, start: pd.Index, times: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        origin, stamps = (
            (wall_clock(each) if self._by_wall_clock else each.as_unit("us")).asi8
            for each in (start, times)
        )
        positions, rest = np.divmod(stamps - origin, self.count * MICROSECONDS)
        return positions, rest != 0

    def times(self, start: pd.Index, positions: np.ndarray) -> pd.Index:
        elapsed = pd.TimedeltaIndex((positions * self.count).astype("timedelta64[s]"))
        if self._by_wall_clock:
            return in_zone(wall_clock(start)[0] + elapsed, start)
        return (start[0] + elapsed).as_unit("us")

    def is_dated_by_end(self, start: pd.Index) -> bool:
        return self.count % WEEK == 0 and start[0].day_of_week in (*ENDING_WEEKDAYS, _SUNDAY)

    def _clock_positions(
        self, start: pd.Index, times: pd.Index, positions: np.ndarray
    ) -> np.ndarray:
        if self._by_wall_clock or self.count >= DAY:
            return positions
        origin, wall = (each.tz_localize(None).as_unit("us").asi8 for each in (start, times))
        size = self.count * MICROSECONDS
        return (wall - origin + size // 2) // size


@dataclass(frozen=True)
class Months(Step):
    """The same day of each month, or its last."""

    count: int
    month_end: bool = False
    unit = "month"

    def __str__(self) -> str:
        return f"{self.count if self.count > 1 else ''}{'ME' if self.month_end else 'MS'}"

    @property
    def days(self) -> float:
        return self.count * DAYS_IN_MONTH

    @property
    def season_length(self) -> int:
        return steps_in(12, self.count)

    def anchored(self, times: pd.Index) -> "Months":
        return replace(self, month_end=bool(times.is_month_end.all()))

    def locate(self, start: pd.Index, times: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        positions = (month_numbers(times) - month_numbers(start)) // self.count
        return positions, wall_clock(times).asi8 != self._wall_times(start, positions).asi8

    def times(self, start: pd.Index, positions: np.ndarray) -> pd.Index:
        return in_zone(self._wall_times(start, positions), start)

    def is_dated_by_end(self, start: pd.Index) -> bool:
        return start[0].day > MID_MONTH

    def spans(self, start: pd.Index, positions: np.ndarray, by_end: bool) -> np.ndarray:
        return month_spans(self.times(start, positions), self.count, by_end)

    def _wall_times(self, start: pd.Index, positions: np.ndarray) -> pd.DatetimeIndex:
        wall = wall_clock(start)
        months = wall.to_numpy().astype("datetime64[M]") + positions * self.count * ONE_MONTH
        first, following = (each.astype("datetime64[D]") for each in (months, months + ONE_MONTH))
        day = 31 if self.month_end else wall[0].day
        days = np.minimum(first + day * ONE_DAY, following) - ONE_DAY
        return pd.DatetimeIndex(days + (wall - wall.normalize()).to_numpy()).as_unit("us")


def month_numbers(times: pd.DatetimeIndex) -> np.ndarray:
    return times.year.to_numpy(np.int64) * 12 + times.month.to_numpy(np.int64)
