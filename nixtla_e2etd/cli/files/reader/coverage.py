"""Whether rows cover their first and last period, given when there usually are rows."""

from typing import Any

import numpy as np
import pandas as pd

from ....core.notices import notify
from .periods import CalendarPeriods, Periods

_DAY = pd.Timedelta(1, "D")
_MONTH_DAYS = 30.44
_FEWEST_LIKE_DAYS = 3  # of one weekday, to show its own opening hours
_FINEST_GRID_SECONDS = 300  # times on a finer grid are the moments of receipts
_NEARLY_ALL = 0.8  # of like days; the rest may have closed early
_LEAST_SHARE_OF_DAY = 0.02  # a last receipt some minutes early is no partial day
_FEWEST_RECEIPTS = 6  # chance leaves a span empty that expects this many once in 400 times


def whole_periods(times: pd.Series, periods: Periods, source: str) -> tuple[Any, Any]:
    """The dates of the first and the last period that the rows cover."""
    own = _ascending(times, periods)
    if isinstance(periods, CalendarPeriods):
        name = periods.offset.freqstr
        _report_uneven(own, periods, source)
    else:
        name = str(periods.length)
    is_late = isinstance(periods, CalendarPeriods) and begins_late(own, periods)
    partial = is_late, ends_early(own, periods)
    dates = periods.dates(own).unique()
    whole = dates[int(partial[0]) : len(dates) - partial[1]]
    if not len(whole):
        raise ValueError(
            f"{source} runs from {shown(own[0])} to {shown(own[-1])}, which holds no whole "
            f"period of {name!r}. Pass a finer --freq."
        )
    notify(f"{source}: the rows were summed by period of {name!r}.")
    for end, which, verb in ((0, "first", "begin"), (-1, "last", "end")):
        if partial[end]:
            notify(
                f"{source}: the {which} period, {shown(dates[end])}, is partial and was dropped: "
                f"the rows {verb} at {shown(own[end])}."
            )
    return whole[0], whole[-1]


def _ascending(times: pd.Series | pd.Index, periods: Periods) -> pd.Index:
    own = pd.Index(times.unique()).sort_values()
    return periods.clock(own).as_unit("ns") if isinstance(periods, CalendarPeriods) else own


def begins_late(times: pd.Series | pd.Index, periods: Periods) -> bool:
    """Whether the first period lacks its first rows."""
    own = _ascending(times, periods)
    if not isinstance(periods, CalendarPeriods):
        return bool(own[0] > periods.dates(own)[0])
    start = periods.bounds(own[0])[0]
    return bool(own[0] > start) if len(own) == 1 else _stops_short(own, start, periods)


def ends_early(times: pd.Series | pd.Index, periods: Periods) -> bool:
    """Whether the last period lacks its last rows. It takes two times to tell."""
    own = _ascending(times, periods)
    if isinstance(periods, CalendarPeriods):
        return _stops_short(own, periods.bounds(own[-1])[1], periods)
    return bool(own[-1] + np.median(np.diff(own)) < periods.dates(own)[-1] + periods.length)


def shown(time: Any) -> str:
    return str(time).removesuffix(" 00:00:00")


def _report_uneven(times: pd.DatetimeIndex, periods: CalendarPeriods, source: str) -> None:
    gaps = np.diff(times.asi8)
    on_weeks = not (gaps % (7 * _DAY.value)).any()
    if on_weeks and (np.diff(periods.edges(times).asi8) % gaps.min()).any():
        notify(
            f"{source}: rows of whole weeks do not fit evenly into periods of "
            f"{periods.offset.freqstr!r}. Each counts in the period of its date, so some periods "
            "get one more."
        )


def _stops_short(times: pd.DatetimeIndex, edge: pd.Timestamp, periods: CalendarPeriods) -> bool:
    """Whether rows were to be expected between these ascending times and an edge of a period.

    `edge` is the start of the first time's period, or the start of the one after the last's.
    """
    at_end = edge > times[-1]
    outer = times[-1] if at_end else times[0]
    gap = (times[1:] - times[:-1]).median()
    wall = times.tz_localize(None)
    days = wall.normalize().unique()
    if gap >= 29 * _DAY:
        gap = pd.DateOffset(months=round(gap / _DAY / _MONTH_DAYS))
    elif gap < 7 * _DAY and (len(days) > 1 or not periods.within_days):
        edge = edge.tz_localize(None)
        return _lacks_days(days, edge, at_end) or _lacks_hours(wall, edge, at_end)
    return bool(outer + gap < edge if at_end else outer - gap >= edge)


def _lacks_days(days: pd.DatetimeIndex, edge: pd.Timestamp, at_end: bool) -> bool:
    """A week that ends on Friday is whole, if weekends never have rows."""
    if at_end:
        absent = pd.date_range(days[-1] + _DAY, edge - _DAY)
    else:
        absent = pd.date_range(edge.ceil("D"), days[0] - _DAY)
    spanned = np.bincount(pd.date_range(days[0], days[-1]).day_of_week, minlength=7)
    seen = np.bincount(days.day_of_week, minlength=7)
    chance = np.divide(seen, spanned, out=np.ones(7), where=spanned > 0)
    return bool(chance[absent.day_of_week].sum() > 0.5)


def _lacks_hours(times: pd.DatetimeIndex, edge: pd.Timestamp, at_end: bool) -> bool:
    """Whether like days have rows in the hours that the outer day lacks."""
    days = times.normalize()
    outer = -1 if at_end else 0
    clock, limit = times - days, edge - days[outer]
    others = days != days[outer]
    alike = others & (days.day_of_week == days[outer].day_of_week)
    if days[alike].nunique() >= _FEWEST_LIKE_DAYS:
        others = alike
    if not others.any():
        return False
    if at_end:
        lacking = (clock > clock[outer]) & (clock < limit)
    else:
        lacking = (clock < clock[outer]) & (clock >= limit)
    counts = pd.Series(lacking[others]).groupby(days[others]).sum()
    usual = counts.median()
    if np.gcd.reduce(clock.as_unit("s").asi8) >= _FINEST_GRID_SECONDS:
        return bool(usual >= 1 and (usual >= _FEWEST_RECEIPTS or (counts > 0).mean() > _NEARLY_ALL))
    within_day = pd.Timedelta(0) < limit < _DAY
    share = usual * len(counts) / others.sum()
    return bool(usual >= _FEWEST_RECEIPTS and (within_day or share > _LEAST_SHARE_OF_DAY))
