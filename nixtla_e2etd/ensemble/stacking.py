r"""The weights of outside sources beside our own forecast, by level and by lead.

With $d_k$ the distance of source $k$ from our mean, the blend is ours $+ \sum_k w_k d_k$. The
weights are the coefficients of a regression of our past errors on the past distances, none of them
negative. Three Gaussian priors shrink them where the record is short: each lead's towards its
level's, each level's towards that of all levels, and that towards `prior_weight`.

Nothing is known of a source in advance, so this differs from `combine` in two ways. The loss is
squared, since an absolute one would reward a source for forecasting zero on slow sellers. And a
weight can be exactly zero: the further a source strays, the more precisely its weight is known.

References:
    Breiman (1996), "Stacked regressions".
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from .calibrate import sd_at
from .combine import PRIOR_ERRORS, independent_errors

_OURS_COUNTS_AS = 3  # sources, before any record: ours is already a blend of several models
_PRIOR_SD, _SD_BETWEEN_LEVELS, _SD_BETWEEN_LEADS = 0.25, 0.2, 0.12  # of a weight
_LEAD_BANDWIDTH = 0.7  # in logs: a lead learns from those between half and twice as long
_MOST_SERIES_COUNTED = 8  # series err together, and count as their number's root
_ERROR_POWER = 0.8  # of a forecast, with which its errors grow
_ERRORS_TO_RESCALE = 30.0  # so many move a source's sd half way to the size of our errors
# A bounded source counts as straying at most so many times this quantile of our errors. A few wild
# forecasts then neither do harm, nor cost it the weight that its others earn.
_ROOM, _LARGE_ERROR = 1.5, 0.98


class Views(NamedTuple):
    """What the sources say of some series. Each is (sources, series, ..., steps).

    Attributes:
        mean: NaN where a source says nothing.
        sd: NaN where it gives none.
        coverage: The share of the series that it speaks of: under 1 for a sum of some parts.
    """

    mean: np.ndarray
    sd: np.ndarray
    coverage: np.ndarray


class Record(NamedTuple):
    """Past forecasts of the series of one level.

    Attributes:
        actual: (series, origins, leads); NaN is unknown.
        ours: Likewise.
        views: The sources'.
        origins: Their positions.
    """

    actual: np.ndarray
    ours: np.ndarray
    views: Views
    origins: np.ndarray


def prior_weight(n_sources: int) -> float:
    """Of each source, before its record says anything."""
    return 1 / (n_sources + _OURS_COUNTS_AS)


@dataclass(frozen=True)
class LevelWeights:
    """What the sources earned at one level. The last lead stands for all later ones.

    Attributes:
        weights: (sources, leads).
        variance_ratio: (leads,), the blend's squared errors over ours.
        trust: (sources,), from 0 without a record to 1 with a long one.
        sd_factor: (sources,), which brings their sds to the size of our errors.
        limits: (sources,), on their distances from our mean, in units of `_error_scale`.
    """

    weights: np.ndarray
    variance_ratio: np.ndarray
    trust: np.ndarray
    sd_factor: np.ndarray
    limits: np.ndarray

    @classmethod
    def without_record(cls, weights: np.ndarray) -> "LevelWeights":
        ones = np.ones(len(weights))
        return cls(weights[:, None], np.ones(1), 0 * ones, ones, np.inf * ones)

    def with_new_sources(self, weights: np.ndarray) -> "LevelWeights":
        """With more sources, which have these weights and no record."""
        new = self.without_record(weights)
        return LevelWeights(
            np.vstack([self.weights, new.weights.repeat(self.weights.shape[1], axis=1)]),
            self.variance_ratio,
            np.r_[self.trust, new.trust],
            np.r_[self.sd_factor, new.sd_factor],
            np.r_[self.limits, new.limits],
        )

    def apply(
        self, mean: np.ndarray, sd: np.ndarray, views: Views, leads: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The blend's mean and sd, from ours, (series, steps).

        Args:
            mean: Ours.
            sd: Ours.
            views: The sources'.
            leads: (sources, series, steps), counted from 0 and from each one's own cutoff.
        """
        sources, last = np.arange(len(self.weights))[:, None, None], self.weights.shape[1] - 1
        earned = self.weights[sources, leads.clip(0, last)]
        weights = _at_most_one(earned * ~np.isnan(views.mean))
        limit = self.limits[sources] * _error_scale(mean)
        distance = np.nan_to_num(views.mean - mean).clip(-limit, limit)
        blend = (mean + (weights * distance).sum(axis=0)).clip(0)

        own = sd_at(blend, mean, sd)
        theirs = views.sd * self.sd_factor[sources]
        own = own + (weights * np.nan_to_num(theirs - own)).sum(axis=0)
        # The blend is surer than we are only as far as the sources that made it so are present.
        proven = earned * self.trust[sources]
        present = (proven * np.nan_to_num(views.coverage)).sum(axis=0) / (proven.sum(axis=0) + 1e-9)
        ratio = self.variance_ratio[np.arange(mean.shape[1]).clip(max=last)]
        # Until a record shows otherwise, either side may be the one that is right.
        doubt = ((1 - self.trust[sources]) * weights * (1 - weights) * distance**2).sum(axis=0)
        return blend, np.sqrt(own**2 * (1 + (ratio - 1) * present) + doubt)


class _Evidence(NamedTuple):
    """The normal equations of one level, in units of the blend's error variance, by lead."""

    gram: np.ndarray  # (leads, sources, sources)
    moment: np.ndarray  # (leads, sources)
    squares: np.ndarray  # (leads,), of our errors
    n_errors: np.ndarray  # (sources,) that count as independent
    sd_factor: np.ndarray
    limits: np.ndarray


def learn_weights(
    records: Mapping[str, Record], is_bounded: np.ndarray
) -> tuple[np.ndarray, dict[str, LevelWeights]]:
    """Each source's weight over all levels, and what it earned at each level that has a record.

    A source `is_bounded` if it knows no more than we do, and so has no reason to stray far.
    """
    found = {level: own for level in records if (own := _evidence(records[level], is_bounded))}
    overall = np.full(len(is_bounded), prior_weight(len(is_bounded)))
    if found:
        shared = np.sqrt(len(found))  # the levels are sums of the same sales
        gram = sum(own.gram.sum(axis=0) for own in found.values()) / shared
        moment = sum(own.moment.sum(axis=0) for own in found.values()) / shared
        overall = _shrunken_weights(gram, moment, overall, _PRIOR_SD)
    return overall, {level: _level_weights(own, overall) for level, own in found.items()}


def _level_weights(evidence: _Evidence, overall: np.ndarray) -> LevelWeights:
    gram, moment, squares, n_errors, sd_factor, limits = evidence
    level = _shrunken_weights(gram.sum(axis=0), moment.sum(axis=0), overall, _SD_BETWEEN_LEVELS)
    logs = np.log1p(np.arange(len(gram)))
    nearness = np.exp(-(((logs[:, None] - logs) / _LEAD_BANDWIDTH) ** 2) / 2)
    gram, moment, squares = (np.tensordot(nearness, own, 1) for own in (gram, moment, squares))
    weights = np.array(
        [
            _shrunken_weights(*own, level, _SD_BETWEEN_LEADS)
            for own in zip(gram, moment, strict=True)
        ]
    )
    used = _at_most_one(weights.T).T
    left = squares + np.einsum("lj,lj->l", used, np.einsum("ljk,lk->lj", gram, used) - 2 * moment)
    # Weights that were fitted to these very errors look better than they are.
    optimism = 2 * np.count_nonzero(used, axis=1) + PRIOR_ERRORS / 2
    ratio = np.minimum((left.clip(0) + optimism) / (squares + 1e-9), 1)
    trust = n_errors / (n_errors + PRIOR_ERRORS)
    return LevelWeights(weights.T, ratio, trust, sd_factor, limits)


def _evidence(record: Record, is_bounded: np.ndarray) -> _Evidence | None:
    """None if no source has a forecast of a known value."""
    actual, ours, views, origins = record
    is_given = np.isfinite(actual + ours + views.mean)
    known = is_given.any(axis=0)
    if not known.any():
        return None
    ours = np.where(known, ours, np.nan)
    scale = np.where(known, _error_scale(ours), 1)
    # A series counts in proportion to the size of its errors, as in a sum of absolute ones.
    errors = np.where(known, actual - ours, 0) / np.sqrt(scale)
    large_error = np.quantile(np.abs(errors / np.sqrt(scale))[known], _LARGE_ERROR)
    limits = np.where(is_bounded, _ROOM * large_error, np.inf)
    limit = limits[:, None, None, None] * scale
    distances = np.where(is_given, views.mean - ours, 0).clip(-limit, limit) / np.sqrt(scale)
    gram = np.einsum("jsol,ksol->ljk", distances, distances)
    moment, squares = np.einsum("jsol,sol->lj", distances, errors), (errors**2).sum(axis=(0, 1))

    size = squares.sum() + 1e-9 * scale[known].sum()
    best = _shrunken_weights(gram.sum(axis=0) / size, moment.sum(axis=0) / size, 0.0, 100.0)
    residuals = errors - np.tensordot(best, distances, 1)

    def count(mask: np.ndarray) -> float:
        origin, lead = np.nonzero(mask.any(axis=0))
        n_errors = independent_errors(residuals, len(np.unique(origins[origin] + lead)))
        return n_errors * min(np.sqrt(mask.any(axis=(1, 2)).sum()), _MOST_SERIES_COUNTED)

    n_errors, n_own = count(known), np.array([count(own) for own in is_given])
    variance = (n_errors * (residuals**2).sum() + PRIOR_ERRORS * size) / (n_errors + PRIOR_ERRORS)
    precision = n_errors / variance

    has_sd = is_given & (views.sd > 0)
    shown, stated = (
        np.where(has_sd, own, 0).sum(axis=(1, 2, 3)) + 1e-30
        for own in (errors**2, views.sd**2 / scale)
    )
    sd_factor = (shown / stated) ** (n_own / (n_own + _ERRORS_TO_RESCALE) / 2)
    gram, moment, squares = precision * gram, precision * moment, precision * squares
    return _Evidence(gram, moment, squares, n_own, sd_factor, limits)


def _error_scale(ours: np.ndarray) -> np.ndarray:
    """Proportional to our errors. It must not see them, or series that sold would count less."""
    axes = tuple(range(1, ours.ndim))
    count = np.isfinite(ours).sum(axis=axes, keepdims=True)
    usual = np.nansum(ours, axis=axes, keepdims=True) / np.maximum(count, 1)
    return ((ours + usual).clip(0) / 2 + 0.02 * usual.mean() + 1e-30) ** _ERROR_POWER


def _shrunken_weights(
    gram: np.ndarray, moment: np.ndarray, prior: np.ndarray | float, sd: float
) -> np.ndarray:
    """The posterior's mode, among weights from 0 to 1."""
    ridge = 1 / sd**2 + 1e-10 * np.diag(gram)  # two sources may be the same
    root = np.linalg.cholesky(gram + np.diag(ridge))
    target = solve_triangular(root, moment + prior / sd**2, lower=True)
    return np.minimum(nnls(root.T, target)[0], 1)


def _at_most_one(weights: np.ndarray) -> np.ndarray:
    """Scaled down where those of all sources, on the first axis, add up to more."""
    return weights / np.maximum(weights.sum(axis=0), 1)
