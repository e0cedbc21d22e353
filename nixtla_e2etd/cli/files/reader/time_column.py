"""Which column, or which columns together, hold the time."""

from collections.abc import Collection
from dataclasses import dataclass, field

import pandas as pd

from ....core.notices import notify
from .columns import need_filled, read_time
from .date_parts import joined_dates, makes_a_date, part_named, part_number
from .dates import is_date
from .header import (
    TIME_NAMES,
    choose_column,
    find_column,
    need_column,
    unnamed_columns,
    usual_columns,
)
from .options import ReadOptions
from .table import FileTable


@dataclass(frozen=True)
class TimeColumns:
    """`name` is the time's in the frame. `parts` says which column is the year, and so on."""

    name: str
    columns: list[int]
    parts: dict[str, int] = field(default_factory=dict)

    def flag(self, table: FileTable) -> str | None:
        """The --time-col that would choose these columns, if they have a header."""
        if set(self.columns) & set(unnamed_columns(table, ())):
            return None
        return ",".join(map(table.name, self.columns))

    def read(self, table: FileTable, options: ReadOptions) -> pd.Index:
        if not self.parts:
            return read_time(table, self.columns[0], options)
        for column in self.columns:
            need_filled(table, column)
        cells = joined_dates(table, self.parts)
        return cells.values[cells.codes]


def find_time(
    table: FileTable, given: str | None, taken: Collection[int], options: ReadOptions, flag: str
) -> TimeColumns:
    if parts := _parts(table, given, taken, options):
        return TimeColumns("ds", list(parts.values()), parts)
    if given is None and not usual_columns(table, TIME_NAMES, taken):
        dated = [
            column
            for column in unnamed_columns(table, taken)
            if is_date(table.columns[column].values[0], options)
        ]
        if len(dated) == 1:
            notify(
                f"{table.source}: column {dated[0] + 1} has no header, and was read as the time."
            )
            return TimeColumns("ds", dated)
    column = choose_column(table, given, TIME_NAMES, taken, flag)
    return TimeColumns(table.name(column), [column])


def part_columns(table: FileTable, taken: Collection[int]) -> dict[str, int]:
    """The columns named like parts of a date; none if two have the same part."""
    named = [(part_named(name), at) for at, name in enumerate(table.header) if at not in taken]
    found = [(part, column) for part, column in named if part]
    return dict(found) if len(dict(found)) == len(found) else {}


def _parts(
    table: FileTable, given: str | None, taken: Collection[int], options: ReadOptions
) -> dict[str, int]:
    if given is not None and "," in given and find_column(table, given) is None:
        columns = [need_column(table, name.strip(), "--time-col") for name in given.split(",")]
        parts = part_columns(table, set(range(len(table.header))) - set(columns))
        if len(parts) < len(columns) or not makes_a_date(parts):
            raise ValueError(
                f"--time-col {given!r} must name a year, with a quarter, a week, a month, or a "
                "month and a day. Give the columns those names."
            )
        return parts
    parts = part_columns(table, taken)
    if given is not None:
        # Without its year, January of every year would be added up.
        part = part_named(given)
        if part not in parts or part == "year" or options.counts_steps:
            return {}
        if not all(part_number(part, value) for value in table.columns[parts[part]].values):
            return {}
        wanted = {"year", part, "month" if part == "day" else part}
        parts = {own: column for own, column in parts.items() if own in wanted}
    elif set(usual_columns(table, TIME_NAMES, taken)) - set(parts.values()):
        return {}
    whole = any(
        is_date(value, options) for at in parts.values() for value in table.columns[at].values[:1]
    )
    return parts if makes_a_date(parts) and not whole else {}
