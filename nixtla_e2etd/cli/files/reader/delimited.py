"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from ....core.notices import notify
from .encoding import decode
from .header import HEADER_ROWS, SEARCHED_ROWS, find_header
from .options import ReadOptions
from .table import FileCells, FileTable, clean

_DELIMITERS = ",;\t|"
_HEAD_CHARACTERS = 1 << 20
_UNCLOSED = re.compile(r'(?<![^\t\n]) *"(?!(?:[^"\t\n]|"")*" *(?![^\t\n]))[^\t\n]*')


class _StrayQuoteError(ValueError):
    def __init__(self, source: str, line: int) -> None:
        self.place = f"{source}, line {line}"
        super().__init__(
            f"{self.place}: a quotation mark is not closed in its field, and would swallow the "
            "next rows. Close or remove it."
        )


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: list[str]
    above: list[list[str]]
    first_line: int
    header_line: int
    names_found: int
    widest: int


def read_delimited(
    data: bytes, source: str, expected: Sequence[str], options: ReadOptions
) -> FileTable:
    text = decode(data, source, options.encoding)
    if "\r" in text:
        text = re.sub(r"\r*\n|\r", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    if not text or text.isspace():
        raise ValueError(f"{source} is empty.")
    text += "" if text.endswith("\n") else "\n"
    layout = _best_layout(text, expected, options)
    try:
        frame, lines = _records(text, source, layout)
    except _StrayQuoteError as stray:
        if layout.delimiter != "\t":
            raise
        # Programs that write tabs seldom quote, so there the mark is part of the text.
        notify(f"{stray.place}: a quotation mark opens a field, and was read as text.")
        text = _UNCLOSED.sub(lambda field: '"' + field[0].replace('"', '""') + '"', text)
        layout = _best_layout(text, expected, replace(options, delimiter="\t"))
        frame, lines = _records(text, source, layout)
    columns = [FileCells.of(frame[column]) for column in frame]
    header, width = [clean(name) for name in layout.header], len(layout.header)
    table = FileTable(
        source,
        header,
        columns[:width],
        lines,
        layout.header_line,
        "line",
        layout.delimiter,
        layout.above,
    )
    for surplus in columns[width:]:
        if surplus.filled.any():
            raise ValueError(_too_many_fields(table.at(np.flatnonzero(surplus.filled)), layout))
    return table


def _best_layout(text: str, expected: Sequence[str], options: ReadOptions) -> _Layout:
    head = text[:_HEAD_CHARACTERS]
    layouts = [_layout(head, mark, expected) for mark in options.delimiter or _DELIMITERS]
    return max(layouts, key=lambda own: (own.names_found, len(own.header)))


def _layout(head: str, delimiter: str, expected: Sequence[str]) -> _Layout:
    # A row from each line, so that a stray quote in a title cannot swallow the header.
    lines = list(islice(io.StringIO(head), SEARCHED_ROWS))
    records = [_first_row(lines[start:], delimiter) for start in range(len(lines))]
    position, names_found = find_header([row for row, _ in records], expected)
    header, n_lines = records[position]
    widest = max(len(row) for row, _ in records)
    above = [list(map(clean, row)) for row, _ in records[:position][1 - HEADER_ROWS :]]
    return _Layout(delimiter, header, above, position + 1, position + n_lines, names_found, widest)


def _first_row(lines: list[str], delimiter: str) -> tuple[list[str], int]:
    """Its cells, and the lines that it takes: a quoted cell can hold line breaks."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return [], 1


def _records(text: str, source: str, layout: _Layout) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows under the header, and the line on which each begins."""
    *head, body = text.split("\n", layout.header_line)
    if _swallows_rows(head[layout.first_line - 1 :], layout.delimiter, layout.widest):
        raise _StrayQuoteError(source, layout.first_line)
    frame = _parse(body, source, layout)
    lines = layout.header_line + 1 + np.arange(len(frame))
    if '"' not in body:
        return frame, lines
    breaks = _count_in_cells(frame, "\n")
    lines += np.cumsum(breaks) - breaks
    # Commas are common in text, but tabs are not.
    tabs = _count_in_cells(frame, "\t") if layout.delimiter == "\t" else np.zeros_like(breaks)
    doubtful = np.flatnonzero(breaks + tabs)
    every_line, width = text.split("\n") if len(doubtful) else [], len(layout.header)
    for row in doubtful:
        record = every_line[lines[row] - 1 : lines[row] + breaks[row]]
        took_tabs = tabs[row] > 1 if breaks[row] else record[0].count("\t") < width
        if took_tabs or _swallows_rows(record, layout.delimiter, width):
            raise _StrayQuoteError(source, lines[row])
    return frame, lines


def _swallows_rows(record: list[str], delimiter: str, width: int) -> bool:
    """Whether a record of several lines is badly quoted, or each of its lines is a whole row."""
    if len(record) < 2:
        return False
    trimmed = [re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', line) for line in record]
    try:
        list(csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    return all(line.count(delimiter) >= max(width - 1, 1) for line in record if line)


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
            raise _StrayQuoteError(source, layout.header_line + int(found[1])) from None
        raise ValueError(f"{source} cannot be read as CSV ({error}). Save it again.") from None


def _count_in_cells(frame: pd.DataFrame, character: str) -> np.ndarray:
    counts = np.zeros(len(frame), np.int64)
    for column in frame:
        codes, texts = pd.factorize(frame[column])
        counts += np.array([text.count(character) for text in texts], np.int64)[codes]
    return counts


def _too_many_fields(place: str, layout: _Layout) -> str:
    return (
        f"{place}: more fields than the header's {len(layout.header)}. Put values that hold "
        f"{layout.delimiter!r} in double quotes, or set --delimiter."
    )
