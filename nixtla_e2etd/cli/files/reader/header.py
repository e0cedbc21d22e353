"""Finding the header row, and columns by name."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from typing import Any

from ....core.notices import notify
from .table import FileTable, as_text, clean

SEARCHED_ROWS = 100
HEADER_ROWS = 4  # years, quarters, months, and the names of the keys
PART_NAMES = {
    "year": (
        "year",
        "yr",
        "iso year",
        "calendar year",
        "jahr",
        "année",
        "año",
        "anno",
        "ano",
        "jaar",
    ),
    "quarter": ("quarter", "qtr", "quartal", "trimestre", "kwartaal"),
    "month": (
        *("month", "month name", "month number", "month no", "month num", "month of year", "mth"),
        *("monat", "mois", "mes", "mês", "mese", "maand"),
    ),
    "week": (
        *("week", "wk", "iso week", "week number", "week no", "week num", "week of year"),
        *("calendar week", "woche", "kw", "kalenderwoche", "semaine", "semana", "settimana"),
    ),
    "day": ("day", "day of month", "jour", "día", "dia", "giorno", "dag"),
}
TIME_NAMES = (
    *("ds", "date", "day", "week", "month", "quarter", "year", "period", "time", "timestamp"),
    *("datetime", "order date", "invoice date", "sales date", "sale date", "transaction date"),
    *("week start", "week ending", "datum", "fecha", "data"),
)
TARGET_NAMES = (
    *("y", "sales", "units", "quantity", "qty", "demand", "sold", "units sold", "unit sales"),
    *("volume", "value", "amount", "revenue", "target", "menge", "absatz", "umsatz", "ventas"),
    *("cantidad", "ventes", "quantité", "vendite"),
)


def fold(name: Any) -> str:
    """A name without its case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", as_text(clean(name))).casefold())


def find_header(rows: Sequence[Sequence[Any]], expected: Iterable[str]) -> tuple[int, int]:
    """The row that holds most of the expected names, and how many; failing that, the widest."""
    wanted = {fold(name) for name in expected}
    widths = [sum(clean(cell) != "" for cell in row) for row in rows]
    widest = max(widths)
    # A title such as "Store: | North" can hold a name too, but is narrower than the table.
    merits = [
        (len(wanted.intersection(map(fold, row))) * (width > 1), 2 * width > widest)
        for row, width in zip(rows, widths, strict=True)
    ]
    best = merits.index(max(merits))
    return best, merits[best][0]


def _header_text(table: FileTable) -> str:
    names = [repr(table.name(column)) for column in range(len(table.header))]
    return ", ".join(names[:12]) + ", ..." * (len(names) > 12)


def find_column(table: FileTable, name: str) -> int | None:
    columns = range(len(table.header))
    found = [column for column in columns if table.name(column) == name]
    found = found or [column for column in columns if fold(table.header[column]) == fold(name)]
    if len(found) > 1:
        raise ValueError(
            f"{table.source} has {len(found)} columns named {name!r}, at positions "
            f"{[column + 1 for column in found]}. Rename or remove all but one."
        )
    return found[0] if found else None


def unnamed_columns(table: FileTable, taken: Collection[int]) -> list[int]:
    """Those with cells but no header, or the one that pandas makes up."""
    return [
        column
        for column, cells in enumerate(table.columns)
        if re.fullmatch(r"(Unnamed: \d+)?", table.name(column))
        and column not in taken
        and len(cells.values)
    ]


def close_name(table: FileTable, name: str) -> str | None:
    return next(iter(get_close_matches(name, [as_text(cell) for cell in table.header], 1)), None)


def need_column(table: FileTable, name: str, flag: str) -> int:
    if (column := find_column(table, name)) is not None:
        return column
    close = close_name(table, name)
    raise ValueError(
        f"{table.source} has no column {name!r}; its header is {_header_text(table)}. "
        + (f"Did you mean {close!r} in {flag}?" if close else f"Correct {flag}.")
    )


def usual_columns(table: FileTable, names: Sequence[str], taken: Collection[int]) -> list[int]:
    usual = {fold(name) for name in names}
    return [i for i, cell in enumerate(table.header) if fold(cell) in usual and i not in taken]


def choose_column(
    table: FileTable, given: str | None, names: Sequence[str], taken: Collection[int], flag: str
) -> int:
    """The column that `flag` names, or else the only one with a usual name."""
    if given is not None:
        column = need_column(table, given, flag)
        if column in taken:
            raise ValueError(f"Column {given!r} is in {flag} and has another role. Give it one.")
        return column
    found = usual_columns(table, names, taken)
    if not found:
        raise ValueError(
            f"{table.source} has no column with a name like {names[1]!r}; its header is "
            f"{_header_text(table)}. Name the right one with {flag}."
        )
    if len(found) == 1:
        return found[0]
    rivals = [table.name(column) for column in found]
    if rivals.count(names[0]) != 1:
        raise ValueError(f"{table.source} has the columns {rivals}. Choose one with {flag}.")
    notify(f"Of {rivals} in {table.source}, {names[0]!r} was used. {flag} chooses another.")
    return found[rivals.index(names[0])]
