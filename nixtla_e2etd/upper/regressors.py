"""The selected series' regressors, over the history and over the horizon."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.dates import Clock
from ..hierarchy.selection import Selection


@dataclass(frozen=True)
class Regressors:
    """The columns of each selected series' regression.

    Attributes:
        own: Those that differ between series, (series, dates, columns).
        shared: Those that do not, (dates, columns).
        dummies: A series' event dummies, (dates, columns), if there are any.
    """

    own: np.ndarray
    shared: np.ndarray
    dummies: Callable[[int], np.ndarray] | None = None

    def events(self, series: int) -> np.ndarray:
        return self.shared[:, :0] if self.dummies is None else self.dummies(series)

    def on_ticks(self, clock: Clock) -> "Regressors":
        def dummies(series: int) -> np.ndarray:
            return clock.to_ticks(self.events(series), 0)

        return Regressors(clock.to_ticks(self.own, 1), clock.to_ticks(self.shared, 0), dummies)

    def __call__(self, series: int) -> np.ndarray | None:
        columns = np.hstack([self.own[series], self.shared, self.events(series)])
        return columns if columns.shape[1] else None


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
