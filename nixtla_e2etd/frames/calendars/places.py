"""Where times lie among the steps, on the grid or off it. Step k runs from k to k + 1."""

import re
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputTypeError
from ...core.notices import listing
from .step import DAY, MICROSECONDS, Step, in_zone, wall_clock

_DAY = DAY * MICROSECONDS
_SECOND = np.timedelta64(1, "s")  # the shortest step
# Further from the start, as for the year 9999 that means "never", steps are of the usual length.
_MOST_DAYS, _MOST_STEPS = 36_500, 250_000
_MARGIN = 10  # days, or steps if those are longer: more than a weekend or a holiday skips
_ISO_DATE = re.compile(r"\s*\d{4}-?\d\d")
_DATE_LENGTH = len("2024-01-31")


def place(step: Step, start: pd.Index, by_end: bool, times: pd.DatetimeIndex) -> np.ndarray:
    """The positions of instants. Those in no step, as on a closed day, are at the next one's."""
    if not len(times):
        return np.empty(0)
    days = step.days
    assert days is not None
    if times.tz is not None:
        times = times.tz_convert(start.tz) if start.tz is not None else times.tz_localize(None)
    wall = wall_clock(times).asi8
    apart = (wall - wall_clock(start).asi8) / _DAY / days
    reach = min(_MOST_DAYS / days, _MOST_STEPS)
    margin = _MARGIN * max(1, 1 / days) + np.abs(apart).clip(max=reach) / 10
    positions = np.arange(
        int((apart.clip(-reach, reach) - margin).min()),
        int((apart.clip(-reach, reach) + margin).max()),
    )
    if days >= 1:
        edges = step.spans(start, positions, by_end).astype("datetime64[us]").astype(np.int64)
        ticks = wall
    else:  # in elapsed time, since the wall clock repeats an hour
        begins = step.times(start, np.r_[positions, positions[-1] + 1]).as_unit("us").asi8
        edges = np.array([begins[:-1], begins[:-1] + np.diff(begins).min()])
        near = times[np.abs(apart) <= reach]
        ticks = wall.copy()
        ticks[np.abs(apart) <= reach] = (
            (in_zone(near, start) if near.tz is None else near).as_unit("us").asi8
        )
    at = np.searchsorted(edges[1], ticks, side="right").clip(max=len(positions) - 1)
    inside = ((ticks - edges[0, at]) / (edges[1, at] - edges[0, at])).clip(0, 1)
    return np.where(np.abs(apart) <= reach, positions[at] + inside, apart)


def stretches(
    step: Step, start: pd.Index, by_end: bool, values: list[Any], where: str
) -> np.ndarray:
    """(2, values), as `Timeline.covered`."""
    assert step.days is not None
    stamps = [_timestamp(value, start) for value in values]
    if wrong := [value for value, stamp in zip(values, stamps, strict=True) if stamp is None]:
        raise InputTypeError(
            f"{where} must hold dates or ISO 8601 text; got {listing(wrong)}. Convert it first."
        )
    times = pd.DatetimeIndex(np.array(stamps, "datetime64[us]"))
    days = times.normalize()
    last = [
        np.datetime64((value + 1).start_time if isinstance(value, pd.Period) else "NaT", "us")
        for value in values
    ]
    following = days + np.timedelta64(1, "D")
    following = following.where(np.isnat(last), pd.DatetimeIndex(np.array(last)))
    found = place(step, start, by_end, days.append(following)).reshape(2, -1)
    if step.days < 1:
        is_timed = ~np.array(list(map(_is_bare, values))) & (times != days).any()
        steps = place(step, start, by_end, times)
        whole = np.array([np.floor(steps), np.ceil(place(step, start, by_end, times + _SECOND))])
        return np.where(is_timed, whole, found)
    steps = np.floor(found[0])
    near = np.flatnonzero(np.isnat(last) & (np.abs(steps) * step.days < _MOST_DAYS))
    if len(near):
        labels = wall_clock(step.times(start, steps[near].astype(np.int64))).normalize()
        on_grid = near[labels == days[near]]
        found[:, on_grid] = steps[on_grid], steps[on_grid] + 1
    return found


def _timestamp(value: Any, start: pd.Index) -> np.datetime64 | None:
    """On the wall clock of `start`; None for what is no time."""
    if isinstance(value, pd.Period):
        value = value.start_time
    if not (_ISO_DATE.match(value) if isinstance(value, str) else isinstance(value, date)):
        return None
    try:
        stamp = pd.Timestamp(value).as_unit("us")
    except ValueError:
        return None
    if stamp.tz is not None and start.tz is not None:
        stamp = stamp.tz_convert(start.tz)
    return stamp.tz_localize(None).to_datetime64()


def _is_bare(value: Any) -> bool:
    if isinstance(value, str):
        return len(value.strip()) <= _DATE_LENGTH
    return isinstance(value, date) and not isinstance(value, datetime)
