"""What earlier launches teach: their ramp, their size beside a guess, and their spread.

Launch j sells level_j x ramp(age) x exposure at each step, with negative binomial noise. Its level
is gamma distributed about a regression on the guess.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..hierarchy.structure import membership

HALF_SALE = 0.5  # added before a log is taken
_RAMP_STAGES = 9  # of lengths that grow with the age
_RAMP_PRIOR, _NO_RAMP = 4, 1e6  # the precision of a stage's first guess, which is no ramp
_SLOPE_SD, _GROUP_SD, _SIZE_SD = 0.5, 0.3, 1.0  # priors of the regression, in logs
_ERROR_VARIANCE = 0.25  # the regression's, before any launch is seen
_EXCESSES = np.geomspace(1e-4, 50, 40)
_FREAK_QUANTILE = 0.998  # of sales over their forecast: one bulk order must not set the mean
_FEWEST_OF_A_KIND = 5  # launches; with fewer, a kind leans mostly on all


class Guesses(NamedTuple):
    """What was known of some series at their launch.

    Attributes:
        log_level: From the keys.
        kind: A number for the keys that were new, such as the item or the store.
        group: The same for series that share those new keys' values.
        cell: Its cell.
    """

    log_level: np.ndarray
    kind: np.ndarray
    group: np.ndarray
    cell: np.ndarray

    def of(self, rows: np.ndarray | slice) -> "Guesses":
        return Guesses(*(values[rows] for values in self))


def best_excess(sales: np.ndarray, mean: np.ndarray, weight: np.ndarray) -> float:
    """The likeliest k for a negative binomial's variance of mean + k mean^2."""
    size = 1 / _EXCESSES[:, None]
    values, place = np.unique(sales, return_inverse=True)
    choices = (gammaln(values + size) - gammaln(size)) @ np.bincount(place, weight, len(values))
    rest = [(weight * (sales * np.log(r) + (sales + r) * np.log1p(mean / r))).sum() for r in size]
    return float(_EXCESSES[np.argmax(choices - np.array(rest))])


def step_noise(sales: np.ndarray, exposure: np.ndarray) -> float:
    """The excess of paths, (series, steps), about their own levels."""
    mean = exposure * (sales.sum(axis=1) / np.maximum(exposure.sum(axis=1), 1e-9))[:, None]
    seen = mean > 0
    return best_excess(sales[seen], mean[seen], np.ones(seen.sum()))


def _ramp(sales: np.ndarray, exposure: np.ndarray, weight: np.ndarray, noise: float) -> np.ndarray:
    """By age, over the sales at the last age that was seen."""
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
    """The fit.

    Attributes:
        ramp: By age. Later ages count as the last.
        noise: The excess of a step's sales about the launch's own level.
        count: How many independent launches there were.
        kinds: Those that were seen.
        centre: Their mean guess.
        n_cells: Of the hierarchy.
        slopes: Of the log of the level over the guess.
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

    def level(self, guesses: Guesses) -> tuple[np.ndarray, np.ndarray]:
        """Its mean, and its squared coefficient of variation."""
        x = _design(guesses, self.kinds, self.centre, self.n_cells)[0]
        kind = _place(guesses.kind, self.kinds)
        mean = np.exp(guesses.log_level + x @ self.slopes) * self.scales[kind]
        return mean, self.variances[kind]


def _place(kind: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    return np.where(np.isin(kind, kinds), np.searchsorted(kinds, kind), len(kinds))


def _design(
    guesses: Guesses, kinds: np.ndarray, centre: float, n_cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """The regressors, and the prior sd of each one's slope."""
    guess, kind = guesses.log_level[:, None] - centre, guesses.kind[:, None] == kinds
    breadth = np.log(np.bincount(guesses.group))[guesses.group, None]  # in how many stores
    parts = [
        (np.ones_like(guess), _SIZE_SD),
        (guess, _SLOPE_SD),
        (kind, _GROUP_SD),
        (kind * guess, _GROUP_SD),
        (kind * breadth / 4, _GROUP_SD),
        (guesses.cell[:, None] == np.arange(n_cells), _GROUP_SD),
    ]
    return np.hstack([x for x, _ in parts]), np.concatenate([[sd] * x.shape[1] for x, sd in parts])


def learn_precedents(
    guesses: Guesses, sales: np.ndarray, exposure: np.ndarray, n_cells: int
) -> Precedents:
    """From launches' first steps, each (launches, ages); both are zero where a step is unknown."""
    weight = 1 / np.sqrt(np.bincount(guesses.group))[guesses.group]
    ramp = _ramp(sales, exposure, weight, step_noise(sales, exposure))
    exposure = exposure * ramp
    noise, kinds, centre = step_noise(sales, exposure), np.unique(guesses.kind), 0.0
    centre = float(np.average(guesses.log_level, weights=weight))
    x, prior_sd = _design(guesses, kinds, centre, n_cells)
    y = np.log((sales.sum(axis=1) + HALF_SALE) / exposure.sum(axis=1)) - guesses.log_level
    trust = weight * (exposure > 0).mean(axis=1) ** 0.5  # a few steps say less of a level
    errors = y - np.average(y, weights=trust)
    variance = (trust @ errors**2 + _ERROR_VARIANCE) / (trust.sum() + 1)
    precision = (x.T * trust) @ x + np.diag(variance / prior_sd**2)
    slopes = np.linalg.solve(precision, x.T @ (trust * y))

    launch, age = np.nonzero(exposure)
    mean = np.exp(guesses.log_level + x @ slopes)[launch] * exposure[launch, age]
    ratio = sales[launch, age] / mean
    ratio = np.minimum(ratio, np.quantile(ratio, _FREAK_QUANTILE, method="higher"))
    sold, share = np.rint(ratio * mean), (trust / (exposure > 0).sum(axis=1))[launch]
    of_kind = [guesses.kind[launch] == kind for kind in kinds] + [np.ones(len(launch), bool)]
    scales = np.array([np.average(ratio[rows], weights=share[rows]) for rows in of_kind])
    counts = np.r_[membership(_place(guesses.kind, kinds)) @ trust, np.inf]
    own = 1 / (1 + _FEWEST_OF_A_KIND / counts)
    scales = (own * scales + (1 - own) * scales[-1]).clip(1e-3)
    excess = np.array(
        [best_excess(sold[r], s * mean[r], share[r]) for r, s in zip(of_kind, scales, strict=True)]
    )
    variances = ((1 + own * excess + (1 - own) * excess[-1]) / (1 + noise) - 1).clip(0)
    return Precedents(ramp, noise, trust.sum(), kinds, centre, n_cells, slopes, scales, variances)
