"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from .encoding import decode
from .header import SEARCHED_ROWS, find_header
from .options import ReadOptions
from .table import Cells, Table, clean

_DELIMITERS = ",;\t|"
_HEAD_CHARACTERS = 1 << 20


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: list[str]
    header_line: int
    names_found: int
    widest: int


def read_delimited(
    data: bytes, source: str, expected: Sequence[str], options: ReadOptions
) -> Table:
    text = decode(data, source, options.encoding)
    if "\r" in text:
        text = re.sub(r"\r*\n|\r", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    if not text or text.isspace():
        raise ValueError(f"{source} is empty.")
    head = text[:_HEAD_CHARACTERS]
    layouts = [_layout(head, mark, expected) for mark in options.delimiter or _DELIMITERS]
    layout = max(layouts, key=lambda own: (own.names_found, len(own.header)))
    body = "".join(text.split("\n", layout.header_line)[layout.header_line :])
    frame = _parse(body, source, layout)
    lines = layout.header_line + 1 + np.arange(len(frame))
    if '"' in body:
        lines += _earlier_line_breaks(frame)
    columns = [Cells.of(frame[column]) for column in frame]
    header, width = [clean(name) for name in layout.header], len(layout.header)
    table = Table(
        source, header, columns[:width], lines, layout.header_line, "line", layout.delimiter
    )
    for surplus in columns[width:]:
        if surplus.filled.any():
            raise ValueError(_too_many_fields(table.at(np.flatnonzero(surplus.filled)), layout))
    return table


def _layout(head: str, delimiter: str, expected: Sequence[str]) -> _Layout:
    # A row from each line, so that a stray quote in a title cannot swallow the header.
    lines = list(islice(io.StringIO(head), SEARCHED_ROWS))
    records = [_first_row(lines[start:], delimiter) for start in range(len(lines))]
    position, names_found = find_header([row for row, _ in records], expected)
    header, n_lines = records[position]
    widest = max(len(row) for row, _ in records)
    return _Layout(delimiter, header, position + n_lines, names_found, widest)


def _first_row(lines: list[str], delimiter: str) -> tuple[list[str], int]:
    """Its cells, and the lines that it takes: a quoted cell can hold line breaks."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return [], 1


def _parse(body: str, source: str, layout: _Layout) -> pd.DataFrame:
    # The first row fixes the width, with room for trailing delimiters.
    ruler = layout.delimiter.join("-" * (max(layout.widest, len(layout.header)) + 2))
    try:
        return pd.read_csv(
            io.BytesIO(f"{ruler}\n{body}".encode()),
            sep=layout.delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            place = f"{source}, line {layout.header_line + int(found[1]) - 1}"
            raise ValueError(_too_many_fields(place, layout)) from None
        if found := re.search(r"starting at row (\d+)", str(error)):
            raise ValueError(
                f"{source}, line {layout.header_line + int(found[1])}: a quotation mark is never "
                "closed. Close or remove it."
            ) from None
        raise


def _earlier_line_breaks(frame: pd.DataFrame) -> np.ndarray:
    breaks = np.zeros(len(frame), np.int64)
    for column in frame:
        codes, texts = pd.factorize(frame[column])
        breaks += np.array([text.count("\n") for text in texts], np.int64)[codes]
    return np.cumsum(breaks) - breaks


def _too_many_fields(place: str, layout: _Layout) -> str:
    return (
        f"{place}: more fields than the header's {len(layout.header)}. Put values that hold "
        f"{layout.delimiter!r} in double quotes, or set --delimiter."
    )
