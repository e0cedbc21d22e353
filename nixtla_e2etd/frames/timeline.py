"""Dates as positions on a regular grid, and back."""

from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..core.dates import Dates
from ..core.errors import InputTypeError
from ..core.limits import check_history_size
from ..core.notices import listing
from .columns import Column, Frame, distinct
from .frequency import DAY, Step, parse_step

_LONGEST_INNOCENT_GAP = 100  # steps
_FEWEST_TO_SHOW_A_STEP = 8  # a week could still hide a closed weekday


def as_index(values: Column, name: str) -> pd.Index:
    """Dates of any type as a DatetimeIndex, or integers as an Index."""
    if values.dtype.is_integer():
        return pd.Index(values.to_list(), dtype=np.int64)
    items = values.to_list()
    if isinstance(items[0], pd.Period):
        return pd.PeriodIndex(items).to_timestamp()
    if not values.dtype.is_numeric():
        try:
            return pd.DatetimeIndex(pd.to_datetime(items, format="ISO8601")).as_unit("us")
        except (ValueError, TypeError):
            pass
    raise InputTypeError(
        f"Column {values.name!r} of `{name}` must hold dates in one time zone, ISO 8601 text or "
        f"integers; got {listing(items)}. Convert it first."
    )


def read_times(frame: Frame, column: str, name: str) -> tuple[np.ndarray, pd.Index]:
    """Each row's code, and each code's time."""
    codes, values = distinct(frame, column, name)
    return codes, as_index(values, name)


def _ticks(times: pd.Index, step: Step) -> tuple[np.ndarray, np.ndarray]:
    """Times counted in the step's unit, and what that leaves out."""
    if step.unit == "integer":
        return times.to_numpy(), np.zeros(len(times), np.int64)
    # Whole days follow the wall clock, which daylight saving does not shift.
    by_wall_clock = step.unit != "second" or step.count % DAY == 0
    stamps = (times.tz_localize(None) if by_wall_clock else times).as_unit("us").asi8
    if step.unit == "second":
        return np.divmod(stamps, 10**6)
    days, rest = np.divmod(stamps, DAY * 10**6)
    if step.unit == "business day":
        dates = days.astype("datetime64[D]")
        return np.busday_count("1970-01-01", dates), np.where(np.is_busday(dates), rest, -1)
    day = np.where(times.is_month_end & step.month_end, 31, times.day.to_numpy(np.int64))
    return (times.year * 12 + times.month).to_numpy(np.int64), day * DAY * 10**6 + rest


def _anchored(step: Step, times: pd.Index) -> Step:
    return replace(step, month_end=step.unit == "month" and bool(times.is_month_end.all()))


def _infer_step(times: pd.Index) -> Step | None:
    """The longest step that all times lie on."""
    if len(times) < 2:
        return None
    dates = isinstance(times, pd.DatetimeIndex)
    for step in (
        [Step("month", 1), Step("second", DAY), Step("second", 1)]
        if dates
        else [Step("integer", 1)]
    ):
        step = _anchored(step, times)
        ticks, rest = _ticks(times, step)
        apart = int(np.gcd.reduce(ticks - ticks[0]))
        if (rest == rest[0]).all() and apart and apart % step.count == 0:
            return replace(step, count=apart)
    return None


def steps_between(times: pd.Index, later: pd.Index) -> int:
    """The steps left out between ascending `times` and one `later` time; 0 if they are uneven."""
    step = _infer_step(times)
    if step is None or len(times) < _FEWEST_TO_SHOW_A_STEP:
        return 0
    timeline = Timeline(times[:1], step, len(times), None)
    try:
        last, following = (timeline.positions(end, "")[0] for end in (times[-1:], later))
    except (ValueError, TypeError):  # off the grid
        return 0
    return int(following - last - 1) if last == len(times) - 1 else 0


@dataclass(frozen=True)
class Timeline:
    """Position 0 is `start`, and the history has `length` positions."""

    start: pd.Index  # of one element
    step: Step
    length: int
    template: Any  # one native value of the user's time column, whose type the output takes

    @property
    def has_dates(self) -> bool:
        return isinstance(self.start, pd.DatetimeIndex)

    def until(self, length: int) -> "Timeline":
        return replace(self, length=length)

    def positions(self, times: pd.Index, name: str) -> np.ndarray:
        """Where these times lie; before the start they are negative."""
        if type(times) is not type(self.start) or (
            self.has_dates and (times.tz is None) != (self.start.tz is None)
        ):
            raise InputTypeError(
                f"The times in `{name}` are {times.dtype}, but those in `df` are "
                f"{self.start.dtype}. Give both one type."
            )
        if self.has_dates and times.tz is not None:
            times = times.tz_convert(self.start.tz)
        (ticks, rest), (origin, anchor) = _ticks(times, self.step), _ticks(self.start, self.step)
        positions, offset = np.divmod(ticks - origin, self.step.count)
        stray = (offset != 0) | (rest != anchor) | (rest < 0)
        if stray.any():
            raise ValueError(
                f"The times {listing(times[stray].sort_values().astype(str))} in `{name}` are not "
                f"a whole number of steps of {str(self.step)!r} from {self.start[0]}. "
                "Set `freq` to match, or truncate the times to it."
            )
        return positions

    def times(self, first: int, stop: int) -> pd.Index:
        """The times at positions `first` to `stop` - 1."""
        steps = np.arange(first, stop) * self.step.count
        start = self.start[0]
        if self.step.unit == "integer":
            return pd.Index(start + steps)
        if self.step.unit == "second" and self.step.count % DAY:
            return (start + pd.to_timedelta(steps, "s")).as_unit("us")
        wall = start.tz_localize(None)
        if self.step.unit == "second":
            times = wall + pd.to_timedelta(steps // DAY, "D")
        elif self.step.unit == "business day":
            days = np.busday_offset(np.datetime64(wall.date()), steps)
            times = pd.DatetimeIndex(days) + (wall - wall.normalize())
        else:
            day = 31 if self.step.month_end else wall.day
            times = pd.DatetimeIndex([wall + pd.DateOffset(months=int(n), day=day) for n in steps])
        return times.as_unit("us").tz_localize(
            start.tz, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward"
        )

    def dates(self, first: int, stop: int) -> Dates:
        """The same positions, for the pipeline."""
        times, step, positions = self.times(first, stop), self.step, np.arange(first, stop)
        week = None
        if step.unit == "second" and step.count < DAY:
            elapsed = times.tz_localize(None) - self.start[0].tz_localize(None)
            positions = np.asarray(elapsed // pd.Timedelta(seconds=step.count))
            week = None if DAY % step.count else 7 * DAY // step.count
        return Dates(times, positions, np.ones(len(times)), step.days, step.season_length, week)

    def column(self, first: int, stop: int) -> Column:
        """`times` in the type of the user's column; text comes back as dates."""
        times, like = self.times(first, stop), nw.from_native(self.template, series_only=True)
        if like.implementation.is_pandas():
            dtype = self.template.dtype
            if isinstance(dtype, pd.PeriodDtype):
                times = times.to_period(dtype.freq)
            elif like.dtype == nw.Date or type(self.template.iloc[0]).__name__ == "date":
                times = pd.Index(times.date, dtype=object)
            native = pd.Series(times, name=like.name)
            keeps_type = like.dtype.is_temporal() or like.dtype.is_integer()
            return nw.from_native(native.astype(dtype) if keeps_type else native, series_only=True)
        if not self.has_dates:
            return nw.new_series(
                like.name, times.to_numpy(), like.dtype, backend=like.implementation
            )
        naive = times if times.tz is None else times.tz_convert(None)
        column = nw.new_series(
            like.name, naive.as_unit("us").to_numpy(), backend=like.implementation
        )
        if times.tz is not None:
            column = column.dt.replace_time_zone("UTC")
        return column.cast(like.dtype) if like.dtype.is_temporal() else column


def refuse_stray_times(times: pd.Index, positions: np.ndarray, name: str) -> None:
    """A mistyped year would stretch the history with years of zeros."""
    order = np.argsort(positions)
    gaps = np.diff(positions[order])
    if len(gaps) and gaps.max() > max(_LONGEST_INNOCENT_GAP, 2 * (gaps.sum() - gaps.max())):
        before, after = times[order[gaps.argmax()]], times[order[gaps.argmax() + 1]]
        raise ValueError(
            f"`{name}` has no rows between {before} and {after}. That would make "
            f"{gaps.sum() + 1:,} dates for each series, of which {len(np.unique(positions)):,} "
            "have rows, and the limit on one gap is twice the rest. Correct or drop the rows on "
            "the mistyped side."
        )


def read_timeline(frame: Frame, column: str, freq: Any) -> tuple[Timeline, np.ndarray]:
    """The grid from the first time to the last, and each row's position on it."""
    codes, times = read_times(frame, column, "df")
    found = _infer_step(times.unique())
    step = found if freq is None else parse_step(freq)
    if step is None:
        raise ValueError(f"The frequency cannot be inferred from column {column!r}. Pass `freq`.")
    if (step.unit == "integer") == isinstance(times, pd.DatetimeIndex):
        if step.unit == "integer":
            raise ValueError(
                f"Column {column!r} holds dates, so `freq` cannot be {freq!r}. Pass 'D', 'W' or "
                "such."
            )
        step = Step("integer", 1)
    step = _anchored(step, times)
    timeline = Timeline(times[[times.argmin()]], step, 0, frame[column][:1].to_native())
    positions = timeline.positions(times, "df")
    if len(times) > 4 and np.diff(np.unique(positions)).min() > 1 and found not in (None, step):
        raise ValueError(
            f"`freq` is {freq!r}, but the times in column {column!r} are {str(found)!r} apart. "
            f"Pass freq={found.count if found and found.unit == 'integer' else str(found)!r}, or "
            "None to infer it."
        )
    refuse_stray_times(times, positions, "df")
    check_history_size(1, int(positions.max()) + 1, "df")
    return timeline.until(int(positions.max()) + 1), positions.astype(np.int32)[codes]
