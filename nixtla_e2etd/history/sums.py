"""Sums of the bottom series' history."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.threads import slices
from ..hierarchy.structure import membership


class CellSums(NamedTuple):
    """What the upper models need of some whole cells.

    Attributes:
        cells: Their numbers.
        sales: (cells, dates).
        covariates: The numeric ones, as `Covariate.cell_sums` gives them.
        series: The columns of S in these cells.
        first_sales: The position of each one's first sale.
    """

    cells: np.ndarray
    sales: np.ndarray
    covariates: dict[str, np.ndarray]
    series: np.ndarray
    first_sales: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["CellSums"]) -> "CellSums":
        """All cells, in order."""
        cells, sales, covariates, series, first = zip(*parts, strict=True)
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
        )


def cell_history(
    cell: np.ndarray, bottom: np.ndarray, counted: np.ndarray | None = None
) -> np.ndarray:
    """Each cell's sum of its `counted` members, by default of all.

    An unknown member counts as its own mean, unless all are unknown.
    """
    series = np.arange(len(cell)) if counted is None else np.flatnonzero(counted)
    cells = np.zeros((cell.max() + 1, bottom.shape[1]))
    known_members = np.zeros(cells.shape)
    known_members[np.bincount(cell[series], minlength=len(cells)) == 0] = 1
    for batch in slices(len(series), max(1, 2**22 // bottom.shape[1])):
        part = batch if counted is None else series[batch]
        values = bottom[part].astype(np.float64)
        known = ~np.isnan(values)
        if not known.all():
            values[~known] = 0.0
            own_mean = values.sum(axis=1) / np.maximum(known.sum(axis=1), 1)
            values += ~known * own_mean[:, None]
        members = membership(cell[part])
        cells[: members.shape[0]] += members @ values
        known_members[: members.shape[0]] += members @ known
    return np.where(known_members > 0, cells, np.nan)


class SoldSince(NamedTuple):
    """Each bottom series' sales from some date on, and how many null values they stand for."""

    sums: np.ndarray
    nulls: int


def sold_since(bottom: np.ndarray, first: int) -> SoldSince:
    """An unknown value counts as its series' mean."""
    values = bottom[:, first:].astype(np.float64, order="C")
    sums, nulls = np.nansum(values, axis=1), np.isnan(values).sum(axis=1)
    whole = bottom[nulls > 0].astype(np.float64, order="C")
    own_mean = np.nansum(whole, axis=1) / np.maximum((~np.isnan(whole)).sum(axis=1), 1)
    sums[nulls > 0] += nulls[nulls > 0] * own_mean
    return SoldSince(sums, int(nulls.sum()))


def upper_history(A: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The selected series' sums of the cells; unknown where a cell is."""
    return np.where(A @ np.isnan(cells) > 0, np.nan, A @ np.nan_to_num(cells))


def first_sales(bottom: np.ndarray) -> np.ndarray:
    """The position of each series' first sale; the number of dates if it has none."""
    sold = bottom > 0
    return np.where(sold.any(axis=1), sold.argmax(axis=1), bottom.shape[1])
