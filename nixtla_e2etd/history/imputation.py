"""Estimates of the bottom series' unknown values, so that their sums are whole.

    estimate = the series' level around that date x its cell's season x its cell's activity

The level is a mean of the observed values whose weights fall with distance, so it follows an item
that has grown. The activity is what the cell's known series sold on that date over what they were
expected to. It is shrunk towards 1 as far as their noise warrants.
"""

from collections.abc import Iterator

import numpy as np

from ..core.dates import Dates
from ..core.discounting import two_sided_sums
from ..core.threads import slices
from ..hierarchy.structure import membership

_HALF_LIFE_DAYS, _SHORTEST_HALF_LIFE = 7, 3  # of a level's weights; the latter is in steps
_FEWEST_SEASONS = 3  # to tell a season from noise
_CLEARLY_CLOSED = 3  # sds by which no sales at all must fall short of those expected
_FEWEST_WITNESSES = 1.5  # in series of equal size: one alone may just be sold out
_TINY = 1e-200  # far from any known value, the level becomes the series' mean


def level_half_life(dates: Dates) -> float:
    """In steps."""
    return max(_SHORTEST_HALF_LIFE, _HALF_LIFE_DAYS / (dates.step_days or 1))


def local_level(sales: np.ndarray, dates: Dates, season: np.ndarray | float = 1.0) -> np.ndarray:
    """(series, dates): the mean of the known `sales` nearby, per unit of the `season` index."""
    known = ~np.isnan(sales)
    return _level(np.where(known, sales, 0).astype(np.float64), known * season, dates)


def _level(sold: np.ndarray, exposed: np.ndarray, dates: Dates) -> np.ndarray:
    mean = sold.sum(axis=1, keepdims=True) / (exposed.sum(axis=1, keepdims=True) + _TINY)
    near_sold = two_sided_sums(sold + _TINY * mean, level_half_life(dates))
    return near_sold / two_sided_sums(exposed + _TINY, level_half_life(dates))


def _batches(series: np.ndarray, dates: Dates) -> Iterator[np.ndarray]:
    return (series[part] for part in slices(len(series), max(1, 2**20 // len(dates))))


def cell_factors(
    sales: np.ndarray,
    exposure: np.ndarray,
    wanted: np.ndarray,
    cell: np.ndarray,
    dates: Dates,
    season: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The season and the activity, each (cells, dates), of the cells that hold a `wanted` series.

    `exposure` is (series, dates): how much of its step each of the `sales` shows, from 0 to 1.
    """
    shape, witnesses = (cell.max() + 1, len(dates)), np.flatnonzero(np.isin(cell, cell[wanted]))

    def known_sums(index: np.ndarray) -> np.ndarray:
        """Over each cell's known series: sales, expected sales, their squares, and variance."""
        sums = np.zeros((4, *shape))
        for rows in _batches(witnesses, dates):
            exposed = exposure[rows] * index[cell[rows]]
            sold = np.where(exposure[rows] > 0, sales[rows], 0).astype(np.float64)
            expected = exposed * _level(sold, exposed, dates)
            dispersion = ((sold - expected) ** 2).sum(axis=1) / (expected.sum(axis=1) + _TINY)
            members, variance = membership(cell[rows]), dispersion[:, None] * expected
            for total, values in zip(sums, (sold, expected, expected**2, variance), strict=True):
                total[: members.shape[0]] += members @ values
        return sums

    index, period = np.ones(shape), dates.full_season(season)
    if 1 < period <= shape[1] // _FEWEST_SEASONS:
        phase = dates.positions % period
        sold, expected = (v @ membership(phase).T for v in known_sums(index)[:2])
        index = np.divide(sold, expected, out=np.ones(sold.shape), where=expected > 0)[:, phase]
    return index, _activity(*known_sums(index))


def impute(
    sales: np.ndarray,
    is_observed: np.ndarray,
    is_unknown: np.ndarray,
    cell: np.ndarray,
    dates: Dates,
    season: int,
) -> np.ndarray:
    """A copy of `sales`, (series, dates), with an estimate in place of each unknown value.

    Values that are neither observed nor unknown were not on sale, and say nothing of the others.
    """
    with_gaps = np.flatnonzero(is_unknown.any(axis=1))
    index, activity = cell_factors(sales, is_observed, with_gaps, cell, dates, season)
    factor, demand = index * activity, np.nan_to_num(sales)
    for rows in _batches(with_gaps, dates):
        observed = np.where(is_observed[rows], sales[rows], np.nan)
        estimate = local_level(observed, dates, index[cell[rows]]) * factor[cell[rows]]
        estimate *= _borders_on(is_observed[rows], is_unknown[rows])
        # In float32, so that the order in which a cell was summed leaves no trace.
        demand[rows] = np.where(is_unknown[rows], estimate.astype(np.float32), demand[rows])
    return demand


def _borders_on(is_observed: np.ndarray, is_unknown: np.ndarray) -> np.ndarray:
    """Whether the nearest known value on either side was observed. If not, it was not on sale."""

    def from_the_left(observed: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        last_known = np.maximum.accumulate(~unknown * np.arange(unknown.shape[1]), axis=1)
        return np.take_along_axis(observed, last_known, axis=1)

    from_the_right = from_the_left(is_observed[:, ::-1], is_unknown[:, ::-1])[:, ::-1]
    return from_the_left(is_observed, is_unknown) | from_the_right


def _activity(
    sold: np.ndarray, expected: np.ndarray, squares: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """(cells, dates): sold over expected, shrunk by its noise; 0 where it was clearly closed."""
    # The variance of the activity shows in the products of different series' errors.
    products = ((sold - expected) ** 2 - variance).sum(axis=1, keepdims=True).clip(0)
    pairs = (expected**2 - squares).sum(axis=1, keepdims=True)
    has_pairs = pairs > 1e-6 * squares.sum(axis=1, keepdims=True)
    shared = np.divide(products, pairs, out=np.zeros(pairs.shape), where=has_pairs)
    variance = (variance - shared * squares).clip(0)
    activity = 1 + shared * expected * (sold - expected) / (shared * expected**2 + variance + _TINY)
    is_closed = (sold == 0) & (expected > _CLEARLY_CLOSED * np.sqrt(variance))
    is_closed &= expected**2 > _FEWEST_WITNESSES * squares
    return np.where(is_closed, 0.0, activity)
