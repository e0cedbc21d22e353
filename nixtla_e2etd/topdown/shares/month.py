"""How daily shares follow the month: paydays and benefit days lift some items more than others.

    log factor = b0 x the cell's own log index for that day of the month + b1 cos + b2 sin,

with the waves going round once a month. Peers have the same slopes. Each is one Newton step of a
Poisson regression around the share of the surrounding month. Its noise is read from how the months
disagree, and it is shrunk to zero by that noise against how much the block's slopes truly vary.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from ...core.dates import Dates
from ...core.threads import slices, thread_map
from ...hierarchy.structure import membership

_DAYS = 31
N_TERMS = 3
_FEWEST_MONTHS = 5  # fewer say too little of how the months disagree
_NEARLY_CLOSED = 0.2  # of the usual sales: such a date says nothing of its day of the month
_VARIANCE_ROUNDS = 5  # of reweighting; it has settled by then
_STANDARD_ERRORS = 2  # come off the slopes' variance, so that noise alone leaves all of them zero
_LARGEST_EFFECT = 1.5  # in logs
_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True)
class MonthCycle:
    """The factor on each share.

    Attributes:
        cell: Each series' cell.
        slopes: (series, terms).
        index: (cells, days of the month), in logs.
        past_index: (cells, dates of the history): the same, each without its own date. With it,
            an item's chance spikes would seem to be a response to the index that they raise.
    """

    cell: np.ndarray
    slopes: np.ndarray
    index: np.ndarray
    past_index: np.ndarray

    def past(self, dates: Dates) -> np.ndarray:
        """(series, dates) of the history."""
        return self._factor(self.past_index, pd.DatetimeIndex(dates.times))

    def ahead(self, dates: Dates) -> np.ndarray:
        """(series, steps)."""
        times = pd.DatetimeIndex(dates.times)
        return self._factor(self.index[:, times.day - 1], times)

    def _factor(self, index: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
        factor, waves = index[self.cell], _waves(times)
        for rows in slices(len(factor), 1 + 2**16 // len(times)):  # within the processor's cache
            effect, slopes = factor[rows], self.slopes[rows]
            effect *= slopes[:, :1]
            for slope, wave in zip(slopes.T[1:], waves, strict=True):
                effect += slope[:, None] * wave
            np.exp(effect.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT, out=effect), out=effect)
        return factor


def _waves(times: pd.DatetimeIndex) -> np.ndarray:
    angle = 2 * np.pi * np.asarray((times.day - 1) / times.days_in_month)
    return np.array([np.cos(angle), np.sin(angle)], np.float32)


def _around(values: np.ndarray, window: int) -> np.ndarray:
    return uniform_filter1d(values, window, axis=1, mode="constant").clip(0)


def _indices(totals: np.ndarray, times: pd.DatetimeIndex, window: int) -> list[np.ndarray]:
    """`MonthCycle.index` and `past_index`, from what the level and the weekday leave."""
    is_open = 1.0 * (totals > 0)
    ratio = totals * _around(is_open, window) / (_around(1.0 * totals, window) + 1e-9)
    weekday, day = np.asarray(times.dayofweek), np.asarray(times.day - 1)
    sums, counts = ((membership(weekday) @ v.T).T for v in (ratio, is_open))
    ratio /= (sums / np.maximum(counts, 1))[:, weekday] + 1e-9
    counted = ratio > _NEARLY_CLOSED
    log_ratio = np.log(np.where(counted, ratio, 1))
    log_ratio -= counted * (log_ratio.sum(axis=1) / np.maximum(counted.sum(axis=1), 1))[:, None]
    on_day = membership(day)
    sums, counts = np.zeros((2, len(totals), _DAYS))
    sums[:, : on_day.shape[0]] = (on_day @ log_ratio.T).T
    counts[:, : on_day.shape[0]] = (on_day @ counted.T.astype(float)).T
    others = (sums[:, day] - log_ratio) / np.maximum(counts[:, day] - counted, 1)
    return [v.astype(np.float32) for v in (sums / np.maximum(counts, 1), others)]


def _shrunken_slopes(score: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Of one term, from each group's sums in each month."""
    total, months = information.sum(axis=1) + 1e-9, np.maximum((information > 0).sum(axis=1), 1)
    slope = score.sum(axis=1) / total
    scatter = ((score - information * slope[:, None]) ** 2).sum(axis=1)
    # The quietest groups get the most weight, and some are quiet by luck. For weights of one over
    # a squared variance, dividing by months - 5 in place of months - 1 takes that bias out.
    dispersion = np.maximum(scatter / total * months / np.maximum(months - 5, 1), 1)
    noise = np.where(months < _FEWEST_MONTHS, 1e9, dispersion / total)
    variance = 0.0
    for _ in range(_VARIANCE_ROUNDS):
        weight = 1 / (noise + variance) ** 2
        variance = max((weight * (slope**2 - noise)).sum() / weight.sum(), 0.0)
    variance = max(variance - _STANDARD_ERRORS * np.sqrt(2 / weight.sum()), 0.0)
    return slope * variance / (variance + noise)


def _window(times: pd.DatetimeIndex) -> int:
    return int(np.count_nonzero(times > times[-1] - pd.Timedelta(_DAYS, "D"))) | 1


def month_cycle(
    slopes: np.ndarray, totals: np.ndarray, cell: np.ndarray, dates: Dates
) -> MonthCycle | None:
    """From `slopes` that were fitted before, and the cells' `totals`."""
    if not slopes.any():
        return None
    times = pd.DatetimeIndex(dates.times)
    return MonthCycle(cell, slopes, *_indices(totals, times, _window(times)))


def fit_month_cycle(
    history: np.ndarray,
    totals: np.ndarray,
    cell: np.ndarray,
    peer: np.ndarray | None,
    blocks: list[np.ndarray],
    dates: Dates,
    n_jobs: int,
    effects: np.ndarray | None = None,
) -> MonthCycle | None:
    """None unless the steps are days, and some shares clearly follow the month.

    Args:
        history: (series, dates); NaN is unknown.
        totals: The cells' sums of it.
        cell: Each series' cell.
        peer: Each series' group, if there are any.
        blocks: The series of each, peers together.
        dates: Those of the history.
        n_jobs: Threads.
        effects: (series, dates), a factor on each share that is known already.
    """
    if not isinstance(dates.times, pd.DatetimeIndex) or round(dates.step_days or 0) != 1:
        return None
    times = dates.times
    window = _window(times)
    if len(times) < _FEWEST_MONTHS * window:
        return None
    index, past_index = _indices(totals, times, window)
    waves, months = _waves(times), np.arange(len(times) % window, len(times), window)
    group = np.arange(len(cell)) if peer is None else peer

    def monthly_sums(series: np.ndarray) -> np.ndarray:
        """(terms, 1 + terms, groups, months): each term's score, and its row of the information."""
        sales, x = history[series], past_index[cell[series]]
        counts = np.logical_or.accumulate(sales > 0, axis=1) & ~np.isnan(sales)
        sales, exposure = np.where(counts, sales, np.float32(0)), totals[cell[series]] * counts
        if effects is not None:
            exposure *= effects[series]
        usual = exposure * _around(sales, window) / (_around(exposure, window) + np.float32(1e-3))
        error, members = sales - usual, membership(_runs(group[series])).astype(np.float32)
        e, ex, u, ux, uxx = (
            members @ v for v in (error, error * x, usual, usual * x, usual * x * x)
        )
        with_waves = np.array([e, ux, *(u * wave for wave in waves)])
        rows = [np.array([ex, uxx, *(ux * wave for wave in waves)])]
        rows += [with_waves * wave for wave in waves]
        return np.array([np.add.reduceat(row, months, axis=2) for row in rows], np.float64)

    slopes = np.zeros((len(cell), N_TERMS), np.float32)
    for block in blocks:
        runs = _runs(group[block])
        cuts = np.unique(np.searchsorted(runs, runs[:: 1 + _VALUES_AT_ONCE // len(times)]))
        sums = np.concatenate(thread_map(monthly_sums, np.split(block, cuts[1:]), n_jobs), axis=2)
        for term in range(N_TERMS):  # each explains what those before it left
            slope = _shrunken_slopes(sums[term, 0], sums[term, 1 + term])
            sums[:, 0] -= sums[:, 1 + term] * slope[:, None]
            slopes[block, term] = slope[runs]
    return MonthCycle(cell, slopes, index, past_index) if slopes.any() else None


def _runs(labels: np.ndarray) -> np.ndarray:
    """Number the runs of equal labels from 0."""
    return np.r_[0, np.cumsum(np.diff(labels) != 0)]
