"""The selected series' regressors, over the history and over the horizon."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from ..core.dates import Clock
from ..hierarchy.selection import Selection
from .borrowing import Borrowed


class Role(IntEnum):
    """What a dummy marks."""

    OTHER = 0
    OWN_DAY = 1  # of an event that is known by the day
    ANY_HOLIDAY = 2  # the days of all public holidays


@dataclass(frozen=True)
class EventRoles:
    """Each dummy's `Role`, and whether any is known by the day, and so may come once a year."""

    of_columns: np.ndarray = field(default_factory=lambda: np.zeros(0))
    by_day: bool = False

    def __len__(self) -> int:
        return len(self.of_columns)


@dataclass(frozen=True)
class Regressors:
    """The columns of each selected series' regression.

    Attributes:
        own: Those that differ between series, (series, dates, columns).
        shared: Those that do not, (dates, columns).
        dummies: A series' event dummies, (dates, columns), if there are any.
        roles: Theirs.
        borrowed: In the horizon, what a series' unseen events add to them.
    """

    own: np.ndarray
    shared: np.ndarray
    dummies: Callable[[int], np.ndarray] | None = None
    roles: EventRoles = field(default_factory=EventRoles)
    borrowed: Callable[[int], Borrowed] | None = None

    def events(self, series: int) -> np.ndarray:
        return self.shared[:, :0] if self.dummies is None else self.dummies(series)

    def on_ticks(self, clock: Clock) -> "Regressors":
        def dummies(series: int) -> np.ndarray:
            return clock.to_ticks(self.events(series), 0)

        def borrowed(series: int) -> Borrowed:
            assert self.borrowed is not None
            return Borrowed(*map(clock.to_ticks, self.borrowed(series), (0, 1, 0)))

        own, shared = clock.to_ticks(self.own, 1), clock.to_ticks(self.shared, 0)
        return replace(
            self, own=own, shared=shared, dummies=dummies, borrowed=self.borrowed and borrowed
        )

    def __call__(self, series: int) -> np.ndarray | None:
        events = self.events(series) + (self.borrowed(series).dummies if self.borrowed else 0)
        columns = np.hstack([self.own[series], self.shared, events])
        return columns if columns.shape[1] else None


def first_difference(before: np.ndarray, after: np.ndarray) -> int:
    """Along the second axis, the first place at which `after` differs, or goes on."""
    after = after[:, : before.shape[1]]
    differs = (before != after) & ((before == before) | (after == after))
    by_date = differs.swapaxes(0, 1).reshape(before.shape[1], -1).any(axis=1)
    return int(np.argmax(np.r_[by_date, True]))


def known_means(columns: np.ndarray) -> np.ndarray:
    """What stands in for unknown values: each series' mean of each column, (series, 1, columns)."""
    known = ~np.isnan(columns)
    total = np.where(known, columns, 0.0).sum(axis=1, keepdims=True)
    return total / np.maximum(known.sum(axis=1, keepdims=True), 1)


def count_on_sale(selection: Selection, first_sales: np.ndarray, dates: int) -> np.ndarray:
    """How many of each series' bottom series have sold by each date, (series, dates)."""
    launches = np.zeros((selection.A.shape[1], dates + 1))
    np.add.at(launches, (selection.cell, first_sales.clip(0).astype(np.int64)), 1)
    return selection.A @ launches[:, :-1].cumsum(axis=1)
