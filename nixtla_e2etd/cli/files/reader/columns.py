"""Columns of a table as keys, times and covariates."""

from functools import partial

import numpy as np
import pandas as pd

from .dates import Place, parse_times
from .numbers import UNKNOWN, is_number, read_numbers
from .options import ReadOptions
from .table import Cells, Table, as_text

# Opening hours fill more of their grid than this; the moments of receipts fill far less.
_LEAST_OCCUPANCY = 0.15


def need_filled(table: Table, column: int) -> Cells:
    cells = table.columns[column]
    if not cells.filled.all():
        raise ValueError(
            f"{table.at(np.flatnonzero(~cells.filled))}: column {table.name(column)!r} is empty. "
            "Fill it in on every row, or remove rows that are totals or notes."
        )
    return cells


def _labels(cells: Cells, texts: list[str | None]) -> pd.Categorical:
    codes, labels = pd.factorize(np.array(texts, object))
    return pd.Categorical.from_codes(cells.spread(codes, -1), labels)


def read_key(table: Table, column: int) -> pd.Categorical:
    return read_labels(need_filled(table, column))


def read_labels(cells: Cells) -> pd.Categorical:
    return _labels(cells, [as_text(value) for value in cells.values])


def read_covariate(
    table: Table, column: int, name: str, options: ReadOptions
) -> np.ndarray | pd.Categorical:
    """Numbers if most cells are, so that one typo cannot turn prices into categories."""
    cells = table.columns[column]
    is_text = options.continued.is_text.get(name) if options.continued else None
    if is_text or (is_text is None and not cells.typed):
        texts = [None if as_text(v).lower() in UNKNOWN else as_text(v) for v in cells.values]
        known = cells.spread([text is not None for text in texts], False)
        if is_text or 2 * (cells.where(is_number) & known).sum() < known.sum():
            return _labels(cells, texts)
    return read_numbers(table, [column], options, name)[:, 0]


def read_time(table: Table, column: int, options: ReadOptions) -> pd.Index:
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
