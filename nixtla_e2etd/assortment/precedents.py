"""Learns from earlier launches: their ramp, their size relative to an estimate, and its spread.

Launch j sells level_j x ramp(age) x exposure at each step, with negative binomial noise. Its level
is gamma distributed about a regression on the estimate from its keys.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..hierarchy.structure import membership

HALF_SALE = 0.5  # added before a log is taken
_RAMP_STAGES = 9  # of lengths that grow with the age
_RAMP_PRIOR, _NO_RAMP = 4, 1e6  # the precision of a stage's prior, which is no ramp
_SLOPE_SD, _GROUP_SD, _SIZE_SD = 0.5, 0.3, 1.0  # priors of the regression, in logs
_ERROR_VARIANCE = 0.25  # the regression's, before any launch is seen
_DISPERSIONS = np.geomspace(1e-4, 50, 40)
_OUTLIER_QUANTILE = 0.998  # of sales over their forecast: one bulk order must not set the mean
_FEWEST_OF_A_KIND = 5  # launches; with fewer, a kind leans mostly on all


class KeyEstimates(NamedTuple):
    """What was known of some series at their launch.

    Attributes:
        log_level: The log of its mean sales a step, as its keys predict it.
        kind: A number for the keys that were new, such as the item or the store.
        group: The same for series that share those new keys' values.
        cell: Its cell.
    """

    log_level: np.ndarray
    kind: np.ndarray
    group: np.ndarray
    cell: np.ndarray

    def of(self, rows: np.ndarray | slice) -> "KeyEstimates":
        return KeyEstimates(*(values[rows] for values in self))


def fit_dispersion(sales: np.ndarray, mean: np.ndarray, weight: np.ndarray) -> float:
    """The likeliest k for a negative binomial's variance of mean + k mean^2."""
    size = 1 / _DISPERSIONS[:, None]
    values, place = np.unique(sales, return_inverse=True)
    choices = (gammaln(values + size) - gammaln(size)) @ np.bincount(place, weight, len(values))
    rest = [(weight * (sales * np.log(r) + (sales + r) * np.log1p(mean / r))).sum() for r in size]
    return float(_DISPERSIONS[np.argmax(choices - np.array(rest))])


def step_noise(sales: np.ndarray, exposure: np.ndarray) -> float:
    """The dispersion of sales, (series, steps), about each series' own level."""
    mean = exposure * (sales.sum(axis=1) / np.maximum(exposure.sum(axis=1), 1e-9))[:, None]
    seen = mean > 0
    return fit_dispersion(sales[seen], mean[seen], np.ones(seen.sum()))


def _ramp(sales: np.ndarray, exposure: np.ndarray, weight: np.ndarray, noise: float) -> np.ndarray:
    """The sales at each age, relative to those at the last age that was seen."""
    ages = np.arange(sales.shape[1])
    stage = np.unique((_RAMP_STAGES * np.log1p(ages) / np.log1p(len(ages))).astype(int),
                      return_inverse=True)[1]  # fmt: skip
    centres, ramp = np.bincount(stage, ages) / np.bincount(stage), np.ones(len(ages))
    seen = np.bincount(stage, exposure.sum(axis=0)) > 0
    for _ in range(4):
        level = sales.sum(axis=1) / np.maximum(exposure @ ramp, 1e-9)
        mean = level[:, None] * exposure
        precision = weight[:, None] / (1 + noise * mean * ramp)
        sold, expected = (np.bincount(stage, (precision * v).sum(axis=0)) for v in (sales, mean))
        chi_squared, count = ((sold - expected) ** 2 / np.maximum(expected, 1e-9)).sum(), seen.sum()
        stands_out = chi_squared > count + 2 * np.sqrt(2 * count)  # from noise, by two sds
        prior = _RAMP_PRIOR if stands_out else _NO_RAMP
        ratios = (sold + prior) / (expected + prior)
        ramp = np.interp(ages, centres[seen], ratios[seen] / ratios[seen][-1])
    return ramp


@dataclass(frozen=True)
class Precedents:
    """A regression of earlier launches' levels on their estimates, and their ramp.

    Attributes:
        ramp: The part of the level that sells at each age. Later ages count as the last.
        noise: The dispersion of a step's sales about the launch's own level.
        count: How many independent launches there were.
        kinds: The values of `KeyEstimates.kind` that were seen.
        centre: The mean of the estimated log levels.
        n_cells: Of the hierarchy.
        slopes: The coefficients, for the log of the level over its estimate.
        scales: For each of `kinds` and then for any other, from that regression to the mean.
        variances: Likewise, the level's squared coefficient of variation.
    """

    ramp: np.ndarray
    noise: float
    count: float
    kinds: np.ndarray
    centre: float
    n_cells: int
    slopes: np.ndarray
    scales: np.ndarray
    variances: np.ndarray

    def level(self, estimates: KeyEstimates) -> tuple[np.ndarray, np.ndarray]:
        """The mean of each new series' level, and its squared coefficient of variation."""
        x = _design(estimates, self.kinds, self.centre, self.n_cells)[0]
        kind = _place(estimates.kind, self.kinds)
        mean = np.exp(estimates.log_level + x @ self.slopes) * self.scales[kind]
        return mean, self.variances[kind]


def _place(kind: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    return np.where(np.isin(kind, kinds), np.searchsorted(kinds, kind), len(kinds))


def _design(
    estimates: KeyEstimates, kinds: np.ndarray, centre: float, n_cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """The regressors, and the prior sd of each one's slope."""
    estimate, kind = estimates.log_level[:, None] - centre, estimates.kind[:, None] == kinds
    breadth = np.log(np.bincount(estimates.group))[estimates.group, None]  # in how many stores
    parts = [
        (np.ones_like(estimate), _SIZE_SD),
        (estimate, _SLOPE_SD),
        (kind, _GROUP_SD),
        (kind * estimate, _GROUP_SD),
        (kind * breadth / 4, _GROUP_SD),
        (estimates.cell[:, None] == np.arange(n_cells), _GROUP_SD),
    ]
    return np.hstack([x for x, _ in parts]), np.concatenate([[sd] * x.shape[1] for x, sd in parts])


def learn_precedents(
    estimates: KeyEstimates, sales: np.ndarray, exposure: np.ndarray, n_cells: int
) -> Precedents:
    """Fit to launches' first `sales` and `exposure`, (launches, ages), both 0 where unknown."""
    weight = 1 / np.sqrt(np.bincount(estimates.group))[estimates.group]
    ramp = _ramp(sales, exposure, weight, step_noise(sales, exposure))
    exposure = exposure * ramp
    noise, kinds, centre = step_noise(sales, exposure), np.unique(estimates.kind), 0.0
    centre = float(np.average(estimates.log_level, weights=weight))
    x, prior_sd = _design(estimates, kinds, centre, n_cells)
    y = np.log((sales.sum(axis=1) + HALF_SALE) / exposure.sum(axis=1)) - estimates.log_level
    credibility = weight * (exposure > 0).mean(axis=1) ** 0.5  # a few steps say less of a level
    errors = y - np.average(y, weights=credibility)
    variance = (credibility @ errors**2 + _ERROR_VARIANCE) / (credibility.sum() + 1)
    precision = (x.T * credibility) @ x + np.diag(variance / prior_sd**2)
    slopes = np.linalg.solve(precision, x.T @ (credibility * y))

    launch, age = np.nonzero(exposure)
    mean = np.exp(estimates.log_level + x @ slopes)[launch] * exposure[launch, age]
    ratio = sales[launch, age] / mean
    ratio = np.minimum(ratio, np.quantile(ratio, _OUTLIER_QUANTILE, method="higher"))
    sold, share = np.rint(ratio * mean), (credibility / (exposure > 0).sum(axis=1))[launch]
    of_kind = [estimates.kind[launch] == kind for kind in kinds] + [np.ones(len(launch), bool)]
    scales = np.array([np.average(ratio[rows], weights=share[rows]) for rows in of_kind])
    counts = np.r_[membership(_place(estimates.kind, kinds)) @ credibility, np.inf]
    own = 1 / (1 + _FEWEST_OF_A_KIND / counts)
    scales = (own * scales + (1 - own) * scales[-1]).clip(1e-3)
    dispersion = np.array(
        [
            fit_dispersion(sold[r], s * mean[r], share[r])
            for r, s in zip(of_kind, scales, strict=True)
        ]
    )
    variances = ((1 + own * dispersion + (1 - own) * dispersion[-1]) / (1 + noise) - 1).clip(0)
    return Precedents(
        ramp, noise, credibility.sum(), kinds, centre, n_cells, slopes, scales, variances
    )
