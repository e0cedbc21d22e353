"""Skews the cells' Gaussian draws to the right, as sales are where the noise is large.

A draw z sds from the mean becomes a shifted lognormal one, with the same mean, sd and rank:

    mean + sd (exp(s z - s^2 / 2) - 1) / v,    v = skew sd / mean,    s^2 = log(1 + v^2).
"""

import numpy as np

LARGEST_SKEWED = 20  # sds above the mean; at most one draw in 30,000 is cut
_VARIATION = (1e-6, 1.0)  # bounds of v: Gaussian in effect, and a skewness of 4


def skewed(draws: np.ndarray, mean: np.ndarray, sd: np.ndarray, skew: np.ndarray) -> np.ndarray:
    """`draws` is (cells, samples), and the others are (cells,); a skew of 1 is the lognormal."""
    variation = np.clip(skew * sd / np.maximum(mean, 1e-9), *_VARIATION)[:, None]
    mean, sd, shape = mean[:, None], sd[:, None], np.sqrt(np.log1p(variation**2))
    z = (draws - mean) / np.where(sd > 0, sd, np.inf)
    return mean + sd * np.minimum(np.expm1(shape * (z - shape / 2)) / variation, LARGEST_SKEWED)
