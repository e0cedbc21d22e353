"""The twins of the kernels that look for one-offs. Each reads one series; NaN is unobserved."""

from itertools import pairwise

import numpy as np


def residuals(sales, index):
    """Each sale's log size over the larger of the means before it and after it."""
    dates = np.flatnonzero(sales > 0)
    sizes, out = np.log1p(sales[dates] / index[dates]), np.full(len(sales), -np.inf)
    for k, date in enumerate(dates):
        sides = [side for side in (sizes[:k][::-1], sizes[k + 1 :]) if len(side)]
        means = [np.average(side, weights=0.5 ** (np.arange(len(side)) / 7)) for side in sides]
        nearest = [sides[0][0]] if len(sides) == 1 else []
        out[date] = sizes[k] - max(means + nearest)
    return out


def largest_runs(sales, index):
    """The (first, stop, size) of each run of zeros, largest first; then the three totals."""
    exposure, runs, squares, sizes = index * ~np.isnan(sales), [], 1.0, 1.0
    for last, stop in pairwise(np.flatnonzero(sales > 0)):
        squares += (sales[last] * index[stop] - sales[stop] * index[last]) ** 2
        sizes += (sales[last] + sales[stop]) * index[last] * index[stop]
        first, window = last + 1, max(stop - last - 1, 14)
        sides = slice(max(first - window, 0), first), slice(stop, stop + window)
        rate = min((np.nansum(sales[side]) - 1) / exposure[side].sum() for side in sides)
        if exposure[first:stop].any():
            runs.append((first, stop, max(rate, 0) * exposure[first:stop].sum()))
    runs.sort(key=lambda run: -run[2])
    return runs, (len(runs), sum(run[2] for run in runs), squares / sizes)
