"""Columns of a table as keys, times and covariates."""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .dates import Place, parse_times
from .labels import as_in_csv
from .numbers import UNKNOWN, is_number, read_numbers
from .options import ReadOptions
from .table import FileCells, FileTable, as_text, clean

# Opening hours fill more of their grid than this; the moments of receipts fill far less.
_LEAST_OCCUPANCY = 0.15


def need_filled(table: FileTable, column: int) -> FileCells:
    _refuse_empty(table, column, ~table.columns[column].filled)
    return table.columns[column]


def _refuse_empty(table: FileTable, column: int, is_empty: np.ndarray) -> None:
    if is_empty.any():
        raise ValueError(
            f"{table.at(np.flatnonzero(is_empty))}: column {table.name(column)!r} is empty. "
            "Fill it in on every row, or remove rows that are totals or notes."
        )


def read_key(table: FileTable, column: int, name: str, options: ReadOptions) -> pd.Categorical:
    labels = read_labels(table, column, name, options)
    _refuse_empty(table, column, labels.codes < 0)
    return labels


def read_labels(
    table: FileTable, column: int, name: str, options: ReadOptions, unknown: Collection[str] = ()
) -> pd.Categorical:
    """As a saved model spells them. Any other text is null if it is empty, or among `unknown`."""
    cells, known = table.columns[column], options.labels_of(name)
    cells = cells.written or cells if known else cells
    place, as_parsed = f"{table.source}, column {name!r}", as_in_csv if table.delimiter else str

    def label(value: Any) -> str | None:
        if known and (found := known.find(as_text(value), place, as_parsed)) is not None:
            return found
        text = as_text(clean(value))
        return None if not text or text.lower() in unknown else text

    codes, labels = pd.factorize(np.array([label(value) for value in cells.values], object))
    return pd.Categorical.from_codes(cells.spread(codes, -1), labels)


def read_covariate(
    table: FileTable, column: int, name: str, options: ReadOptions
) -> np.ndarray | pd.Categorical:
    """Numbers if most cells are, so that one typo cannot turn prices into categories."""
    cells = table.columns[column]
    is_text = options.continued.is_text.get(name) if options.continued else None
    if is_text or (is_text is None and not cells.typed):
        labels = read_labels(table, column, name, options, UNKNOWN)
        known = labels.codes >= 0
        if is_text or 2 * (cells.where(is_number) & known).sum() < known.sum():
            return labels
    return read_numbers(table, [column], options, name)[:, 0]


def read_time(table: FileTable, column: int, options: ReadOptions) -> pd.Index:
    cells = need_filled(table, column)
    return read_distinct_times(cells.values, partial(table.cell, column), options)[cells.codes]


def read_distinct_times(values: pd.Index, place: Place, options: ReadOptions) -> pd.Index:
    times = parse_times(values, place, options)
    if not isinstance(times, pd.DatetimeIndex) or options.continued:  # a model has its grid
        return times
    wall = times.tz_localize(None)
    days = wall.normalize()
    if options.freq is None and not options.drop_time and (wall - days).nunique() > 1:
        ticks = np.unique(times.as_unit("us").asi8)
        grid = np.ptp(ticks) // np.gcd.reduce(np.diff(ticks)) + 1
        if len(ticks) < _LEAST_OCCUPANCY * grid:
            raise ValueError(
                f"{place(int(np.argmax(wall != days)))} has a time of day, and the times are "
                "irregular. Pass --freq D to add them up by day, or the --freq that they have."
            )
    return times
