"""`value_col`: each bottom series' prices or margins, past and planned, held as runs of one value.

The table of runs has the series' "id", the positions "first" and "stop", and the "value".
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.limits import check_history_size
from ...core.notices import muted
from ..columns import Frame, as_frame, is_empty_frame, refuse_named_rows
from ..tables.in_rows import categories_of, covariate_values, own_covariate
from ..tables.on_steps import read_column
from ..tables.x_df import listed_frames, locate_tables
from .rows import BottomRows, Sales


def _ids(sales: Sales) -> pd.Index:
    return pd.Index(sales.hierarchy.ids[sales.hierarchy.bottom], dtype=object)


def without_price_lists(X_df: Any, column: str | None, covariates: Any) -> Any:
    """`X_df` less the frames that hold the value `column` and no covariate."""
    if column is None:
        return X_df
    columns = [set(getattr(frame, "columns", ())) for frame in listed_frames(X_df)]
    pairs = zip(listed_frames(X_df), columns, strict=True)
    return [frame for frame, own in pairs if column not in own or own & {*covariates}] or None


def _values(frame: Frame, column: str, name: str) -> np.ndarray:
    if categories_of([frame], column) is not None:
        raise ValueError(f"Column {column!r} of `{name}` is the `value_col`, but holds text.")
    values = covariate_values(frame, column, name)
    refuse_named_rows(frame, name, np.isinf(values), f"have an infinite {column!r}")
    return values


def _as_runs(matrix: np.ndarray, ids: pd.Index, first: int) -> pd.DataFrame:
    """`matrix` is (ids, positions from `first`), with NaN for unknown."""
    differs = np.ones((len(matrix), matrix.shape[1] + 1), bool)
    differs[:, 1:-1] = matrix[:, 1:] != matrix[:, :-1]
    is_known = ~np.isnan(matrix)
    (series, begin), end = (
        np.nonzero(differs[:, :-1] & is_known),
        np.nonzero(differs[:, 1:] & is_known)[1],
    )
    bounds = {"first": first + begin, "stop": first + end + 1}
    return pd.DataFrame({"id": ids[series], **bounds, "value": matrix[series, begin]})


def _fill_gaps(matrix: np.ndarray, runs: pd.DataFrame, ids: pd.Index, first: int) -> None:
    series = ids.get_indexer(runs["id"])
    begin, end = (
        (runs[own].to_numpy() - first).clip(0, matrix.shape[1]) for own in ("first", "stop")
    )
    lengths = (end - begin) * (series >= 0)
    date = np.repeat(begin - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())
    places, values = (series.repeat(lengths), date), runs["value"].to_numpy().repeat(lengths)
    matrix[places] = np.where(np.isnan(matrix[places]), values, matrix[places])


def _laid_over(
    held: pd.DataFrame | None, matrix: np.ndarray, ids: pd.Index, first: int
) -> pd.DataFrame:
    """What `matrix` knows takes the place of what was `held`. It is overwritten."""
    if held is None or not len(held):
        return _as_runs(matrix, ids, first)
    # A step more on each side lets a run go on, in place of a new one each night.
    matrix, first = np.pad(matrix, ((0, 0), (1, 1)), constant_values=np.nan), first - 1
    stop = first + matrix.shape[1]
    _fill_gaps(matrix, held, ids, first)
    before = held[held["first"] < first].assign(stop=lambda runs: runs["stop"].clip(upper=first))
    after = held[held["stop"] > stop].assign(first=lambda runs: runs["first"].clip(lower=stop))
    runs = pd.concat([before, _as_runs(matrix, ids, first), after]).sort_values(["id", "first"])
    last = runs.shift()
    begins = (
        (runs["id"] != last["id"])
        | (runs["first"] != last["stop"])
        | (runs["value"] != last["value"])
    )
    stops = runs["stop"].to_numpy()[np.r_[begins.to_numpy()[1:], True][: len(runs)]]
    return runs[begins.to_numpy()].assign(stop=stops).reset_index(drop=True)


def with_rows(
    held: pd.DataFrame | None, rows: BottomRows, sales: Sales, column: str | None, name: str
) -> pd.DataFrame | None:
    """With the prices in the `rows` of the frame `name`, if it has them."""
    if column is None or column not in rows.frame.columns:
        return held
    first, ids = int(rows.position.min()), _ids(sales)
    # A frame in parts has few series in each.
    is_held = (np.bincount(rows.series, minlength=len(ids)) > 0) | (held is not None)
    series, place = np.flatnonzero(is_held), (is_held.cumsum() - 1)[rows.series]
    shape, values = (
        (len(series), int(rows.position.max()) + 1 - first),
        _values(rows.frame, column, name),
    )
    matrix = own_covariate(values, place, rows.position - first, shape, None).values
    return _laid_over(held, matrix, ids[series], first)


def with_tables(
    held: pd.DataFrame | None, X_df: Any, sales: Sales, column: str | None
) -> pd.DataFrame | None:
    """With the prices in `X_df`, if it has any."""
    for data in listed_frames(X_df):
        if column not in getattr(data, "columns", ()) or is_empty_frame(data):
            continue
        assert column is not None
        frame, timeline = as_frame(data, "X_df", [sales.names.time]), sales.timeline
        _values(frame, column, "X_df")
        with muted():  # a covariate's rows are reported where it is read
            (table,) = locate_tables([frame], sales, [column])
        bounds = table.position
        if bounds is None:
            bounds = np.floor(timeline.covered(frame[sales.names.time], "X_df")[0])
        first, stop = max(int(bounds.min()), 0), int(bounds.max()) + 1
        if stop <= first:
            continue
        check_history_size(len(sales.hierarchy.bottom), stop - first, "X_df")
        table = replace(table, lists_events=False)
        if (read := read_column(table, column, timeline, first, stop, None, None, False)) is None:
            raise ValueError(
                f"`X_df` has different values of {column!r} for the same keys and date. Add the "
                f"key that it varies by (one of {list(sales.keys)}), or drop the repeated rows."
            )
        held = _laid_over(held, read[0].values[read[0].group], _ids(sales), first)
    return held


def prices_between(runs: pd.DataFrame | None, sales: Sales, first: int, stop: int) -> np.ndarray:
    """(bottom series, positions); NaN for a series that has none.

    A date without a price takes the latest in the history up to it, or else the next one.
    """
    ids, length = _ids(sales), sales.timeline.length
    matrix = np.full((len(ids), stop - first), np.nan)
    if runs is None:
        return matrix
    _fill_gaps(matrix, runs, ids, first)
    runs = runs.sort_values("first", kind="stable")

    def by_series(own: pd.DataFrame, keep: Any) -> np.ndarray:
        own = own.drop_duplicates("id", keep=keep)
        return np.r_[own["value"], np.nan][pd.Index(own["id"]).get_indexer(ids)]

    latest = by_series(runs[runs["first"] < min(first, length)], "last")
    latest = np.where(np.isnan(latest), by_series(runs, "first"), latest)
    for position, column in enumerate(matrix.T, first):
        np.copyto(column, latest, where=np.isnan(column))
        latest = column if position < length else latest
    return matrix
