"""Covariates from `df`, `upper_df` and `X_df`, each kept at the keys that it varies by."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..core.notices import listing
from ..hierarchy.covariate import Covariate
from ..hierarchy.structure import Hierarchy
from ..upper.events import notify_unseen
from .columns import Frame, as_frame, as_text, factorize, numbers
from .sales import Rows, Sales
from .timeline import read_times
from .upper_history import EarlyHistory

_PROBE_ROWS = 20_000
_MOST_GROUPS = 1000

Categories = tuple[str, ...] | None


def check_exog_vars(exog_vars: Any) -> dict[str, list[str]]:
    """Each covariate's ways of going upward."""
    if exog_vars is None:
        return {}
    if not isinstance(exog_vars, Mapping):
        raise TypeError(
            f"`exog_vars` must be a dict, as in {{'promo': 'mean'}}; got {exog_vars!r}."
        )
    checked = {
        name: [how] if isinstance(how, str) else list(how) for name, how in exog_vars.items()
    }
    for name, ways in checked.items():
        if not ways or not set(ways) <= {"sum", "mean"}:
            raise ValueError(f"exog_vars[{name!r}] must be 'sum', 'mean' or both; got {ways}.")
    return checked


def as_tables(X_df: Any, time_col: str, exog_vars: Mapping[str, Any]) -> list[Frame]:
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


def categories_of(frames: list[Frame], column: str) -> Categories:
    """The sorted labels of a text or categorical column in these frames; None if it is numeric."""
    holders = [frame for frame in frames if column in frame.columns]
    texts = [frame for frame in holders if _is_text(frame, column)]
    if not texts or (texts[0] is not holders[0] and not holders[0][column].is_null().all()):
        return None
    return tuple(sorted({label for frame in texts for label in _labels(frame, column)[1]} - {""}))


def _is_text(frame: Frame, column: str) -> bool:
    values = frame[column]
    if values.dtype == nw.Object:  # pandas keeps text that starts with many nulls as objects
        return all(isinstance(label, str) for label in values[factorize(values)[1]].to_list())
    return values.dtype in (nw.String, nw.Categorical, nw.Enum)


def _labels(frame: Frame, column: str) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the labels, -1 for a null, and the labels."""
    if frame[column].is_null().all():
        return np.full(len(frame), -1), []
    codes, examples = factorize(frame[column])
    return codes, [label.strip() for label in as_text(frame[column][examples])]


def _codes(frame: Frame, column: str, categories: tuple[str, ...]) -> np.ndarray:
    rows, labels = _labels(frame, column)
    book = {label: float(code) for code, label in enumerate(categories)}
    return np.array([*(book.get(label, np.nan) for label in labels), np.nan], np.float32)[rows]


def covariate_values(
    frame: Frame, column: str, name: str, categories: Categories = None
) -> np.ndarray:
    if categories is not None:
        return _codes(frame, column, categories)
    if frame[column].is_null().all():  # such a column has no type to speak of
        return np.full(len(frame), np.nan, np.float32)
    values = numbers(frame, column, name).astype(np.float32)
    if np.isinf(values).any():
        raise ValueError(f"Column {column!r} of `{name}` holds infinite values. Set them to null.")
    return values


def _scatter(
    group: np.ndarray, position: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> np.ndarray | None:
    """The values as a matrix with NaN for absent rows, or None if two rows disagree."""
    matrix = np.full(shape, np.nan, np.float32)
    matrix[group, position] = values
    return matrix if np.array_equal(matrix[group, position], values, equal_nan=True) else None


def shared_levels(hierarchy: Hierarchy) -> list[np.ndarray]:
    """The labels of the few-series levels at which a covariate may be stored, coarsest first."""
    small = (
        rows
        for name, rows in hierarchy.levels.items()
        if len(rows) <= _MOST_GROUPS and not hierarchy.is_bottom(name)
    )
    labels = (hierarchy.labels(rows) for rows in sorted(small, key=len))
    return [
        np.zeros(len(hierarchy.bottom), np.int64),
        *(group for group in labels if group is not None),
    ]


def shared_covariate(
    values: np.ndarray,
    sales: Sales,
    series: np.ndarray,
    position: np.ndarray,
    categories: Categories,
) -> Covariate | None:
    """Bottom rows' values at the coarsest level whose series' rows all agree, if there is one."""
    probe = np.random.default_rng(0).integers(len(values), size=_PROBE_ROWS)
    for group in shared_levels(sales.hierarchy):
        shape = (group.max() + 1, sales.timeline.length)
        if _scatter(group[series[probe]], position[probe], values[probe], shape) is not None:
            matrix = _scatter(group[series], position, values, shape)
            if matrix is not None:
                return Covariate(group, matrix, categories)
    return None


def own_covariate(
    values: np.ndarray,
    series: np.ndarray,
    position: np.ndarray,
    shape: tuple[int, int],
    categories: Categories,
) -> Covariate:
    """Bottom rows' values, series by series."""
    matrix = _scatter(series, position, values, shape)
    if matrix is None:
        # Several rows for one series and date: their mean, or the label that sorts last.
        matrix = np.full(shape, np.nan, np.float32)
        rows = pd.Series(values, dtype=np.float64).groupby(
            series.astype(np.int64) * shape[1] + position
        )
        merged = rows.mean() if categories is None else rows.max()
        matrix.reshape(-1)[merged.index] = merged
    return Covariate(np.arange(shape[0]), matrix, categories)


def from_bottom_rows(
    frame: Frame,
    sales: Sales,
    series: np.ndarray,
    position: np.ndarray,
    column: str,
    categories: Categories,
    rows: np.ndarray | slice = slice(None),
) -> Covariate:
    """A column of `df`, from some of its rows."""
    values = covariate_values(frame, column, "df", categories)[rows]
    series, position = series[rows], position[rows]
    shared = shared_covariate(values, sales, series, position, categories)
    return shared or own_covariate(values, series, position, sales.history.shape, categories)


def from_tables(
    tables: list[Frame],
    column: str,
    sales: Sales,
    first: int,
    stop: int,
    required_from: int,
    categories: Categories = None,
) -> Covariate:
    """A column of `X_df` at positions `first` to `stop` - 1."""
    holders = [table for table in tables if column in table.columns]
    timeline, time_col = sales.timeline, sales.names.time
    if len(holders) != 1:
        span = timeline.times(required_from, stop)
        raise ValueError(
            f"Pass `X_df` with the covariate {column!r} in exactly one frame, with {time_col!r} "
            f"from {span[0]} to {span[-1]} and any of the keys {list(sales.keys)}. It is in "
            f"{len(holders)} frames."
        )
    table = holders[0]
    rows = sales.match(table, "X_df")
    codes, times = read_times(table, time_col, "X_df")
    position = timeline.positions(times, "X_df")[codes] - first
    wanted = (rows.group >= 0) & (position >= 0) & (position < stop - first)
    group, position, shape = rows.group[wanted], position[wanted], (rows.n_groups, stop - first)
    matrix = _scatter(
        group, position, covariate_values(table, column, "X_df", categories)[wanted], shape
    )
    if categories is not None:
        codes, labels = _labels(table, column)
        present = {labels[code] for code in np.unique(codes[wanted]) if code >= 0}
        if unseen := sorted(present - {"", *categories}):
            notify_unseen(column, unseen)
    if matrix is None:
        raise ValueError(
            f"`X_df` has different values of {column!r} for the same keys and date. "
            f"Add the key that it varies by (one of {list(sales.keys)}), or drop the repeated rows."
        )
    absent: np.ndarray = np.ones(shape, bool)
    absent[group, position] = False
    absent[:, : required_from - first] = False
    if absent.any():
        ids = sales.hierarchy.ids[sales.hierarchy.bottom][
            np.any(absent, axis=1)[rows.group_of_series]
        ]
        dates = timeline.times(first, stop)[absent.any(axis=0)].astype(str)
        raise ValueError(
            f"`X_df` has no row of {column!r} at {listing(dates)} for {listing(ids)}. "
            "Add those rows; a null value is allowed and means unknown."
        )
    return Covariate(rows.group_of_series, matrix, categories)


def from_early_history(
    early: EarlyHistory, column: str, way: str, categories: Categories
) -> Covariate | None:
    """A column of `upper_df`, which holds it already summed or averaged over each group."""
    found = [name for name in (f"{column}_{way}", column) if name in early.frame.columns]
    if not found:
        return None
    rows: Rows = early.rows
    matrix = np.full(early.values.shape, np.nan, np.float32)
    matrix[rows.group, early.position] = covariate_values(
        early.frame, found[0], "upper_df", categories
    )
    if way == "sum" and categories is None:
        matrix /= np.bincount(rows.group_of_series)[:, None]
    return Covariate(rows.group_of_series, matrix, categories)
