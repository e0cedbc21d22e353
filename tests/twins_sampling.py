"""Twins of the kernels that draw, add up and summarise paths."""

from itertools import pairwise

import numpy as np
from twins import marginal, split_pmf


def summarise(paths, quantiles, cumulative=False, edges=None):
    """The mean and the quantiles of `paths`, (steps, samples), by sorting.

    They are of each step, or of the sums from each of the `edges` to the next.
    """
    if edges is not None:
        paths = np.array([paths[first:stop].sum(axis=0) for first, stop in pairwise(edges)])
    values = paths.cumsum(axis=0) if cumulative else paths
    return np.vstack(
        [values.mean(axis=1), np.quantile(values, quantiles, axis=1, method="inverted_cdf")]
    )


def run_schedule(schedule, draws, split_distributions, uniforms, quantiles):
    """The summaries by row. Instructions are (name, buffer, source, subject).

    A split inverts the exact CDF of its left child at `uniforms[split]`, (steps, samples).
    """
    buffers, summaries = {}, {}
    for operation, buffer, source, subject in schedule:
        if operation == "LOAD":
            buffers[buffer] = draws[subject]
        elif operation == "COPY":
            buffers[buffer] = buffers[source]
        elif operation == "ADD":
            buffers[buffer] = buffers[buffer] + buffers[source]
        elif operation == "SUMMARISE":
            summaries[subject] = summarise(buffers[buffer], quantiles)
        elif operation == "SPLIT":
            totals, left = buffers[source], np.zeros_like(buffers[source])
            for total in np.unique(totals):
                cdf = split_pmf(int(total), split_distributions[subject]).cumsum()
                left[totals == total] = np.searchsorted(cdf, uniforms[subject][totals == total])
            buffers[buffer], buffers[source] = left, totals - left
    return summaries


def add_large_orders(chance, uniforms, sizes, closed):
    """(steps, samples). Order k of a step has `sizes[step, k]`, at (k + its uniform) / chance."""
    orders = np.zeros(closed.shape, int)
    for step, k in np.ndindex(uniforms.shape):
        if k + uniforms[step, k] < chance[step] * closed.shape[1]:
            orders[step, int((k + uniforms[step, k]) / chance[step])] += sizes[step, k]
    return orders * ~closed


def bottom_up(S, means, variances, uniforms, quantiles):
    """The summaries of the rows of S, when each bottom series inverts its own CDF."""
    pairs = zip(means, variances, strict=True)
    draws = [marginal(*pair).ppf(u) for pair, u in zip(pairs, uniforms, strict=True)]
    return summarise(S @ draws, quantiles)
