"""From shares and the cells' forecasts to the distribution of every split.

A leaf's mean m is its share of its cell's mean. With x its variance beyond the Poisson's given
the cell's total, and k the cell's own such variance over its squared mean,

    variance = m + x + k m^2,    covariance of two leaves = k m m' + r sqrt(x x'),

where r is `Dependence.within` at the tier that parts them. Nodes add these up. The correlation of
a split's children stands in for Spearman's rho, which gives theta.

References:
    Nelsen (2006), "An Introduction to Copulas".
"""

import numpy as np

from ...hierarchy.structure import membership
from ..shares.network import Shares
from ..tree import Forest
from .plackett import theta_from_rho
from .splits import NEVER_SOLD, SplitDistributions

EXACT_UP_TO = 32  # a distribution serves one step only, so larger totals share tables
_WEAKEST_CORRELATION = 0.03  # below this, the copula costs more time than it moves a draw
_STRONGEST_CORRELATION = 0.95  # of a split's uniforms: each step keeps some noise of its own
_WEAKEST_SHARED_INNOVATION = 0.05  # a round value; less is not worth a second normal at each step
_COARSENESS = 0.5  # a split of n units keeps about n / (n + this) of its normals' correlation
_FEWEST_UNITS = 0.3  # a floor on that n, so that the correction stays under threefold
_CLIPPED_MEAN = 0.4  # in sds: the mean of a centred normal clipped at zero, 1 / sqrt(2 pi)
_LEAST_CELL_MEAN = 0.1  # a round value that keeps the tables from underflowing
_LEAST_EXCESS_KEPT = 0.05  # of the learned one, however sure another forecast is
_LEAST_REST = 0.02  # of a cell outside one series: a series alone would divide by zero


def normalise(share: np.ndarray, cell: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Shares that add up to 1 in each cell, summed in `order`; equal ones if none is positive."""
    share = share + np.float32(NEVER_SOLD)
    return share / (membership(cell[order]) @ share[order])[cell].astype(np.float32)


class Moments:
    """Series vary on their own around their shares, with their neighbours, and with their cell.

    Args:
        forest: The trees.
        share: (leaves, steps), adding up to 1 in each cell.
        shares: How uncertain those are, given the cell's total.
        cell_mean: (cells, steps).
        cell_sd: (cells, steps).
    """

    def __init__(
        self,
        forest: Forest,
        share: np.ndarray,
        shares: Shares,
        cell_mean: np.ndarray,
        cell_sd: np.ndarray,
    ) -> None:
        self.forest, self.out_of_stock = forest, shares.out_of_stock
        cell_mean = np.maximum(cell_mean, np.maximum(_CLIPPED_MEAN * cell_sd, _LEAST_CELL_MEAN))
        self.cell_excess = (np.maximum(cell_sd**2 - cell_mean, 0) / cell_mean**2).astype(np.float32)
        self.mean = share * cell_mean.astype(np.float32)[forest.cell]
        excess = shares.excess * self.mean**2
        # Fixing the total takes the fraction `share` off a series' variance, so put it back first.
        self.excess = (excess + np.minimum(excess, self.mean * share)) / np.maximum(
            1 - share, _LEAST_REST
        )

    def set_leaf_sds(self, sd: np.ndarray) -> None:
        """Where `sd` is not NaN, and as far as the counts' and the cells' own variance allow."""
        excess = sd**2 - self.mean - self.mean**2 * self.cell_excess[self.forest.cell]
        excess = np.maximum(excess, _LEAST_EXCESS_KEPT * self.excess)
        self.excess = np.where(np.isnan(sd), self.excess, excess).astype(np.float32)

    def distributions(self, within: np.ndarray | None) -> SplitDistributions:
        """`within` is `Dependence.within`; None makes all children independent."""
        forest = self.forest
        marginals = np.empty((3, len(forest.parent), self.mean.shape[1]), np.float32)
        mean, variance, out_of_stock = marginals
        theta = np.ones((len(forest.children), mean.shape[1]), np.float32)
        leaves, inner = slice(forest.n_leaves), slice(forest.n_leaves, None)
        cell_excess = self.cell_excess * (within is not None)
        mean[leaves], out_of_stock[leaves] = self.mean, self.out_of_stock
        variance[leaves] = self.mean + self.excess + self.mean**2 * cell_excess[forest.cell]
        excess_sd = forest.sum_up(np.sqrt(self.excess))
        cell_of_split = forest.place_in_cell()[0]
        for splits in forest.from_the_leaves():
            left, right = forest.children[splits].T
            covariance = mean[left] * mean[right] * cell_excess[cell_of_split[splits]]
            if within is not None:
                covariance += within[forest.tier[splits], None] * excess_sd[left] * excess_sd[right]
            mean[inner][splits] = mean[left] + mean[right]
            variance[inner][splits] = variance[left] + variance[right] + 2 * covariance
            out_of_stock[inner][splits] = np.maximum(
                out_of_stock[left] * out_of_stock[right], 1e-15
            )
            correlation = covariance / (np.sqrt(variance[left]) * np.sqrt(variance[right]))
            strong = correlation > _WEAKEST_CORRELATION
            theta[splits][strong] = theta_from_rho(correlation[strong])
        return SplitDistributions(marginals, theta, EXACT_UP_TO)

    def uniform_correlations(
        self,
        ar_coefficient: float,
        persistence: np.ndarray,
        peers: np.ndarray,
        has_twins: np.ndarray,
    ) -> np.ndarray:
        """Each split's `correlations` for `next_uniforms`, from those of its leaves.

        `peers` is `Dependence.between_peers`.
        """
        mean, excess = (
            values.mean(axis=1, dtype=np.float64) for values in (self.mean, self.excess)
        )
        with_peers = excess[:, None] * peers
        nodes = self.forest.sum_up(np.c_[mean, excess, excess * persistence, with_peers])
        mean, excess, *covariances = nodes[self.forest.children].T
        variance = mean + excess
        # A split follows the child with less variance: the other takes up the rest.
        weight = variance[::-1] / variance.sum(axis=0) / variance
        # Counts pass on only part of the correlation of the normals behind them: little if rare.
        resolution = 4 / (variance / mean**2).sum(axis=0)
        weight *= 1 + _COARSENESS / np.maximum(resolution, _FEWEST_UNITS)
        persistent, whole_path, one_step = ((weight * part).sum(axis=0) for part in covariances)
        shared = np.minimum(whole_path * has_twins, _STRONGEST_CORRELATION)
        one_step = one_step * has_twins / (1 - shared)
        one_step = np.where(
            one_step > _WEAKEST_SHARED_INNOVATION, np.minimum(one_step, _STRONGEST_CORRELATION), 0
        )
        own = np.clip(persistent - shared, 0, _STRONGEST_CORRELATION - shared)
        return np.c_[shared, own, np.full(len(own), ar_coefficient), one_step]
