"""The step that some times lie on."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandas import offsets

from .coded import DATE, Coded, decode, find_code
from .fiscal import fiscal_candidates
from .fixed import WEEK, Integers, Months, Seconds, month_numbers
from .offsets import BusinessDays, Offset
from .step import MICROSECONDS, Step, wall_clock

_FEWEST_FOR_A_PATTERN = 4  # times; fewer fit some calendar by chance
_LEAST_FILLED = 0.8  # of a pattern's steps; scattered dates fit some week mask too
_FEWEST_PER_WEEKDAY = 3  # two absent weekends may be holidays
_MOST_MASKED_WEEKDAYS = 5  # a shop that opens on six has daily data, with a closed day


def infer_step(times: pd.Index, week_masks: bool) -> Step | None:
    """The step with the fewest positions that these distinct, ascending times all lie on."""
    if len(times) < 2:
        return None
    if not isinstance(times, pd.DatetimeIndex):
        return Integers(_common_step(times.to_numpy()))
    best, fewest = None, np.inf
    for candidates, least_filled in (
        (_fixed_steps(times), 0.0),
        (_patterns(times, week_masks), _LEAST_FILLED),
    ):
        for step in candidates:
            positions, stray = step.locate(times[:1], times)
            length = positions[-1] + 1
            if not stray.any() and least_filled * length <= len(times) <= length < fewest:
                best, fewest = step, length
            if fewest == len(times):
                return best
    return best


def infer_coded(numbers: pd.Index, given: Step | None, week_masks: bool) -> Coded | None:
    """The step of distinct, ascending integers that stand for dates; None if they do not."""
    code = find_code(numbers, weekly=given == Seconds(WEEK))
    if code is None:
        return None
    dates = decode(numbers, code)[0]
    step = given.anchored(dates) if given and code == DATE else infer_step(dates, week_masks)
    return Coded(step, code) if step else None


def _common_step(ticks: np.ndarray) -> int:
    return int(np.gcd.reduce(ticks - ticks[0]))


def _fixed_steps(times: pd.DatetimeIndex) -> Iterator[Step]:
    if months := _common_step(month_numbers(times)):
        yield Months(months).anchored(times)
    local, elapsed = (
        _common_step(each.asi8) // MICROSECONDS for each in (wall_clock(times), times.as_unit("us"))
    )
    for seconds in (local, elapsed):
        if seconds:
            yield Seconds(seconds).anchored(times)


def _patterns(times: pd.DatetimeIndex, week_masks: bool) -> Iterator[Step]:
    wall = wall_clock(times)
    if len(times) < _FEWEST_FOR_A_PATTERN or not wall.normalize().is_unique:
        return
    yield from fiscal_candidates(times)
    for offset in _monthly_offsets(wall):
        if all(map(offset.is_on_offset, wall)):
            yield Offset(offset)
    counts = np.bincount(wall.day_of_week, minlength=7)
    used = counts[counts > 0]
    if week_masks and len(used) <= _MOST_MASKED_WEEKDAYS and used.min() >= _FEWEST_PER_WEEKDAY:
        yield BusinessDays(1, tuple((counts > 0).tolist()))


def _monthly_offsets(wall: pd.DatetimeIndex) -> Iterator[pd.DateOffset]:
    first = wall[0]
    if months := _common_step(month_numbers(wall)):
        yield offsets.BusinessMonthEnd(months)
        yield offsets.BusinessMonthBegin(months)
        yield offsets.LastWeekOfMonth(months, weekday=first.day_of_week)
        if first.day <= 28:
            yield offsets.WeekOfMonth(months, week=(first.day - 1) // 7, weekday=first.day_of_week)
    earliest, latest = int(wall.day.min()), int(wall.day.max())
    if 1 < latest < 28:  # pandas takes only days that every month has
        yield offsets.SemiMonthBegin(day_of_month=latest)
    if earliest < 28:
        yield offsets.SemiMonthEnd(day_of_month=earliest)
