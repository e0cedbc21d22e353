"""A file of covariates, keyed by date and any of the keys."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from .columns import read_covariate, read_key, read_time
from .header import TIME_NAMES, choose_column, find_column
from .options import ReadOptions
from .source import read_table
from .totals import without_footer


def read_covariates_file(
    path: Path, keys: Sequence[str], covariates: Sequence[str], time_col: str, options: ReadOptions
) -> pd.DataFrame:
    """The keys and covariates that the file has, with its time column renamed `time_col`."""
    names = [*keys, *covariates]
    table = read_table(path, [*names, time_col], replace(options, sheet=None))
    found = {name: at for name in names if (at := find_column(table, name)) is not None}
    if not any(name in found for name in covariates):
        raise ValueError(
            f"{path} has none of the covariates {list(covariates)}. Name one of its columns with "
            "--covariate, or leave the file out."
        )
    time = find_column(table, time_col)
    if time is None:
        advice = f"the header {time_col!r}"
        time = choose_column(table, None, TIME_NAMES, found.values(), advice)
    table = without_footer(table, time, [found[n] for n in covariates if n in found], options)
    columns = {time_col: read_time(table, time, options)}
    for name, column in found.items():
        columns[name] = (
            read_key(table, column) if name in keys else read_covariate(table, column, options)
        )
    return pd.DataFrame(columns)
