"""Covariates from `X_df`."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputTypeError
from ..core.notices import listing, notify
from ..core.threads import slices
from ..hierarchy.covariate import Covariate
from .calendars.step import days_and_rest
from .columns import Frame, as_frame
from .covariates import Categories, categories_of, covariate_values, labels_of, scatter
from .days import Days
from .sales import Rows, Sales
from .timeline import Timeline, read_times

_EXAMPLES = 10  # more than a message shows, so that it ends in an ellipsis
_FEWEST_ORDINARY = 0.1  # of the dates; a table that leaves out fewer has holes, and is no list

# Given bottom series and positions in time, as arrays of one length: whether each is off sale.
Excused = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class CovariateTable:
    """One frame of `X_df`.

    Attributes:
        frame: It.
        rows: Each row's group of bottom series.
        position: Each row's step; None for a daily calendar, whose dates are not steps.
        day: Each row's day, counted from 1970, if all are dates without a time.
        lists_events: Whether it has rows only where something happens.
    """

    frame: Frame
    rows: Rows
    position: np.ndarray | None
    day: np.ndarray | None
    lists_events: bool


def as_tables(X_df: Any, time_col: str, exog_vars: Collection[str]) -> list[Frame]:
    """`X_df` is nothing, a frame or a list of frames."""
    if X_df is None:
        return []
    if not exog_vars:
        raise ValueError(
            "`X_df` would be ignored: name its covariates in `exog_vars`, or leave it out."
        )
    return [
        as_frame(table, "X_df", [time_col])
        for table in (X_df if isinstance(X_df, list | tuple) else [X_df])
    ]


def locate_tables(
    frames: list[Frame], sales: Sales, names: Collection[str]
) -> list[CovariateTable]:
    """Those frames that hold any of these covariates."""
    tables = []
    for frame in frames:
        if any(name in frame.columns for name in names):
            rows = sales.match(frame, "X_df")
            _report_unmatched(frame, rows, sales)
            codes, times = read_times(frame, sales.names.time, "X_df")
            held = [name for name in names if name in frame.columns]
            tables.append(_locate(frame, rows, codes, times, held, sales.timeline))
    return tables


def _locate(
    frame: Frame,
    rows: Rows,
    codes: np.ndarray,
    times: pd.Index,
    names: list[str],
    timeline: Timeline,
) -> CovariateTable:
    days, only_events = _as_days(times, timeline), _has_only_events(frame, names)
    steps = None
    if days is None or (timeline.step_days or 1) >= 1:
        try:
            steps = timeline.positions(times, "X_df", skip_closed=True)
        except (ValueError, InputTypeError):
            # Weekly rows on another weekday are a mistake, and no calendar.
            if days is None or not (only_events or (np.diff(np.sort(days)) == 1).any()):
                raise
    if only_events:  # but a label on every date, such as the weather, is no list
        if steps is not None:
            past, room = (steps >= 0) & (steps < timeline.length), timeline.length
        else:
            history = Days.of_steps(timeline, 0, timeline.length)
            counted = np.unique(history.steps.nonzero()[0]) + history.first
            past, room = np.isin(np.asarray(days), counted), len(counted)
        listed = int(np.count_nonzero(past[codes] & (rows.group >= 0)))
        only_events = listed <= (1 - _FEWEST_ORDINARY) * room * rows.n_groups
    position, day = (None if own is None else own[codes] for own in (steps, days))
    return CovariateTable(frame, rows, position, day, only_events)


def _as_days(times: pd.Index, timeline: Timeline) -> np.ndarray | None:
    if timeline.step_days is None or not isinstance(times, pd.DatetimeIndex):
        return None
    if times.tz is not None and getattr(timeline.start, "tz", None) is not None:
        times = times.tz_convert(timeline.start.tz)
    days, rest = days_and_rest(times)
    return None if rest.any() else days.astype(np.int64)


def _has_only_events(frame: Frame, names: list[str]) -> bool:
    """Whether each row has a label or a flag that is on."""
    happens = np.zeros(len(frame), bool)
    for name in names:
        categories = categories_of([frame], name)
        if categories is not None:
            happens |= ~np.isnan(covariate_values(frame, name, "X_df", categories))
        elif _is_flag(values := covariate_values(frame, name, "X_df")):
            happens |= values == 1
    return bool(happens.all())


def _is_flag(values: np.ndarray) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _report_unmatched(frame: Frame, rows: Rows, sales: Sales) -> None:
    unmatched = np.flatnonzero(rows.group < 0)
    if len(unmatched):
        keys = [key for key in (*sales.keys, sales.names.id) if key in frame.columns]
        examples = frame.select(keys)[unmatched].unique(maintain_order=True).head(_EXAMPLES)
        notify(
            f"{len(unmatched):,} rows of `X_df` are for series that `df` lacks, and were left out: "
            f"{keys} = {listing('/'.join(map(str, row)) for row in examples.rows())}. Check "
            "their spelling, or give those series rows in `df`."
        )


def optional_events(
    tables: list[CovariateTable], column: str, first: int, stop: int, categories: tuple[str, ...]
) -> list[Covariate]:
    """As `from_tables`, where nothing is required: what `X_df` lacks is no event."""
    table = next((table for table in tables if column in table.frame.columns), None)
    if table is None or table.position is None or stop <= first:
        return []
    rows, position = table.rows, table.position - first
    wanted = np.flatnonzero((rows.group >= 0) & (position >= 0) & (position < stop - first))
    if not len(wanted):
        return []
    codes = covariate_values(table.frame[wanted], column, "X_df", categories)
    matrix = np.full((rows.n_groups, stop - first), np.nan, np.float32)
    np.fmax.at(matrix, (rows.group[wanted], position[wanted]), codes)
    return [Covariate(rows.group_of_series, matrix, categories)]


def from_tables(
    tables: list[CovariateTable],
    column: str,
    sales: Sales,
    first: int,
    stop: int,
    required_from: int,
    categories: Categories = None,
    excused: Excused | None = None,
    past: Covariate | None = None,
    was_daily: bool = False,
) -> Covariate:
    """A column of `X_df` at positions `first` to `stop` - 1.

    It needs no row where all the series that the row would serve are `excused`, and a list of
    events needs none where there is no event. For the horizon, pass the covariate's `past`, and
    whether that came from a daily calendar.
    """
    holders = [table for table in tables if column in table.frame.columns]
    timeline, time_col = sales.timeline, sales.names.time
    if len(holders) != 1:
        span = timeline.times(required_from, stop)
        raise ValueError(
            f"Pass `X_df` with the covariate {column!r} in exactly one frame, with {time_col!r} "
            f"from {span[0]} to {span[-1]} and any of the keys {list(sales.keys)}. It is in "
            f"{len(holders)} frames."
        )
    table, rows = holders[0], holders[0].rows
    if categories is not None:  # a label that only the horizon has
        categories += tuple(sorted({*labels_of(table.frame, column)[1]} - {"", *categories}))
    values = covariate_values(table.frame, column, "X_df", categories)
    no_event = _no_event(table, values, categories, past)
    by_day = table.position is None or (past is not None and past.days is not None)
    by_day |= was_daily and no_event is not None
    read = None if by_day else _by_step(table, values, first, stop, categories)
    # A list may name two events of one day.
    if by_day or (
        read is None and categories is not None and no_event is not None and table.day is not None
    ):
        if table.day is None:
            raise ValueError(
                f"The history of {column!r} was given by the day, so `X_df` must give dates "
                "without a time."
            )
        read = _by_day(table, values, Days.of_steps(timeline, first, stop), categories, no_event)
        if (
            read
            and past
            and categories is None
            and not was_daily
            and _is_flag(past.values)
            and _is_flag(values)
        ):
            np.ceil(read[0].values, out=read[0].values)  # as in the past: whether a step has any
    if read is None:
        raise ValueError(
            f"`X_df` has different values of {column!r} for the same keys and date. "
            f"Add the key that it varies by (one of {list(sales.keys)}), or drop the repeated rows."
        )
    covariate, lacking = read
    absent = lacking > 1 - 1e-9
    if no_event is not None:
        covariate.values[absent] = no_event
        return covariate
    if by_day and past is not None and (partly := ((lacking > 0) & ~absent).any(axis=0)).any():
        notify(
            f"`X_df` has {column!r} for only some days of the periods "
            f"{listing(timeline.times(first, stop)[partly].astype(str))}, and those stand for all."
        )
    absent[:, : required_from - first] = False
    if excused is not None and absent.any():
        absent = _unexcused(absent, rows.group_of_series, first, excused)
    if absent.any():
        ids = sales.hierarchy.ids[sales.hierarchy.bottom][
            np.any(absent, axis=1)[rows.group_of_series]
        ]
        dates = timeline.times(first, stop)[absent.any(axis=0)].astype(str)
        raise ValueError(
            f"`X_df` has no row of {column!r} at {listing(dates)} for {listing(ids)}. "
            "Add those rows; a null value is allowed and means unknown. "
            "Only a list of events, with a name or a 1 in every row, may leave dates out."
        )
    return covariate


def _no_event(
    table: CovariateTable, values: np.ndarray, categories: Categories, past: Covariate | None
) -> float | None:
    """What the dates stand for that the table leaves out; None if it may leave out none."""
    if not table.lists_events or (categories is None and not _is_flag(values)):
        return None
    if past is None or past.days is not None:
        return 0.0 if categories is None else np.nan
    unknown = np.isnan(past.values)
    if categories is not None:
        return np.nan if unknown.mean() >= _FEWEST_ORDINARY else None
    if ((past.values < 0) | (past.values > 1)).any():
        return None
    return 0.0 if (past.values < 1).any() else np.nan if unknown.any() else None


def _by_step(
    table: CovariateTable, values: np.ndarray, first: int, stop: int, categories: Categories
) -> tuple[Covariate, np.ndarray] | None:
    """The covariate and the part of each step without a row; None if two rows disagree."""
    assert table.position is not None
    found = _scatter_rows(table.rows, table.position - first, values, stop - first)
    return found and (Covariate(table.rows.group_of_series, found[0], categories), found[1])


def _by_day(
    table: CovariateTable,
    values: np.ndarray,
    days: Days,
    categories: Categories,
    no_event: float | None,
) -> tuple[Covariate, np.ndarray] | None:
    """As `_by_step`. A step gets the events of its days, or the mean of their numbers."""
    assert table.day is not None
    rows, is_text = table.rows, categories is not None
    found = _scatter_rows(
        rows, table.day - days.first, np.zeros_like(values) if is_text else values, len(days)
    )
    if found is None:
        return None
    by_day, absent = found
    if categories is not None:
        named = (rows.group >= 0) & ~np.isnan(values)
        occasions = rows.group[named], values[named], table.day[named]
        covariate = days.events(rows.group_of_series, occasions, categories)
    else:
        if no_event is not None:
            by_day[absent] = no_event
        total, count = np.nan_to_num(by_day) @ days.steps, ~np.isnan(by_day) @ days.steps
        means = total / np.where(count > 0, count, np.nan)
        covariate = Covariate(rows.group_of_series, means.astype(np.float32))
    return covariate, absent @ days.steps / days.steps.sum(axis=0)


def _scatter_rows(
    rows: Rows, position: np.ndarray, values: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray] | None:
    wanted = (rows.group >= 0) & (position >= 0) & (position < length)
    group, position, shape = rows.group[wanted], position[wanted], (rows.n_groups, length)
    matrix, absent = scatter(group, position, values[wanted], shape), np.ones(shape, bool)
    absent[group, position] = False
    return None if matrix is None else (matrix, absent)


def _unexcused(absent: np.ndarray, group: np.ndarray, first: int, excused: Excused) -> np.ndarray:
    """Those of the `absent` (groups, dates) at which some series is on sale."""
    needed = np.zeros_like(absent)
    for batch in slices(len(group), max(1, 2**22 // absent.shape[1])):
        series, date = np.nonzero(absent[group[batch]])
        series += batch.start
        on_sale = ~excused(series, first + date)
        needed[group[series[on_sale]], date[on_sale]] = True
    return needed
