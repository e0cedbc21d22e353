"""Spreadsheets: xlsx, and the older and open formats that the same library reads."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....core.notices import notify
from ..optional import require
from .header import HEADER_ROWS, SEARCHED_ROWS, find_header, fold
from .table import FileCells, FileTable, clean


def read_workbook(
    data: bytes, source: str, expected: Sequence[str], sheet: str | None
) -> FileTable:
    calamine = require("python_calamine", "Reading a workbook")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name) for name in _names(book, source, sheet)}
        grids = {name: _grid(own) for name, own in sheets.items()}
    except calamine.CalamineError as error:
        raise ValueError(
            f"{source} cannot be read as a workbook ({error}). Save it again, without a password."
        ) from None
    headers = {
        name: find_header(grid[:SEARCHED_ROWS], expected) for name, grid in grids.items() if grid
    }
    if not headers:
        raise ValueError(f"{source} is empty.")
    most = max(found for _, found in headers.values())
    fitting = [name for name, (_, found) in headers.items() if found == most]
    if len(fitting) > 1:
        raise ValueError(f"{source} has the sheets {fitting}. Choose one with --sheet.")
    name = fitting[0]
    if len(headers) > 1:
        notify(f"Of the sheets {list(headers)} in {source}, {name!r} was read; see --sheet.")
    grid, position = grids[name], headers[name][0]
    body = pd.DataFrame(grid[position + 1 :], columns=range(len(grid[position])), dtype=object)
    header = [clean(cell) for cell in grid[position]]
    columns = [FileCells.of(body[column]) for column in body]
    above = [list(map(clean, row)) for row in grid[:position][1 - HEADER_ROWS :]]
    merged: dict[int, list[int]] = {}
    for (top, left), (bottom, _) in sheets[name].merged_cell_ranges or []:
        merged.setdefault(left, []).extend(range(top + 2, bottom + 2))
    lines = position + 2 + np.arange(len(body))
    return FileTable(
        source, header, columns, lines, position + 1, "row", above=above, merged=merged
    )


def _names(book: Any, source: str, sheet: str | None) -> list[str]:
    if sheet is None:
        return [own.name for own in book.sheets_metadata if str(own.visible).endswith(".Visible")]
    if sheet in book.sheet_names:
        return [sheet]
    if found := [name for name in book.sheet_names if fold(name) == fold(sheet)]:
        return found
    raise ValueError(f"{source} has no sheet {sheet!r}. Give --sheet one of {book.sheet_names}.")


def _grid(sheet: Any) -> list[list[Any]]:
    if sheet.start is None:
        return []
    grid = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        if top < len(grid) and left < len(grid[top]):
            for row in grid[top + 1 : bottom + 1]:
                row[left] = grid[top][left]
    return grid
