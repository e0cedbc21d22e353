"""Rows that are finer than --freq, gathered into its periods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....core.limits import check_history_size
from ....frames.calendars.frequency import parse_offset
from .dates import wants_whole_days
from .options import ReadOptions

_DAY = pd.Timedelta(1, "D")
# Four-week periods are nearly months, and must not be summed to them; half months may be.
_FINER = 0.75


@dataclass(frozen=True)
class CalendarPeriods:
    """Periods as pandas cuts and dates them, but multiples count from the one at `origin`."""

    offset: pd.DateOffset
    dated_by_end: bool
    origin: pd.Timestamp

    @property
    def within_days(self) -> bool:
        return isinstance(self.offset, pd.offsets.Tick) and bool(self.offset.nanos % _DAY.value)

    def clock(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Whole days follow the wall clock."""
        return times if self.within_days else times.tz_localize(None)

    def edges(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Where each period begins, from that of the first time to one past the last."""
        shift = _DAY * int(self.dated_by_end)
        start = self.offset.base.rollback(self.origin - shift)
        first, last = times.min() - shift, times.max() - shift
        if isinstance(self.offset, pd.offsets.Tick):
            length = pd.Timedelta(self.offset)
            start += (first - start) // length * length
            check_history_size(1, (last - start) // length, "df")
        while start > first:
            start -= self.offset
        return pd.date_range(start, last + 2 * self.offset, freq=self.offset) + shift

    def bounds(self, time: pd.Timestamp) -> tuple[pd.Timestamp, pd.Timestamp]:
        edges = self.edges(pd.DatetimeIndex([time]))
        after = edges.searchsorted(time, "right")
        return edges[after - 1], edges[after]

    def dates(self, times: pd.Series | pd.Index) -> pd.DatetimeIndex:
        """The date of each time's period."""
        codes, distinct = pd.factorize(times)
        distinct = self.clock(pd.DatetimeIndex(distinct)).as_unit("ns")
        edges = self.edges(distinct)
        after = edges.searchsorted(distinct, "right")
        return (edges[after] - _DAY if self.dated_by_end else edges[after - 1])[codes]


@dataclass(frozen=True)
class CountedPeriods:
    """Runs of `length` integer times, each dated by its first."""

    length: int
    origin: int

    def dates(self, times: pd.Series | pd.Index) -> pd.Index:
        return pd.Index(times - (times - self.origin) % self.length)


Periods = CalendarPeriods | CountedPeriods


def coarser_periods(times: pd.Index, options: ReadOptions) -> Periods | None:
    """The periods to sum these distinct times by; None if each is a period already."""
    if len(times) < 2:
        return None
    if not isinstance(times, pd.DatetimeIndex):
        gap, length = np.median(np.diff(times.sort_values())), options.freq
        return (
            CountedPeriods(length, times.min())
            if isinstance(length, int) and gap < length
            else None
        )
    asked = parse_offset(options.freq) if isinstance(options.freq, str) else None
    wall = times.tz_localize(None)
    # A Saturday's sales are not Friday's, so nothing is summed to business days.
    if asked and not isinstance(asked[0], pd.offsets.BusinessDay | pd.offsets.BusinessHour):
        periods = CalendarPeriods(*asked, wall.min().normalize())
        if periods.within_days:
            origin = times.min() - (wall.min() - wall.min().normalize())
            periods = CalendarPeriods(*asked, origin)
        own = times if periods.within_days else wall.normalize().unique()
        if _are_finer(own.sort_values().as_unit("ns"), periods):
            return periods
    if wants_whole_days(options) and wall.normalize().has_duplicates:
        return CalendarPeriods(pd.offsets.Day(), False, wall.min().normalize())
    return None


def _are_finer(times: pd.DatetimeIndex, periods: CalendarPeriods) -> bool:
    if len(times) < 2:
        return False
    edges = periods.edges(times)
    lengths = np.diff(edges.asi8)
    if np.median(np.diff(times.asi8)) < _FINER * lengths.min():
        return True
    # Rare receipts lie far apart too, but at no usual place in their period.
    places = times - edges[edges.searchsorted(times, "right") - 1]
    return not np.ptp(lengths) and 2 * places.value_counts().max() < len(times)


def at_freq(times: pd.Series | pd.Index, periods: Periods | None, options: ReadOptions) -> pd.Index:
    """Each time as the forecaster should see it."""
    index = pd.Index(times)
    is_dated = isinstance(index, pd.DatetimeIndex)
    if periods is not None and is_dated == isinstance(periods, CalendarPeriods):
        return periods.dates(index)
    if is_dated and wants_whole_days(options) and not index.is_normalized:
        return index.tz_localize(None).normalize()
    return index


def one_row_per_period(frame: pd.DataFrame, by: Sequence[str], target: str | None) -> pd.DataFrame:
    """Amounts are summed, and unknown if one is. Covariates give their mean or commonest label."""
    group = frame.groupby(list(by), observed=True, sort=False).ngroup().to_numpy()
    out = frame.iloc[np.unique(group, return_index=True)[1]].reset_index(drop=True)
    for name in frame.columns.difference(by):
        if name == target:
            out[name] = np.bincount(group, frame[name])
        elif isinstance(frame[name].dtype, pd.CategoricalDtype):
            pairs = pd.DataFrame({"group": group, "label": frame[name].array}).dropna()
            counts = pairs.groupby(["group", "label"], observed=True).size()
            commonest = counts.sort_values(ascending=False, kind="stable").reset_index()
            out[name] = commonest.drop_duplicates("group").set_index("group")["label"]
        else:
            out[name] = frame[name].groupby(group).mean()
    return out
