"""The history of some series, and what each of its values is worth as evidence of demand.

Models read a `Panel`, and never decide for themselves which values count. A new reason to distrust
a value is a new `Status`, set in `demand.py`.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..core.dates import Clock, Dates
from ..core.units import in_units
from .anomalies import Anomalies
from .closures import Closures, find_closures
from .imputation import impute

Rows = np.ndarray | slice | int
ALL = slice(None)


class Status(IntEnum):
    """Why a value does or does not show demand. Where several apply, the later one here holds."""

    OBSERVED = 0
    LOWER_BOUND = 1  # flagged as out of stock for some of the step, or all
    CLOSED = 2  # the series' store, or another sum above it, sold next to nothing
    BEFORE_FIRST_SALE = 3
    ZERO_RUN = 4  # probably a stock-out that nobody flagged
    ONE_OFF = 5
    LARGE_ORDER = 6  # one of several that came at random, and so will come again
    DECLARED = 7  # a one-off, by the user's word
    UNKNOWN = 8
    OFF_SALE = 9  # by the plan, or by a covariate such as a missing price


@dataclass(frozen=True)
class Panel:
    """Some series on some dates.

    Attributes:
        sales: (series, dates) as recorded; NaN is unknown.
        status: The `Status` of each.
        demand: What aggregates add up: the sales, with an estimate for each value that does not
            show demand, and at today's level before a declared break. It is NaN only in an upper
            series, where a whole cell is unknown.
        dates: The dates.
        A: For upper series, (series, cells): which of the last series each one sums.
        closures: For upper series, the pattern of each one's closed dates, if they were sought.
        anomalies: The values whose demand is not their sales, but for the unknown ones. Its rows
            are the panel's.
        level_variance: For each series, the squared relative error of a level that was declared
            only lately.
    """

    sales: np.ndarray
    status: np.ndarray
    demand: np.ndarray
    dates: Dates
    A: np.ndarray | None = None
    closures: list[Closures] | None = None
    anomalies: Anomalies | None = None
    level_variance: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.sales)

    def is_observed(self, series: Rows = ALL) -> np.ndarray:
        return self.status[series] == Status.OBSERVED

    def observed(self, series: Rows = ALL) -> np.ndarray:
        """The sales that show demand, and NaN in place of all others."""
        return np.where(self.is_observed(series), self.sales[series], np.float32(np.nan))

    def of_demand(self) -> "Panel":
        """With the demand in place of all known sales. Where those were a bound, it is observed."""
        if self.anomalies is None or not len(self.anomalies.rows):
            return self
        sales, status = self.demand, self.status
        if (is_unknown := np.isnan(self.sales)).any():
            sales = np.where(is_unknown, self.sales, sales)
        if (is_bound := status == Status.LOWER_BOUND).any():
            status = status * ~is_bound
        return Panel(sales, status, self.demand, self.dates)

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

    def without_episodes(self, expected: np.ndarray) -> "Panel":
        """Of upper series, with the cells' `expected` sales wherever those are not NaN.

        A series of which they make up most is a one-off there. Any other stays observed.
        """
        assert self.A is not None
        cells, dates = np.nonzero(is_episode := ~np.isnan(expected))
        rows, kinds = len(self) - len(expected) + cells, np.full(len(cells), "one-off", object)
        found = Anomalies(rows, dates, self.sales[rows, dates], expected[is_episode], kinds)
        sales = self.sales + self.A @ np.nan_to_num(expected - self.sales[-len(expected) :])
        is_most = self.A @ np.nan_to_num(expected) > sales / 2
        is_most[-len(expected) :] = is_episode
        status = np.maximum(self.status, is_most * np.uint8(Status.ONE_OFF))
        return replace(self, sales=sales, status=status, demand=sales, anomalies=found)

    def with_closed(self, closed: np.ndarray) -> "Panel":
        """`closed` is (series, dates)."""
        return replace(self, status=np.maximum(self.status, closed * np.uint8(Status.CLOSED)))


def read_status(
    sales: np.ndarray, withdrawn: np.ndarray | None = None, unlisted: np.ndarray | None = None
) -> np.ndarray:
    """What the records themselves say of each value.

    Args:
        sales: (series, dates); NaN is unknown.
        withdrawn: Where the plan has a series off sale.
        unlisted: Where a covariate has. Unlike the plan, it does not overrule a null.
    """
    status = ~np.logical_or.accumulate(sales > 0, axis=1) * np.uint8(Status.BEFORE_FIRST_SALE)
    if unlisted is not None:
        status[unlisted] = Status.OFF_SALE
    status[np.isnan(sales)] = Status.UNKNOWN
    if withdrawn is not None:
        status[withdrawn] = Status.OFF_SALE
    return status


def read_panel(sales: np.ndarray, cell: np.ndarray, season: int = 1) -> Panel:
    """The panel of the series of some whole cells, whose known sales are taken as they stand."""
    dates, status = Dates.counted(0, sales.shape[1]), read_status(sales)
    if not np.isnan(sales).any():
        return Panel(sales, status, sales, dates)
    is_observed, is_unknown = status == Status.OBSERVED, status == Status.UNKNOWN
    return Panel(sales, status, impute(sales, is_observed, is_unknown, cell, dates, season), dates)


def upper_panel(
    sales: np.ndarray, A: np.ndarray, dates: Dates, season: int, finds_closures: bool
) -> Panel:
    """The panel of the upper series, from their sums of the bottom series' demand."""
    panel = Panel(sales, read_status(sales), sales, dates, A)
    if not finds_closures:
        return panel
    closures = find_closures(sales, A, dates, season)
    return replace(panel.with_closed(np.array([own.closed for own in closures])), closures=closures)
