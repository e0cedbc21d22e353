"""A file of any kind as a table."""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .archive import ZIP_MARK, unpacked
from .delimited import read_delimited
from .header import TARGET_NAMES, TIME_NAMES, fold
from .options import ReadOptions
from .parquet import read_parquet
from .stacked_header import with_one_header_row
from .table import FileTable
from .workbook import read_workbook


class NoRowsError(ValueError):
    """A file is in order, but holds no data: as may happen on a day without sales."""


def read_table(path: Path, names: Sequence[str], options: ReadOptions) -> FileTable:
    """The rows under the header that holds `names`. The content, not the suffix, gives the kind."""
    piped = str(path) == "-"
    source = "standard input" if piped else str(path)
    data = unpacked(sys.stdin.buffer.read() if piped else path.read_bytes(), source)
    expected = [*names, *TIME_NAMES, *TARGET_NAMES]
    expected += [name for name in (options.time_col, options.target_col) if name]
    if data.startswith(b"PAR1"):
        table = read_parquet(data, source)
    elif data.startswith((ZIP_MARK, b"\xd0\xcf\x11\xe0")):
        table = read_workbook(data, source, expected, options.sheet)
    else:
        table = read_delimited(data, source, expected, options)
    filled = np.zeros(len(table.lines), bool)
    for column in table.columns:
        filled |= column.filled
    return need_rows(with_one_header_row(table.take(filled & ~_repeats_header(table)), names))


def need_rows(table: FileTable) -> FileTable:
    if not len(table.lines):
        raise NoRowsError(f"{table.source} has a header but no rows of data.")
    return table


def _repeats_header(table: FileTable) -> np.ndarray:
    """Files that were joined end to end, or paged, repeat their header."""
    same = np.ones(len(table.lines), bool)
    for name, column in zip(table.header, table.columns, strict=True):
        if name != "" and same.any():
            rest, folded = column.take(same), fold(name)
            same[same] = rest.spread([fold(value) == folded for value in rest.values], False)
    return same
