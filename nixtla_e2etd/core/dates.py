"""Consecutive steps of a timeline, as the models see them."""

from dataclasses import dataclass, replace

import pandas as pd


@dataclass(frozen=True)
class Dates:
    """Some consecutive steps.

    Attributes:
        times: Dates, or integers if there is no calendar.
        step_days: The usual length of a step in days; None for integers.
        season_length: The usual one for that step, if there is one.
    """

    times: pd.Index
    step_days: float | None = None
    season_length: int | None = None

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, steps: slice) -> "Dates":
        return replace(self, times=self.times[steps])

    @classmethod
    def counted(cls, first: int, stop: int) -> "Dates":
        """Steps of which only the order is known."""
        return cls(pd.RangeIndex(first, stop))
