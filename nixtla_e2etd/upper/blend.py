r"""Joins the bottom-up model's sums to the upper models' own forecasts.

Each level gets one weight $w$, from two estimates on replayed forecasts whose odds are averaged in
logs. The first is the mean of a posterior that is proportional to
$w^2 (1 - w) \, \mathrm{MAE}(w)^{-n}$, with MAE the blend's absolute error and $n$ the number of
errors that count as independent. Little evidence leaves it near 0.6, because the replays favour the
upper models, whose settings have seen the replayed dates. The second weighs each side by its
inverse squared error: it ignores their correlation, and so is steadier.

References:
    Bates and Granger (1969), "The combination of forecasts".
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .base import BaseForecasts, Replay

WEIGHTS = (np.arange(20) + 0.5) / 20  # at which losses are measured
_PRIOR_ODDS = 1.5  # as the posterior's
_MOST_SERIES_COUNTED = 4  # the series of a level err together, and count as their number's root
_SD_POWER = 0.9  # of the mean, as in the upper models
_PRIOR_ERRORS = 6.0  # so many independent errors move a series' spread half way from its level's
_WILDEST = 4.0  # in sds: a larger error counts as this one
_LARGEST_MOVE = 3.0  # of the mean, that the spread follows


def posterior_weight(losses: np.ndarray, n_errors: float) -> float:
    """From the absolute errors at each of `WEIGHTS`."""
    if not losses.min() > 0:
        return float(WEIGHTS[losses == losses.min()].mean())
    posterior = WEIGHTS**2 * (1 - WEIGHTS) * (losses.min() / losses) ** n_errors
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
    n_series, _, reach = sums.shape
    actual, mean, sd, sums = (v.reshape(n_series, -1) for v in (own.actual, own.mean, own.sd, sums))
    known = np.isfinite(actual + mean + sums) & (sd > 0)
    actual, mean, sd, sums = (np.where(known, v, 0.0) for v in (actual, mean, sd, sums))
    weight, spread = np.zeros(n_series), np.ones(n_series)
    errors, counts = np.full(actual.shape, np.nan), [0.0]
    for series in map(np.unique, levels.values()):
        y, usable = actual[series], known[series]
        if not usable.any():
            continue
        misses, gaps = y - mean[series], sums[series] - mean[series]
        losses = np.array([np.abs(misses - w * gaps).sum() for w in WEIGHTS])
        least = (misses - WEIGHTS[losses.argmin()] * gaps) / np.where(usable, sd[series], 1)
        least = least.clip(-_WILDEST, _WILDEST).reshape(len(series), -1, reach)
        counts.append(n_own := independent_errors(least, n_dates))
        n_errors = n_own * min(np.sqrt(len(series)), _MOST_SERIES_COUNTED)
        w = posterior_weight(losses, n_errors)
        own_error, other_error = (
            np.sqrt((e**2).sum(axis=1)).sum() for e in (misses, misses - gaps)
        )
        odds = (
            np.sqrt(_PRIOR_ODDS * w / (1 - w))
            * (own_error + 1e-300)
            / (other_error + 1e-9 * own_error + 1e-300)
        )
        weight[series] = w = odds / (1 + odds)
        blend, blend_sd = _mixed(mean[series], sd[series], sums[series], w)
        before, after = (
            e / np.where(usable, s, 1) for e, s in ((misses, sd[series]), (y - blend, blend_sd))
        )
        errors[series] = np.where(usable, after, np.nan)
        spread[series] = _error_ratio(before, after, n_own)
    return Blend(weight, spread, errors, max(counts))


def _error_ratio(before: np.ndarray, after: np.ndarray, n_errors: float) -> np.ndarray:
    """Both cover the same dates, so their ratio is far steadier than either's size."""
    before, after = (np.abs(e).clip(max=_WILDEST).sum(axis=1) + 1e-9 for e in (before, after))
    pooled, own = after.sum() / before.sum(), n_errors / (n_errors + _PRIOR_ERRORS)
    return pooled ** (1 - own) * (after / before) ** own
