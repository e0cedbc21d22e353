"""What a planned range changes in the forecasts.

The upper models forecast like for like: the established series, as if none came or went. Then

    cell = like for like - (1 - theta) stopped + (1 - theta) young,

where the thetas are the parts that the neighbours gain and lose; see `spillover`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..hierarchy.structure import membership
from ..reconciliation.gaussian import ReconciledGaussian
from ..topdown.planned import Newcomers
from .activity import over_usual
from .cells import ChangedCells, YoungSums
from .launches import Launches
from .lifecycles import Lifecycles
from .spillover import Spillover
from .status import RangeStatus

_LEAST_KEPT = 0.1  # of the continuing series' sales, however large a launch
_LARGEST_KEPT_SD = 0.5  # in logs


class CellHistories(NamedTuple):
    """The cells' sums of three kinds of series, each (cells, dates)."""

    counted: np.ndarray
    young: np.ndarray
    just_ended: np.ndarray

    def like_for_like(self, spillover: Spillover, period: int) -> np.ndarray:
        """What the counted series would have sold without the young and just ended ones."""
        young, ended = np.nan_to_num(self.young), np.nan_to_num(self.just_ended)
        usual = np.nan_to_num(self.counted[:, -period:]).mean(axis=1, keepdims=True)
        volume = usual * (self.counted > 0)
        moved = spillover.of_launches(young, volume) + spillover.of_stops(ended, volume)
        return self.counted + moved


@dataclass(frozen=True)
class RangeChanges:
    """All that was learned about a changing range. Sales are in units.

    Attributes:
        status: Of every bottom series.
        life: When each was on sale.
        cell: Each one's cell.
        rate: Its recent sales a step while on sale.
        usual: Each cell's recent sales a step, like for like.
        around: (cells, cells): those whose sales show how busy each cell's dates are.
        spillover: How launches and delistings move their neighbours' sales.
        launches: The young series.
    """

    status: RangeStatus
    life: Lifecycles
    cell: np.ndarray
    rate: np.ndarray
    usual: np.ndarray
    around: sparse.csr_array
    spillover: Spillover
    launches: Launches

    @property
    def comparable(self) -> np.ndarray:
        """The series whose covariates may stand for their cell's, in the past and ahead."""
        staying = self.status.stop >= self.life.length + self.life.youth
        any_stays = np.bincount(self.cell, self.status.established & staying)[self.cell] > 0
        return self.status.counted & (staying | self.status.ended | ~any_stays)

    def _rates(self, h: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(cells, steps) of established series: sales rate on sale, rate stopped, count on sale."""
        status, steps = self.status, self.life.length + np.arange(h)
        stopping = status.established & (status.stop < steps[-1] + 1)
        on_sale = status.of_series(stopping).on_sale(steps).astype(np.float64)
        members, staying = membership(self.cell).tocsc(), status.established & ~stopping
        rate, leavers = self.rate[stopping, None], members[:, stopping]
        return (
            (members @ (self.rate * staying))[:, None] + leavers @ (rate * on_sale),
            leavers @ (rate * (1 - on_sale)),
            (members @ (1.0 * staying))[:, None] + leavers @ on_sale,
        )

    def like_for_like(self, sums: np.ndarray) -> np.ndarray:
        """The cells' forecasts like for like, from `sums` of their established series on sale."""
        staying, stopped, _ = self._rates(sums.shape[1])
        young = np.bincount(self.cell, self.rate * self.status.young)[:, None]
        return sums + stopped + self.spillover.of_launches(young, (staying + stopped)[:, :1])

    def apply(self, cells: ReconciledGaussian) -> tuple[ChangedCells, Newcomers]:
        """The cells' distribution for the planned range, and the young series' forecasts."""
        launches, spillover, base = self.launches, self.spillover, cells.mean.clip(0)
        steps, cell = np.arange(base.shape[1]), self.cell[launches.series]
        activity = over_usual(self.around @ base, self.around @ self.usual)
        on_sale = self.status.of_series(launches.series).on_sale(self.life.length + steps)
        mean = launches.level[:, None] * launches.maturity(steps) * on_sale * activity[cell]
        young, launched = YoungSums.of(launches, cell, mean), np.zeros(base.shape)
        launched[young.cells] = young.mean

        staying, stopped, count = self._rates(len(steps))
        part = np.divide(staying, staying + stopped, out=np.ones(base.shape), where=stopped > 0)
        volume, stopped = base * part * (count > 0), base * (1 - part)
        lost, gained = spillover.allocate(launched, volume), spillover.allocate(stopped, volume)
        moved = np.tensordot(spillover.theta, np.array([-lost, gained]), 2)
        kept = part * (count > 0) * (1 + moved / np.maximum(volume, 1e-9)).clip(_LEAST_KEPT)
        kept_sd = np.sqrt(np.tensordot(spillover.theta_sd**2, np.array([lost, gained]) ** 2, 2))
        kept_sd = (kept_sd / np.maximum(kept * base, 1e-9)).clip(max=_LARGEST_KEPT_SD)

        dispersion = (1 + launches.variance) * (1 + launches.noise) - 1
        has_sold = self.rate[launches.series] > 0
        own_weight = (launches.age / self.life.period).clip(0, 1) * has_sold
        newcomers = Newcomers(launches.series, mean, dispersion, own_weight)
        return ChangedCells(cells, kept, kept_sd, young, self.around[young.cells]), newcomers
