"""What the distribution of a split is, and how the paper estimates it.

Moments and rank correlations weigh a date by 0.5^(age / half-life).

References:
    Zambon, Azzimonti and Corani, "End-to-end probabilistic hierarchical forecasting of large
    hierarchies via probabilistic top-down".
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.threads import slices, thread_map
from ..tree import Forest
from .conditional import TABLE_LIMIT
from .plackett import spearman, theta_from_rho

NEVER_SOLD = 1e-12  # the mean of a series without sales, so that any total can be split
_HALF_LIVES_KEPT = 20  # older dates hold a millionth of the weight


@dataclass(frozen=True)
class SplitDistributions:
    """The joint distribution of each split's children.

    Attributes:
        marginals: (3, nodes, steps), or (3, nodes, 1) if all steps are alike: the mean, the
            variance and the chance of being out of stock.
        theta: (splits, steps or 1) of the Plackett copula; 1 is independence.
        exact_up_to: Totals up to here get a table of their own.
    """

    marginals: np.ndarray
    theta: np.ndarray
    exact_up_to: int


def _moments(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weighted mean and variance of each row, without its unknown values."""
    known = ~np.isnan(rows)
    weight = np.maximum(known @ weights, 1e-300)
    mean = np.where(known, rows, 0) @ weights / weight
    return mean, np.where(known, rows - mean[:, None], 0) ** 2 @ weights / weight


def recency_weighted_distributions(
    forest: Forest, history: np.ndarray, half_life: float, copula: bool, n_jobs: int
) -> SplitDistributions:
    """Match each node's weighted moments, and each split's weighted rank correlation.

    Args:
        forest: The trees.
        history: (leaves, dates); NaN is unknown.
        half_life: The number of dates over which an observation's weight halves.
        copula: False makes the children independent.
        n_jobs: Threads.
    """
    dates = int(min(history.shape[1], np.ceil(_HALF_LIVES_KEPT * half_life)))
    sums = history[forest.order, -dates:]  # a node's history lives in its first leaf's row
    weights = 0.5 ** (np.arange(dates)[::-1] / half_life)
    if not np.isnan(sums).all():
        weights[np.isnan(sums).all(axis=0)] = 0
    mean, variance = np.empty((2, len(forest.parent)))
    rho = np.zeros(len(forest.children))
    batch = max(1, 2**18 // dates)

    def fit_leaves(places: slice) -> None:
        leaves, rows = forest.order[places], sums[places]
        mean[leaves], variance[leaves] = _moments(rows, weights)
        np.copyto(rows, mean[leaves, None], where=np.isnan(rows), casting="same_kind")

    def fit_splits(first: int, part: slice) -> None:
        splits = np.arange(part.start, part.stop) + first
        start, middle, _ = forest.span[splits].T
        left, right = sums[start], sums[middle]
        if copula:
            rho[splits] = spearman(left, right, weights)
        sums[start] = total = left + right
        nodes = forest.n_leaves + splits
        mean[nodes], variance[nodes] = _moments(total, weights)

    thread_map(fit_leaves, slices(forest.n_leaves, batch), n_jobs)
    for depth in forest.from_the_leaves():
        thread_map(
            partial(fit_splits, depth.start), slices(depth.stop - depth.start, batch), n_jobs
        )
    mean = np.maximum(mean, NEVER_SOLD * forest.sum_up(np.ones(forest.n_leaves)))
    return SplitDistributions(
        np.array([mean, variance, np.zeros_like(mean)], np.float32)[:, :, None],
        theta_from_rho(rho[:, None]).astype(np.float32),
        exact_up_to=TABLE_LIMIT,
    )
