"""The sales of some series on a run of steps, and their exposure.

A step's exposure is what a series with a level of 1 would sell on it: the date's activity, times
the part of the step on sale. It is 0 where the sales are unknown.
"""

from collections.abc import Callable

import numpy as np

from .lifecycles import Lifecycles

_UNLIKELY_ZERO_RUN = 4.0  # minus its log probability: chance gives it once in 55 times

# (series, the first step of each, a number of steps) -> their sales; NaN where unknown.
ReadPaths = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


def read_exposed(
    read: ReadPaths,
    series: np.ndarray,
    steps: np.ndarray,
    activity: np.ndarray,
    row: np.ndarray,
    on_sale: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The sales and exposure on runs of `steps`, all (series, steps) like `on_sale`.

    Each series follows its `row` of `activity`, which has a column for each date.
    """
    sales = read(series, steps[:, 0], steps.shape[1]).astype(np.float64)
    busy = activity[row[:, None], steps.clip(0, activity.shape[1] - 1)]
    exposure = np.nan_to_num(busy) * on_sale * ~np.isnan(sales)
    return np.where(exposure > 0, sales, 0), exposure


def period_until(
    series: np.ndarray,
    stop: np.ndarray,
    life: Lifecycles,
    activity: np.ndarray,
    cell: np.ndarray,
    read: ReadPaths,
) -> tuple[np.ndarray, np.ndarray]:
    """As `read_exposed`, for the period that ends just before each series' `stop`."""
    steps = stop.astype(np.int64)[:, None] + np.arange(-life.period, 0)
    return read_exposed(read, series, steps, activity, cell, steps >= life.start[series, None])


def _after_last_sale(
    series: np.ndarray, until: np.ndarray, life: Lifecycles, read: ReadPaths
) -> np.ndarray:
    """The step after each one's last sale before `until`; 0 if there is none."""
    stop = life.after_last_sale[series].clip(0).astype(np.int64)
    if len(back := np.flatnonzero(stop > until)):
        steps = np.arange(until[back].max() + 1)
        sold = read(series[back], np.zeros(len(back), np.int64), len(steps)) > 0
        stop[back] = np.where(sold & (steps < until[back, None]), steps + 1, 0).max(axis=1)
    return stop


def last_stretch(
    series: np.ndarray,
    until: np.ndarray,
    life: Lifecycles,
    activity: np.ndarray,
    cell: np.ndarray,
    noise: float,
    read: ReadPaths,
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' total sales and exposure in the period up to its last sale before `until`.

    A run of zeros at that period's start, or from its end to `until`, counts as time on sale only
    if chance explains it. `activity` is (cells, dates), and `noise` is the dispersion of a step's
    sales about a series' level.
    """
    stop = _after_last_sale(series, until, life, read)
    sales, exposure = period_until(series, stop, life, activity, cell, read)
    sold, exposed = sales.sum(axis=1), exposure.sum(axis=1)

    before = (exposure * (sales.cumsum(axis=1) == 0)).sum(axis=1)
    so_far = np.c_[np.zeros(len(activity)), activity.cumsum(axis=1)]
    after = so_far[cell, until] - so_far[cell, stop]
    surprisal = np.log1p(noise * sold / np.maximum(exposed, 1e-9)) / noise  # -log P(zero sales)
    exposed -= before * (surprisal * before >= _UNLIKELY_ZERO_RUN)
    return sold, exposed + after * (surprisal * after < _UNLIKELY_ZERO_RUN)
