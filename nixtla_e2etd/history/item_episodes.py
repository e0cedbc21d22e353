"""Finds the episodes of single bottom series, such as one item's rush or one branch's lockdown."""

from functools import partial

import numpy as np

from ..core.threads import slices
from .closures import runs
from .episodes import find_episodes
from .records import Records

_MOST_IN_A_CELL = (
    40  # its largest series, which bounds the time; a smaller one moves the cell little
)
_MOST_ZEROS = 0.1  # of a series' observed steps: the logs of sparser sales show little
_LEAST_DEPTH = np.log(2)
_SERIES_AT_ONCE = 256


def find_item_episodes(records: Records) -> list[tuple[int, slice]]:
    """Each one's series and dates. What a whole cell shares is left to the upper series."""
    volume = np.fmax(records.sales[:, -len(records.dates) // 4 :], 0).sum(axis=1, dtype=np.float64)
    order, counts = np.lexsort((-volume, records.cell)), np.bincount(records.cell)
    least = volume[order[np.cumsum(counts) - counts + np.minimum(counts, _MOST_IN_A_CELL) - 1]]
    largest = np.flatnonzero((volume >= least[records.cell]) & (volume > 0))
    found = []
    for batch in slices(len(largest), _SERIES_AT_ONCE):
        rows = largest[batch]
        sales = np.where(records.cell_sales[records.cell[rows]] > 0, records.observed(rows), np.nan)
        is_steady = (sales == 0).sum(axis=1) <= _MOST_ZEROS * (sales > 0).sum(axis=1)
        if not is_steady.any():
            continue
        rows, sales = rows[is_steady], sales[is_steady]
        drivers, each = partial(_drivers, records, rows), np.eye(len(rows), dtype=bool)
        usual = find_episodes(sales, each, records.dates, records.season, records.unit, drivers)
        for k in np.flatnonzero(~np.isnan(usual).all(axis=1)).tolist():
            dates = np.flatnonzero(~np.isnan(sales[k]))
            for first, length in zip(*runs(~np.isnan(usual[k, dates])), strict=True):
                own = dates[first : first + length]
                depth = np.log(
                    (sales[k, own].sum() + records.unit) / (usual[k, own].sum() + records.unit)
                )
                # A single step is for `spikes` to judge, and no sales at all for `zero_runs`.
                if length > 1 and abs(depth) > _LEAST_DEPTH and np.median(sales[k, own]) > 0:
                    when = slice(own[0], own[-1] + 1)
                    if _cell_depth(records, records.cell[rows[k]], when) / depth < 1 / 2:
                        found.append((rows[k], when))
    return found


def _drivers(records: Records, rows: np.ndarray, place: int) -> np.ndarray:
    """(dates, columns): one series' numeric covariates, and a dummy for each of its events."""
    columns = [np.empty((len(records.dates), 0))]
    for covariate in records.covariates:
        values = covariate.values[covariate.group[rows[place]], :, None]
        is_number = covariate.categories is None
        columns.append(values if is_number else values == np.unique(values[~np.isnan(values)]))
    return np.hstack(columns)


def _cell_depth(records: Records, cell: int, when: slice) -> float:
    """The log of its sales on those dates over those on as many on each side."""
    sales, index = records.cell_sales[cell] + records.unit, records.season_index[cell]
    length = when.stop - when.start
    sides = np.r_[
        max(when.start - length, 0) : when.start, when.stop : min(when.stop + length, len(sales))
    ]
    return float(
        np.log(sales[when].sum() / index[when].sum() * index[sides].sum() / sales[sides].sum())
    )
