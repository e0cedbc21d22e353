"""The one parser of lengths of time, as pandas or polars spell them: `freq`, `period`, --freq."""

import re
import warnings
from contextlib import suppress
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from .fixed import Integers, Months, Seconds
from .offsets import BusinessDays, Offset
from .step import DAY, Step

_SECONDS = {"s": 1, "m": 60, "min": 60, "T": 60, "S": 1, "h": 3600, "H": 3600}
_SECONDS |= {"d": DAY, "D": DAY, "w": 7 * DAY, "W": 7 * DAY}
_MONTHS = {"mo": 1, "M": 1, "ME": 1, "MS": 1, "q": 3, "Q": 3, "QE": 3, "QS": 3}
_MONTHS |= dict.fromkeys(["y", "Y", "YE", "YS", "A", "AS"], 12)
# As business months, so that the data says in which month a quarter or a year turns.
_BUSINESS_MONTHS = {
    offsets.BQuarterEnd: offsets.BusinessMonthEnd(3),
    offsets.BQuarterBegin: offsets.BusinessMonthBegin(3),
    offsets.BYearEnd: offsets.BusinessMonthEnd(12),
    offsets.BYearBegin: offsets.BusinessMonthBegin(12),
}
# pandas 2.2 renamed these, and pandas 3 refuses the old names, which saved models may hold.
_RENAMED = {"BM": "BME", "CBM": "CBME", "SM": "SME", "BQ": "BQE", "BA": "BYE", "BY": "BYE"}
_RENAMED |= {"BAS": "BYS", "BH": "bh", "CBH": "cbh", "H": "h", "T": "min", "S": "s"}
_RENAMED |= {
    "L": "ms",
    "U": "us",
    "N": "ns",
    "M": "ME",
    "Q": "QE",
    "Y": "YE",
    "A": "YE",
    "AS": "YS",
}
_POLARS = {"m": "min", "d": "D", "w": "W-MON", "mo": "MS", "q": "QS", "y": "YS"}
_DATED_BY_END = re.compile(r"W-|RE|(B|CB|S)?[MQY]E")
_FIXED_AMOUNTS = {"weeks", "days", "hours", "minutes", "seconds"}


class Spelling(NamedTuple):
    """The parts of a text such as "2W-SAT". `anchor` is in upper case, and may be empty."""

    multiple: int
    unit: str
    anchor: str

    @classmethod
    def of(cls, text: str) -> "Spelling | None":
        match = re.fullmatch(r"([1-9]\d*)?([A-Za-z]+)(?:-([A-Za-z]{3}))?", text)
        return cls(int(match[1] or 1), match[2], (match[3] or "").upper()) if match else None

    @property
    def seconds(self) -> int:
        """Its length, if that is fixed; otherwise 0."""
        return self.multiple * _SECONDS.get(self.unit, 0)

    @property
    def months(self) -> int:
        """Its length, if that is in calendar months; otherwise 0."""
        return self.multiple * _MONTHS.get(self.unit, 0)


def parse_offset(freq: str) -> tuple[pd.DateOffset, bool] | None:
    """The pandas offset, and whether it dates a period by its end; None if there is none."""
    spelt = Spelling.of(freq)
    if spelt and spelt.unit in _POLARS and not spelt.anchor:
        return to_offset(f"{spelt.multiple}{_POLARS[spelt.unit]}"), False
    offset = _as_offset(freq)
    return None if offset is None else (offset, bool(_DATED_BY_END.match(offset.name)))


def parse_step(freq: Any) -> Step:
    """Read `freq` as pandas or polars spell it."""
    if isinstance(freq, np.timedelta64):  # which counts as an integer
        freq = pd.Timedelta(freq)
    if isinstance(freq, int | np.integer):
        step: Step | None = Integers(int(freq)) if freq > 0 else None
    else:
        step = (_from_text(freq) if isinstance(freq, str) else None) or _from_pandas(freq)
    if step is None:
        raise ValueError(
            f"`freq` {freq!r} is not supported. Use a pandas offset of whole seconds or more "
            "('D', 'W', 'MS', 'BME'), a polars one ('1d', '1mo'), a positive integer, or None to "
            "infer it."
        )
    return step


def _from_text(text: str) -> Step | None:
    if (spelt := Spelling.of(text)) is None:
        return None
    if spelt.seconds or spelt.months:
        return Seconds(spelt.seconds) if spelt.seconds else Months(spelt.months)
    if spelt.unit == "B":
        return BusinessDays(spelt.multiple)
    return Integers(spelt.multiple) if spelt.unit == "i" else None


def _as_offset(freq: Any) -> Any:
    """By the names of any version of pandas; None if it is no frequency."""
    spellings = [freq]
    if isinstance(freq, str):
        units, dash, anchor = freq.partition("-")
        parts = re.split("([A-Za-z]+)", units)
        for names in (_RENAMED, {new: old for old, new in _RENAMED.items()}):
            renamed = (names.get(part, part) for part in parts)
            spellings.append("".join(renamed) + dash + anchor)
    for spelling in spellings:
        with suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            return to_offset(spelling)
    return None


def _from_pandas(freq: Any) -> Step | None:
    offset = _as_offset(freq)
    if offset is None or offset.n < 1:
        return None
    if type(offset) is pd.DateOffset:
        return _from_amounts(offset.n, offset.kwds or {"days": 1})
    if isinstance(offset, offsets.CustomBusinessDay):
        calendar = offset.calendar
        return BusinessDays(offset.n, tuple(calendar.weekmask.tolist()), tuple(calendar.holidays))
    if type(offset) in _BUSINESS_MONTHS:
        return Offset(offset.n * _BUSINESS_MONTHS[type(offset)])
    step = _from_text(offset.freqstr)
    return step if step or isinstance(offset, offsets.Tick) else Offset(offset)


def _from_amounts(n: int, amounts: dict[str, int]) -> Step | None:
    """As in `DateOffset(months=3)`."""
    if min(amounts.values()) < 1:
        return None
    if amounts.keys() <= {"years", "months"}:
        return Months(n * (12 * amounts.get("years", 0) + amounts.get("months", 0)))
    if amounts.keys() <= _FIXED_AMOUNTS:
        length = timedelta(**{unit: float(amount) for unit, amount in amounts.items()})
        return Seconds(n * int(length.total_seconds()))
    return None
