"""Drivers as columns: each has a name, a kind, and a prior for its coefficient."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum

import numpy as np

SMALL_EFFECT = 0.01  # the prior of a column that may well do nothing: a tenth of the errors' sd
LARGE_EFFECT = 1.0  # of one that is expected to matter, such as the season: as large as the errors


class DriverKind(IntEnum):
    SEASON = 0  # a cycle, such as the week or the year
    CALENDAR = 1  # particular days, such as paydays, or a month's count of working days
    HOLIDAY = 2
    EVENT = 3  # a label of a text covariate
    COVARIATE = 4  # a number


@dataclass(frozen=True)
class Columns:
    """Some drivers of one series. All attributes but `values` have an entry for each column.

    Attributes:
        values: (dates, columns); NaN is unknown, which only a covariate can be.
        names: What each stands for. The columns of one cycle share a name.
        kinds: Its `DriverKind`.
        prior: A weak guess of its coefficient's square over the errors' variance.
        min_history: The dates that it takes to learn.
        rare: Whether it marks rare days, such as an event's.
        group: From 0 up; a group's columns share one ridge penalty.
        direction: 1 or -1 if the user stated how its covariate moves the sales, and else 0.
    """

    values: np.ndarray
    names: np.ndarray
    kinds: np.ndarray
    prior: np.ndarray
    min_history: np.ndarray
    rare: np.ndarray
    group: np.ndarray
    direction: np.ndarray

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        names: str | Sequence[str] | np.ndarray,
        kinds: DriverKind | np.ndarray,
        prior: float | np.ndarray = SMALL_EFFECT,
        min_history: float = 0.0,
        *,
        rare: bool = False,
        shrunk_together: bool = False,
        direction: float | np.ndarray = 0.0,
    ) -> "Columns":
        """A single name, kind or prior holds for all columns."""
        count = values.shape[1]
        traits = (
            np.array(names, object),
            np.asarray(kinds, np.int64),
            prior,
            float(min_history),
            rare,
            np.arange(count) * (not shrunk_together),
            direction,
        )
        return cls(values, *(np.full(count, trait) for trait in traits))

    @classmethod
    def join(cls, parts: Sequence["Columns"]) -> "Columns":
        offsets = np.cumsum([0, *(part.group.max(initial=-1) + 1 for part in parts)])
        parts = [replace(p, group=p.group + k) for p, k in zip(parts, offsets, strict=False)]
        return cls(*(np.hstack([getattr(p, field.name) for p in parts]) for field in fields(cls)))

    def between(self, first: int, stop: int | None = None) -> "Columns":
        return replace(self, values=self.values[first:stop])

    def keeping(self, columns: np.ndarray) -> "Columns":
        """`columns` is a mask."""
        return Columns(*(getattr(self, f.name).compress(columns, axis=-1) for f in fields(self)))
