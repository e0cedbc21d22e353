"""Dates written as integers, such as 202311 for November 2023."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.dates import ONE_DAY, ONE_MONTH, Dates
from ...core.notices import listing
from .step import Step

_FIRST_YEAR, _LAST_YEAR = 1900, 2100
_MOST_WEEKS = 53
QUARTER, MONTH, WEEK, DATE = "year and quarter", "year and month", "year and ISO week", "yyyymmdd"
_YEAR_FACTOR = {QUARTER: 10, MONTH: 100, WEEK: 100, DATE: 10_000}


def encode(dates: pd.DatetimeIndex, code: str) -> pd.Index:
    if code == WEEK:
        year, rest = (dates.isocalendar()[part] for part in ("year", "week"))
    else:
        parts = {QUARTER: dates.quarter, MONTH: dates.month, DATE: dates.month * 100 + dates.day}
        year, rest = dates.year, parts[code]
    return pd.Index(year.to_numpy(np.int64) * _YEAR_FACTOR[code] + rest.to_numpy(np.int64))


def decode(numbers: pd.Index, code: str) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The first day of each, and whether it is no such code."""
    year, rest = np.divmod(numbers.to_numpy(), _YEAR_FACTOR[code])
    january = (12 * (year.clip(_FIRST_YEAR, _LAST_YEAR) - 1970)).astype("datetime64[M]")
    if code == WEEK:  # the first is that of 4 January
        fourth = january.astype("datetime64[D]") + 3 * ONE_DAY
        days = np.busday_offset(fourth, rest - 1, roll="backward", weekmask="Mon")
    else:
        month, day = np.divmod(rest, 100) if code == DATE else (rest, 1)
        months = (month - 1) * (3 if code == QUARTER else 1)
        days = (january + months * ONE_MONTH).astype("datetime64[D]") + (day - 1) * ONE_DAY
    dates = pd.DatetimeIndex(days.astype("datetime64[us]"))
    return dates, np.asarray(encode(dates, code) != numbers)


def find_code(numbers: pd.Index, weekly: bool) -> str | None:
    """The code that all these numbers fit. Up to 12, they are months unless `weekly`."""
    for code in (WEEK, MONTH, DATE, QUARTER) if weekly else (MONTH, WEEK, DATE, QUARTER):
        if not decode(numbers, code)[1].any():
            return code
    year, week = np.divmod(numbers.to_numpy(), _YEAR_FACTOR[WEEK])
    in_years = _FIRST_YEAR <= year.min() < year.max() <= _LAST_YEAR
    if in_years and week.max() <= _MOST_WEEKS and (np.diff(np.sort(numbers)) == 1).any():
        raise ValueError(
            f"The times look like a year and a week, but "
            f"{listing(numbers[decode(numbers, WEEK)[1]])} are no ISO weeks. Convert them to "
            "dates, or pass freq=1 to count them."
        )
    return None


@dataclass(frozen=True)
class Coded(Step):
    """A step of dates, which come and go in a code."""

    step: Step
    code: str
    unit = "integer"
    count = 1

    def __str__(self) -> str:
        return f"{self.step}, as {self.code}"

    @property
    def season_length(self) -> int | None:
        return self.step.season_length

    def locate(self, start: pd.Index, times: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        dates, invalid = decode(times, self.code)
        positions, stray = self.step.locate(decode(start, self.code)[0], dates)
        return positions, stray | invalid

    def times(self, start: pd.Index, positions: np.ndarray) -> pd.Index:
        return encode(self.step.times(decode(start, self.code)[0], positions), self.code)

    def dates(self, start: pd.Index, positions: np.ndarray) -> Dates:
        return self.step.dates(decode(start, self.code)[0], positions)
