"""Cells before they are interpreted. Each distinct value is kept, and so parsed, once."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


def clean(value: Any) -> Any:
    """Text without stray spaces, invisible marks or a spreadsheet's wrapping; others unchanged."""
    if not isinstance(value, str):
        return value
    if not (value.isascii() and value.isprintable()):
        value = " ".join(unicodedata.normalize("NFC", value.translate(_INVISIBLE)).split())
    value = value.strip()
    return value[2:-1] if value.startswith('="') and value.count('"') == 2 else value


def as_text(value: Any) -> str:
    """A cell as its author sees it: a spreadsheet stores the key 7 as 7.0."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


@dataclass(frozen=True)
class FileCells:
    """Row `i` holds `values[codes[i]]`, or nothing if its code is -1.

    `written` are the cells before `clean`, if that changed any.
    """

    codes: np.ndarray
    values: pd.Index
    written: "FileCells | None" = None

    @classmethod
    def of(cls, column: pd.Series) -> "FileCells":
        codes, found = pd.factorize(column)
        values = pd.Index(found)
        if isinstance(values, pd.CategoricalIndex):
            values = values.astype(values.categories.dtype)
        written = None
        if values.dtype.kind == "O":
            cleaned = [None if (cell := clean(value)) == "" else cell for value in values]
            if any(
                (cell or "") != value
                for cell, value in zip(cleaned, values, strict=True)
                if isinstance(value, str)
            ):
                written = cls(codes.astype(np.int32), values)
            merged, distinct = pd.factorize(np.fromiter(cleaned, object, len(cleaned)))
            codes, values = np.append(merged, -1)[codes], pd.Index(distinct, dtype=object)
        return cls(codes.astype(np.int32), values, written)

    @property
    def filled(self) -> np.ndarray:
        return self.codes >= 0

    @property
    def typed(self) -> bool:
        """Whether the file itself says what every value is."""
        return self.values.dtype.kind != "O"

    def spread(self, per_value: Any, blank: Any) -> np.ndarray:
        return np.append(np.asarray(per_value, np.asarray(blank).dtype), blank)[self.codes]

    def where(self, test: Callable[[Any], Any]) -> np.ndarray:
        return self.spread([bool(test(value)) for value in self.values], False)

    def take(self, rows: np.ndarray) -> "FileCells":
        codes = self.codes[rows]
        used = np.zeros(len(self.values) + 1, bool)
        used[codes] = True
        renumbered = np.append(np.cumsum(used[:-1]) - 1, -1).astype(np.int32)
        written = self.written and self.written.take(rows)
        return FileCells(renumbered[codes], self.values[used[:-1]], written)


@dataclass(frozen=True)
class FileTable:
    """The rows under a header. `lines` numbers them as the user's editor does.

    Attributes:
        above: The few rows just above the header.
        merged: For a column, the lines that only repeat a cell merged down over them.
    """

    source: str
    header: list[Any]
    columns: list[FileCells]
    lines: np.ndarray
    header_line: int = 1
    unit: str = "line"
    delimiter: str | None = None
    above: Sequence[Sequence[Any]] = ()
    merged: dict[int, list[int]] = field(default_factory=dict)

    def name(self, column: int) -> str:
        return as_text(self.header[column])

    def row(self, row: int) -> list[Any]:
        return [own.values[own.codes[row]] if own.codes[row] >= 0 else "" for own in self.columns]

    def counted_once(self, amounts: Sequence[int]) -> "FileTable":
        """A merged label belongs to each of its rows, but a merged amount only to the first."""
        columns = list(self.columns)
        for column in self.merged.keys() & set(amounts):
            codes, values = columns[column].codes, columns[column].values
            repeats = np.isin(self.lines, self.merged[column])
            columns[column] = FileCells(np.where(repeats, -1, codes), values)
        return replace(self, columns=columns)

    def take(self, rows: np.ndarray) -> "FileTable":
        if rows.all():
            return self
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def at(self, rows: Sequence[int] | np.ndarray) -> str:
        """Where these rows are, for a message."""
        shown = ", ".join(str(line) for line in self.lines[rows[:5]])
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        return f"{self.source}, {self.unit}{'s' * (len(rows) > 1)} {shown}{more}"

    def cell(self, column: int, code: int) -> str:
        """Where a value first stands, and the value, for a message."""
        cells = self.columns[column]
        place = self.at([int(np.argmax(cells.codes == code))])
        return f"{place}, column {self.name(column)!r}: {as_text(cells.values[code])!r}"
