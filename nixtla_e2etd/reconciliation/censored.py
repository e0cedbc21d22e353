"""Makes Gaussian draws non-negative without raising their mean.

Cutting a Gaussian at zero adds sales: half as many again where the sd is twice the mean. So a draw
z sds from the mean becomes one of the censored Gaussian with the same mean, sd and rank:

    mean max(a + z, 0) / g(a),    g(a) = E max(a + Z, 0) = a Phi(a) + phi(a),

where a gives that sd. Far from zero a is mean / sd, and the draw stays as it is.
"""

import numpy as np
from scipy.special import ndtr

from .skew import LARGEST_SKEWED

# From a chance of 4% of any sale, at an sd of 6.6 means, to where the cut makes no difference.
# A larger sd is not kept: its mean would rest on a few huge draws.
_LOCATIONS = np.linspace(-1.75, 6, 1000)


def _moments(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd of max(a + Z, 0)."""
    mean = a * ndtr(a) + np.exp(-(a**2) / 2) / np.sqrt(2 * np.pi)
    return mean, np.sqrt(a * mean + ndtr(a) - mean**2)


_MEAN_OVER_SD = np.divide(*_moments(_LOCATIONS))


def non_negative(mean: np.ndarray) -> np.ndarray:
    """(cells, steps) with zero for a negative mean, at the others' cost: each step's sum stays."""
    cut = mean.clip(0)
    sums = cut.sum(axis=0)
    return cut * (mean.sum(axis=0).clip(0) / np.where(sums > 0, sums, 1))


def censored(errors: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Draws from Gaussian `errors`, (cells, samples). The others are (cells,), and not negative."""
    draws, near = mean[:, None] + errors, mean < _MEAN_OVER_SD[-1] * sd
    mean, sd = mean[near, None], sd[near, None]
    a = np.interp(mean / sd, _MEAN_OVER_SD, _LOCATIONS)
    draws[near] = np.minimum(
        mean * (a + errors[near] / sd) / _moments(a)[0], mean + LARGEST_SKEWED * sd
    )
    return draws.clip(0)
