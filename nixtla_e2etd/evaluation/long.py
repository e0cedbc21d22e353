"""The baseline Long: point forecasts split by past shares, count noise, and bottom-up sums."""

import numpy as np
from scipy import sparse

from ..core.jit import helper, kernel
from ..hierarchy.structure import Hierarchy
from ..sampling.quantiles import Counting, Summaries, new_counting, new_summaries, summarise_paths
from .pinball import mean_of_known, ratio

_SMALL_MEAN = 30.0


def long_summaries(
    hierarchy: Hierarchy,
    history: np.ndarray,
    cell: np.ndarray,
    cell_means: np.ndarray,
    quantiles: np.ndarray,
    num_samples: int,
    seed: int,
) -> np.ndarray:
    """The mean and quantiles of every series, (1 + quantiles, series, steps).

    Only the aggregates' samples of one step are ever held.

    Args:
        hierarchy: The structure.
        history: The bottom series, (columns of S, dates).
        cell: For each bottom series, its row of `cell_means`.
        cell_means: The point forecasts of the lowest upper level, (cells, steps).
        quantiles: Ascending.
        num_samples: Independent draws of each bottom series.
        seed: Fixes them.
    """
    level = np.nan_to_num(mean_of_known(history, axis=1))
    variance = np.nan_to_num(mean_of_known((history - level[:, None].astype(np.float32)) ** 2, 1))
    share = np.nan_to_num(ratio(level, np.bincount(cell, level)[cell]))
    means = np.maximum(cell_means, 0)[cell].T * share
    upper = np.setdiff1d(np.arange(len(hierarchy.ids)), hierarchy.bottom)
    parents = sparse.csr_array(hierarchy.S[upper].T)
    summaries = new_summaries(quantiles, False, (len(hierarchy.ids), len(means), num_samples))
    rng = np.random.default_rng(seed)
    largest = means.sum(axis=1).max() + 100 * np.sqrt(variance).sum()
    sums = np.empty((len(upper), num_samples), np.int32 if largest < 2**30 else np.int64)
    for step, mean in enumerate(means):
        _bottom_up(
            rng,
            np.ascontiguousarray(mean),
            variance,
            parents.indptr,
            parents.indices,
            hierarchy.bottom,
            upper,
            sums,
            summaries,
            step,
            new_counting(sums.shape[1], sums.dtype),
        )
    return summaries.out


@helper
def _draw_counts(rng: np.random.Generator, mean: float, variance: float, out: np.ndarray) -> None:
    """Negative binomial draws, or Poisson ones where the variance is no more than the mean."""
    spread = mean > 0 and variance > mean * (1 + 1e-6)
    p = mean / variance if spread else 1.0
    size = mean * p / (1 - p) if spread else 0.0
    if mean > _SMALL_MEAN:
        for i in range(out.size):
            out[i] = rng.poisson(rng.gamma(size, (1 - p) / p) if spread else mean)
        return
    at_zero = p**size if spread else np.exp(-mean)
    for i in range(out.size):  # invert the CDF: a slow seller takes a step or two
        count, mass, rest = 0, at_zero, rng.random()
        while rest > mass > 1e-300:
            rest -= mass
            mass *= (mean * p + (1 - p) * count) / (count + 1)
            count += 1
        out[i] = count


@kernel
def _bottom_up(
    rng: np.random.Generator,
    mean: np.ndarray,
    variance: np.ndarray,
    parent_starts: np.ndarray,
    parents: np.ndarray,
    bottom_rows: np.ndarray,
    upper_rows: np.ndarray,
    sums: np.ndarray,
    summaries: Summaries,
    step: int,
    counting: Counting,
) -> None:
    sums[:] = 0
    draws = np.empty((1, sums.shape[1]), sums.dtype)
    for series in range(mean.size):
        _draw_counts(rng, mean[series], variance[series], draws[0])
        summarise_paths(draws, summaries, bottom_rows[series], step, counting)
        for parent in parents[parent_starts[series] : parent_starts[series + 1]]:
            for i in range(draws.size):
                sums[parent, i] += draws[0, i]
    for parent in range(upper_rows.size):
        summarise_paths(sums[parent : parent + 1], summaries, upper_rows[parent], step, counting)
