"""One member of the default average: a ridge regression whose errors follow the filter."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri
from scipy.ndimage import uniform_filter1d

from ..terms import Terms
from .smoothing import (
    TYPICAL_SMOOTHING,
    impulse_response,
    likely_smoothing_params,
    one_step_errors,
)

_LOG_OFFSET = 0.1  # of the series' mean
_HUBER = 2.2  # standard deviations
_PRIOR_WEIGHT = 0.5  # in coefficients
_RIDGE_ROUNDS = (3, 1)  # before the smoothing_params are chosen, and after
_DRIFT_PRIOR = 30.0
_DRIFT_DAMPING = 0.99
_ORIGINS = 4


@dataclass(frozen=True)
class Variant:
    """Whether it models logs, whether it has a trend, and the share of a long history it reads."""

    log: bool
    trend: bool
    share: float = 1.0


class VariantFit:
    """A variant fitted to one series.

    Args:
        variant: The form.
        y: (dates,), with a mean near one; its value does not matter where `trust` is zero.
        trust: (dates,) first weights, from 0 to 1.
        terms: The regressors.
        period: Steps in the season that the filter follows.
        robust: Whether large errors lose weight.
        shrink: Whether ridge penalties are learned; if not, they are slight.

    Attributes:
        fitted: (dates,) one-step forecasts. From `first_origin` on, their coefficients come from
            earlier dates only.
    """

    def __init__(
        self,
        variant: Variant,
        y: np.ndarray,
        trust: np.ndarray,
        terms: Terms,
        period: int,
        robust: bool,
        shrink: bool,
    ) -> None:
        self.variant, self.period, self.length = variant, period, len(y)
        known = trust > 0
        z = np.log(y + _LOG_OFFSET) if variant.log else y
        self.centre = np.average(z, weights=trust)
        inputs = np.column_stack([self._trend(np.arange(len(y))), terms.values, z - self.centre])
        group = np.r_[0, 1, terms.group + 2]
        prior = np.r_[1e4, _DRIFT_PRIOR, terms.prior]
        ridge = 1 / np.maximum(prior, 1.0) if shrink else np.full(len(prior), 1e-4)

        self.smoothing_params = TYPICAL_SMOOTHING * [1, 1, period > 1, 1, 1]
        for last in (False, True):
            errors = one_step_errors(inputs, trust, self.smoothing_params, period)
            weighted = errors * np.sqrt(trust)[:, None]
            origins = rolling_origins(len(y)) if last else []
            grams = list(accumulate(part.T @ part for part in np.split(weighted, origins)))
            for _ in range(_RIDGE_ROUNDS[last] if shrink else 0):
                ridge = _likelier_ridge(grams[-1], ridge, group, prior, errors, trust)
            self.coefficients = _solve(grams[-1], ridge)
            combination = np.r_[-self.coefficients, 1.0]
            self.remainder, residuals = inputs @ combination, errors @ combination
            if not last:
                trust = _huber_weights(residuals, known) if robust else trust
                self.smoothing_params = likely_smoothing_params(
                    self.remainder, trust, period, variant.trend
                )
        self.trust = trust

        for gram, origin in zip(grams, origins, strict=False):
            residuals[origin:] = errors[origin:] @ np.r_[-_solve(gram, ridge), 1.0]
        self.bounds = z[known].min() - 2, z[known].max() + 2
        self.smearing = 1.0
        if variant.log:  # the exponential of a mean log falls short of the mean
            misses = errors @ combination
            raw = np.exp(z - misses)
            self.smearing = (known * raw) @ np.exp(trust * misses) / raw[known].sum()
        self.fitted = self._to_sales(z - residuals)

    def _trend(self, time: np.ndarray) -> np.ndarray:
        """The columns of the first level and of the drift."""
        return np.column_stack([np.ones(len(time)), self.variant.trend * time / self.length])

    def _to_sales(self, z: np.ndarray) -> np.ndarray:
        if self.variant.log:
            z = self.smearing * np.exp(np.clip(z, *self.bounds)) - _LOG_OFFSET
        return np.maximum(z, 0)

    def mean(self, future: np.ndarray) -> np.ndarray:
        """The forecast, given the (steps, regressors) future values of the terms."""
        blank = np.zeros(len(future))
        extended = np.r_[self.remainder, blank][:, None]
        errors = one_step_errors(
            extended, np.r_[self.trust, blank], self.smoothing_params, self.period
        )
        damping = min(_DRIFT_DAMPING, 1 - 1 / self.length)  # never further than it was seen
        time = self.length - 1 + np.cumsum(damping ** np.arange(len(future)))
        regression = np.column_stack([self._trend(time), future]) @ self.coefficients
        return self._to_sales(self.centre + regression - errors[self.length :, 0])

    def impulse(self, h: int) -> np.ndarray:
        return impulse_response(self.smoothing_params, self.period, h)


def rolling_origins(length: int) -> list[int]:
    """Where the coefficients are refitted, over the later half of the history."""
    return sorted({length - length * k // (2 * _ORIGINS) for k in range(1, _ORIGINS + 1)})


def _cholesky(gram: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """The lower factor of the penalised products of the regressors; y is last in `gram`."""
    penalised = gram[:-1, :-1].copy()
    penalised.flat[:: len(ridge) + 1] += ridge
    return dpotrf(penalised.T, lower=True, overwrite_a=True)[0]


def _solve(gram: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    return dpotrs(_cholesky(gram, ridge), gram[:-1, -1], lower=True)[0]


def _likelier_ridge(
    gram: np.ndarray,
    ridge: np.ndarray,
    group: np.ndarray,
    prior: np.ndarray,
    errors: np.ndarray,
    trust: np.ndarray,
) -> np.ndarray:
    """A fixed-point step of each group's penalty towards the highest marginal likelihood."""
    inverse_root = dtrtri(_cholesky(gram, ridge), lower=True, overwrite_c=True)[0].T
    coefficients = inverse_root @ (gram[:-1, -1] @ inverse_root)
    freedom = 1 - ridge * np.einsum("ij,ij->i", inverse_root, inverse_root)
    residuals = trust * (errors @ np.r_[-coefficients, 1.0])
    noise = residuals @ residuals / max(trust.sum() - freedom.sum(), 1.0) + 1e-12
    signal = np.bincount(group, coefficients**2)[group] / noise
    ridge = (np.bincount(group, freedom)[group] + _PRIOR_WEIGHT) / (signal + _PRIOR_WEIGHT * prior)
    return np.maximum(ridge, 1e-6)


def _huber_weights(errors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Weights that cap each error at a few times the size of those around it."""
    size = np.abs(errors) * known
    size = np.minimum(size, np.quantile(size[known], 0.98, method="lower"))
    around = uniform_filter1d(size, 57) / np.maximum(uniform_filter1d(known * 1.0, 57), 1e-3)
    cap = _HUBER * 1.25 * np.maximum(around, size[known].mean() / 2) + 1e-9
    return known * cap / np.maximum(np.abs(errors), cap)
