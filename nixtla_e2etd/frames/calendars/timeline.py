"""Dates as positions on a regular grid, and back."""

from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ...core.dates import Dates
from ...core.errors import InputTypeError
from ...core.limits import check_history_size
from ...core.notices import listing, notify
from ..columns import Column, Frame, distinct, factorize
from .coded import Coded, decode
from .fiscal import FiscalPeriods
from .fixed import Integers, Seconds
from .frequency import parse_step
from .inference import infer_coded, infer_step
from .offsets import BusinessDays
from .places import place, stretches
from .step import Step, in_zone

_LONGEST_INNOCENT_GAP = 100  # steps
_LONG_AGO = -(2**30)  # a position before any history


class Infer(Enum):
    """A `freq` like None, for a grid that must hold forecasts of closed weekdays too."""

    WITHOUT_WEEK_MASK = "inferred"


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


@dataclass(frozen=True)
class Timeline:
    """Position 0 is `start`, and the history has `length` positions."""

    start: pd.Index  # of one element
    step: Step
    length: int
    template: Any  # one native value of the user's time column, whose type the output takes
    evidence: pd.Index  # the distinct times from which the step was read
    redated: bool = False  # whether periods count as dated by their less likely end

    @property
    def has_dates(self) -> bool:
        return isinstance(self.start, pd.DatetimeIndex)

    def until(self, length: int) -> "Timeline":
        return replace(self, length=length)

    def admitting(self, times: pd.Index, freq: Any) -> "Timeline":
        """With an inferred step read again if these later times lie off it, as a 53rd week does.

        The history keeps its positions. If no step allows that, nothing changes.
        """
        times = self.comparable(times, "new_rows")
        if freq is not None or not self.step.locate(self.start, times)[1].any():
            return self
        held = self.times(0, self.length)
        evidence = held.append(times[times > held[-1]]).unique().sort_values()
        with suppress(ValueError):
            step = _choose_step(evidence, "", None)
            positions, stray = step.locate(self.start, held)
            if not stray.any() and np.array_equal(positions, np.arange(self.length)):
                return replace(self, step=step, evidence=evidence)
        return self

    def comparable(self, times: pd.Index, name: str) -> pd.Index:
        """The times of another frame, which must be of this kind, in this time zone."""
        if type(times) is not type(self.start) or (
            self.has_dates and (times.tz is None) != (self.start.tz is None)
        ):
            raise InputTypeError(
                f"The times in `{name}` are {times.dtype}, but those in `df` are "
                f"{self.start.dtype}. Give both one type."
            )
        return times.tz_convert(self.start.tz) if self.has_dates and times.tz else times

    def positions(self, times: pd.Index, name: str, skip_closed: bool = False) -> np.ndarray:
        """Where these times lie; before the start they are negative.

        With `skip_closed`, so are the weekends and holidays that business days leave out.
        """
        times = self.comparable(times, name)
        positions, stray = self.step.locate(self.start, times)
        if skip_closed and isinstance(self.step, BusinessDays):
            closed = self.step.is_closed(times)
            positions, stray = np.where(closed, _LONG_AGO, positions), stray & ~closed
        if stray.any():
            remedy = "Correct those times, or call `fit` with a `freq` that they lie on."
            if name == "df":
                remedy = "Set `freq` to match or to None, or truncate the times to it."
            raise ValueError(
                f"The times {listing(times[stray].sort_values().astype(str))} in `{name}` are not "
                f"a whole number of steps of {str(self.step)!r} from {self.start[0]}. "
                f"{remedy}"
            )
        return positions

    @property
    def _dated(self) -> tuple[Step, pd.Index, bool]:
        """The step and its start as dates, and whether a period's date is its last day."""
        step, start = self.step, self.start
        if isinstance(step, Coded):
            start, step = decode(start, step.code)[0], step.step
        is_period = isinstance(self.template.dtype, pd.PeriodDtype)
        return step, start, not is_period and step.is_dated_by_end(start) != self.redated

    @property
    def step_days(self) -> float | None:
        """The usual length of a step; None for counted integers."""
        return self._dated[0].days

    @property
    def may_be_misdated(self) -> bool:
        """Whether only custom says which end of a period its date is, as for weeks."""
        if isinstance(self.template.dtype, pd.PeriodDtype) or not self.has_dates:
            return False
        step = self.step
        return isinstance(step, FiscalPeriods) or (isinstance(step, Seconds) and step.days >= 2)

    def midnights(self, days: np.ndarray) -> np.ndarray:
        """Where these calendar days begin, in steps from position 0."""
        return place(*self._dated, pd.DatetimeIndex(days.astype("datetime64[us]")))

    def covered(self, times: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The stretch [begin, stop) of each of a column's values, in steps from position 0.

        A date on the grid covers its step, and any other its day's part of a step. On shorter
        steps, a date without a time covers its day. A null gives NaN.
        """
        column = nw.from_native(times, series_only=True)
        if column.is_null().all():  # such a column has no type to speak of
            return np.full(len(column), np.nan), np.full(len(column), np.nan)
        codes, examples = factorize(column)
        values, step = column[examples].to_list(), self.step
        where = f"Column {column.name!r} of `{name}`"
        if not self.has_dates and all(map(_is_whole, values)):
            whole = np.array(values, np.int64)
            if isinstance(step, Coded):
                dates, invalid = decode(pd.Index(whole), step.code)
                if invalid.any():
                    raise ValueError(f"{where} holds {listing(whole[invalid])}: no {step.code}.")
                found = stretches(*self._dated, list(dates), where)
            else:
                found = (whole - self.start[0]) // step.count + np.array([[0.0], [1.0]])
        elif isinstance(step, Integers):
            raise InputTypeError(
                f"{where} must hold integers, as the times in `df` do; got {listing(values)}."
            )
        else:
            found = stretches(*self._dated, values, where)
        begin, stop = np.c_[found, [np.nan, np.nan]][:, codes]
        return begin, stop

    def times(self, first: int, stop: int) -> pd.Index:
        """The times at positions `first` to `stop` - 1."""
        return self.step.times(self.start, np.arange(first, stop))

    def dates(self, first: int, stop: int) -> Dates:
        """The same positions, for the pipeline."""
        return self.step.dates(self.start, np.arange(first, stop))

    def near(self, times: pd.DatetimeIndex) -> np.ndarray:
        """The position of the step in which each instant lies, or that follows it."""
        return np.floor(place(*self._dated, times)).astype(np.int64)

    def extents(self, first: int, stop: int) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
        """The instants at which those steps begin and end, if they have dates."""
        step, start, by_end = self._dated
        assert step.days is not None
        if step.days >= 1:
            days = step.spans(start, np.arange(first, stop), by_end).astype("datetime64[us]")
            begins, ends = (in_zone(pd.DatetimeIndex(each), start) for each in days)
            return begins, ends
        times = self.times(first, stop + 1)
        return times[:-1], times[:-1] + (times[1:] - times[:-1]).min()

    def column(self, first: int, stop: int) -> Column:
        """`times`, as `as_column` gives them."""
        return self.as_column(self.times(first, stop))

    def as_column(self, times: pd.Index) -> Column:
        """In the type of the user's column; text comes back as dates."""
        like = nw.from_native(self.template, series_only=True)
        if like.dtype.is_integer() and not _holds(like, times):
            like = like.cast(nw.Int64)
        if like.implementation.is_pandas():
            dtype = like.to_native().dtype
            if isinstance(dtype, pd.PeriodDtype):
                periods = times.to_period(dtype.freq)
                if (periods.to_timestamp() != times).any():  # no week stands for a month's start
                    return nw.from_native(pd.Series(times, name=like.name), series_only=True)
                times = periods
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


def _is_whole(value: Any) -> bool:
    """pandas holds integers as floats if one is null."""
    return isinstance(value, int | float | np.number) and float(value).is_integer()


def _holds(integers: Column, times: pd.Index) -> bool:
    """Whether their type is wide enough."""
    limits = np.iinfo(np.dtype(str(integers.dtype).lower().replace("128", "64")))
    return bool(((limits.min <= times) & (times <= limits.max)).all())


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
    ordered = times.unique().sort_values()
    step = _choose_step(ordered, column, freq)
    timeline = Timeline(ordered[:1], step, 0, frame[column][:1].to_native(), ordered)
    positions = timeline.positions(times, "df")
    if len(ordered) > 4 and np.diff(np.unique(positions)).min() > 1:
        _refuse_coarser_step(ordered, step, column, freq)
    refuse_stray_times(times, positions, "df")
    check_history_size(1, int(positions.max()) + 1, "df")
    timeline = timeline.until(int(positions.max()) + 1)
    _report_guesses(timeline, column)
    return timeline, positions.astype(np.int32)[codes]


def _choose_step(times: pd.Index, column: str, freq: Any) -> Step:
    given = None if freq is None or freq is Infer.WITHOUT_WEEK_MASK else parse_step(freq)
    if isinstance(given, Integers):
        if isinstance(times, pd.DatetimeIndex):
            raise ValueError(
                f"Column {column!r} holds dates, so `freq` cannot be {freq!r}. Pass 'D', 'W' or "
                "such."
            )
        return given
    if not isinstance(times, pd.DatetimeIndex):
        if coded := infer_coded(times, given, week_masks=freq is None):
            return coded
        given = given and Integers(1)
    step = given.anchored(times) if given else infer_step(times, week_masks=freq is None)
    if step is None:
        raise ValueError(f"The frequency cannot be inferred from column {column!r}. Pass `freq`.")
    return step


def _refuse_coarser_step(times: pd.Index, step: Step, column: str, freq: Any) -> None:
    """Weekly rows read as days would be six closed days in seven."""
    found = None if isinstance(step, Coded) else infer_step(times, week_masks=False)
    if found is not None and found != step:
        named = "" if found.freq is None else f"freq={found.freq!r}, or "
        raise ValueError(
            f"`freq` is {freq!r}, but the times in column {column!r} are {str(found)!r} apart. "
            f"Pass {named}None to infer it."
        )


def _report_guesses(timeline: Timeline, column: str) -> None:
    step = timeline.step
    if isinstance(step, Coded):
        last, following = timeline.times(timeline.length - 1, timeline.length + 1)
        notify(
            f"The integers in column {column!r} were read as {step.code}, so {last} is followed "
            f"by {following}. Pass freq=1 to count them instead."
        )
        step = step.step
    if isinstance(step, FiscalPeriods) and step.rule is None:
        notify(
            f"The times in column {column!r} are fiscal periods of {step}. They show no rule for "
            "the 53rd week, so the forecast's periods have none."
        )
