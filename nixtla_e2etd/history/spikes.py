"""Finds the bottom series' spikes, such as bulk orders and typing errors.

A sale's residual is the log of its size over that of the sales before it, or of those after it if
they are larger. Steps without a sale do not count, so lumpy demand is judged by its own sizes. The
series' median residual and its 90% quantile scale a Student's t, and a spike lies far out in that.
It is spared if it has a cause: its neighbours or peers rose too, a covariate moved, or it recurs.
"""

import math

import numpy as np
from scipy.special import stdtrit

from ..core.jit import leaf_kernel
from ..core.threads import slices
from .closures import runs
from .explanations import ECHO, Cycles, may_be_caused, move_precedents, moves
from .panel import Status
from .records import Records

_DECAY = 0.5 ** (1 / 7)  # of a sale's weight in the usual size, with each later sale
_BULK = 0.9  # the quantile that sets the scale: what happens more often is the series' nature
_FEWEST_SALES = 8  # fewer do not show what sizes are usual
# The tail. Real sales have heavier ones than a Gaussian, so its degrees of freedom are capped.
_CHANCE, _SALES_PER_DEGREE, _MOST_DEGREES = 1e-6, 1.5, 30
_LEAST_SCALE = math.log(1.2)  # so a spike is over twice the usual size, however steady that is
_WITNESSES, _WINDOW = 15, 14  # the largest neighbours, and the steps on each side that they show


@leaf_kernel
def _residuals(
    sales: np.ndarray,
    status: np.ndarray,
    index: np.ndarray,
    cell: np.ndarray,
    work: np.ndarray,
    dates: np.ndarray,
    out: np.ndarray,
) -> None:
    """Writes to `out` where there is a sale. `index` is in the sales' unit."""
    sizes, before = work[0], work[1]
    for row in range(sales.shape[0]):
        count = 0
        for t in range(sales.shape[1]):
            dates[count] = t
            count += (sales[row, t] > 0) & (status[row, t] <= 1)
        if count < 2:
            continue
        total = weight = 0.0
        for k in range(count):
            ratio = sales[row, dates[k]] / index[cell[row], dates[k]]
            sizes[k] = math.log(np.float32(ratio + 1.0))
            before[k] = total / weight if k else sizes[0]
            total, weight = _DECAY * total + sizes[k], _DECAY * weight + 1.0
        before[0] = sizes[1]
        # The latest sale is judged by the one before it, so two high ones may start a new level.
        after, total, weight = sizes[count - 2], 0.0, 0.0
        for k in range(count - 1, -1, -1):
            out[row, dates[k]] = sizes[k] - max(before[k], after)
            total, weight = _DECAY * total + sizes[k], _DECAY * weight + 1.0
            after = total / weight


def _residuals_of(records: Records, rows: slice | np.ndarray) -> np.ndarray:
    """(series, dates); -inf where there is no sale."""
    sales, status = (np.ascontiguousarray(own[rows]) for own in (records.sales, records.status))
    out, length = np.full(sales.shape, -np.inf, np.float32), sales.shape[1]
    index, work = records.season_index * records.unit, np.empty((2, length))
    cell, dates = records.cell[rows].astype(np.int64), np.empty(length + 1, np.int64)
    _residuals(sales.astype(np.float32, copy=False), status, index, cell, work, dates, out)
    return out


def _limits(residuals: np.ndarray) -> np.ndarray:
    """For each series, the residual above which a sale is a spike."""
    limits = np.full(len(residuals), np.inf)
    count = np.count_nonzero(residuals > -np.inf, axis=1)
    rows = np.flatnonzero((count >= _FEWEST_SALES) & (residuals.max(axis=1) > 4 * _LEAST_SCALE))
    count, ordered = count[rows], np.sort(residuals[rows], axis=1)
    median, high = (
        ordered[np.arange(len(rows)), -1 - np.ceil((1 - q) * (count - 1)).astype(np.int64)]
        for q in (0.5, _BULK)
    )
    degrees = np.minimum(count / _SALES_PER_DEGREE, _MOST_DEGREES)
    far = stdtrit(degrees, 1 - _CHANCE) / stdtrit(degrees, _BULK)
    limits[rows] = median.clip(0) + far * (high - median).clip(_LEAST_SCALE)
    return limits


def find_spikes(records: Records) -> tuple[np.ndarray, np.ndarray]:
    """The series and the date of each spike that has no cause, in that order."""

    def beyond_limits(rows: slice) -> tuple[np.ndarray, ...]:
        residuals = _residuals_of(records, rows)
        limits = _limits(residuals)
        (series,) = np.nonzero(residuals.max(axis=1) > limits)
        place, dates = np.nonzero(residuals[series] > limits[series, None])
        return rows.start + series[place], dates, residuals[series[place], dates]

    series, dates, sizes = map(np.concatenate, zip(*records.map_rows(beyond_limits), strict=True))
    # In a quiet part of the season, an ordinary sale may look large, but can do no harm.
    is_large = sizes + np.log(records.season_index[records.cell[series], dates]) > np.log(2)
    series, dates, sizes = series[is_large], dates[is_large], sizes[is_large]
    for group in (records.cell, records.peer):
        if group is not None and len(series):
            is_alone = _rise_of_others(records, group, series, dates) < ECHO * sizes
            series, dates, sizes = series[is_alone], dates[is_alone], sizes[is_alone]
    has_cause, cycles = np.zeros(len(series), bool), Cycles(records.dates, records.season)
    for batch in records.batches(np.unique(series)):
        for row, residuals in zip(batch, _residuals_of(records, batch), strict=True):
            own = slice(*np.searchsorted(series, [row, row + 1]))
            has_cause[own] = _have_causes(records, cycles, row, residuals, dates[own])
    return series[~has_cause], dates[~has_cause]


def _rise_of_others(
    records: Records, group: np.ndarray, series: np.ndarray, dates: np.ndarray
) -> np.ndarray:
    """For each spike, the median log rise on that date of the largest others in its group."""
    volume = np.fmax(records.sales[:, -8 * _WINDOW :], 0).sum(axis=1, dtype=np.float64)
    order, counts = np.lexsort((-volume, group)), np.bincount(group)
    starts, rank = np.cumsum(counts) - counts, np.arange(min(_WITNESSES + 1, counts.max()))
    rises, offsets = np.zeros(len(series)), np.arange(-_WINDOW, _WINDOW + 1)
    for part in slices(len(series), 2**11):
        own = group[series[part], None]
        others = order[starts[own] + np.minimum(rank, counts[own] - 1)]
        window = (dates[part, None, None] + offsets).clip(0, len(records.dates) - 1)
        index = records.season_index[records.cell[others, None], window] * records.unit
        logs = np.log1p(np.nan_to_num(records.sales[others[:, :, None], window]) / index)
        rise = logs[:, :, _WINDOW] - np.median(logs, axis=2)
        counted = (rank < counts[own]) & (others != series[part, None])
        counted &= records.status[others, dates[part, None]] <= Status.LOWER_BOUND
        rises[part] = np.ma.median(np.ma.array(rise, mask=~counted), axis=1).filled(0)
    return rises


def _have_causes(
    records: Records, cycles: Cycles, series: int, residuals: np.ndarray, dates: np.ndarray
) -> np.ndarray:
    """For one series' spikes, whether each recurs or may come from a covariate."""
    sizes, is_known = residuals[dates], records.status[series] <= Status.LOWER_BOUND
    with_zeros = np.where(is_known, residuals, np.nan)
    yearly = np.zeros(len(dates), bool)
    for k, date in enumerate(dates):
        echoes = residuals > max(ECHO * sizes[k], sizes.min() / 2)
        yearly[k] = cycles.recurs_yearly(echoes, date, date + 1)
    # Among many random orders, a few fall a year apart by chance.
    occasions = runs(np.isin(np.arange(len(residuals)), dates))[0]
    caused = yearly & (np.isin(occasions, dates[yearly]).mean() >= 1 / 2)
    caused |= np.array([cycles.recurs_in_short_cycle(with_zeros, date) for date in dates])
    for covariate in records.covariates:
        values = covariate.values[covariate.group[series]].astype(np.float64)
        if covariate.categories is None:
            precedents = move_precedents(moves(values), dates)
        else:
            labels = np.nan_to_num(values, nan=-1)
            precedents = labels == labels[dates, None]
        for k, date in enumerate(dates):
            others = np.where(residuals > -np.inf, residuals, np.nan)
            others[date] = np.nan
            caused[k] |= may_be_caused(precedents[k, None], others, sizes[k, None])[0]
    return caused
