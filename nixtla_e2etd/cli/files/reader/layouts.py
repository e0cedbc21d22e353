"""A table as long rows, whether it has a row per sale, a column per date or one per product."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .columns import read_covariate, read_key
from .header import TARGET_NAMES, TIME_NAMES, choose_column, find_column, need_column, usual_columns
from .keys import find_keys
from .melt import product_columns
from .numbers import read_numbers
from .options import ReadOptions
from .source import need_rows
from .stockouts import read_stockouts
from .table import FileTable, clean
from .time_column import find_time
from .totals import without_footer, without_total_columns, without_totals
from .wide import cell_times, check_other_columns, date_columns, header_times, year_by_period

Columns = dict[str, int]


@dataclass(frozen=True)
class LongRows:
    """`blank` marks the rows whose amount is an empty cell."""

    frame: pd.DataFrame
    time_col: str
    target_col: str
    blank: np.ndarray


def long_rows(
    table: FileTable, keys: Sequence[str], covariates: Sequence[str], options: ReadOptions
) -> LongRows:
    key_columns = find_keys(table, [key for key in keys if key != options.melt], options)
    extras = {name: at for name in covariates if (at := find_column(table, name)) is not None}
    flag = options.stockout_col
    if flag is not None and (at := find_column(table, flag)) is not None:
        extras[flag] = at
    taken = {*key_columns.values(), *extras.values()}
    fewest = 1 if options.continued else 2  # a night's file has one date
    is_wide = len(date_columns(table, taken, options)) >= fewest
    is_wide = is_wide or year_by_period(table, taken, fewest) is not None
    is_wide = is_wide and not _names_long(table, taken, options)
    if flag is not None and (flag in extras or not options.continued):
        if is_wide or options.melt is not None:
            raise ValueError(
                f"{table.source} has several amounts in a row, so one column cannot say which were "
                "out of stock. For --stockout-col, give each series and date a row of its own."
            )
        need_column(table, flag, "--stockout-col")
    if options.melt is not None:
        return _read_products(table, key_columns, extras, options.melt, options)
    return (_read_wide if is_wide else _read_long)(table, key_columns, extras, options)


def _names_long(table: FileTable, taken: set[int], options: ReadOptions) -> bool:
    """Whether the header has both a time and a target."""
    return all(
        usual_columns(table, [given] if given else usual, taken)
        for given, usual in ((options.time_col, TIME_NAMES), (options.target_col, TARGET_NAMES))
    )


def _rows_of_sales(
    table: FileTable, keys: Columns, time: list[int], amounts: list[int], options: ReadOptions
) -> FileTable:
    table = without_footer(table.counted_once(amounts), time, amounts, options)
    return need_rows(without_totals(table, [*keys.values(), *time], amounts, options))


def _unpivoted(
    table: FileTable,
    keys: Columns,
    extras: Columns,
    amounts: list[int],
    labels: dict[str, Any],
    target_col: str,
    options: ReadOptions,
) -> LongRows:
    """A row for each cell of `amounts`. `labels` has a value for each, and the time comes last."""
    names = [*keys, *labels, target_col, *extras]
    if len(set(names)) < len(names):
        raise ValueError(
            f"Two of the columns {names} have one name. Rename one, or set --time-col or "
            "--target-col."
        )
    count = len(amounts)
    columns = {
        name: read_key(table, at, name, options).repeat(count) for name, at in keys.items()
    } | labels
    columns[target_col] = read_numbers(table, amounts, options).reshape(-1)
    for name, at in extras.items():
        read = read_stockouts if name == options.stockout_col else read_covariate
        columns[name] = read(table, at, name, options).repeat(count)
    blank = ~np.column_stack([table.columns[column].filled for column in amounts]).reshape(-1)
    return LongRows(pd.DataFrame(columns, copy=False), list(labels)[-1], target_col, blank)


def _read_long(table: FileTable, keys: Columns, extras: Columns, options: ReadOptions) -> LongRows:
    taken = {*keys.values(), *extras.values()}
    time = find_time(table, options.time_col, taken, options, "--time-col")
    taken |= set(time.columns)
    target = choose_column(table, options.target_col, TARGET_NAMES, taken, "--target-col")
    options.habits.time_col, options.habits.target_col = time.flag(table), table.name(target)
    table = _rows_of_sales(table, keys, time.columns, [target], options)
    labels = {time.name: time.read(table, options)}
    return _unpivoted(table, keys, extras, [target], labels, table.name(target), options)


def _read_products(
    table: FileTable, keys: Columns, extras: Columns, name: str, options: ReadOptions
) -> LongRows:
    if find_column(table, name) is not None:
        raise ValueError(
            f"{table.source} has a column {name!r} already. Give --melt another name, or omit it."
        )
    taken = {*keys.values(), *extras.values()}
    time = find_time(table, options.time_col, taken, options, "--time-col")
    options.habits.time_col = time.flag(table)
    products = product_columns(table, {*taken, *time.columns}, options.habits.products)
    table = _rows_of_sales(table, keys, time.columns, products, options)
    products = without_total_columns(table, products, options)
    codes = np.tile(np.arange(len(products)), len(table.lines))
    headers = [table.name(column) for column in products]
    if known := options.labels_of(name):
        headers = [known.find(header, table.source, clean) or header for header in headers]
    labels = {
        name: pd.Categorical.from_codes(codes, headers),
        time.name: time.read(table, options).repeat(len(products)),
    }
    return _unpivoted(table, keys, extras, products, labels, options.target_col or "y", options)


def _read_wide(table: FileTable, keys: Columns, extras: Columns, options: ReadOptions) -> LongRows:
    if extras:
        raise ValueError(
            f"{table.source} has a column per date, so {list(extras)} cannot vary over time in "
            "it. Move the covariates to a --covariates-file."
        )
    if by_year := year_by_period(table, keys.values(), 1 if options.continued else 2):
        year, dated = by_year
        check_other_columns(table, dated, {*keys.values(), year})
        table = _rows_of_sales(table, keys, [year], dated, options)
        times = cell_times(table, year, dated)
    else:
        dated = date_columns(table, keys.values(), options)
        check_other_columns(table, dated, keys.values())
        times = header_times(table, dated, options)
        table = _rows_of_sales(table, keys, [], dated, options)
        times = times[np.tile(np.arange(len(times)), len(table.lines))]
    time_col, target_col = options.time_col or "ds", options.target_col or "y"
    rows = _unpivoted(table, keys, {}, dated, {time_col: times}, target_col, options)
    if times.hasnans:
        real = times.notna()
        return LongRows(rows.frame[real].copy(), time_col, target_col, rows.blank[real])
    return rows
