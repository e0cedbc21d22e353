r"""Joins the bottom-up model's sums to the upper models' own forecasts.

A series' weight $w$ comes from two estimates on replayed forecasts, whose log odds are averaged.
The first is its level's: the mean of a posterior that is proportional to
$w (1 - w) \, \mathrm{MAE}(w)^{-n}$, with MAE the blend's absolute error and $n$ the number of
errors that count as independent, so that little evidence leaves it near a half. The second weighs
each side by its inverse squared error. It ignores their correlation, and is steady enough to
differ between series.

References:
    Bates and Granger (1969), "The combination of forecasts".
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .forecast import SD_PER_MEAN_DEVIATION, BaseForecasts, Replay

WEIGHTS = (np.arange(20) + 0.5) / 20  # at which losses are measured
_MOST_SERIES_COUNTED = 4  # the series of a level err together, and count as their number's root
_SD_POWER = 0.9  # of the mean, as in the upper models
_PRIOR_ERRORS = 6.0  # so many independent errors move a series half way from its level's
# So many move a level's sd half way to what they show. It takes many, because the upper model's sd
# already leans on the same recent dates.
_ERRORS_TO_CALIBRATE = 120.0
_WILDEST = 4.0  # in sds: a larger error counts as this one
_LARGEST_MOVE = 3.0  # of the mean, that the spread follows


def posterior_weight(losses: np.ndarray, n_errors: float) -> float:
    """From the absolute errors at each of `WEIGHTS`."""
    if not losses.min() > 0:
        return float(WEIGHTS[losses == losses.min()].mean())
    posterior = WEIGHTS * (1 - WEIGHTS) * (losses.min() / losses) ** n_errors
    return float(WEIGHTS @ posterior / posterior.sum())


def independent_errors(errors: np.ndarray, n_dates: int) -> float:
    """How many of `n_dates` count, given (series, origins, steps) errors that are 0 if unknown.

    An AR(1) with the coefficient r has (1 - r) / (1 + r) of them; at worst, one for each horizon.
    """
    now, before = errors[..., 1:], errors[..., :-1]
    r = np.clip((now * before).sum() / ((now**2 + before**2).sum() / 2 + 1e-300), 0, 1)
    return float(n_dates * max((1 - r) / (1 + r), 1 / errors.shape[2]))


@dataclass(frozen=True)
class Blend:
    """How the sums join the forecasts of the selected series.

    Attributes:
        weight: (series,) of the sums.
        spread: (series,) the blend's errors over those of the upper model alone.
        errors: (series, replayed steps) the blend's, in sds; NaN is unknown.
        n_errors: How many of those steps count as independent.
    """

    weight: np.ndarray
    spread: np.ndarray
    errors: np.ndarray
    n_errors: float

    def apply(self, base: BaseForecasts, sums: np.ndarray) -> BaseForecasts:
        """`sums` is (series, steps). A series that is never open at a step stays at zero."""
        mean, sd = _mixed(base.mean, base.sd, sums, self.weight[:, None])
        share = (
            min(1.0, 2 * float(self.weight.mean()))
            * self.n_errors
            / (self.n_errors + _PRIOR_ERRORS)
        )
        return replace(
            base, mean=mean, sd=sd * self.spread[:, None], blend_errors=(self.errors, share)
        )


def _mixed(
    mean: np.ndarray, sd: np.ndarray, sums: np.ndarray, weight: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The blend, and the sd that goes with a forecast of its size."""
    blend = np.where(sd > 0, mean + weight * (sums - mean), mean)
    move = (blend + sd + 1e-300) / (mean + sd + 1e-300)
    return blend, sd * move.clip(1 / _LARGEST_MOVE, _LARGEST_MOVE) ** _SD_POWER


def learn_blend(
    own: Replay, sums: np.ndarray, levels: Mapping[str, np.ndarray], n_dates: int
) -> Blend:
    """From both forecasts of the last `n_dates`. `levels` has the series of each."""
    known = np.isfinite(own.actual + own.mean + sums) & (own.sd > 0)
    actual, mean, sd, sums = (np.where(known, v, 0.0) for v in (own.actual, own.mean, own.sd, sums))
    misses, gaps = actual - mean, sums - mean
    weight, spread = np.zeros(len(sums)), np.ones(len(sums))
    errors, most_errors = np.full(sums.shape, np.nan), 0.0
    for series in map(np.unique, levels.values()):
        if not known[series].any():
            continue
        weight[series], n_errors = _weights(misses[series], gaps[series], sd[series], n_dates)
        blend, blend_sd = _mixed(mean[series], sd[series], sums[series], weight[series, None, None])
        before = _standardised(misses[series], sd[series])
        after = _standardised(actual[series] - blend, blend_sd)
        spread[series] = _spread(before, after, known[series].sum(), n_errors)
        errors[series] = np.where(known[series], after, np.nan)
        most_errors = max(most_errors, n_errors)
    return Blend(weight, spread, errors.reshape(len(sums), -1), most_errors)


def _standardised(errors: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return (errors / np.where(sd > 0, sd, 1)).clip(-_WILDEST, _WILDEST)


def _shrunken_ratios(first: np.ndarray, second: np.ndarray, n_errors: float) -> np.ndarray:
    """Each series' ratio, moved towards that of its level."""
    floor = 1e-9 * (first.sum() + second.sum()) + 1e-300
    first, second, own = first + floor, second + floor, n_errors / (n_errors + _PRIOR_ERRORS)
    return (first.sum() / second.sum()) ** (1 - own) * (first / second) ** own


def _weights(
    misses: np.ndarray, gaps: np.ndarray, sd: np.ndarray, n_dates: int
) -> tuple[np.ndarray, float]:
    """Of one level's series, and how many errors of each count as independent."""
    losses = np.array([np.abs(misses - w * gaps).sum() for w in WEIGHTS])
    least = _standardised(misses - WEIGHTS[losses.argmin()] * gaps, sd)
    n_errors = independent_errors(least, n_dates)
    w = posterior_weight(losses, n_errors * min(np.sqrt(len(sd)), _MOST_SERIES_COUNTED))
    own, other = (np.sqrt((e**2).sum(axis=(1, 2))) for e in (misses, misses - gaps))
    odds = np.sqrt(w / (1 - w)) * _shrunken_ratios(own, other, n_errors)
    return odds / (1 + odds), n_errors


def _spread(before: np.ndarray, after: np.ndarray, count: int, n_errors: float) -> np.ndarray:
    """The factor on each series' sd, from `count` errors of the upper model and of the blend.

    Both cover the same dates, so their ratio is steady. The size of the blend's own errors says
    more, since it also corrects the upper model's sd, but needs more of them.
    """
    before, after = (np.abs(errors).sum(axis=(1, 2)) for errors in (before, after))
    ratios = _shrunken_ratios(after, before, n_errors)
    needed = SD_PER_MEAN_DEVIATION * before.sum() / count
    return ratios * max(needed, 1 / _LARGEST_MOVE) ** (n_errors / (n_errors + _ERRORS_TO_CALIBRATE))
