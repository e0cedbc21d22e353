"""Amounts, whose decimal mark is settled by all of them together."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ....core.notices import notify
from .options import AS_BEFORE, ReadOptions
from .table import FileTable, as_text

UNKNOWN = frozenset({"na", "n/a", "#n/a", "#na", "n.a.", "nan", "null", "none", "<na>", "\\n"})
_DASHES = frozenset({"-", "--", "\u2013", "\u2014"})
_SIGNS = str.maketrans("\u2212\uff0d\uff0e\uff0c", "--.,")
_TRUTH = {"true": 1.0, "false": 0.0}
_CURRENCY = re.compile(r"(?:R|US|[AC])?[$€£¥₹]|(?<![A-Za-z])(?:USD|EUR|GBP|CHF)(?![A-Za-z])")


def _spelling(decimal: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}}"
    return re.compile(rf"(?=.?\d)({grouped}|\d*)(?:{decimal}(\d*))?([eE][+-]?\d+)?")


_SPELLINGS = {".": _spelling(r"\.", ","), ",": _spelling(",", r"\.")}


def readings(value: Any) -> tuple[float | None, float | None]:
    """A cell's amount under a decimal point and under a decimal comma; None where it has none."""
    if isinstance(value, int | float | Decimal | np.number | np.bool_):
        return float(value), float(value)
    if not isinstance(value, str):
        return None, None
    if value.isdecimal():
        return float(value), float(value)
    lower = value.lower()
    if lower in UNKNOWN or lower in _TRUTH:
        return _TRUTH.get(lower, np.nan), _TRUTH.get(lower, np.nan)
    text, factor = _CURRENCY.sub("", value).translate(_SIGNS).lstrip("'").strip(), 1.0
    if text.endswith("%"):
        text, factor = text[:-1], 0.01
    if text.startswith("(") and text.endswith(")"):
        text, factor = text[1:-1], -factor
    elif text.startswith("-"):
        text, factor = text[1:], -factor
    elif text.endswith("-"):
        text, factor = text[:-1], -factor
    else:
        text = text.removeprefix("+")
    return _amount(text.strip(), ".", factor), _amount(text.strip(), ",", factor)


def _amount(text: str, mark: str, factor: float) -> float | None:
    if not (found := _SPELLINGS[mark].fullmatch(text)):
        return None
    whole = found[1] if found[1].isdecimal() else re.sub(r"\D", "", found[1])
    return factor * float(f"0{whole}.{found[2] or 0}{found[3] or ''}")


def is_number(value: Any) -> bool:
    return value in _DASHES or readings(value) != (None, None)


def read_numbers(
    table: FileTable, columns: Sequence[int], options: ReadOptions, covariate: str = ""
) -> np.ndarray:
    """These columns of amounts, or of a `covariate`, as (rows, columns), with NaN for unknown."""
    book: dict[Any, tuple[float | None, float | None]] = {}
    # The first cell that only a point fits, that only a comma fits, and that they read apart.
    witnesses: dict[str, tuple[int, int]] = {}
    for column in columns:
        cells = table.columns[column]
        for code, value in enumerate([] if cells.values.dtype.kind in "biuf" else cells.values):
            if value in book:
                continue
            point, comma = book[value] = _read_cell(table, column, code, value, options)
            if point != comma and point == point:
                kind = "." if comma is None else "," if point is None else "either"
                witnesses.setdefault(kind, (column, code))
    places, marks = {k: table.cell(*at) for k, at in witnesses.items()}, options.habits.decimals
    mark = _decimal_mark(table, places, options, marks.get(covariate))
    if witnesses:
        marks[covariate] = mark
    matrix = np.empty((len(table.lines), len(columns)), order="F")
    for position, column in enumerate(columns):
        cells = table.columns[column]
        if cells.values.dtype.kind in "biuf":
            amounts = cells.values.to_numpy(np.float64)
        else:
            amounts = np.array([book[value][mark == ","] for value in cells.values], np.float64)
        if np.isinf(amounts).any():
            place = table.cell(column, int(np.isinf(amounts).argmax()))
            raise ValueError(f"{place} is infinite. Correct it, or leave the cell empty.")
        matrix[:, position] = cells.spread(amounts, np.nan)
    return matrix


def _read_cell(
    table: FileTable, column: int, code: int, value: Any, options: ReadOptions
) -> tuple[float | None, float | None]:
    if (both := readings(value)) != (None, None):
        return both
    if _CURRENCY.sub("", as_text(value)).strip() not in _DASHES:
        raise ValueError(
            f"{table.cell(column, code)} is not a number. Correct it, or leave the cell empty if "
            "the amount is unknown."
        )
    if options.dash is None:
        raise ValueError(
            f"{table.cell(column, code)} can mean zero or unknown. Pass --dash zero or "
            "--dash unknown."
        )
    return (0.0, 0.0) if options.dash == "zero" else (np.nan, np.nan)


def _decimal_mark(
    table: FileTable, witnesses: dict[str, str], options: ReadOptions, usual: str | None
) -> str:
    if options.decimal is not None:
        if misfit := witnesses.get("." if options.decimal == "," else ","):
            raise ValueError(f"{misfit} does not fit --decimal {options.decimal!r}. Correct one.")
        return options.decimal
    if usual is not None and options.continued:
        if misfit := witnesses.get("." if usual == "," else ","):
            raise ValueError(
                f"{misfit} does not have the decimal mark {usual!r}, {AS_BEFORE}. If the mark has "
                "changed, pass --decimal."
            )
        return usual
    if "." in witnesses and "," in witnesses:
        raise ValueError(
            f"{witnesses['.']} needs a decimal point, but {witnesses[',']} a decimal comma. "
            "Use one mark throughout."
        )
    if "," in witnesses:
        return ","
    if "." in witnesses or "either" not in witnesses:
        return "."
    if table.delimiter == "," and "." in witnesses["either"].rpartition(": ")[2]:
        notify(f"{witnesses['either']} was read with a decimal point. If not, pass --decimal ,")
        return "."
    raise ValueError(
        f"{witnesses['either']} can hold a decimal mark or a thousands separator. "
        "Name the decimal mark: --decimal . or --decimal ,"
    )
