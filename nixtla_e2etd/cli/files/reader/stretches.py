"""Files whose rows have keys, a start and an end: the assortment, and incidents."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ....frames.columns import Names
from .columns import read_labels
from .dates import parse_times
from .header import find_column
from .options import ReadOptions
from .periods import CalendarPeriods, Periods
from .source import NoRowsError, read_table
from .table import FileCells, FileTable, as_text

_BOUNDS = ("start", "end")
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


def _read(
    path: Path, labels: list[str], dates: Sequence[str], options: ReadOptions, content: str
) -> pd.DataFrame:
    """By line. Every column, so that a misspelt key is refused. Any cell may be empty."""
    names = [*labels, *dates]
    try:
        table = read_table(path, names, replace(options, sheet=None))
    except NoRowsError:
        return pd.DataFrame({name: pd.Series(dtype=float) for name in _BOUNDS})
    options = options.of_other_file(content)
    found = {at: name for name in names if (at := find_column(table, name)) is not None}
    bounds = read_dates(table, [at for at, name in found.items() if name in dates], options)
    columns = {
        found.get(at, table.name(at)): at
        for at, cells in enumerate(table.columns)
        if at in found or cells.filled.any()
    }
    return pd.DataFrame(
        {
            name: bounds[at] if at in bounds else read_labels(table, at, name, options)
            for name, at in columns.items()
        }
    ).set_axis(pd.Index(table.lines, name=table.unit))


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
