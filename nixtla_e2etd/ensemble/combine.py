r"""The weights of any number of members, from their replayed errors.

Members join one at a time, each against the blend of the $k$ before it. Its weight $w$ comes from
two estimates, whose log odds are averaged:

- For all series together, the mean of a posterior that is proportional to
  $w (1 - w)^{2k - 1} \, \mathrm{MAE}(w)^{-n}$. MAE is the blend's absolute error, and $n$ the
  number of errors that count as independent. Little evidence leaves it near an equal share.
- For each series, odds of $(s / s')^{2 / (1 - \rho)}$, with $s$ and $s'$ the two sides' mean
  absolute errors. For independent errors that is the best weight, and for similar ones it is near
  it. The correlation $\rho$ is that of all series, since one series' own is too unsteady.

Where errors come from trial versions, $\rho$ counts as 0 in that power, and the odds are divided by
$k^\rho$: a member that errs like the $k$ before it adds little to them.

References:
    Bates and Granger (1969), "The combination of forecasts".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

_GRID = (np.arange(20) + 0.5) / 20  # the weights at which losses are measured
_MOST_SERIES_COUNTED = 4  # series err together, and count as their number's root
PRIOR_ERRORS = 6.0  # so many independent errors move a series half way from what all show
# Alike members are told apart by small differences in their errors. These two limit that: 1% more
# error costs at most a fifth of the odds, and only so many of a series' own errors count.
_MOST_CORRELATION, _MOST_OWN = 0.95, 4.0
_LEAST = 1e-9  # of a weight, so that a member can stand in where all others have no forecast
_LARGEST_ERROR = 4.0  # in sds: a larger one counts as this one


class Combination(NamedTuple):
    """`weights` is (members, series). `n_errors` of each series' errors count as independent."""

    weights: np.ndarray
    n_errors: float


def combine(
    errors: np.ndarray, n_dates: float, sd: np.ndarray | None = None, *, is_exact: bool = False
) -> Combination:
    """Weighs members on some series that are alike, such as those of one level.

    Args:
        errors: (members, series, origins, steps); NaN where a member made no forecast. A series
            without errors gets the weights of the others, and a member without any gets none.
        n_dates: How many dates the errors cover.
        sd: (series, origins, steps), their usual size, if that is known.
        is_exact: Whether the errors are those of the very models that will forecast. If some come
            from a trial version, small differences mean little.
    """
    weights, blend, most_errors = np.eye(len(errors), 1) * np.ones(errors.shape[1]), errors[0], 0.0
    for k, own in enumerate(errors[1:], 1):
        known = np.isfinite(blend + own)
        if not known.any():
            continue
        earlier, later = np.where(known, blend, 0), np.where(known, own, 0)
        weight, n_errors = _weigh(earlier, later, k, n_dates, sd, is_exact)
        weights *= 1 - weight
        weights[k], most_errors = weight, max(most_errors, n_errors)
        blend = blend + weight[:, None, None].astype(blend.dtype) * (later - earlier)
    return Combination(weights, most_errors)


def weighted_mean(weights: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Of (members, ...) forecasts, by `weights` that broadcast to them. NaN is no forecast."""
    weights = weights * ~np.isnan(means)
    total = weights.sum(axis=0)
    return (weights * np.nan_to_num(means)).sum(axis=0) / np.where(total > 0, total, np.nan)


def with_gaps_filled(means: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Where a member has no forecast, the first one's stands, so that its series can be summed."""
    return [np.where(np.isnan(own), means[0], own) for own in means]


def _weigh(
    earlier: np.ndarray,
    later: np.ndarray,
    n_earlier: int,
    n_dates: float,
    sd: np.ndarray | None,
    is_exact: bool,
) -> tuple[np.ndarray, float]:
    """Each series' weight of the `later` errors, and how many of them count as independent."""
    gaps = later - earlier
    losses = np.array([np.abs(earlier + w * gaps).sum(dtype=np.float64) for w in _GRID.tolist()])
    least = earlier + _GRID[losses.argmin()] * gaps
    if sd is None:
        sd = np.sqrt((least**2).mean(axis=(1, 2), keepdims=True))
    n_errors = independent_errors(standardised(least, sd), n_dates)
    posterior = _GRID * (1 - _GRID) ** (2 * n_earlier - 1)
    if losses.min() > 0:
        n_series = min(np.sqrt(len(gaps)), _MOST_SERIES_COUNTED)
        posterior = posterior * (losses.min() / losses) ** (n_errors * n_series)
    shared = _GRID @ posterior / posterior.sum()
    sizes, power = [np.abs(e).sum(axis=(1, 2), dtype=np.float64) for e in (earlier, later)], 1.0
    n_own = n_errors
    norms = [np.linalg.norm(e, axis=(1, 2)).astype(np.float64) for e in (earlier, later)]
    correlation = (earlier * later).sum(dtype=np.float64) / (norms[0] @ norms[1] + 1e-300)
    correlation = np.clip(correlation, 0, _MOST_CORRELATION)
    if is_exact:
        power, n_own = 1 / (1 - correlation), min(n_own, _MOST_OWN)
    else:  # errors of the same size earn a half only if they are independent of the others'
        shared = expit(logit(shared) - 2 * correlation * np.log(n_earlier))
    log_ratios = np.log(shrunken_ratios(sizes[0], sizes[1], n_own))
    return expit(logit(shared) / 2 + power * log_ratios).clip(_LEAST, 1 - _LEAST), n_errors


def standardised(errors: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return (errors / np.where(sd > 0, sd, 1)).clip(-_LARGEST_ERROR, _LARGEST_ERROR)


def independent_errors(errors: np.ndarray, n_dates: float) -> float:
    """How many of `n_dates` count, given (series, origins, steps) errors that are 0 if unknown.

    An AR(1) with the coefficient r has (1 - r) / (1 + r) of them; at worst, one for each horizon.
    """
    now, before = errors[..., 1:], errors[..., :-1]
    r = np.clip((now * before).sum() / ((now**2 + before**2).sum() / 2 + 1e-300), 0, 1)
    return float(n_dates * max((1 - r) / (1 + r), 1 / errors.shape[2]))


def shrunken_ratios(first: np.ndarray, second: np.ndarray, n_errors: float) -> np.ndarray:
    """Each series' `first` over its `second`, shrunk towards the ratio of their sums."""
    own = n_errors / (n_errors + PRIOR_ERRORS) * (first + second > 0)
    floor = 1e-9 * (first.sum() + second.sum()) + 1e-300
    first, second = first + floor, second + floor
    return (first.sum() / second.sum()) ** (1 - own) * (first / second) ** own
