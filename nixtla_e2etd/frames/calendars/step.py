"""What every kind of step can do."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from ...core.dates import ONE_DAY, ONE_MONTH, Dates

DAY = 86_400
MICROSECONDS = 10**6
MID_MONTH = 15  # a quarter that is dated later in a month ends with that month
ENDING_WEEKDAYS = (4, 5)  # a period dated on a Friday or a Saturday most likely ends then
_INSTANT = pd.Timedelta(1, "us")


class Step(ABC):
    """A frequency without its anchor, which the data gives: "W" fits any weekday.

    Each method takes that anchor as `start`, an index of one element: the time at position 0.
    """

    unit: str  # "second", "month", "business day", "offset", "fiscal period" or "integer"
    count: int

    @property
    def days(self) -> float | None:
        """The usual length of a step; None for integers."""
        return None

    @property
    def season_length(self) -> int | None:
        """Steps in the shortest usual cycle: a day, a week or a year."""
        return None

    @property
    def week_length(self) -> int | None:
        """Steps in a week, if that cycle is the day."""
        return None

    @property
    def freq(self) -> str | int | None:
        """The `freq` that names it; None if it can only be inferred."""
        return str(self)

    def anchored(self, times: pd.Index) -> "Step":
        """With whatever `freq` leaves open read off these times."""
        return self

    @abstractmethod
    def locate(self, start: pd.Index, times: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        """Each time's position, and whether it lies off the grid."""

    @abstractmethod
    def times(self, start: pd.Index, positions: np.ndarray) -> pd.Index:
        """The times at these positions."""

    def dates(self, start: pd.Index, positions: np.ndarray) -> Dates:
        """The same, for the pipeline."""
        times = self.times(start, positions)
        return Dates(
            times,
            self._clock_positions(start, times, positions),
            np.ones(len(times)),
            self.days,
            self.season_length,
            self.week_length,
        )

    def is_dated_by_end(self, start: pd.Index) -> bool:
        """Whether a step's date is likelier its last day than its first."""
        return False

    def spans(self, start: pd.Index, positions: np.ndarray, by_end: bool) -> np.ndarray:
        """(2, positions): the first day of each step of a day or more, and the day after it."""
        days = (days_and_rest(self.times(start, positions + k - by_end))[0] for k in (0, 1))
        return np.array(list(days)) + int(by_end) * ONE_DAY

    def _clock_positions(
        self, start: pd.Index, times: pd.Index, positions: np.ndarray
    ) -> np.ndarray:
        return positions


def wall_clock(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Without the zone. Where summer time skips midnight, the day's first instant stands for it."""
    wall = times.tz_localize(None).as_unit("us")
    if times.tz is None:
        return wall
    midnight = wall.normalize()
    return wall.where((times - _INSTANT).tz_localize(None) >= midnight, midnight)


def in_zone(wall: pd.DatetimeIndex, start: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The reverse of `wall_clock`."""
    return wall.as_unit("us").tz_localize(
        start.tz, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward"
    )


def days_and_rest(times: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
    """Each time's day on the wall clock, and its microseconds since midnight."""
    days, rest = np.divmod(wall_clock(times).asi8, DAY * MICROSECONDS)
    return days.astype("datetime64[D]"), rest


def on_days(days: np.ndarray, start: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """These days, at the time of day of `start`."""
    rest = days_and_rest(start)[1].astype("timedelta64[us]")
    return in_zone(pd.DatetimeIndex(days + rest), start)


def month_spans(times: pd.DatetimeIndex, months: int, by_end: bool) -> np.ndarray:
    """As `Step.spans`, for steps of whole calendar months."""
    first = days_and_rest(times)[0].astype("datetime64[M]") - (months - 1) * by_end * ONE_MONTH
    return np.array([first, first + months * ONE_MONTH]).astype("datetime64[D]")


def search(grid: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's place in the ascending `grid`, and whether it is absent from it."""
    places = np.searchsorted(grid, values).clip(max=len(grid) - 1)
    return places, grid[places] != values


def steps_in(cycle: int, count: int) -> int:
    """How many steps of `count` units fill a cycle; 1 if no whole number does."""
    return 1 if cycle % count else cycle // count
