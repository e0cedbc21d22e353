"""`fixed_df`: the values of some series on some dates, or over some stretches."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.notices import listing
from ...pipeline.questions import FixedValues
from ..calendars.timeline import read_times
from ..columns import Frame, as_frame, as_text, distinct, numbers, refuse_named_rows
from ..host.aggregated import rows_of
from ..sales.rows import Sales
from .periods import Period, PeriodSpans, show_times
from .stretches import Sold, read_stretches, sold_within, steps_of_totals


def read_fixed(
    fixed_df: Any,
    sales: Sales,
    length: int,
    h: int,
    period: Period | None,
    spans: PeriodSpans,
    sold: Sold,
) -> FixedValues:
    """For the `h` steps after `length` dates, which are reported as `spans`."""
    names, timeline = sales.names, sales.timeline
    columns = set(getattr(fixed_df, "columns", ()))
    if columns & {"start", "end"} and not columns >= {"start", names.time}:
        return _read_totals(as_frame(fixed_df, "fixed_df", [names.target]), sales, length, h, sold)
    frame = as_frame(fixed_df, "fixed_df", [names.id, names.time, names.target])
    codes, ids = distinct(frame, names.id, "fixed_df")
    rows = rows_of(sales.hierarchy.ids, as_text(ids), "fixed_df")[codes]
    codes, times = read_times(frame, names.time, "fixed_df")
    times = timeline.comparable(times, "fixed_df")
    values = numbers(frame, names.target, "fixed_df")
    labels = "'" + sales.hierarchy.ids[rows] + "' on " + show_times(times)[codes]
    if (wrong := ~np.isfinite(values) | (values < 0)).any():
        raise ValueError(
            f"Column {names.target!r} of `fixed_df` is null, infinite or negative for "
            f"{listing(labels[wrong])}. Correct those rows, or drop them to leave them free."
        )

    steps = timeline.times(length, length + h).get_indexer(times)
    begin_periods = period is not None and bool((period.starts(times) == times).all())
    if (steps < 0).any() and not begin_periods:
        _refuse_outside(sales, times[steps < 0], length, h, period)

    kept = _distinct_rows(rows, pd.factorize(times, sort=True)[0][codes], values, labels)
    periods = None
    if period is not None and begin_periods:
        periods = spans.starts.get_indexer(times)[codes[kept]], period.steps(timeline)
    return FixedValues(rows[kept], steps[codes[kept]], values[kept], labels[kept], periods)


def _read_totals(frame: Frame, sales: Sales, length: int, h: int, sold: Sold) -> FixedValues:
    name, every = "fixed_df", np.ones(len(frame), bool)
    stretches, values = read_stretches(frame, sales, name), numbers(frame, sales.names.target, name)
    is_wrong = ~np.isfinite(values) | (values < 0)
    refuse_named_rows(frame, name, is_wrong, "have a total that is null, infinite or negative")
    first, stop = steps_of_totals(frame, name, stretches, every, sales.timeline)
    refuse_named_rows(frame, name, stop <= length, "end before the forecast begins. Drop them")
    problem = f"end after the horizon. Drop them, or pass h={stop.max() - length}"
    refuse_named_rows(frame, name, stop > length + h, problem)
    rows, labels = stretches.rows, stretches.labels
    kept = _distinct_rows(
        rows, pd.factorize(first * (length + h + 1) + stop, sort=True)[0], values, labels
    )
    totals = stop[kept] - length, sold_within(sales, rows[kept], first[kept], length, sold)
    steps = (first[kept] - length).clip(0)
    return FixedValues(rows[kept], steps, values[kept], labels[kept], stretches=totals)


def _refuse_outside(
    sales: Sales, times: pd.Index, length: int, h: int, period: Period | None
) -> None:
    first, last = show_times(sales.timeline.times(length, length + h)[[0, -1]])
    totals = " For totals of periods, date every row by its period's start." if period else ""
    raise ValueError(
        f"The times {listing(show_times(times.sort_values()))} in `fixed_df` are outside the "
        f"horizon, whose steps of {str(sales.timeline.step)!r} run from {first} to {last}. Drop "
        f"those rows, or change `h`.{totals}"
    )


def _distinct_rows(
    rows: np.ndarray, time: np.ndarray, values: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """One row for each series and time, in an order that the frame's cannot change."""
    _, kept, same = np.unique(rows * (time.max() + 1) + time, True, True)
    if (differs := values != values[kept[same]]).any():
        row = differs.argmax()
        raise ValueError(
            f"The values in `fixed_df` contradict each other: {labels[row]} is both "
            f"{values[kept[same[row]]]:,.10g} and {values[row]:,.10g}. Keep one row for each."
        )
    return kept
