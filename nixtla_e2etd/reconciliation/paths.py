"""How an upper series' error carries over from step to step.

The error at step t is the sum of psi[j] x shock[t - j]. The shocks are independent if the model
caught all that the past could tell; if its residuals are autocorrelated, so are they.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

_CARRIES = 1 - np.geomspace(0.9, 0.01, 25)
_LONGEST_LAG = 14
_LONGEST_BY_MATRIX = 64  # longer paths are convolved by FFT
_SIGNIFICANT = 2.5  # standard errors


@dataclass(frozen=True)
class Memory:
    """Each series' errors over time.

    Attributes:
        impulse: (series, steps), psi.
        lasting: (series,). Shocks k steps apart have the correlation lasting x carry^k.
        carry: (series,).
    """

    impulse: np.ndarray
    lasting: np.ndarray
    carry: np.ndarray

    def errors(self, normals: np.ndarray) -> np.ndarray:
        """Paths of unit variance, from (series, steps, samples) normals independent over steps."""
        steps = normals.shape[1]
        shocks = self._shocks(normals) if self.lasting.any() else normals
        if steps <= _LONGEST_BY_MATRIX:
            return self._matrix @ shocks
        size = fft.next_fast_len(2 * steps, real=True)
        spectrum = fft.rfft(shocks, size, axis=1) * fft.rfft(self.impulse, size)[:, :, None]
        return fft.irfft(spectrum, size, axis=1)[:, :steps] / np.sqrt(self._variance())[:, :, None]

    @cached_property
    def _matrix(self) -> np.ndarray:
        steps = np.arange(self.impulse.shape[1])
        carried = np.tril(self.impulse[:, steps[:, None] - steps])
        return carried / np.sqrt(self._variance())[:, :, None]

    def _shocks(self, normals: np.ndarray) -> np.ndarray:
        """An AR(1) plus noise, each step drawn from its distribution given the steps before."""
        lasting, carry = self.lasting[:, None], self.carry[:, None]
        shocks, expected, unsure = np.empty_like(normals), 0.0 * lasting, lasting
        for step in range(normals.shape[1]):
            variance = 1 - lasting + unsure
            shocks[:, step] = expected + np.sqrt(variance) * normals[:, step]
            expected = carry * (expected + unsure / np.sqrt(variance) * normals[:, step])
            unsure = lasting - carry**2 * (lasting - unsure + unsure**2 / variance)
        return shocks

    def _variance(self) -> np.ndarray:
        added, earlier = self.impulse**2, np.zeros(len(self.impulse))
        for step, psi in enumerate(self.impulse.T):
            added[:, step] += 2 * self.lasting * psi * earlier
            earlier = self.carry * (earlier + psi)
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
    """The least-squares `lasting` and `carry` of the autocorrelations; none if they are noise."""
    known = np.isfinite(residuals)
    count = np.maximum(known.sum(axis=1), 1)
    centred = np.where(known, residuals, 0.0)
    centred -= known * (centred.sum(axis=1) / count)[:, None]
    lags = np.arange(1, _LONGEST_LAG + 1)
    products = np.column_stack([(centred[:, lag:] * centred[:, :-lag]).sum(axis=1) for lag in lags])
    correlation = products / np.maximum((centred**2).sum(axis=1, keepdims=True), 1e-300)
    shapes = _CARRIES[:, None] ** lags
    size, match = (shapes**2).sum(axis=1), correlation @ shapes.T
    lasting = (match / size).clip(0, 1)
    gain = 2 * lasting * match - lasting**2 * size
    best, series = gain.argmax(axis=1), np.arange(len(residuals))
    return lasting[series, best] * (gain[series, best] * count > _SIGNIFICANT**2), _CARRIES[best]


def error_memory(
    mean: np.ndarray, sd: np.ndarray, residuals: np.ndarray, impulse: np.ndarray | None
) -> Memory:
    """As the model gives it, or else as its variance grows."""
    impulse = impulse_from_growth(mean, sd) if impulse is None else impulse
    return Memory(impulse, *residual_persistence(residuals))
