"""Dates given in parts: a year, and a quarter, month, ISO week or day."""

import re
from collections.abc import Collection, Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from .header import PART_NAMES, fold
from .spellings import full_year, month_number
from .table import FileCells, FileTable, as_text

_PART_OF_NAME = {fold(name): part for part, names in PART_NAMES.items() for name in names}
_NUMBERED = {
    "quarter": (r"(?:q|qtr|quarter|t)?([1-4])|([1-4])(?:st|nd|rd|th)?(?:q|qtr|quarter)", 4),
    "month": (r"(?:m|month)?(\d\d?)", 12),
    "week": (r"(?:w|wk|week|kw|cw)?(\d\d?)", 53),
    "day": (r"(\d\d?)", 31),
}


def part_named(name: Any) -> str | None:
    """The part that a header such as "Jahr" names."""
    return _PART_OF_NAME.get(fold(name))


def part_number(part: str, value: Any) -> int | None:
    """3 for the month "Mar" or the quarter "Q3"; None if the value is no such part."""
    text = re.sub(r"\.0+$|\.", "", fold(value))
    if part == "year":
        return full_year(text) if re.fullmatch(r"(19|20)?\d\d", text) else None
    spelling, most = _NUMBERED[part]
    if found := re.fullmatch(spelling, text):
        number = int(found[1] or found[2])
        return number if 1 <= number <= most else None
    if part == "month" and (found := re.fullmatch(r"(?:\d\d?)?([^\W\d]+)", text)):  # "03-Mar"
        return month_number(found[1])
    return None


def spelled_part(value: Any) -> str | None:
    """The part that a value such as "Mar", "Q3" or "W05" is by its own spelling."""
    fitting = [part for part in _NUMBERED if part_number(part, value)]
    return fitting[0] if len(fitting) == 1 and re.search(r"[^\W\d]", as_text(value)) else None


def makes_a_date(parts: Collection[str]) -> bool:
    return "year" in parts and len(parts) > 1 and ("day" not in parts or "month" in parts)


def first_day(cells: Mapping[str, Any], place: str) -> date:
    """The day on which the period that these parts name begins."""
    numbers = {part: part_number(part, value) or 0 for part, value in cells.items()}
    for part, number in numbers.items():
        if not number:
            raise ValueError(
                f"{place}: {as_text(cells[part])!r} is not a {part}. Correct it, or give the "
                "dates in one column and name it with --time-col."
            )
    year, month = numbers["year"], numbers.get("month")
    shown = ", ".join(f"{part} {as_text(value)}" for part, value in cells.items())
    try:
        if "day" in numbers or "week" not in numbers:
            return date(year, month or 3 * numbers["quarter"] - 2, numbers.get("day", 1))
        monday = date.fromisocalendar(year, numbers["week"], 1)
    except ValueError:
        raise ValueError(
            f"{place}: the calendar has no {shown}. Correct it; weeks must be ISO weeks."
        ) from None
    if month not in (None, monday.month, (monday + timedelta(days=6)).month):
        raise ValueError(
            f"{place}: {shown} disagree, as that ISO week begins on {monday}. Give the dates in "
            "one column, or name the parts to use, as in --time-col year,month."
        )
    return monday


def joined_dates(table: FileTable, parts: Mapping[str, int]) -> FileCells:
    """Each row's date. Its parts must be filled in."""
    columns = {part: table.columns[column] for part, column in parts.items()}
    codes = pd.DataFrame({part: cells.codes for part, cells in columns.items()})
    group = codes.groupby(list(parts), sort=False).ngroup().to_numpy()
    days = [
        first_day({p: own.values[own.codes[row]] for p, own in columns.items()}, table.at([row]))
        for row in np.unique(group, return_index=True)[1]
    ]
    return FileCells.of(pd.Series(pd.to_datetime(days)[group]))
