"""A file of sales that continues a saved model."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....core.notices import notify
from .header import find_column, fold
from .keys import report_lookalikes
from .layouts import long_rows
from .options import ReadOptions
from .sales import read_amounts
from .source import NoRowsError, read_table


class LaterRows(NamedTuple):
    """The rows up to the last known amount, and the later ones. Neither is summed or redated."""

    sales: pd.DataFrame
    future: pd.DataFrame
    source: str


def read_later_file(
    path: Path,
    keys: Sequence[str],
    covariates: Sequence[str],
    time_col: str,
    target_col: str,
    options: ReadOptions,
) -> LaterRows | None:
    """With the time and the target under the model's names. None if the file has no rows."""
    try:
        table = read_table(path, [*keys, *covariates, time_col, target_col], options)
    except NoRowsError as error:
        notify(f"{error} No sales were added.")
        return None
    if options.time_col is None and find_column(table, time_col) is not None:
        options = replace(options, time_col=time_col)
    if options.target_col is None and find_column(table, target_col) is not None:
        options = replace(options, target_col=target_col)
    rows, source = long_rows(table, keys, covariates, options), table.source
    if options.target_col is None and fold(rows.target_col) not in (fold(target_col), "y"):
        notify(f"{source}: {rows.target_col!r} was read as the model's {target_col!r}.")
    frame = rows.frame
    for key in keys:
        report_lookalikes(source, key, frame[key].cat.categories)
    known, times = frame[rows.target_col].notna(), frame[rows.time_col]
    later = np.asarray(times > times[known].max()) if known.any() else np.ones(len(frame), bool)
    if not known.any():
        notify(f"{source} has no amounts in {rows.target_col!r}. No sales were added.")
    elif later.any() and not any(name in frame for name in covariates):
        notify(f"{source} has no amounts after {times[known].max()}, so its sales end there.")
    frame[rows.target_col] = read_amounts(rows, later, source, options)
    frame = frame.rename(columns={rows.time_col: time_col, rows.target_col: target_col})
    return LaterRows(frame[~later], frame[later], source)
