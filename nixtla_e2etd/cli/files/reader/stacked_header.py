"""Headers of several rows: years, above quarters, months or ISO weeks."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....core.notices import notify
from .date_parts import first_day, makes_a_date, part_named, part_number, spelled_part
from .header import HEADER_ROWS, fold
from .table import FileTable, as_text
from .totals import names_a_total

Row = list[Any]
_LAST_OF_YEAR = {"quarter": 4, "month": 12, "week": 52}


def with_one_header_row(table: FileTable, expected: Sequence[str]) -> FileTable:
    """Join such rows into a header of dates. Any other table is left as it is."""
    width, own = len(table.header), len(table.above)
    rows = [[*row, *[""] * width][:width] for row in (*table.above, table.header)]
    rows += [table.row(row) for row in range(min(HEADER_ROWS - 1, len(table.lines)))]
    top = next((at for at in range(own, -1, -1) if _first_year(rows[at]) is not None), None)
    if top is None or (start := _first_year(rows[top])) is None:
        return table
    wanted = {fold(name) for name in expected}
    parts, stop = {"year": rows[top]}, top + 1
    for at, row in enumerate(rows[stop:], stop):
        labels = [cell for cell in row[:start] if cell != ""]
        if at > own and not (
            start and all(_is_heading(cell, wanted, rows[own]) for cell in labels)
        ):
            break  # a row of sales
        if any(cell != "" for cell in row[start:]):
            part = _part_of_row(row, start, parts)
            if part is None:
                break
            parts[part] = row
        stop = at + 1
    if stop <= own or not makes_a_date(parts):
        return table
    header = _joined(table, parts, rows[top:stop], start)
    below = np.arange(len(table.lines)) >= stop - own - 1
    return replace(table, header=header).take(below)


def _is_year(cell: Any) -> bool:
    return re.fullmatch(r"(19|20)\d\d", as_text(cell)) is not None


def _first_year(row: Row) -> int | None:
    """Where the years begin, if nothing follows them but blanks and totals."""
    start = next((column for column, cell in enumerate(row) if _is_year(cell)), None)
    fits = all(cell == "" or _is_year(cell) or names_a_total(cell) for cell in row[start:])
    return start if fits else None


def _is_heading(cell: Any, wanted: set[str], header: Row) -> bool:
    return fold(cell) in wanted or cell in header or part_named(cell) is not None


def _part_of_row(row: Row, start: int, parts: dict[str, Row]) -> str | None:
    cells = [cell for cell in row[start:] if cell != "" and not names_a_total(cell)]
    spelled = [part for cell in cells if (part := spelled_part(cell))]
    named = [part for cell in row[:start] if (part := part_named(cell)) and part not in parts]
    if 2 * len(spelled) > len(cells):
        part = spelled[0]
    elif not cells or not all(part_number("week", cell) for cell in cells):
        return None
    elif named:
        part = named[0]
    elif "month" in parts:
        part = "day"
    elif not 1 < len({as_text(cell) for cell in parts["year"] if _is_year(cell)}) < len(cells):
        return None  # a year in a title above columns that count steps, or sales under years
    else:
        most = max(part_number("week", cell) or 0 for cell in cells)
        part = "quarter" if most <= 4 else "month" if most <= 12 else "week"
        notify(
            f"The numbers under the years in the header were read as {part}s. If they are not, "
            "write them like Q1, Jan or W01."
        )
    return None if part in parts else part


def _joined(table: FileTable, parts: dict[str, Row], rows: list[Row], start: int) -> Row:
    finest = list(parts)[-1]
    header: Row = []
    cells: dict[str, Any] = dict.fromkeys(parts, "")
    for column in range(len(table.header)):
        place = f"{table.source}, header of column {column + 1}"
        labels = [row[column] for row in rows if row[column] != ""]
        total = next(filter(names_a_total, labels), None)
        before, own = dict(cells), parts[finest][column]
        if column >= start and total is None:  # a year stands once, above its first month
            cells |= {part: row[column] for part, row in parts.items() if row[column] != ""}
        if total is None and (spelled_part(own) or (column >= start and part_number(finest, own))):
            header.append(first_day(cells, place))
            _refuse_fiscal_year(before, cells, finest, place)
        else:
            names = [label for label in labels if not part_named(label)]
            header.append(total or (names[-1] if names else ""))
    return header


def _refuse_fiscal_year(
    before: dict[str, Any], cells: dict[str, Any], part: str, place: str
) -> None:
    if part in _LAST_OF_YEAR and before["year"] == cells["year"]:
        last, following = (part_number(part, own[part]) or 0 for own in (before, cells))
        if last >= _LAST_OF_YEAR[part] and following == 1:
            raise ValueError(
                f"{place}: {as_text(cells[part])!r} follows {as_text(before[part])!r} under one "
                f"year, {as_text(cells['year'])}. Put the calendar year above each {part}."
            )
