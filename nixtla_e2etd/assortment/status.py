"""Which bottom series are young, ended or established at the cutoff."""

from typing import NamedTuple

import numpy as np

from ..core.threads import slices
from .lifecycles import Lifecycles
from .plan import Assortment, part_on_sale

_LEAST_ESTABLISHED = 0.2  # of the recent sales: a smaller part cannot carry the forecast


class RangeStatus(NamedTuple):
    """For each bottom series, its dates on sale and whether it is young, ended or established.

    Attributes:
        start: When it goes on sale, as in `Assortment`.
        stop: When it goes off sale.
        young: Whether it is yet to start, or too new for its history alone to forecast it.
        ended: Whether it is off sale for good.
        counted: Whether it is summed into the history of the upper models. Established series are.
            So are those that ended long ago: without them, a changing range would seem to grow.
    """

    start: np.ndarray
    stop: np.ndarray
    young: np.ndarray
    ended: np.ndarray
    counted: np.ndarray

    @classmethod
    def of(
        cls, plan: Assortment, life: Lifecycles, cell: np.ndarray, recent: np.ndarray
    ) -> "RangeStatus":
        """The status at the cutoff. `recent` is each series' recent sales a step."""
        ended = (plan.stop <= life.length) | (plan.stop <= plan.start)
        young = (plan.start > max(life.length - life.youth, 0)) & ~ended
        if recent[~young & ~ended].sum() < _LEAST_ESTABLISHED * recent[~ended].sum():
            young &= recent == 0
        established = ~young & ~ended
        goes_on = np.bincount(cell, established)[cell] > 0
        long_gone = ended & goes_on & (life.end <= life.length - life.youth)
        return cls(plan.start, plan.stop, young, ended, established | long_gone)

    @property
    def established(self) -> np.ndarray:
        return ~self.young & ~self.ended

    def of_series(self, series: np.ndarray) -> "RangeStatus":
        return RangeStatus(*(values[series] for values in self))

    def on_sale(self, steps: np.ndarray) -> np.ndarray:
        """The part of each step for which each series is on sale, (series, steps)."""
        return part_on_sale(self.start, self.stop, steps)

    def withdrawn(self, sales: np.ndarray, first: int) -> np.ndarray:
        """A mask like `sales`, which begins at position `first`: true where a series is off sale.

        Those dates say nothing of demand. Sales against the plan override it: a series counts as on
        sale from its first to its last sale before `start`, and from `stop` to its last sale.
        """
        steps, withdrawn = first + np.arange(sales.shape[1]), np.zeros(sales.shape, bool)
        for rows in slices(len(sales), max(1, 2**22 // len(steps))):
            start, stop, sold = self.start[rows, None], self.stop[rows, None], sales[rows] > 0
            early, late = sold & (steps + 1 <= start), sold & (steps >= stop)
            until_early, until_late = (
                np.logical_or.accumulate(mask[:, ::-1], axis=1)[:, ::-1] for mask in (early, late)
            )
            trial = until_early & np.logical_or.accumulate(early, axis=1)
            withdrawn[rows] = (steps < start) & ~trial | (steps + 1 > stop) & ~until_late
        return withdrawn
