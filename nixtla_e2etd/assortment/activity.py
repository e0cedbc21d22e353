"""How busy each date is for a new series, measured on larger series near it in the hierarchy."""

import numpy as np
from scipy import sparse

from ..hierarchy.structure import membership
from .lifecycles import Lifecycles
from .spillover import smallest_above

_STEADY_SALES = 25  # units a step: a count's noise is then a fifth of it


def reference_cells(A: np.ndarray, usual: np.ndarray) -> sparse.csr_array:
    """A 0/1 matrix, (cells, cells), whose row c marks the cells that measure c's activity.

    They make up the smallest upper series above c whose `usual` sales a step are not mostly noise.
    """
    return sparse.csr_array(A)[smallest_above(A, usual, np.full(len(usual), _STEADY_SALES))]


def for_new_cells(
    around: sparse.csr_array,
    usual: np.ndarray,
    cell: np.ndarray,
    like: np.ndarray,
    calendar: np.ndarray | None,
) -> sparse.csr_array:
    """The reference cells `around`, with other rows for the cells that have no sales yet.

    Such a cell takes those of its series' predecessors, and only cells with the same holidays.
    `like` is each series' predecessor or -1, and `calendar` a number for its holidays.
    """
    members, rows = membership(cell), around.tolil()
    for new in np.flatnonzero(usual <= 0):
        series = members.indices[members.indptr[new] : members.indptr[new + 1]]
        predecessors = cell[like[series[like[series] >= 0]]]
        followed = around[np.unique(predecessors) if len(predecessors) else [new]].sum(axis=0) > 0
        if calendar is not None:
            alike = (members @ (1.0 * np.isin(calendar, calendar[series])) > 0) & (usual > 0)
            followed = next((f for f in (followed & alike, alike) if f.any()), followed)
        rows[[new]] = followed
    return sparse.csr_array(rows)


def over_usual(sales: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Each row of `sales` divided by its `usual` value; 1 where that is not positive."""
    return np.divide(sales, usual[:, None], out=np.ones(sales.shape), where=usual[:, None] > 0)


def like_for_like_activity(
    A: np.ndarray, history: np.ndarray, cell: np.ndarray, latest: np.ndarray, life: Lifecycles
) -> np.ndarray:
    """An index of activity, (cells, dates), that launches and delistings do not move.

    Of the chosen series in a cell's reference cells, it takes those that were on sale on a date,
    and divides their sales on that date by their sales a step in the last period.

    Args:
        A: (upper series, cells).
        history: The cells' sums of the chosen series.
        cell: Each series' cell.
        latest: Its sales in the last period; zero if it is not chosen.
        life: Of all series.
    """
    n_periods = len(life.periods)
    rate = latest / np.maximum(life.on_sale_in(n_periods - 1), 1)
    now = np.column_stack(
        [np.bincount(cell, rate * life.on_sale_in(p) / life.period) for p in range(n_periods)]
    )
    period = (np.searchsorted(life.bounds, np.arange(life.length), "right") - 1).clip(0)
    around, now = reference_cells(A, now[:, -1]), now[:, period]
    then, now = around @ np.where(np.isnan(history), now, history), around @ now
    return np.divide(then, now, out=np.ones(now.shape), where=now > 0)
