"""How an upper series' error carries over from step to step.

    error[t] = sum_j psi[j] shock[t - j],    corr(shock[t], shock[t + k]) = w phi^k.

The shocks are independent (w = 0) if the model caught all that the past could tell; if its
residuals are autocorrelated, so are they.

References:
    Box and Jenkins (1970), "Time Series Analysis: Forecasting and Control", for the psi weights.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from .ar1 import ar1_gains, ar1_step

_AR_COEFFICIENTS = 1 - np.geomspace(0.9, 0.01, 25)  # memories of 1 to 100 steps, a fifth apart
_LONGEST_LAG = 14  # two weeks of days: enough to see a decay, and later lags are mostly noise
_LONGEST_BY_MATRIX = 64  # a matrix costs the square of the steps, so longer paths use the FFT
_SIGNIFICANT = 2.5  # standard errors: above the usual 2, since the best of many phi is tested


@dataclass(frozen=True)
class ErrorProcess:
    """Each series' errors over time.

    Attributes:
        impulse: (series, steps), psi.
        ar_variance: (series,), w.
        ar_coefficient: (series,), phi.
    """

    impulse: np.ndarray
    ar_variance: np.ndarray
    ar_coefficient: np.ndarray

    def errors(self, normals: np.ndarray) -> np.ndarray:
        """Paths of unit variance, from (series, steps, samples) normals independent over steps."""
        steps = normals.shape[1]
        shocks = self._shocks(normals) if self.ar_variance.any() else normals
        if steps <= _LONGEST_BY_MATRIX:
            return self._matrix @ shocks
        return self._carried(shocks) / np.sqrt(self._variance())[:, :, None]

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        """The weights on the normals of `errors` that give these `weights` on its result."""
        steps = weights.shape[1]
        scaled = weights[:, ::-1] / np.sqrt(self._variance())[:, ::-1, None]
        on_shocks = self._carried(scaled)[:, ::-1]
        ar_variance, ar_coefficient = self.ar_variance[:, None], self.ar_coefficient[:, None]
        gains, unexplained, later = [], 1.0, 0.0 * ar_variance
        for _ in range(steps):
            sd, gain, unexplained = ar1_gains(0.0, ar_variance, ar_coefficient, unexplained)
            gains.append((sd, gain))
        on_normals = np.empty(weights.shape)
        for step, (sd, gain) in reversed(list(enumerate(gains))):
            on_normals[:, step] = sd * on_shocks[:, step] + gain * later
            later = ar_coefficient * (later + on_shocks[:, step])
        return on_normals

    def _carried(self, shocks: np.ndarray) -> np.ndarray:
        steps = shocks.shape[1]
        size = fft.next_fast_len(2 * steps, real=True)
        spectrum = fft.rfft(shocks, size, axis=1) * fft.rfft(self.impulse, size)[:, :, None]
        return fft.irfft(spectrum, size, axis=1)[:, :steps]

    @cached_property
    def _matrix(self) -> np.ndarray:
        steps = np.arange(self.impulse.shape[1])
        carried = np.tril(self.impulse[:, steps[:, None] - steps])
        return carried / np.sqrt(self._variance())[:, :, None]

    def _shocks(self, normals: np.ndarray) -> np.ndarray:
        ar_variance, ar_coefficient = self.ar_variance[:, None], self.ar_coefficient[:, None]
        shocks, expected, unexplained = np.empty_like(normals), 0.0 * ar_variance, 1.0
        for step in range(normals.shape[1]):
            sd, gain, unexplained = ar1_gains(0.0, ar_variance, ar_coefficient, unexplained)
            shocks[:, step], expected = ar1_step(
                0.0, expected, normals[:, step], sd, gain, ar_coefficient
            )
        return shocks

    def _variance(self) -> np.ndarray:
        added, earlier = self.impulse**2, np.zeros(len(self.impulse))
        for step, psi in enumerate(self.impulse.T):
            added[:, step] += 2 * self.ar_variance * psi * earlier
            earlier = self.ar_coefficient * (earlier + psi)
        return added.cumsum(axis=1)


def impulse_from_growth(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """psi[j]^2 is what step j adds to the variance, over the first step's."""
    absolute = _rising(sd**2)
    relative = _rising((sd / np.where(mean > 0, mean, np.inf)) ** 2)
    # A multiplicative model's spread follows its forecast up and down, which is no carry-over.
    variance = np.where((relative[1] < absolute[1])[:, None], relative[0], absolute[0])
    impulse = np.sqrt(np.diff(variance, prepend=0.0).clip(0))
    impulse[:, 0] = 1
    return impulse


def _rising(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows made to rise from 1, and how far they were from rising."""
    highest = np.maximum.accumulate(values, axis=1)
    lowest = np.minimum.accumulate(values[:, ::-1], axis=1)[:, ::-1]
    middle = (highest + lowest) / 2
    usable = middle[:, :1] > 0
    rising = np.where(usable, middle / np.where(usable, middle[:, :1], 1), 1.0)
    misfit = (highest - lowest).sum(axis=1) / np.maximum(middle.sum(axis=1), 1e-300)
    return rising, np.where(usable[:, 0], misfit, np.inf)


def residual_persistence(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares w and phi of the autocorrelations; w is 0 if they are noise."""
    known = np.isfinite(residuals)
    count = np.maximum(known.sum(axis=1), 1)
    centred = np.where(known, residuals, 0.0)
    centred -= known * (centred.sum(axis=1) / count)[:, None]
    lags = np.arange(1, _LONGEST_LAG + 1)
    products = np.column_stack([(centred[:, lag:] * centred[:, :-lag]).sum(axis=1) for lag in lags])
    correlation = products / np.maximum((centred**2).sum(axis=1, keepdims=True), 1e-300)
    shapes = _AR_COEFFICIENTS[:, None] ** lags
    size, match = (shapes**2).sum(axis=1), correlation @ shapes.T
    ar_variance = (match / size).clip(0, 1)
    gain = 2 * ar_variance * match - ar_variance**2 * size
    best, series = gain.argmax(axis=1), np.arange(len(residuals))
    return ar_variance[series, best] * (
        gain[series, best] * count > _SIGNIFICANT**2
    ), _AR_COEFFICIENTS[best]


def error_process(
    mean: np.ndarray, sd: np.ndarray, residuals: np.ndarray, impulse: np.ndarray | None
) -> ErrorProcess:
    """As the model gives it, or else as its variance grows."""
    impulse = impulse_from_growth(mean, sd) if impulse is None else impulse
    return ErrorProcess(impulse, *residual_persistence(residuals))
