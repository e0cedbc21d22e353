"""A sales file, long or wide, as a long frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ....core.notices import notify
from .columns import read_covariate, read_key, read_time
from .header import TARGET_NAMES, TIME_NAMES, choose_column, find_column, need_column, usual_columns
from .numbers import read_numbers
from .options import ReadOptions
from .source import need_rows, read_table
from .table import Table
from .totals import without_footer, without_totals
from .wide import date_columns, header_times


@dataclass(frozen=True)
class SalesFile:
    """The rows up to the last known amount, and the later ones. Columns are named as asked."""

    history: pd.DataFrame
    future: pd.DataFrame
    time_col: str
    target_col: str


def read_sales_file(
    path: Path, keys: Sequence[str], covariates: Sequence[str], options: ReadOptions
) -> SalesFile:
    """Read the keys, the time, the target and those of the covariates that the file has."""
    table = read_table(path, [*keys, *covariates], options)
    key_columns = {key: need_column(table, key, "--by") for key in keys}
    if len(set(key_columns.values())) < len(keys):
        raise ValueError(f"--by spells one column in two ways among {list(keys)}. Use one.")
    extras = {name: at for name in covariates if (at := find_column(table, name)) is not None}
    taken = {*key_columns.values(), *extras.values()}
    dated = date_columns(table, taken, options)
    read = _read_wide if len(dated) > 1 and not _names_long(table, taken, options) else _read_long
    frame, time_col, target_col = read(table, key_columns, extras, options)
    known = frame[target_col].notna()
    if not known.any():
        raise ValueError(f"{table.source} has no amounts in {target_col!r}. Check --target-col.")
    last = frame[time_col][known].max()
    later = frame[time_col] > last
    if later.any() and not extras:
        notify(f"{table.source} has no amounts after {last}, so the history ends there.")
    if unknown := int((~known & ~later).sum()):
        notify(f"{table.source}: {unknown:,} empty amounts count as unknown, not as zero.")
    return SalesFile(frame[~later] if later.any() else frame, frame[later], time_col, target_col)


def _names_long(table: Table, taken: set[int], options: ReadOptions) -> bool:
    """Whether the header has both a time and a target."""
    return all(
        usual_columns(table, [given] if given else usual, taken)
        for given, usual in ((options.time_col, TIME_NAMES), (options.target_col, TARGET_NAMES))
    )


def _read_long(
    table: Table, keys: dict[str, int], extras: dict[str, int], options: ReadOptions
) -> tuple[pd.DataFrame, str, str]:
    taken = {*keys.values(), *extras.values()}
    time = choose_column(table, options.time_col, TIME_NAMES, taken, "--time-col")
    target = choose_column(table, options.target_col, TARGET_NAMES, {*taken, time}, "--target-col")
    table = without_footer(table, time, [target], options)
    table = need_rows(without_totals(table, [*keys.values(), time], [target], options))
    columns = {name: read_key(table, column) for name, column in keys.items()}
    columns[table.name(time)] = read_time(table, time, options)
    columns[table.name(target)] = read_numbers(table, [target], options)[:, 0]
    columns |= {name: read_covariate(table, column, options) for name, column in extras.items()}
    return pd.DataFrame(columns), table.name(time), table.name(target)


def _read_wide(
    table: Table, keys: dict[str, int], extras: dict[str, int], options: ReadOptions
) -> tuple[pd.DataFrame, str, str]:
    if extras:
        raise ValueError(
            f"{table.source} has a column per date, so {list(extras)} cannot vary over time in "
            "it. Move the covariates to a --covariates-file."
        )
    time_col, target_col = options.time_col or "ds", options.target_col or "y"
    if len({time_col, target_col, *keys}) < len(keys) + 2:
        raise ValueError("A key is named like the time or target. Set --time-col or --target-col.")
    dated = date_columns(table, keys.values(), options)
    times = header_times(table, dated, keys.values(), options)
    table = without_footer(table, None, dated, options)
    table = need_rows(without_totals(table, list(keys.values()), dated, options))
    columns = {name: read_key(table, column).repeat(len(times)) for name, column in keys.items()}
    columns[time_col] = times[np.tile(np.arange(len(times)), len(table.lines))]
    columns[target_col] = read_numbers(table, dated, options).reshape(-1)
    return pd.DataFrame(columns, copy=False), time_col, target_col
