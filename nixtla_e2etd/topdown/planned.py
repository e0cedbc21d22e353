"""The shares of a planned range: none for a series off sale, and its own for a young one."""

from typing import NamedTuple

import numpy as np

from ..hierarchy.structure import membership
from .distributions.moments import EXACT_UP_TO, normalise
from .distributions.splits import SplitDistributions
from .shares.network import Shares
from .tree import Forest

_LEAST_CELL_MEAN = 0.1  # so that a cell that is expected to sell nothing still has shares


class Newcomers(NamedTuple):
    """The young series, as forecast from what is like them.

    Attributes:
        series: Ascending.
        mean: (series, steps).
        excess: Its variance beyond the Poisson's, over its squared mean.
        own_weight: That of the share that its history alone gives.
    """

    series: np.ndarray
    mean: np.ndarray
    excess: np.ndarray
    own_weight: np.ndarray

    def among(self, series: np.ndarray) -> "Newcomers":
        """Those among the ascending `series`, numbered by their places there."""
        held = np.isin(self.series, series)
        places = np.searchsorted(series, self.series[held])
        return Newcomers(places, *(values[held] for values in self[1:]))


class PlannedRange(NamedTuple):
    """Of one part's series.

    Attributes:
        on_sale: (series, steps), the part of each step for which each is.
        newcomers: The young ones.
    """

    on_sale: np.ndarray
    newcomers: Newcomers

    def share(self, forest: Forest, share: np.ndarray, cell_mean: np.ndarray) -> np.ndarray:
        """From the shares that the history gives, (series, steps or 1)."""
        young, mean, _, own_weight = self.newcomers
        weight, borrowed = self.on_sale.copy(), np.zeros(self.on_sale.shape, np.float32)
        weight[young] *= own_weight[:, None]
        borrowed[young] = (1 - own_weight[:, None]) * mean
        members, own = membership(forest.cell[forest.order]), share * weight
        rest = np.maximum(cell_mean - members @ borrowed[forest.order], 1e-6 * _LEAST_CELL_MEAN)
        own *= (rest / np.maximum(members @ own[forest.order], 1e-30))[forest.cell]
        return normalise(own + borrowed, forest.cell, forest.order)

    def spread(self, shares: Shares) -> Shares:
        """With the young series' uncertainty, which holds their stock-outs too."""
        young, _, excess, own_weight = self.newcomers
        result, own = Shares(*np.array(shares)), own_weight[:, None]
        result.spread[young] = own * shares.spread[young] + (1 - own) * excess[:, None]
        result.out_of_stock[young] *= own
        return result

    def persistence(self, persistence: np.ndarray) -> np.ndarray:
        """A young series' error is mostly in its level, and so lasts."""
        young, _, _, own_weight = self.newcomers
        persistence = persistence.copy()
        persistence[young] += (1 - own_weight) * (0.5 - persistence[young]).clip(0)
        return persistence

    def at_each_step(
        self, forest: Forest, steady: SplitDistributions, cell_mean: np.ndarray
    ) -> SplitDistributions:
        """From distributions for all steps alike. Nodes keep their variance over their mean."""
        (mean, variance, _), (young, _, excess, own_weight) = steady.marginals, self.newcomers
        share = self.share(forest, mean[: forest.n_leaves], cell_mean)
        leaves = share * np.maximum(cell_mean, _LEAST_CELL_MEAN)[forest.cell]
        added, means = np.zeros(leaves.shape), forest.sum_up(leaves)
        added[young] = ((1 - own_weight) * excess)[:, None] * leaves[young] ** 2
        variances = means * np.where(variance > 0, variance / mean, 1) + forest.sum_up(added)
        marginals = np.array([means, variances, np.zeros(means.shape)], np.float32)
        return SplitDistributions(marginals, steady.theta.repeat(means.shape[1], 1), EXACT_UP_TO)

    def close(self, forest: Forest, distributions: SplitDistributions) -> None:
        """A mean of exactly zero tells the draws to pass a node by."""
        distributions.marginals[0][forest.sum_up(self.on_sale) == 0] = 0
