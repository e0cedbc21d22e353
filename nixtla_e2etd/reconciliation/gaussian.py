r"""Step III: reconcile the selected series as one Gaussian, and draw the cells.

With the constraints $C y = 0$ and the covariance $W$ of the base forecasts, a draw $y$ becomes
$y - W C^\top (C W C^\top)^+ C y$.

References:
    Wickramasuriya, Athanasopoulos and Hyndman (2019), "Optimal forecast reconciliation for
    hierarchical and grouped time series through trace minimization".
"""

import numpy as np

from ..core.threads import serial_blas, thread_map
from ..core.units import integer_type
from ..ensemble.forecast import Forecast
from .censored import censored, non_negative
from .closed import draw_closed
from .correlation import (
    SHRINKAGES,
    error_correlation,
    shrink,
    shrunk_correlation,
    with_shared_shocks,
)
from .paths import error_process
from .rounding import round_at_random
from .skew import LARGEST_SKEWED, skewed
from .tails import shock_factors

_FEWEST_ERRORS = 6  # with fewer at a lead, the one-step residuals must do
_VALIDATION_DATES = 365  # a year of days, so that no one season chooses the shrinkage
BATCH = 50  # samples that share a random stream
LARGEST_DRAW = 2.0**46  # sums stay exact in float64, and log-gamma keeps its digits


def _gain(A: np.ndarray, correlation: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """How each cell moves with the gaps between the aggregates and the sums of their cells."""
    n_above = A.shape[0] - A.shape[1]
    sd = np.maximum(sd, 1e-5 * sd.max()) if sd.max() > 0 else np.ones_like(sd)
    constraints = np.hstack([np.eye(n_above), -A[:n_above]]) * sd
    scale = np.linalg.norm(constraints, axis=1, keepdims=True)
    constraints /= scale
    cross = constraints @ correlation
    inverse = np.linalg.pinv(cross @ constraints.T, 1e-14, hermitian=True)
    return -(inverse @ cross[:, n_above:] / scale * sd[n_above:]).T


def _best_shrinkage(
    A: np.ndarray, one_step: np.ndarray, at_lead: np.ndarray, sd: np.ndarray
) -> float:
    """The shrinkage whose gain, learned on earlier errors, best reconciles the latest ones."""
    n_above, dates = A.shape[0] - A.shape[1], one_step.shape[1]
    split = dates - min(dates // 3, _VALIDATION_DATES)
    earlier = error_correlation(one_step[:, :split], at_lead[:, :split])
    later = np.nan_to_num(at_lead[:, split:])
    size = np.linalg.norm(later, axis=1)
    later *= (sd / np.where(size > 0, size, np.inf))[:, None]
    gaps = later[:n_above] - A[:n_above] @ later[n_above:]

    def loss(intensity: float) -> float:
        cells = later[n_above:] + _gain(A, shrink(earlier, intensity), sd) @ gaps
        return float((np.linalg.norm(A @ cells, axis=1)[sd > 0] / sd[sd > 0]).sum())

    return min(SHRINKAGES, key=loss)


def _correlations(A: np.ndarray, base: Forecast) -> tuple[np.ndarray, np.ndarray]:
    """The correlation of the errors, and the one by which MinT weighs the series."""
    at_lead = base.lead_errors
    if at_lead is None or np.isfinite(at_lead).any(axis=0).sum() < _FEWEST_ERRORS:
        correlation = shrunk_correlation(base.residuals, A)
        return correlation, correlation
    # Shrinkage steadies the weights, but in the draws it would make the sums too narrow.
    correlation = error_correlation(base.residuals, at_lead)
    if base.blend_errors is not None:
        errors, weight = base.blend_errors
        correlation += weight * (error_correlation(errors, errors) - correlation)
    drawn = with_shared_shocks(correlation, A.shape[1], np.isfinite(at_lead).any(axis=0).sum())
    if A.shape[0] == A.shape[1]:
        return drawn, correlation
    intensity = _best_shrinkage(A, base.residuals, at_lead, base.sd.mean(axis=1))
    return drawn, shrink(correlation, intensity)


class ReconciledGaussian:
    """The cells' joint distribution at each step: MinT with W = diag(sd) R diag(sd).

    Args:
        A: (series, cells), ending in the identity.
        base: The series' forecasts.
        reconcile: False keeps the cells' own forecasts.
        paths: False draws each step on its own, as the paper does.
        volatility: The t of `tails`. It needs `base.skew`, whose cut bounds the draws.

    Attributes:
        mean: (cells, steps), given that all are open.
        sd: (cells, steps), likewise.
    """

    def __init__(
        self,
        A: np.ndarray,
        base: Forecast,
        reconcile: bool = True,
        paths: bool = False,
        volatility: float = 0.0,
    ) -> None:
        self.process = (
            error_process(base.mean, base.sd, base.residuals, base.impulse) if paths else None
        )
        self.base, self.volatility = base, volatility
        self.above = A[: A.shape[0] - A.shape[1]]
        self.gains = []
        with serial_blas():
            self.correlation, weighting = _correlations(A, base)
            values, vectors = np.linalg.eigh(self.correlation)
            self.root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
            if reconcile and len(self.above):
                self.gains = [_gain(A, weighting, sd) for sd in base.sd.T]
            roots = (self.project(sd[:, None] * self.root, t) for t, sd in enumerate(base.sd.T))
            self.sd = np.column_stack([np.linalg.norm(root, axis=1) for root in roots])
            mean = base.mean.clip(0) if base.keeps_mean else base.mean
            self.mean = np.hstack([self.project(m[:, None], t) for t, m in enumerate(mean.T)])
        if base.keeps_mean:
            self.mean = non_negative(self.mean)

    def project(self, values: np.ndarray, step: int) -> np.ndarray:
        """From (series, k) values that need not add up to (cells, k) that reconcile them."""
        aggregates, cells = np.split(values, [len(self.above)])
        return cells + self.gains[step] @ (aggregates - self.above @ cells) if self.gains else cells

    @property
    def shape(self) -> tuple[int, int]:
        """The cells and the steps."""
        return self.above.shape[1], self.base.mean.shape[1]

    @property
    def largest_sum(self) -> float:
        """A bound on a sample's sum over all cells at one step."""
        reach = 8 if self.base.skew is None and not self.base.keeps_mean else LARGEST_SKEWED
        return float((np.abs(self.mean) + reach * self.sd + 1).sum(axis=0).max())

    def covariance_with(self, weights: np.ndarray) -> np.ndarray:
        """That of each cell and step with k weighted sums of them, both (cells, steps, k)."""
        sd, (n_cells, steps, k) = self.base.sd[:, :, None], weights.shape
        on_series = np.concatenate([np.zeros((len(self.above), steps, k)), weights])
        for step, gain in enumerate(self.gains):  # the transpose of `project`
            on_series[:-n_cells, step] = on_gaps = gain.T @ weights[:, step]
            on_series[-n_cells:, step] -= self.above.T @ on_gaps
        on_normals = self.process.transposed(sd * on_series) if self.process else sd * on_series
        shared = np.tensordot(self.root, np.tensordot(self.root, on_normals, 1), 1)
        errors = sd * (self.process.errors(shared) if self.process else shared)
        return np.stack([self.project(errors[:, step], step) for step in range(steps)], axis=1)

    def closed_chance(self) -> np.ndarray:
        """(cells, steps)."""
        base, cells = self.base, slice(len(self.above), None)
        chance = 1.0 * ((base.mean[cells] <= 0) & (base.sd[cells] == 0))
        if base.closed is None:
            return chance
        return np.maximum(
            chance, 1 - ((1 - base.closed.scheduled) * (1 - base.closed.paused))[cells]
        )

    def closed(self, first: int, seed: int) -> np.ndarray:
        """(cells, steps, samples), in the batch that begins at `first`."""
        always = np.repeat(self.closed_chance()[:, :, None] == 1, BATCH, axis=2)
        if self.base.closed is None:
            return always
        cells = slice(len(self.above), None)
        return always | draw_closed(self.base.closed, cells, seed, first, BATCH)

    def _whole_cells(self, errors: np.ndarray, step: int, rng: np.random.Generator) -> np.ndarray:
        """The cells' draws at a step, from the series' errors in sds, (series, samples)."""
        base, mean, sd = self.base, self.mean[:, step], self.sd[:, step]
        errors = base.sd[:, step, None] * errors
        if base.keeps_mean:  # rounding to the nearest would lose a steady 0.4
            return round_at_random(censored(self.project(errors, step), mean, sd), rng)
        cells = self.project(base.mean[:, step, None] + errors, step)
        if base.skew is not None:
            cells = skewed(cells, mean, sd, base.skew[len(self.above) :])
        return np.rint(cells.clip(0))

    def draw(self, samples: slice, seed: int, n_jobs: int) -> np.ndarray:
        """A range of samples, (cells, steps, samples), whole, not negative, and zero where closed.

        The type holds each step's sum.
        """
        mean, sd = self.base.mean, self.base.sd
        largest = np.abs(mean).max() + 8 * sd.max()
        if largest > LARGEST_DRAW:
            raise ValueError(
                f"The upper forecasts reach {largest:.3g} units, and the limit is "
                f"{LARGEST_DRAW:.3g}. Check them, or pass a larger `unit`."
            )
        series, steps = mean.shape
        draws = np.empty(
            (*self.shape, samples.stop - samples.start), integer_type(self.largest_sum)
        )

        def draw_batch(first: int) -> None:
            wanted = np.arange(max(first, samples.start), min(first + BATCH, samples.stop))
            source, place = (
                slice(wanted[0] - k, wanted[-1] + 1 - k) for k in (first, samples.start)
            )
            rng = np.random.default_rng([seed, first])
            normals = rng.standard_normal((steps * BATCH, series))
            errors = (self.root @ normals.T).reshape(series, steps, BATCH)
            if self.volatility:
                errors *= shock_factors(self.volatility, rng.standard_normal((steps, BATCH)))
            if self.process is not None:
                errors = self.process.errors(errors)
            for step in range(steps):
                draws[:, step, place] = self._whole_cells(errors[:, step], step, rng)[:, source]
            if self.base.closed is not None:
                rows = slice(len(self.above), None)
                closed = draw_closed(self.base.closed, rows, seed, first, BATCH)
                draws[:, :, place] *= ~closed[:, :, source]

        thread_map(draw_batch, range(samples.start // BATCH * BATCH, samples.stop, BATCH), n_jobs)
        return draws
