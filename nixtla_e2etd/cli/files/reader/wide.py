"""Tables with a column per date."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ....core.notices import listing, notify
from .columns import read_distinct_times
from .dates import is_time
from .options import ReadOptions
from .table import Table
from .totals import names_a_total


def date_columns(table: Table, taken: Collection[int], options: ReadOptions) -> list[int]:
    return [i for i, cell in enumerate(table.header) if i not in taken and is_time(cell, options)]


def header_times(
    table: Table, dated: list[int], taken: Collection[int], options: ReadOptions
) -> pd.Index:
    """The dates of these columns, once the other columns among them are accounted for."""

    def place(column: int) -> str:
        where = f"{table.source}, {table.unit} {table.header_line}, column {column + 1}"
        return f"{where}: {table.name(column)!r}"

    others = sorted(set(range(dated[0], len(table.header))) - {*dated, *taken})
    others = [column for column in others if table.columns[column].filled.any()]
    for column in others:
        name = table.name(column)
        if not names_a_total(name) and (column < dated[-1] or name[:1].isdigit()):
            raise ValueError(
                f"{place(column)} stands among the dates, but is not one. Correct it, or remove "
                "the column."
            )
    if others:
        notify(f"{table.source}: skipped {listing(map(table.name, others))}, which are not dates.")
    values = pd.Index([table.header[column] for column in dated], dtype=object)
    times = read_distinct_times(values, lambda code: place(dated[code]), options)
    if times.has_duplicates and (values.has_duplicates or not options.drop_time):
        raise ValueError(
            f"{place(dated[int(np.argmax(times.duplicated()))])} repeats the date of an earlier "
            "column. Correct it, or remove one of them."
        )
    return times
