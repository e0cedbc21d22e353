"""The history of some series, and what each of its values is worth as evidence of demand.

Models read a `Panel`, and never decide for themselves which values count. A new reason to distrust
a value is a new `Status`, set in `read_panel`.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..core.dates import Clock, Dates
from ..core.units import in_units
from .closures import Closures, find_closures
from .imputation import impute

Rows = np.ndarray | slice | int
ALL = slice(None)


class Status(IntEnum):
    """Why a value does or does not show demand. Where several apply, the later one here holds."""

    OBSERVED = 0
    CLOSED = 1  # the series' store, or another sum above it, sold next to nothing
    BEFORE_FIRST_SALE = 2
    UNKNOWN = 3
    OFF_SALE = 4  # by the plan, or by a covariate such as a missing price


@dataclass(frozen=True)
class Panel:
    """Some series on some dates.

    Attributes:
        sales: (series, dates) as recorded; NaN is unknown.
        status: The `Status` of each.
        demand: What aggregates add up: the sales, with an estimate for each unknown value. It is
            NaN only in an upper series, where a whole cell is unknown.
        dates: The dates.
        A: For upper series, (series, cells): which of the last series each one sums.
        closures: For upper series, the pattern of each one's closed dates, if they were sought.
    """

    sales: np.ndarray
    status: np.ndarray
    demand: np.ndarray
    dates: Dates
    A: np.ndarray | None = None
    closures: list[Closures] | None = None

    def __len__(self) -> int:
        return len(self.sales)

    def is_observed(self, series: Rows = ALL) -> np.ndarray:
        return self.status[series] == Status.OBSERVED

    def observed(self, series: Rows = ALL) -> np.ndarray:
        """The sales that show demand, and NaN in place of all others."""
        return np.where(self.is_observed(series), self.sales[series], np.float32(np.nan))

    def _part(self, series: Rows, dates: slice) -> "Panel":
        sales = self.sales[series, dates]
        demand = sales if self.demand is self.sales else self.demand[series, dates]
        return Panel(sales, self.status[series, dates], demand, self.dates[dates])

    def of_series(self, series: np.ndarray) -> "Panel":
        return self._part(series, ALL)

    def since(self, first: int) -> "Panel":
        return self._part(ALL, slice(first, None))

    def until(self, stop: int) -> "Panel":
        """The first `stop` dates: all that a forecast from there may see."""
        return replace(self._part(ALL, slice(stop)), A=self.A)

    def in_units(self, unit: float) -> "Panel":
        """With the sales as whole numbers of `unit`."""
        sales = demand = in_units(self.sales, unit)
        if self.demand is not self.sales:
            demand = np.where(np.isnan(sales), self.demand / unit, sales).astype(np.float32)
        return replace(self, sales=sales, demand=demand)

    def on_ticks(self, clock: Clock) -> "Panel":
        """On the even ticks of the wall clock. A tick that is no step is unknown."""
        if clock.is_even:
            return replace(self, dates=clock.dates)
        status = np.where(clock.skipped, np.uint8(Status.UNKNOWN), clock.to_ticks(self.status))
        return Panel(clock.sales(self.sales), status, clock.to_ticks(self.demand), clock.dates)

    def with_closed(self, closed: np.ndarray) -> "Panel":
        """`closed` is (series, dates)."""
        return replace(self, status=np.maximum(self.status, closed * np.uint8(Status.CLOSED)))


def _status(sales: np.ndarray) -> np.ndarray:
    status = ~np.logical_or.accumulate(sales > 0, axis=1) * np.uint8(Status.BEFORE_FIRST_SALE)
    status[np.isnan(sales)] = Status.UNKNOWN
    return status


def read_panel(
    sales: np.ndarray,
    cell: np.ndarray,
    dates: Dates | None = None,
    season: int = 1,
    withdrawn: np.ndarray | None = None,
    unlisted: np.ndarray | None = None,
) -> Panel:
    """The panel of the bottom series of some whole cells.

    Args:
        sales: (series, dates); NaN is unknown.
        cell: Each series' cell, from 0 up.
        dates: Those dates; by default they are just counted.
        season: Its length in steps.
        withdrawn: Where the plan has a series off sale.
        unlisted: Where a covariate has. Unlike the plan, it does not overrule a null.
    """
    dates, status = dates or Dates.counted(0, sales.shape[1]), _status(sales)
    if unlisted is not None:
        status[unlisted & (status != Status.UNKNOWN)] = Status.OFF_SALE
    if withdrawn is not None:
        status[withdrawn] = Status.OFF_SALE
    if not np.isnan(sales).any():
        return Panel(sales, status, sales, dates)
    is_observed, is_unknown = status == Status.OBSERVED, status == Status.UNKNOWN
    return Panel(sales, status, impute(sales, is_observed, is_unknown, cell, dates, season), dates)


def upper_panel(
    sales: np.ndarray, A: np.ndarray, dates: Dates, season: int, finds_closures: bool
) -> Panel:
    """The panel of the upper series, from their sums of the bottom series' demand."""
    panel = Panel(sales, _status(sales), sales, dates, A)
    if not finds_closures:
        return panel
    closures = find_closures(sales, A, dates, season)
    return replace(panel.with_closed(np.array([own.closed for own in closures])), closures=closures)
