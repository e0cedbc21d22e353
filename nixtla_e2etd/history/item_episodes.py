"""Finds the episodes of single bottom series, such as one item's rush or one branch's lockdown."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from ..core.threads import slices, thread_map
from .closures import runs
from .episodes import find_episodes
from .records import Records

_MOST_IN_A_CELL = (
    40  # its largest series, which bounds the time; a smaller one moves the cell little
)
_MOST_ZEROS = 0.1  # of a series' observed steps: the logs of sparser sales show little
_LEAST_DEPTH = np.log(2)
_SERIES_AT_ONCE = 128


def find_item_episodes(records: Records) -> list[tuple[int, slice]]:
    """Each one's series and dates. What a whole cell shares is left to the upper series."""
    volume = np.fmax(records.sales[:, -len(records.dates) // 4 :], 0).sum(axis=1, dtype=np.float64)
    order, counts = np.lexsort((-volume, records.cell)), np.bincount(records.cell)
    least = volume[order[np.cumsum(counts) - counts + np.minimum(counts, _MOST_IN_A_CELL) - 1]]
    largest = np.flatnonzero((volume >= least[records.cell]) & (volume > 0))
    sales = records.observed(largest)
    sales[records.cell_sales[records.cell[largest]] == 0] = np.nan
    is_steady = (sales == 0).sum(axis=1) <= _MOST_ZEROS * (sales > 0).sum(axis=1)
    rows, sales = largest[is_steady], sales[is_steady]
    found = thread_map(
        lambda batch: list(_episodes_of(records, rows[batch], sales[batch])),
        slices(len(rows), _SERIES_AT_ONCE),
        records.n_jobs,
    )
    return list(chain.from_iterable(found))


def _episodes_of(
    records: Records, rows: np.ndarray, sales: np.ndarray
) -> Iterator[tuple[int, slice]]:
    drivers, each, unit = (
        partial(_drivers, records, rows),
        np.eye(len(rows), dtype=bool),
        records.unit,
    )
    # A single step is for `spikes` to judge, and no sales at all for `zero_runs`.
    usual = find_episodes(sales, each, records.dates, records.season, unit, drivers, shortest=2)
    for k in np.flatnonzero(~np.isnan(usual).all(axis=1)).tolist():
        dates = np.flatnonzero(~np.isnan(sales[k]))
        for first, length in zip(*runs(~np.isnan(usual[k, dates])), strict=True):
            own = dates[first : first + length]
            depth = np.log((sales[k, own].sum() + unit) / (usual[k, own].sum() + unit))
            if length > 1 and abs(depth) > _LEAST_DEPTH and np.median(sales[k, own]) > 0:
                when = slice(own[0], own[-1] + 1)
                if _cell_depth(records, records.cell[rows[k]], when) / depth < 1 / 2:
                    yield rows[k], when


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
