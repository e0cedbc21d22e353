r"""The cells' distribution, given some of their sums.

With the covariance $W$ of all cells at all steps, and the sums $C x = b$, a draw $x$ becomes
$x + W C^\top (C W C^\top)^+ (b - C x)$. For a Gaussian, that is a draw from the conditional
distribution (Matheron's rule). It is then cut at zero and rounded so that the sums hold exactly.

A sum of zero is a closure: it says nothing of the demand elsewhere.

References:
    Wilson, Borovitskiy, Terenin, Mostowsky and Deisenroth (2021), "Pathwise conditioning of
    Gaussian processes".
"""

from typing import Protocol

import numpy as np

from ..core.limits import check_memory
from ..core.threads import serial_blas, slices, thread_map
from ..core.units import integer_type
from .fixed_sums import FixedSums
from .gaussian import BATCH
from .rounding import meet_sums, round_at_random
from .skew import LARGEST_SKEWED

_STREAM = 2  # apart from the random numbers of the cells and of the young series
_ROUNDING_VARIANCE = 1 / 12
_VALUES_AT_ONCE = 2**21
# Weights of entries that were drawn as zero, over their cells' usual sales. They count only where
# nothing else can meet a sum, and the open ones then come first.
_IF_OPEN, _IF_CLOSED = 1e-8, 1e-16
_LEAST_USUAL = 1e-3


class Cells(Protocol):
    """A joint distribution of the cells; see `ReconciledGaussian`."""

    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def mean(self) -> np.ndarray: ...
    @property
    def sd(self) -> np.ndarray: ...
    def covariance_with(self, weights: np.ndarray) -> np.ndarray: ...
    def closed_chance(self) -> np.ndarray: ...
    def closed(self, first: int, seed: int) -> np.ndarray: ...
    def draw(self, samples: slice, seed: int, n_jobs: int) -> np.ndarray: ...


class ConditionedCells:
    """`cells`, given `sums` of their entries, each numbered cell x steps + step.

    Args:
        cells: Their distribution without the sums.
        sums: In units.
        off_sale: (cells, steps), where there is nothing to sell.
    """

    def __init__(self, cells: Cells, sums: FixedSums, off_sale: np.ndarray) -> None:
        self.cells, self.sums, self.shape = cells, sums, cells.shape
        mean = cells.mean.clip(0)
        self.mean = mean.ravel()
        self.usual = np.repeat(mean.mean(axis=1) + _LEAST_USUAL, self.shape[1])
        self.zero = off_sale.flatten()
        self.zero[sums.zeros] = True
        with serial_blas():
            self.gain = self._gain()
        reach = sums.values + sums.C @ (self.mean + LARGEST_SKEWED * cells.sd.ravel())
        self.largest_move = sums.totals.sum() + np.abs(self.gain).sum(axis=0) @ reach

    def _must_open(self, closed: np.ndarray) -> np.ndarray:
        """The entries of the sums in which all are `closed`."""
        return self.sums.C.T @ (self.sums.C @ ~closed == 0) > 0

    def _gain(self) -> np.ndarray:
        """How each entry moves with the gap of each sum, in which the likely closed are not."""
        n_sums, n_entries = self.sums.C.shape
        check_memory(
            8 * n_sums * (2 * n_entries + 4 * n_sums),
            f"{n_sums:,} fixed sums of {self.shape[0]:,} cells x {self.shape[1]:,} steps",
            "Fix fewer series or dates, or lower `h`.",
        )
        chance, cross = self.cells.closed_chance().ravel(), np.empty((n_entries, n_sums))
        counted = ((chance < 0.5) | self._must_open(chance >= 0.5)) & (self.mean > _LEAST_USUAL)
        C = self.sums.C.multiply(counted).tocsr()
        for rows in slices(n_sums, max(1, _VALUES_AT_ONCE // n_entries)):
            weights = C[rows].toarray().T
            covariance = self.cells.covariance_with(weights.reshape(*self.shape, -1))
            cross[:, rows] = covariance.reshape(weights.shape) + _ROUNDING_VARIANCE * weights
        if not n_sums:
            return cross
        of_sums = C @ cross
        scale = np.sqrt(np.diag(of_sums).clip(_ROUNDING_VARIANCE))
        scales = np.outer(scale, scale)
        return cross @ (np.linalg.pinv(of_sums / scales, 1e-12, hermitian=True) / scales)

    def draw(self, samples: slice, seed: int, n_jobs: int) -> np.ndarray:
        """As `ReconciledGaussian.draw`."""
        sums, firsts = self.sums, range(samples.start // BATCH * BATCH, samples.stop, BATCH)
        draws = self.cells.draw(slice(firsts[0], firsts[-1] + BATCH), seed, n_jobs)
        wide_enough = np.promote_types(draws.dtype, integer_type(self.largest_move))
        draws = draws.astype(wide_enough, copy=False)

        def condition(first: int) -> None:
            rng = np.random.default_rng([seed, first, _STREAM])
            batch = draws[:, :, first - firsts[0] : first - firsts[0] + BATCH]
            values = batch.reshape(-1, BATCH).astype(np.float64)
            closed = self.cells.closed(first, seed).reshape(-1, BATCH) & (values == 0)
            opened = self._must_open(closed)
            values = np.where(opened, self.mean[:, None], values)
            closed = closed & ~opened | self.zero[:, None]
            values += self.gain @ (sums.values[:, None] - sums.C @ values)
            values = values.clip(0) * ~closed
            whole = round_at_random(values, rng)
            if len(sums.entries):
                least = self.usual[:, None] * np.where(closed, _IF_CLOSED, _IF_OPEN)
                whole[sums.entries] = meet_sums(sums, (values + least)[sums.entries], rng)
            batch[:] = whole.reshape(batch.shape)

        thread_map(condition, firsts, n_jobs)
        return np.ascontiguousarray(
            draws[:, :, samples.start - firsts[0] : samples.stop - firsts[0]]
        )
