"""The cells with the planned range, from the draws of their established series.

    cell = kept x established + Poisson(young x activity x level error x step noise).

The activity is the draw of the upper series around the cell, over its recent mean. The level error
holds for a whole path, and cells share it as far as they share launches.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core.threads import serial_blas, thread_map
from ..core.units import integer_type
from ..hierarchy.structure import membership
from ..reconciliation.gaussian import BATCH, ReconciledGaussian
from .launches import Launches

SHARED_BY_A_GROUP = 0.5  # of a level's variance: a judgement, as groups are mostly too few to tell
_LARGEST_RATIO = 100  # of a draw to its mean: it bounds the sums
_STREAM = 1  # apart from the random numbers of the established series


class YoungSums(NamedTuple):
    """The young series' sums, in the cells that have any.

    Attributes:
        cells: Those cells.
        mean: (cells, steps).
        level_sd: (cells, steps), of the log of the level error.
        root: (cells, cells), of its correlation.
        noise: (cells, steps), the squared coefficient of variation of the step noise.
    """

    cells: np.ndarray
    mean: np.ndarray
    level_sd: np.ndarray
    root: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, launches: Launches, cell: np.ndarray, mean: np.ndarray) -> "YoungSums":
        """The sums of the launches, from each one's `cell` and its `mean`, (series, steps)."""
        cells, place = np.unique(cell, return_inverse=True)
        if not len(cells):
            return cls(cells, mean, mean, np.empty((0, 0)), mean)
        members, sd = membership(place), mean * np.sqrt(launches.variance)[:, None]
        pairs, pair = np.unique(np.c_[place, launches.group], axis=0, return_inverse=True)
        of_pair = membership(pair.ravel()) @ sd
        variance = (1 - SHARED_BY_A_GROUP) * (members @ sd**2) + SHARED_BY_A_GROUP * (
            membership(pairs[:, 0]) @ of_pair**2
        )
        loadings = sparse.csr_array((of_pair.mean(axis=1), tuple(pairs.T)))
        covariance = SHARED_BY_A_GROUP * (loadings @ loadings.T).toarray()
        covariance += np.diag((1 - SHARED_BY_A_GROUP) * (members @ sd.mean(axis=1) ** 2) + 1e-30)
        scale = np.sqrt(np.diag(covariance))
        with serial_blas():
            root = np.linalg.cholesky(covariance / np.outer(scale, scale))
        sums = members @ mean
        square = np.maximum(sums**2, 1e-30)
        noise = launches.noise * (members @ (mean**2 + sd**2)) / (square + variance)
        return cls(cells, sums, np.sqrt(np.log1p(variance / square)), root, noise.clip(1e-9))


@dataclass(frozen=True)
class ChangedCells:
    """The cells' joint distribution.

    Attributes:
        established: That of their established series.
        kept: (cells, steps), the factor on those.
        kept_sd: (cells, steps), the sd of its log.
        young: The sums of their young series.
        around: (cells of `young`, cells): whose sum each one's activity follows.
    """

    established: ReconciledGaussian
    kept: np.ndarray
    kept_sd: np.ndarray
    young: YoungSums
    around: sparse.csr_array

    @property
    def shape(self) -> tuple[int, int]:
        return self.established.shape

    @property
    def mean(self) -> np.ndarray:
        """(cells, steps), given that all are open."""
        mean = self.kept * self.established.mean
        mean[self.young.cells] = mean[self.young.cells].clip(0) + self.young.mean
        return mean

    @property
    def sd(self) -> np.ndarray:
        """(cells, steps), of the error that a cell's series share, without young ones' own."""
        cells, young = self.established, self.young
        sd = self.kept * np.hypot(cells.sd, self.kept_sd * cells.mean)
        usual = self.around @ cells.mean.clip(0)
        activity = np.sqrt(self.around @ cells.sd**2) / np.maximum(usual, 1)
        sd[young.cells] = np.hypot(sd[young.cells], np.sqrt(young.mean) + young.mean * activity)
        return sd

    @property
    def off_sale(self) -> np.ndarray:
        """(cells, steps), where a cell has nothing to sell."""
        return (self.kept == 0) & ~self._has_young

    @property
    def _has_young(self) -> np.ndarray:
        has_young = np.zeros(self.shape, bool)
        has_young[self.young.cells] = self.young.mean > 0
        return has_young

    @property
    def _can_close(self) -> np.ndarray:
        """(cells, steps): false where only young series sell, as they have no past closures."""
        return (self.kept * self.established.mean > 0) | ~self._has_young

    def closed_chance(self) -> np.ndarray:
        return self.established.closed_chance() * self._can_close

    def closed(self, first: int, seed: int) -> np.ndarray:
        return self.established.closed(first, seed) & self._can_close[:, :, None]

    def covariance_with(self, weights: np.ndarray) -> np.ndarray:
        """As `ReconciledGaussian.covariance_with`, to the first order in each source of error."""
        cells, young, own = self.established, self.young, weights[self.young.cells]
        usual, kept = self.around @ cells.mean.clip(0), self.kept[:, :, None]
        slope = np.divide(young.mean, usual, out=np.zeros(usual.shape), where=usual > 0)[:, :, None]
        around = self.around.toarray()
        shared = cells.covariance_with(kept * weights + np.tensordot(around.T, slope * own, 1))
        error = self.kept * self.kept_sd * cells.mean.clip(0)
        result = kept * shared + error[:, :, None] * np.tensordot(error, weights, 2)
        level = (young.mean * np.sqrt(np.expm1(young.level_sd**2)))[:, :, None]
        noise = young.mean + young.noise * young.mean**2 * np.exp(young.level_sd**2)
        result[young.cells] += (
            slope * np.tensordot(around, shared, 1)
            + level * (young.root @ (young.root.T @ (level * own).sum(axis=1)))[:, None]
            + noise[:, :, None] * own
        )
        return result

    def draw(self, samples: slice, seed: int, n_jobs: int) -> np.ndarray:
        """As `ReconciledGaussian.draw`."""
        firsts = range(samples.start // BATCH * BATCH, samples.stop, BATCH)
        young, cells = self.young, self.established
        draws = cells.draw(slice(firsts[0], firsts[-1] + BATCH), seed, n_jobs)
        bound = np.e * self.kept.max() * cells.largest_sum + 2 * _LARGEST_RATIO * young.mean.sum()
        draws = draws.astype(np.promote_types(draws.dtype, integer_type(bound)), copy=False)
        usual = (self.around @ cells.mean.clip(0))[:, :, None]

        def change(first: int) -> None:
            rng = np.random.default_rng([seed, first, _STREAM])
            batch = draws[:, :, first - firsts[0] : first - firsts[0] + BATCH]
            values = batch.astype(np.float64)
            kept_sd = self.kept_sd[:, :, None]
            factor = np.exp((kept_sd * (rng.standard_normal(BATCH) - kept_sd / 2)).clip(max=1))
            batch[:] = values * self.kept[:, :, None] * factor + rng.random(batch.shape)
            sums = (self.around @ values.reshape(len(values), -1)).reshape(-1, *batch.shape[1:])
            activity = np.divide(sums, usual, out=np.ones_like(sums), where=usual > 0)
            sd, noise = young.level_sd[:, :, None], young.noise[:, :, None]
            normals = young.root @ rng.standard_normal((len(young.cells), BATCH))
            ratio = activity * np.exp(sd * (normals[:, None] - sd / 2))
            ratio *= rng.gamma(1 / noise, noise, ratio.shape)
            rate = young.mean[:, :, None] * ratio.clip(max=_LARGEST_RATIO)
            batch[young.cells] += rng.poisson(rate).astype(draws.dtype)

        thread_map(change, firsts, n_jobs)
        return np.ascontiguousarray(
            draws[:, :, samples.start - firsts[0] : samples.stop - firsts[0]]
        )
