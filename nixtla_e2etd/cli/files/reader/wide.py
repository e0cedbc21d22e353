"""Tables with a column per date."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ....core.notices import listing, notify
from .columns import need_filled, read_distinct_times
from .date_parts import first_day, part_named, part_number, spelled_part
from .dates import is_time
from .options import ReadOptions
from .table import FileTable
from .totals import names_a_total


def date_columns(table: FileTable, taken: Collection[int], options: ReadOptions) -> list[int]:
    return [i for i, cell in enumerate(table.header) if i not in taken and is_time(cell, options)]


def year_by_period(
    table: FileTable, taken: Collection[int], fewest: int
) -> tuple[int, list[int]] | None:
    """The column of years and those of its periods, under a header like: item, Year, Jan, Feb."""
    free = [column for column in range(len(table.header)) if column not in taken]
    years = [column for column in free if part_named(table.header[column]) == "year"]
    periods = [column for column in free if spelled_part(table.header[column])]
    kinds = {spelled_part(table.header[column]) for column in periods}
    if len(kinds) > 1:  # the quarters are subtotals
        periods = [column for column in periods if spelled_part(table.header[column]) != "quarter"]
    return (years[0], periods) if len(years) == 1 and len(periods) >= fewest else None


def cell_times(table: FileTable, year: int, periods: list[int]) -> pd.DatetimeIndex:
    """The date of each of those cells, row by row; NaT for an empty week 53 of a shorter year."""
    years = need_filled(table, year)
    days = np.full((len(years.values), len(periods)), None)
    for code, value in enumerate(years.values):
        rows, place = years.codes == code, table.cell(year, code)
        for at, column in enumerate(periods):
            name = table.header[column]
            if part_number("week", name) != 53 or table.columns[column].filled[rows].any():
                days[code, at] = first_day({"year": value, spelled_part(name) or "": name}, place)
    codes = years.codes[:, None] * len(periods) + np.arange(len(periods))
    return pd.to_datetime(days.reshape(-1))[codes.reshape(-1)]


def _place(table: FileTable, column: int) -> str:
    where = f"{table.source}, {table.unit} {table.header_line}, column {column + 1}"
    return f"{where}: {table.name(column)!r}"


def check_other_columns(table: FileTable, dated: list[int], taken: Collection[int]) -> None:
    """A mistyped date must not be skipped as if it were a note."""
    others = sorted(set(range(dated[0], len(table.header))) - {*dated, *taken})
    others = [column for column in others if table.columns[column].filled.any()]
    for column in others:
        name = table.name(column)
        is_sum = names_a_total(name) or spelled_part(name) == "quarter"
        if not is_sum and (column < dated[-1] or name[:1].isdigit()):
            raise ValueError(
                f"{_place(table, column)} stands among the dates, but is not one. Correct it, or "
                "remove the column."
            )
    if others:
        notify(f"{table.source}: skipped {listing(map(table.name, others))}, which are not dates.")


def header_times(table: FileTable, dated: list[int], options: ReadOptions) -> pd.Index:
    values = pd.Index([table.header[column] for column in dated], dtype=object)
    times = read_distinct_times(values, lambda code: _place(table, dated[code]), options)
    if times.has_duplicates:
        raise ValueError(
            f"{_place(table, dated[int(np.argmax(times.duplicated()))])} repeats the date of an "
            "earlier column. Correct it, or remove one of them."
        )
    return times
