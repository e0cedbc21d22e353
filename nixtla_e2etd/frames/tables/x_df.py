"""Covariates from `X_df`."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...core.notices import listing, notify
from ...core.threads import slices
from ...hierarchy.covariate import Covariate
from ..calendars.timeline import read_times
from ..columns import Frame, as_frame, is_empty_frame
from ..sales.rows import RowGroups, Sales
from .in_rows import Categories, covariate_values, labels_of
from .on_steps import ALL_DAYS, CovariateTable, locate_times, read_column

_EXAMPLES = 10  # more than a message shows, so that it ends in an ellipsis
_LONG_BEFORE = 30  # steps; further back than an event is felt


# Given bottom series and positions in time, as arrays of one length: whether each is off sale.
Excused = Callable[[np.ndarray, np.ndarray], np.ndarray]


def listed_frames(X_df: Any) -> list[Any]:
    """`X_df` is nothing, a frame or a list of frames."""
    return list(X_df) if isinstance(X_df, list | tuple) else [] if X_df is None else [X_df]


def as_tables(X_df: Any, time_col: str, exog_vars: Collection[str]) -> list[Frame]:
    if X_df is None:
        return []
    if not exog_vars:
        raise ValueError(
            "`X_df` would be ignored: name its covariates in `exog_vars`, or leave it out."
        )
    return [as_frame(table, "X_df", [time_col]) for table in listed_frames(X_df)]


def split_off_empty(
    X_df: Any, time_col: str, exog_vars: Collection[str]
) -> tuple[list[Frame], list[str]]:
    """As `as_tables`, and the covariates that only frames without rows name: no event is due."""
    given = listed_frames(X_df)
    tables = as_tables(
        [own for own in given if not is_empty_frame(own)] or None, time_col, exog_vars
    )
    named = [name for name in exog_vars if any(name in own.columns for own in given)]
    return tables, [name for name in named if not any(name in own.columns for own in tables)]


def no_events(names: list[str], sales: Sales, past: Mapping[str, Covariate | None]) -> list[Frame]:
    """For each covariate, a list of events whose one row lies long before the history."""
    time = sales.timeline.times(-_LONG_BEFORE, 1 - _LONG_BEFORE)
    frames = []
    for name in names:
        own = past[name]
        event = own.categories[0] if own and own.categories else 1
        day = time.normalize() if own and own.days else time
        frames.append(as_frame(pd.DataFrame({sales.names.time: day, name: event}), "X_df"))
    return frames


def locate_tables(
    frames: list[Frame], sales: Sales, names: Collection[str]
) -> list[CovariateTable]:
    """Those frames that hold any of these covariates."""
    tables = []
    for frame in frames:
        if any(name in frame.columns for name in names):
            rows = sales.match(frame, "X_df")
            report_unmatched(*unmatched_rows(frame, rows, sales))
            codes, times = read_times(frame, sales.names.time, "X_df")
            held = [name for name in names if name in frame.columns]
            counts = np.bincount(codes[rows.group >= 0], minlength=len(times))
            by_time = locate_times(frame, rows, times, counts, held, sales.timeline)
            tables.append(by_time.for_rows(frame, rows, codes))
    return tables


def unmatched_rows(frame: Frame, rows: RowGroups, sales: Sales) -> tuple[int, list[str], list[str]]:
    """How many rows are of no series, their key columns, and the keys of the first few."""
    unmatched = np.flatnonzero(rows.group < 0)
    if not len(unmatched):
        return 0, [], []
    keys = [key for key in (*sales.keys, sales.names.id) if key in frame.columns]
    examples = frame.select(keys)[unmatched].unique(maintain_order=True).head(_EXAMPLES)
    return len(unmatched), keys, ["/".join(map(str, row)) for row in examples.rows()]


def report_unmatched(count: int, keys: list[str], examples: list[str]) -> None:
    if count:
        notify(
            f"{count:,} rows of `X_df` are for series that `df` lacks, and were left out: "
            f"{keys} = {listing(examples)}. Check their spelling, or give those series rows in "
            "`df`."
        )


def require_one_frame(count: int, column: str, sales: Sales, first: int, stop: int) -> None:
    """`count` frames hold a covariate that is needed at positions `first` to `stop` - 1."""
    if count != 1:
        span, time_col = sales.timeline.times(first, stop), sales.names.time
        raise ValueError(
            f"Pass `X_df` with the covariate {column!r} in exactly one frame, with {time_col!r} "
            f"from {span[0]} to {span[-1]} and any of the keys {list(sales.keys)}. It is in "
            f"{count} frames."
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
    series: np.ndarray | None = None,
) -> Covariate:
    """A column of `X_df` at positions `first` to `stop` - 1.

    It needs no row where all the series that the row would serve are `excused`, and a list of
    events needs none where there is no event. For the horizon, pass the covariate's `past`, and
    whether that came from a daily calendar. Tables of just some bottom `series` need those.
    """
    holders = [table for table in tables if column in table.frame.columns]
    require_one_frame(len(holders), column, sales, required_from, stop)
    table, rows, timeline = holders[0], holders[0].rows, sales.timeline
    if categories is not None:  # a label that only the horizon has
        categories += tuple(sorted({*labels_of(table.frame, column)[1]} - {"", *categories}))
    read = read_column(table, column, timeline, first, stop, categories, past, was_daily)
    if read is None:
        raise ValueError(
            f"`X_df` has different values of {column!r} for the same keys and date. "
            f"Add the key that it varies by (one of {list(sales.keys)}), or drop the repeated rows."
        )
    covariate, lacking = read
    absent = lacking > ALL_DAYS
    if past is not None and (partly := ((lacking > 0) & ~absent).any(axis=0)).any():
        notify(
            f"`X_df` has {column!r} for only some days of the periods "
            f"{listing(timeline.times(first, stop)[partly].astype(str))}, and those stand for all."
        )
    absent[:, : required_from - first] = False
    series = np.arange(len(rows.group_of_series)) if series is None else series
    if excused is not None and absent.any():
        absent = _unexcused(absent, rows.group_of_series, series, first, excused)
    if absent.any():
        ids = sales.hierarchy.ids[sales.hierarchy.bottom[series]][
            np.any(absent, axis=1)[rows.group_of_series]
        ]
        dates = timeline.times(first, stop)[absent.any(axis=0)].astype(str)
        raise ValueError(
            f"`X_df` has no row of {column!r} at {listing(dates)} for {listing(ids)}. "
            "Add those rows; a null value is allowed and means unknown. "
            "Only a list of events, with a name or a 1 in every row, may leave dates out."
        )
    return covariate


def _unexcused(
    absent: np.ndarray, group: np.ndarray, series: np.ndarray, first: int, excused: Excused
) -> np.ndarray:
    """Those of the `absent` (groups, dates) at which some series is on sale."""
    needed = np.zeros_like(absent)
    for batch in slices(len(group), max(1, 2**22 // absent.shape[1])):
        place, date = np.nonzero(absent[group[batch]])
        place += batch.start
        on_sale = ~excused(series[place], first + date)
        needed[group[place[on_sale]], date[on_sale]] = True
    return needed
