"""Files with a row for each thing that a planner knows: the range, incidents, overrides, stock."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....frames.columns import Names
from ....frames.questions.stock import DEFAULTS, REQUIRED
from .columns import read_labels
from .dates import parse_times
from .header import find_column
from .numbers import read_numbers
from .options import ReadOptions
from .periods import CalendarPeriods, Periods
from .source import NoRowsError, read_table
from .table import FileCells, FileTable, as_text

_BOUNDS, _FACTOR = ("start", "end"), "factor"
_NEVER = re.compile(r"\b9999[-/.]|[-/.]9999\b")  # the year with which stock systems say "no end"


def read_assortment_file(path: Path, keys: Sequence[str], options: ReadOptions) -> pd.DataFrame:
    return _read(path, [*keys, "like"], _BOUNDS, options, "assortment").reset_index(drop=True)


def read_incidents_file(
    path: Path, keys: Sequence[str], names: Names, periods: Periods | None, options: ReadOptions
) -> pd.DataFrame:
    """It may be a file of --anomalies. Its dates go to the periods that their sales went to."""
    bounds = list(dict.fromkeys([*_BOUNDS, names.time]))
    frame = _read(path, [*keys, names.id, "kind"], bounds, options, "incidents")
    if isinstance(periods, CalendarPeriods) and not periods.within_days:
        for name in frame.select_dtypes(["datetime", "datetimetz"]):
            if len(times := frame[name].dropna()):
                frame[name] = pd.Series(periods.dates(times), times.index)
    return frame


def read_overrides_file(
    path: Path, keys: Sequence[str], names: Names, options: ReadOptions
) -> pd.DataFrame:
    dates = list(dict.fromkeys([*_BOUNDS, names.time]))
    return _read(path, [names.id, *keys], dates, options, "overrides", [names.target, "y", _FACTOR])


def read_stock_file(
    path: Path, keys: Sequence[str], names: Names, options: ReadOptions
) -> pd.DataFrame:
    return _read(path, [names.id, *keys], [], options, "stock", [*REQUIRED, *DEFAULTS])


def _read(
    path: Path,
    labels: list[str],
    dates: Sequence[str],
    options: ReadOptions,
    content: str,
    amounts: Sequence[str] = (),
) -> pd.DataFrame:
    """By line. Every column, so that a misspelt key is refused. Any cell may be empty."""
    names = [*labels, *dates, *amounts]
    try:
        table = read_table(path, names, replace(options, sheet=None))
    except NoRowsError:
        return pd.DataFrame({name: pd.Series(dtype=float) for name in _BOUNDS})
    options = options.of_other_file(content)
    found = {at: name for name in names if (at := find_column(table, name)) is not None}
    parsed: dict[int, Any] = read_dates(table, [at for at in found if found[at] in dates], options)
    parsed |= {at: _amounts(table, at, found[at], options) for at in found if found[at] in amounts}
    columns = {
        found.get(at, table.name(at)): at
        for at, cells in enumerate(table.columns)
        if at in found or cells.filled.any()
    }
    return pd.DataFrame(
        {
            name: parsed[at] if at in parsed else read_labels(table, at, name, options)
            for name, at in columns.items()
        }
    ).set_axis(pd.Index(table.lines, name=table.unit))


def _amounts(table: FileTable, column: int, name: str, options: ReadOptions) -> np.ndarray:
    is_percent = table.columns[column].where(lambda cell: as_text(cell).endswith("%"))
    if name == _FACTOR and is_percent.any():  # 10% may mean a tenth more, or a tenth
        raise ValueError(
            f"{table.at(np.flatnonzero(is_percent))}: {name!r} is a percentage. Write 1.1 for 10% "
            "more, and 0.9 for 10% less."
        )
    return read_numbers(table, [column], options, name)[:, 0]


def read_dates(table: FileTable, columns: list[int], options: ReadOptions) -> dict[int, pd.Series]:
    """Together, since one column may settle whether the day or the month comes first in both."""
    places = [
        (at, code)
        for at in columns
        for code, value in enumerate(table.columns[at].values)
        if not _NEVER.search(as_text(value))
    ]
    if not places:
        return {at: pd.Series(np.nan, range(len(table.lines))) for at in columns}
    values = FileCells.of(pd.Series([table.columns[at].values[code] for at, code in places]))
    first = np.unique(values.codes, return_index=True)[1]
    times = parse_times(values.values, lambda k: table.cell(*places[first[k]]), options)
    by_place = pd.Series(times[values.codes], pd.MultiIndex.from_tuples(places))
    return {
        at: by_place.reindex([(at, code) for code in table.columns[at].codes]).reset_index(
            drop=True
        )
        for at in columns
    }
