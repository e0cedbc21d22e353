"""Aggregates: sums of the bottom series' demand."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.dates import Dates
from ..core.threads import slices
from ..hierarchy.selection import RECENT_DATES
from ..hierarchy.structure import membership
from .imputation import local_level
from .panel import Panel, Status


class CellSums(NamedTuple):
    """What the upper models need of some whole cells.

    Attributes:
        cells: Their numbers.
        sales: (cells, dates), of demand.
        covariates: The numeric ones, as `Covariate.cell_sums` gives them.
        series: The columns of S in these cells.
        first_sales: The position of each one's first sale.
        corrections: (cells, dates), demand less the recorded sales, if `upper_df` needs it.
        level_variance: (cells,), the squared relative error of levels that were declared lately.
    """

    cells: np.ndarray
    sales: np.ndarray
    covariates: dict[str, np.ndarray]
    series: np.ndarray
    first_sales: np.ndarray
    corrections: np.ndarray
    level_variance: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["CellSums"]) -> "CellSums":
        """All cells, in order."""
        cells, sales, covariates, series, first, *others = zip(*parts, strict=True)
        by_cell, by_series = np.argsort(np.concatenate(cells)), np.argsort(np.concatenate(series))
        return cls(
            np.arange(len(by_cell)),
            np.concatenate(sales)[by_cell],
            {
                name: np.concatenate([part[name] for part in covariates], axis=1)[:, by_cell]
                for name in covariates[0]
            },
            np.arange(len(by_series)),
            np.concatenate(first)[by_series],
            *(np.concatenate(own)[by_cell] for own in others),
        )


def sum_by_cell(panel: Panel, cell: np.ndarray, counted: np.ndarray | None = None) -> np.ndarray:
    """(cells, dates): the demand of the `counted` series, by default of all.

    It is NaN where all of them are unknown, or declared one-offs.
    """
    series = np.arange(len(cell)) if counted is None else np.flatnonzero(counted)
    sums, n_known = np.zeros((2, cell.max() + 1, len(panel.dates)))
    n_known[np.bincount(cell[series], minlength=len(sums)) == 0] = 1
    for batch in slices(len(series), max(1, 2**22 // len(panel.dates))):
        part = batch if counted is None else series[batch]
        members = membership(cell[part])
        sums[: members.shape[0]] += members @ panel.demand[part].astype(np.float64)
        status = panel.status[part]
        is_known = (status != Status.UNKNOWN) & (status != Status.DECLARED)
        n_known[: members.shape[0]] += members @ is_known
    return np.where(n_known > 0, sums, np.nan)


def level_variance_by_cell(panel: Panel, cell: np.ndarray) -> np.ndarray:
    """`Panel.level_variance` of the cells. The errors of one cell's series are alike."""
    if panel.level_variance is None or not panel.level_variance.any():
        return np.zeros(cell.max() + 1)
    size = panel.demand[:, -RECENT_DATES:].sum(axis=1, dtype=np.float64) + 1e-30
    return (np.bincount(cell, size * np.sqrt(panel.level_variance)) / np.bincount(cell, size)) ** 2


class SoldSince(NamedTuple):
    """Each bottom series' sales from some date on, and how many null values they stand for."""

    sums: np.ndarray
    nulls: int


def sold_since(bottom: np.ndarray, first: int) -> SoldSince:
    """An unknown value counts as its series' level around that date."""
    values = bottom[:, first:].astype(np.float64, order="C")
    unknown = np.isnan(values)
    if len(rows := np.flatnonzero(unknown.any(axis=1))):
        level = local_level(bottom[rows], Dates.counted(0, bottom.shape[1]))[:, first:]
        values[rows] = np.where(unknown[rows], level, values[rows])
    return SoldSince(values.sum(axis=1), int(unknown.sum()))


def upper_history(A: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The selected series' sums of the cells; unknown where a cell is."""
    return np.where(A @ np.isnan(cells) > 0, np.nan, A @ np.nan_to_num(cells))


def upper_demand(A: np.ndarray, cells: np.ndarray, dates: Dates) -> np.ndarray:
    """As `upper_history`, but a sum whose known cells usually sell most of it is scaled up."""
    if not np.isnan(cells).any():
        return A @ cells
    usual = local_level(cells, dates)
    whole, known = A @ usual, A @ (usual * ~np.isnan(cells))
    scaled = A @ np.nan_to_num(cells) * whole / np.where(known > whole / 2, known, np.nan)
    return np.where(A @ np.isnan(cells) > 0, scaled, A @ np.nan_to_num(cells))


def first_sales(bottom: np.ndarray) -> np.ndarray:
    """The position of each series' first sale; the number of dates if it has none."""
    sold = bottom > 0
    return np.where(sold.any(axis=1), sold.argmax(axis=1), bottom.shape[1])
