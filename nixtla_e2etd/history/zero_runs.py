"""Finds stock-outs that nobody flagged: runs of zeros that have ended, and are implausible.

A run's size is the sales that it would have cost, at the lower of the rates before and after it.
If sales come at random, such sizes are exponential. Their mean is learned from the series' smaller
runs, with a prior from its dispersion, so an item that often pauses may pause for long.

Where some items of a cell are nearly always out of stock, that is part of what the cell sells, and
will go on. There a run counts only if it costs more than all those usually do.
"""

import numpy as np

from ..core.jit import leaf_kernel
from .explanations import DAYS_IN_YEAR, ECHO, Cycles
from .records import Records

_MOST_RUNS = 6  # of a series; more of a kind are its nature
_SHORTEST_WINDOW = 14  # steps on each side, which give the rate
_PRIOR_RUNS = 10  # what the dispersion counts for
_CHANCE = 1e-3  # of a false finding in one series
_LONGEST_DAYS = DAYS_IN_YEAR / 2  # a longer pause may well be the item's off-season
_TRICKLE = 0.15  # of the rate, on up to two steps at each end
_FIRST, _STOP, _SIZE = range(3)


@leaf_kernel
def _largest_runs(
    sales: np.ndarray,
    status: np.ndarray,
    exposure: np.ndarray,
    cell: np.ndarray,
    sums: np.ndarray,
    dates: np.ndarray,
    largest: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Writes each series' `largest` runs, descending, and its `totals`.

    Those are the count and the size of all runs, and the dispersion of its sales, in units.
    """
    sold, exposed, length = sums[0], sums[1], sales.shape[1]
    for row in range(sales.shape[0]):
        count, weights, own = 0, exposure[cell[row]], largest[row]
        for t in range(length):
            is_observed = status[row, t] == 0
            value = sales[row, t] if is_observed else 0.0
            sold[t + 1], exposed[t + 1] = sold[t] + value, exposed[t] + is_observed * weights[t]
            dates[count] = t
            count += value > 0
        squares = sizes = 1.0
        for k in range(1, count):
            first, stop = dates[k - 1] + 1, dates[k]
            before, after = sales[row, first - 1], sales[row, stop]
            change = before * weights[stop] - after * weights[first - 1]
            squares += change * change
            sizes += (before + after) * weights[stop] * weights[first - 1]
            if exposed[stop] == exposed[first]:
                continue
            window = max(stop - first, _SHORTEST_WINDOW)
            early, late = max(first - window, 0), min(stop + window, length)
            # The sales that bound a run are there by definition, so they do not count.
            rate = min(
                (sold[first] - sold[early] - 1) / (exposed[first] - exposed[early]),
                (sold[late] - sold[stop] - 1) / (exposed[late] - exposed[stop]),
            )
            size = max(rate, 0.0) * (exposed[stop] - exposed[first])
            totals[row, 0] += 1
            totals[row, 1] += size
            place = len(own)
            while place and size > own[place - 1, _SIZE]:
                place -= 1
            if place < len(own):
                for j in range(len(own) - 1, place, -1):
                    own[j, 0], own[j, 1], own[j, 2] = own[j - 1, 0], own[j - 1, 1], own[j - 1, 2]
                own[place, _FIRST], own[place, _STOP], own[place, _SIZE] = first, stop, size
        totals[row, 2] = squares / sizes


def _implausible_runs(records: Records) -> tuple[np.ndarray, np.ndarray]:
    """The series of each, and its (first, stop, size)."""
    n_series, length = records.sales.shape
    exposure = records.season_index * (records.cell_sales > 0)
    largest, totals = np.zeros((n_series, _MOST_RUNS, 3)), np.zeros((n_series, 3))

    def measure(rows: slice) -> None:
        sales = (records.sales[rows] / records.unit).astype(np.float32, copy=False)
        status = np.ascontiguousarray(records.status[rows])
        cell = records.cell[rows].astype(np.int64)
        work = np.zeros((2, length + 1)), np.empty(length + 1, np.int64)
        _largest_runs(sales, status, exposure, cell, *work, largest[rows], totals[rows])

    records.map_rows(measure)
    count, total, dispersion = totals.T[:, :, None]
    sizes, excess = largest[:, :, _SIZE], (dispersion - 1).clip(1e-6)
    prior_mean = excess / np.log1p(
        excess
    )  # a negative binomial is zero with the chance exp(-size / it)
    smaller = (total - sizes.cumsum(axis=1)).clip(0) + _PRIOR_RUNS * prior_mean
    n_smaller = (count - 1 - np.arange(_MOST_RUNS)).clip(0) + _PRIOR_RUNS
    is_implausible = n_smaller * (1 + sizes / smaller) ** -n_smaller < _CHANCE
    # If one is implausible, so are all larger ones, though each would excuse the next.
    series, place = np.nonzero(np.logical_or.accumulate(is_implausible[:, ::-1], axis=1)[:, ::-1])
    return series, largest[series, place]


def find_zero_runs(records: Records) -> list[tuple[int, slice]]:
    """Each run's series and dates."""
    series, found = _implausible_runs(records)
    first, stop = found[:, :_SIZE].T.astype(np.int64)
    rate, cell = found[:, _SIZE] / (stop - first), records.cell[series]
    changes = np.zeros((records.cell.max() + 1, len(records.dates) + 1))
    np.add.at(changes, (cell, first), rate)
    np.add.at(changes, (cell, stop), -rate)
    usually_lost = np.median(changes.cumsum(axis=1), axis=1)
    counts = rate > usually_lost[cell]
    counts &= (stop - first) * (records.dates.step_days or 0) <= _LONGEST_DAYS
    cycles = Cycles(records.dates, records.season)

    def is_unusual(k: int) -> bool:
        sales, length = records.observed(series[k]) / records.unit, stop[k] - first[k]
        sales[records.cell_sales[cell[k]] == 0] = np.nan
        for dates in cycles.a_year_apart(first[k], stop[k]):  # its off-season?
            if len(known := _known(sales[dates])) and known.mean() < ECHO * rate[k]:
                return False
        window, rest = (
            max(length, _SHORTEST_WINDOW),
            records.cell_sales[cell[k]] / records.unit - sales,
        )
        around = _known(rest[max(first[k] - window, 0) : stop[k] + window])
        if _known(rest[first[k] : stop[k]]).mean() < ECHO * around.mean():  # all but closed
            return False
        # Lumpy sales leave more zeros than their rate implies, so ask the steps on each side too.
        for other in range(*np.searchsorted(series, [series[k], series[k] + 1])):
            sales[first[other] : stop[other]] = np.nan
        sides = sales[max(first[k] - window, 0) : first[k] - 1], sales[stop[k] + 1 :][:window]
        zeros = max(np.count_nonzero(side == 0) / (len(_known(side)) + 1) for side in sides)
        return bool(zeros**length * len(sales) < _CHANCE)

    def with_last_units(k: int) -> slice:
        """A shelf that runs empty, or is filled late in a step, sells a trickle beside the run."""
        is_full = records.observed(series[k]) / records.unit > _TRICKLE * rate[k]
        before, after = np.flatnonzero(is_full[: first[k]]), np.flatnonzero(is_full[stop[k] :])
        if rate[k] * _TRICKLE < 1 or not len(before) or not len(after):
            return slice(first[k], stop[k])
        return slice(max(before[-1] + 1, first[k] - 2), stop[k] + min(after[0], 2))

    unusual = filter(is_unusual, np.flatnonzero(counts).tolist())
    return [(series[k], with_last_units(k)) for k in unusual]


def _known(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]
