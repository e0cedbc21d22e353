"""A file of covariates, keyed by date and any of the keys."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from .columns import read_covariate, read_key
from .header import find_column
from .options import ReadOptions
from .periods import at_freq, one_row_per_period
from .sales import SalesFile
from .source import read_table
from .time_column import find_time
from .totals import without_footer


def read_covariates_file(
    path: Path,
    keys: Sequence[str],
    covariates: Sequence[str],
    sales: SalesFile,
    options: ReadOptions,
) -> pd.DataFrame:
    """The keys and covariates that the file has, with times named and dated as in `sales`."""
    names = [*keys, *covariates]
    table = read_table(path, [*names, sales.time_col], replace(options, sheet=None))
    found = {name: at for name in names if (at := find_column(table, name)) is not None}
    if not any(name in found for name in covariates):
        raise ValueError(
            f"{path} has none of the covariates {list(covariates)}. Name one of its columns with "
            "--covariate, or leave the file out."
        )
    given = sales.time_col if find_column(table, sales.time_col) is not None else None
    time = find_time(table, given, found.values(), options, f"the header {sales.time_col!r}")
    amounts = [found[name] for name in covariates if name in found]
    table = without_footer(table, time.columns, amounts, options)
    times = time.read(table, options)
    dates = at_freq(times, sales.periods, options)
    columns = {sales.time_col: dates}
    for name, column in found.items():
        columns[name] = (
            read_key(table, column) if name in keys else read_covariate(table, column, options)
        )
    frame = pd.DataFrame(columns)
    by = [sales.time_col, *(key for key in keys if key in found)]
    is_finer = sales.periods is not None and dates.nunique() < times.nunique()
    is_calendar = all(isinstance(columns[name], pd.Categorical) for name in found)
    if is_finer and is_calendar and isinstance(times, pd.DatetimeIndex) and times.is_normalized:
        return frame.assign(**{sales.time_col: times})  # a period may hold several events
    return one_row_per_period(frame, by, None) if is_finer else frame
