"""What a predecessor sold in its last stretch on sale, however short and long ago that was."""

from collections.abc import Callable

import numpy as np

from .lifecycles import Lifecycles

_UNLIKELY_SILENCE = 4.0  # in surprise: chance gives it once in 55 times

# Gives some series' sales on some steps from a first of its own for each; NaN where unknown.
ReadPaths = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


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
    """Each one's sales and exposure in the period up to its last sale before `until`.

    The silences at that period's start and after its end count only if chance explains them.
    `activity` is (cells, dates), and `noise` the excess of a step's sales about a level.
    """
    stop = _after_last_sale(series, until, life, read)
    steps = stop[:, None] + np.arange(-life.period, 0)
    sales = read(series, steps[:, 0], life.period).astype(np.float64)
    is_known = ~np.isnan(sales) & (steps >= life.birth[series, None])
    exposure = activity[cell[:, None], steps.clip(0)] * is_known
    sales = np.where(exposure > 0, sales, 0)
    sold, exposed = sales.sum(axis=1), exposure.sum(axis=1)

    before = (exposure * (sales.cumsum(axis=1) == 0)).sum(axis=1)
    so_far = np.c_[np.zeros(len(activity)), activity.cumsum(axis=1)]
    after = so_far[cell, until] - so_far[cell, stop]
    surprise = np.log1p(noise * sold / np.maximum(exposed, 1e-9)) / noise  # of a step without sales
    exposed -= before * (surprise * before >= _UNLIKELY_SILENCE)
    return sold, exposed + after * (surprise * after < _UNLIKELY_SILENCE)
