"""Calendar periods, such as weeks and months, and the steps that each one holds."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.dates import ONE_MONTH
from ...core.errors import InputTypeError
from ...core.notices import brief, notify
from ..calendars.fixed import DAYS_IN_MONTH, HOUR, WEEK
from ..calendars.frequency import Spelling
from ..calendars.offsets import BusinessDays
from ..calendars.step import DAY, MICROSECONDS, in_zone, wall_clock
from ..calendars.timeline import Timeline

WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_FIRST_MONDAY = 4  # days after 1 January 1970


@dataclass(frozen=True)
class Period:
    """Some `seconds` or some `months`. One begins so many days, or months, into 1970: `shift`."""

    name: str
    seconds: int = 0
    months: int = 0
    shift: int = 0

    @property
    def days(self) -> float:
        return self.seconds / DAY + self.months * DAYS_IN_MONTH

    def starts(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """That of each time's period."""
        wall = wall_clock(times)
        if self.months:
            months = wall.to_numpy().astype("datetime64[M]")
            first = months - (months.astype(np.int64) - self.shift) % self.months * ONE_MONTH
            return in_zone(pd.DatetimeIndex(first.astype("datetime64[us]")), times)
        ticks = (wall.asi8 - self.shift * DAY * MICROSECONDS) % (self.seconds * MICROSECONDS)
        elapsed = pd.TimedeltaIndex(ticks.astype("timedelta64[us]"))
        if self.seconds <= HOUR:  # an hour that the wall clock repeats is two periods
            return times.as_unit("us") - elapsed
        return in_zone(wall - elapsed, times)

    def steps(self, timeline: Timeline) -> float:
        """How many it usually holds."""
        assert timeline.step.days is not None
        return self.days / timeline.step.days

    def fits(self, timeline: Timeline) -> bool:
        """Whether the steps have dates, and are no longer than it."""
        if not timeline.has_dates:
            return False
        is_a_day = isinstance(timeline.step, BusinessDays) and timeline.step.count == 1
        return self.days >= 1 if is_a_day else self.steps(timeline) > 0.99


def parse_period(period: Any) -> Period:
    """Read `period` as pandas or polars spell it."""
    text = period.freqstr if isinstance(period, pd.DateOffset) else period
    if not isinstance(text, str):
        raise InputTypeError(f"`period` must be text, such as 'W' or 'MS'; got {brief(period)}.")
    if spelt := Spelling.of(text):
        seconds, months, anchor = spelt.seconds, spelt.months, spelt.anchor
        if seconds == WEEK and spelt.unit in "wW" and anchor in ("", *WEEKDAYS):
            return Period(text, WEEK, shift=_FIRST_MONDAY + WEEKDAYS.index(anchor or "SUN") + 1)
        if seconds and DAY % seconds == 0 and not anchor:
            return Period(text, seconds)
        if months and 12 % months == 0 and anchor in ("", *MONTHS):
            shift = MONTHS.index(anchor) + (not spelt.unit.endswith("S")) if anchor else 0
            return Period(text, months=months, shift=shift)
    raise ValueError(
        f"`period` {text!r} is no period of the calendar. Use 'h', 'D', 'W' (Monday to Sunday), "
        "'W-SAT' (ending on Saturday), 'MS', 'QS', 'YS' or 'YS-APR', or polars' '1d', '1w', "
        "'1mo', '1q' or '1y'."
    )


def check_period(period: Period, timeline: Timeline) -> None:
    if not timeline.has_dates:
        raise ValueError(
            "`period` needs dates, and the times in `df` are integers. Convert them to dates, or "
            "sum the paths of `sample`."
        )
    if not period.fits(timeline):
        raise ValueError(
            f"`period` {period.name!r} is shorter than the data's step, {str(timeline.step)!r}. "
            "Steps can be summed, but not divided: pass a longer period."
        )


class PeriodSpans(NamedTuple):
    """Consecutive periods, or single steps.

    Attributes:
        starts: Their first instants.
        edges: The position of each one's first step, and that of the step after the last.
    """

    starts: pd.Index
    edges: np.ndarray

    def between(self, first: float, stop: float) -> "PeriodSpans":
        """Those that lie wholly within these positions."""
        begin = int(np.searchsorted(self.edges, first))
        end = max(int(np.searchsorted(self.edges, stop, "right")) - 1, begin)
        return PeriodSpans(self.starts[begin:end], self.edges[begin : end + 1])

    def sums(self, values: np.ndarray, first: int = 0) -> np.ndarray:
        """Of the rows of `values`, whose first column is at position `first`. NaN spreads."""
        if not len(self.starts):
            return np.empty((len(values), 0))
        held = values[:, self.edges[0] - first : self.edges[-1] - first].astype(np.float64)
        return np.add.reduceat(held, self.edges[:-1] - self.edges[0], axis=1)


def spans_over(timeline: Timeline, period: Period | None, first: int, stop: int) -> PeriodSpans:
    """The whole periods that hold the steps `first` to `stop` - 1. A step goes by its date."""
    if period is None:
        return PeriodSpans(timeline.times(first, stop), np.arange(first, stop + 1))
    margin = int(1.5 * period.steps(timeline)) + 2
    while True:
        starts = period.starts(timeline.times(first - margin, stop + margin))
        turns = np.flatnonzero(starts[1:] != starts[:-1]) + 1
        edges = turns + first - margin
        if len(edges) and edges[0] <= first and stop <= edges[-1]:
            spans = PeriodSpans(starts[turns[:-1]], edges)
            return spans.between(edges[edges <= first][-1], edges[edges >= stop][0])
        margin *= 2  # opening hours crowd a day's steps together


def forecast_spans(timeline: Timeline, period: Period | None, length: int, h: int) -> PeriodSpans:
    """Those that a history of `length` dates and `h` steps after it give whole."""
    if period is None:
        return spans_over(timeline, None, length, length + h)
    check_period(period, timeline)
    touched = spans_over(timeline, period, length, length + h)
    spans, (first, last) = touched.between(0, length + h), show_times(touched.starts[[0, -1]])
    if not len(spans.starts):
        start = max(length, touched.edges[touched.edges >= 0][0])
        needed = spans_over(timeline, period, start, start + 1).edges[-1] - length
        why = f" The one from {first} began before `df` does." if touched.edges[0] < 0 else ""
        raise ValueError(
            f"With h={h}, the forecast finishes no period {period.name!r}.{why} "
            f"Pass h={needed} or more."
        )
    if touched.edges[0] < 0:
        notify(f"The period from {first} began before `df` does, and was dropped.")
    if touched.edges[-1] > length + h:
        notify(
            f"The horizon does not finish the period from {last}, which was dropped. "
            f"h={touched.edges[-1] - length} would finish it."
        )
    if _straddle(timeline, period, spans):
        notify(
            f"Some steps of {str(timeline.step)!r} lie in two periods {period.name!r}. Each counts "
            "wholly in the period of its date."
        )
    return spans


def _straddle(timeline: Timeline, period: Period, spans: PeriodSpans) -> bool:
    begins, ends = timeline.extents(int(spans.edges[0]) - 1, int(spans.edges[-1]) + 1)
    return bool((period.starts(begins) != period.starts(ends - pd.Timedelta(1, "s"))).any())


def show_times(times: pd.Index) -> np.ndarray:
    """For a message: without the time of day, if all are at midnight."""
    if isinstance(times, pd.DatetimeIndex):
        times = wall_clock(times)
    return times.astype(str).to_numpy(object)
