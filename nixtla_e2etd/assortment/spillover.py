"""How much of a launch is taken from its neighbours, and how much of a delisting passes to them.

Between two periods, the continuing series of a cell change by

    -theta (the change of the series that came or went) + noise,

with one theta for launches and one for stops. The neighbours are the rest of the cell. Where there
is none, they are the other cells of the smallest upper series above it, with thetas of their own.
Each theta has the prior N(0, _PRIOR_SD^2), and is kept between 0 and 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..hierarchy.structure import membership
from .lifecycles import Lifecycles
from .plan import Assortment

_PRIOR_SD = 0.5  # all of a launch may be taken from others, but that needs evidence
_LARGEST_THETA_SD = 0.25  # the sd of a theta in the draws: one in 0 to 1 is seldom further off
_POOLED_PERIODS = 4  # a cell's noise leans on that of all cells as on so many periods of its own


@dataclass(frozen=True)
class Spillover:
    """The fitted cannibalisation by launches, and transfer of demand from delistings.

    Attributes:
        A: (upper series, cells).
        parent: For each cell, the upper series that holds its neighbouring cells.
        theta: (2, 2): of launches and of stops, within a cell and between cells.
        theta_sd: Their standard errors.
    """

    A: np.ndarray
    parent: np.ndarray
    theta: np.ndarray
    theta_sd: np.ndarray

    def allocate(self, changed: np.ndarray, volume: np.ndarray) -> np.ndarray:
        """The sales of `changed` series, (cells, steps), shared among their neighbours.

        They stay in a cell that has continuing `volume`; otherwise they go to the cells around it.

        Returns:
            (2, cells, steps): within cells, and between them.
        """
        has_neighbours = volume > 0
        between = np.zeros((len(self.A), changed.shape[1]))
        np.add.at(between, self.parent, changed * ~has_neighbours)
        around = self.A @ volume
        return np.array(
            [changed * has_neighbours, volume * (self.A.T @ (between / np.maximum(around, 1e-9)))]
        )

    def of_launches(self, sales: np.ndarray, volume: np.ndarray) -> np.ndarray:
        """What each cell's established series lose to young ones."""
        return np.tensordot(self.theta[0], self.allocate(sales, volume), 1)

    def of_stops(self, sales: np.ndarray, volume: np.ndarray) -> np.ndarray:
        """What they gain from those that stop."""
        return np.tensordot(self.theta[1], self.allocate(sales, volume), 1)


def smallest_above(A: np.ndarray, volume: np.ndarray, least: np.ndarray) -> np.ndarray:
    """For each cell, the smallest upper series around it that holds over `least` of the `volume`.

    If none does, the largest.
    """
    sums = (A @ volume)[:, None]
    rank = np.where(sums > least, A.sum(axis=1)[:, None], 2 * A.shape[1] + 1 / (1 + sums))
    return np.where(A > 0, rank, np.inf).argmin(axis=0)


def fit_spillover(
    A: np.ndarray, cell: np.ndarray, sums: np.ndarray, life: Lifecycles, plan: Assortment
) -> Spillover:
    """The thetas, from the series' sales in each period: `sums`, (series, periods), or NaN."""
    members, bounds = membership(cell), life.bounds
    whole = members @ np.nansum(sums, axis=1, dtype=np.float64)
    parent = smallest_above(A, whole, whole)
    prior = Spillover(A, parent, np.zeros((2, 2)), np.full((2, 2), _LARGEST_THETA_SD))
    if sums.shape[1] < 2:
        return prior
    # A kind of change that the plan never states will go on unannounced, so it counts as noise.
    start = np.where(life.launched & (plan.start > 0).any(), life.start, np.inf)
    end = np.where(np.isfinite(plan.stop).any(), life.end, np.inf)
    by_cell = np.empty((4, members.shape[0], sums.shape[1] - 1))
    for period in range(sums.shape[1] - 1):
        before, after = sums[:, period : period + 2].T.astype(np.float64)
        came, went = ((bounds[period] < t) & (t < bounds[period + 2]) for t in (start, end))
        stayed, change = ~came & ~went, after - before
        columns = [change * came, change * (went & ~came), change * stayed, before * stayed]
        by_cell[:, :, period] = (members @ np.nan_to_num(np.column_stack(columns))).T
    launched, stopped, change, volume = by_cell
    x = -np.concatenate([prior.allocate(changed, volume) for changed in (launched, stopped)])
    theta, theta_sd = _regress(x, change, volume)
    return replace(prior, theta=theta.reshape(2, 2), theta_sd=theta_sd.reshape(2, 2))


def _regress(x: np.ndarray, y: np.ndarray, volume: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of `y`, (cells, periods), on `x`, (4, cells, periods), and their standard errors.

    The noise grows with `volume`.
    """
    used, theta, covariance = volume > 0, np.zeros(len(x)), np.eye(len(x))
    size = np.maximum(volume, 1)
    for _ in range(2):
        errors = used * (y - np.tensordot(theta, x, 1)) / size
        pooled = (volume * errors**2).sum() / max(volume.sum(), 1)
        own = ((errors**2).sum(axis=1) + _POOLED_PERIODS * pooled) / (
            used.sum(axis=1) + _POOLED_PERIODS
        )
        sd = np.sqrt(np.maximum(own[:, None] * size**2, 2 * size))  # at least that of counts
        scaled, errors = x * used / sd, errors * size / sd
        # A season moves all cells at once, so the cells of one period are not independent evidence.
        pairs = (used.sum(axis=0) * (used.sum(axis=0) - 1)).sum()
        shared = ((errors.sum(axis=0) ** 2).sum() - (errors**2).sum()) / max(pairs, 1)
        sizes = np.abs(scaled).sum(axis=0)
        n_cells = sizes.sum(axis=0) ** 2 / np.maximum((sizes**2).sum(axis=0), 1e-300)
        weighted = scaled / (1 + np.clip(shared, 0, 1) * (n_cells - 1).clip(0))
        precision = np.einsum("icp,jcp->ij", weighted, scaled) + np.eye(len(x)) / _PRIOR_SD**2
        covariance = np.linalg.inv(precision)
        theta = (covariance @ np.einsum("icp,cp->i", weighted, y / sd)).clip(0, 1)
    return theta, np.sqrt(np.diag(covariance)).clip(max=_LARGEST_THETA_SD)
