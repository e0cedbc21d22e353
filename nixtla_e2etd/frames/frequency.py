"""A frequency, as pandas or polars spell it."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from pandas.tseries.frequencies import to_offset

DAY = 86_400
_SECONDS = {"s": 1, "m": 60, "min": 60, "T": 60, "S": 1, "h": 3600, "H": 3600}
_SECONDS |= {"d": DAY, "D": DAY, "w": 7 * DAY, "W": 7 * DAY}
_MONTHS = {"mo": 1, "M": 1, "ME": 1, "MS": 1, "q": 3, "Q": 3, "QE": 3, "QS": 3}
_MONTHS |= dict.fromkeys(["y", "Y", "YE", "YS", "A", "AS"], 12)
_DAYS = {"second": 1 / DAY, "business day": 7 / 5, "month": 30.44}


@dataclass(frozen=True)
class Step:
    """A frequency without its anchor, which the data gives: "W" fits any weekday."""

    unit: str  # "second", "month", "business day" or "integer"
    count: int
    month_end: bool = False

    def __str__(self) -> str:
        if self.unit == "second":
            for size, letter in ((7 * DAY, "W"), (DAY, "D"), (3600, "h"), (60, "min"), (1, "s")):
                if self.count % size == 0:
                    return f"{self.count // size}{letter}".removeprefix("1" * (self.count == size))
        letter = {"month": "ME" if self.month_end else "MS", "business day": "B", "integer": ""}[
            self.unit
        ]
        return letter if self.count == 1 and letter else f"{self.count}{letter}"

    @property
    def days(self) -> float | None:
        """The usual length of a step; None for integers."""
        return self.count * _DAYS[self.unit] if self.unit in _DAYS else None

    @property
    def season_length(self) -> int | None:
        """Steps in the shortest usual cycle: a day, a week or a year."""
        if self.unit == "integer":
            return None
        if self.unit == "second" and self.count in (7 * DAY, 14 * DAY, 28 * DAY):
            return 364 * DAY // self.count
        cycles = {"month": 12, "business day": 5, "second": DAY if self.count < DAY else 7 * DAY}
        return cycles[self.unit] // self.count if cycles[self.unit] % self.count == 0 else 1


def parse_step(freq: Any) -> Step:
    """Read `freq` as pandas or polars spell it."""
    if isinstance(freq, int | np.integer) and freq > 0:
        return Step("integer", int(freq))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        text = freq if isinstance(freq, str | int) else to_offset(freq).freqstr
    if match := re.fullmatch(r"([1-9]\d*)?([A-Za-z]+)(-[A-Za-z]{3})?", str(text)):
        count, letters = int(match[1] or 1), match[2]
        if letters in _SECONDS:
            return Step("second", count * _SECONDS[letters])
        if letters in _MONTHS:
            return Step("month", count * _MONTHS[letters])
        if letters in ("B", "i"):
            return Step("business day" if letters == "B" else "integer", count)
    raise ValueError(
        f"`freq` {freq!r} is not supported. Use a multiple of seconds, minutes, hours, days, "
        "business days, weeks, months, quarters or years ('D', '1d', 'W', 'MS', '1mo'), "
        "a positive integer, or None to infer it."
    )
