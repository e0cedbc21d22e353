"""Slow, obvious versions of a split and its copula, from the paper's formulas."""

import mpmath as mp
import numpy as np
from scipy import stats


def marginal(mean, variance):
    if variance <= mean:
        return stats.poisson(mean)
    return stats.nbinom(mean**2 / (variance - mean), mean / variance)


def plackett_cdf(u, v, theta):
    if theta == 1:
        return u * v
    s = 1 + (theta - 1) * (u + v)
    return (s - (s * s - 4 * u * v * theta * (theta - 1)) ** 0.5) / (2 * (theta - 1))


def _precise_cdf(mean, variance, top, out):
    """P(X < k) for k up to top + 1."""
    second_moment, mean = (
        (mp.mpf(variance) + mp.mpf(mean) ** 2) / (1 - out),
        mp.mpf(mean) / (1 - out),
    )
    variance = second_moment - mean**2 if out else mp.mpf(variance)
    if variance <= mean:
        pmf = [mp.exp(-mean) * mean**k / mp.factorial(k) for k in range(top + 1)]
    else:
        size, p = mean**2 / (variance - mean), mean / variance
        pmf = [mp.rf(size, k) / mp.factorial(k) * p**size * (1 - p) ** k for k in range(top + 1)]
    return np.array([mp.mpf(0), *(out + (1 - out) * np.cumsum(pmf))])


def split_pmf(total, law, digits=60, out_of_stock=(0, 0)):
    """P(left = j | left + right = total): the copula's volume over each rectangle."""
    with mp.workdps(digits):
        u, v = (
            _precise_cdf(*law[:2], total, out_of_stock[0]),
            _precise_cdf(*law[2:4], total, out_of_stock[1]),
        )
        theta = mp.mpf(law[4])
        volumes = [
            plackett_cdf(u[j + 1], v[total - j + 1], theta)
            - plackett_cdf(u[j], v[total - j + 1], theta)
            - plackett_cdf(u[j + 1], v[total - j], theta)
            + plackett_cdf(u[j], v[total - j], theta)
            for j in range(total + 1)
        ]
        mass = sum(volumes)
        return np.array([float(volume / mass) for volume in volumes])


def large_split_pmf(total, law):
    """The same where the rectangles are tiny: pmf x pmf x the copula's density."""
    left, right, theta = marginal(*law[:2]), marginal(*law[2:4]), law[4]
    j = np.arange(total + 1)
    across = np.linspace(0.05, 0.95, 10)[:, None]  # one side may still be long
    u = left.cdf(j) - left.pmf(j) * across
    v = right.cdf(total - j) - right.pmf(total - j) * across
    s = 1 + (theta - 1) * (u + v)
    density = (1 + (theta - 1) * (u + v - 2 * u * v)) / (
        s * s - 4 * theta * (theta - 1) * u * v
    ) ** 1.5
    logs = left.logpmf(j) + right.logpmf(total - j) + np.log(density.mean(axis=0))
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def simulate_plackett(theta, count, rng):
    """Draw u, then v by bisecting the conditional CDF dC/du."""
    u, target = rng.uniform(1e-5, 1 - 1e-5, (2, count))
    low, high = np.zeros(count), np.ones(count)
    for _ in range(30):
        v = (low + high) / 2
        below = (
            plackett_cdf(u + 1e-6, v, theta) - plackett_cdf(u - 1e-6, v, theta)
        ) / 2e-6 < target
        low, high = np.where(below, v, low), np.where(below, high, v)
    return u, v


def centred_ranks(values, weights):
    """The weight below each value and half the weight tied with it, less half of all weight."""
    return [np.sign(x - values) @ weights / 2 for x in values]


def weighted_spearman(first, second, weights):
    ranks = [centred_ranks(values, weights) for values in (first, second)]
    covariance = np.cov(ranks, aweights=weights)
    return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
