"""Covariates from `df` and `upper_df`, each kept at the keys that it varies by."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ...core.errors import InputTypeError
from ...hierarchy.covariate import Covariate
from ...hierarchy.structure import Hierarchy
from ..columns import Frame, as_text, factorize, numbers
from ..sales.rows import BottomRows, Sales
from ..sales.upper_history import UpperRows

_PROBE_ROWS = 20_000
_MOST_GROUPS = 1000

Categories = tuple[str, ...] | None


def check_exog_vars(exog_vars: Any) -> dict[str, list[str]]:
    """Each covariate's ways of going upward."""
    if exog_vars is None:
        return {}
    if not isinstance(exog_vars, Mapping):
        raise InputTypeError(
            f"`exog_vars` must be a dict, as in {{'promo': 'mean'}}; got {exog_vars!r}."
        )
    checked = {
        name: [how] if isinstance(how, str) else list(how) for name, how in exog_vars.items()
    }
    for name, ways in checked.items():
        if not ways or not set(ways) <= {"sum", "mean"}:
            raise ValueError(f"exog_vars[{name!r}] must be 'sum', 'mean' or both; got {ways}.")
    return checked


def categories_of(frames: list[Frame], column: str) -> Categories:
    """The sorted labels of a text or categorical column in these frames; None if it is numeric."""
    holders = [frame for frame in frames if column in frame.columns]
    texts = [frame for frame in holders if _is_text(frame, column)]
    if not texts or (texts[0] is not holders[0] and not holders[0][column].is_null().all()):
        return None
    return tuple(sorted({label for frame in texts for label in labels_of(frame, column)[1]} - {""}))


def _is_text(frame: Frame, column: str) -> bool:
    values = frame[column]
    if values.dtype == nw.Object:  # pandas keeps text that starts with many nulls as objects
        return all(isinstance(label, str) for label in values[factorize(values)[1]].to_list())
    return values.dtype in (nw.String, nw.Categorical, nw.Enum)


def labels_of(frame: Frame, column: str) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the labels, -1 for a null, and the labels."""
    if frame[column].is_null().all():
        return np.full(len(frame), -1), []
    codes, examples = factorize(frame[column])
    return codes, [label.strip() for label in as_text(frame[column][examples])]


def _codes(frame: Frame, column: str, categories: tuple[str, ...]) -> np.ndarray:
    rows, labels = labels_of(frame, column)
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


def scatter(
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
        if scatter(group[series[probe]], position[probe], values[probe], shape) is not None:
            matrix = scatter(group[series], position, values, shape)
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
    matrix = scatter(series, position, values, shape)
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
    rows: BottomRows,
    sales: Sales,
    column: str,
    categories: Categories,
    chosen: np.ndarray | slice = slice(None),
) -> Covariate:
    """A column of `df`, from the `chosen` rows."""
    values = covariate_values(rows.frame, column, "df", categories)[chosen]
    series, position = rows.series[chosen], rows.position[chosen]
    shared = shared_covariate(values, sales, series, position, categories)
    return shared or own_covariate(values, series, position, sales.history.shape, categories)


def from_upper_rows(
    rows: UpperRows, column: str, way: str, categories: Categories
) -> Covariate | None:
    """A column of `upper_df`, which holds it already summed or averaged over each group."""
    found = [name for name in (f"{column}_{way}", column) if name in rows.frame.columns]
    if not found:
        return None
    group_of_series = rows.history.group_of_series
    matrix = np.full(rows.history.values.shape, np.nan, np.float32)
    matrix[rows.group, rows.position] = covariate_values(
        rows.frame, found[0], "upper_df", categories
    )
    if way == "sum" and categories is None:
        matrix /= np.bincount(group_of_series)[:, None]
    return Covariate(group_of_series, matrix, categories)
