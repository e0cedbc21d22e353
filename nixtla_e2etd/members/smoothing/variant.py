"""One variant of a series' model: a ridge regression whose errors follow the filter.

With e the filter's one-step errors of z - X c and w the dates' weights, the coefficients minimise

    sum_t w_t e_t^2 + sum_j lambda_j c_j^2.

Each group of regressors moves its penalty towards the highest marginal likelihood, by

    lambda <- (degrees of freedom + k) / (|c|^2 / sigma^2 + k prior),    k = _PRIOR_COEFFICIENTS.

Huber's weights are w = min(1, cap / |e|). Logs return to sales by a smearing factor.

References:
    MacKay (1992), "Bayesian interpolation".
    Huber (1964), "Robust estimation of a location parameter".
    Duan (1983), "Smearing estimate: a nonparametric retransformation method".
"""

from copy import copy
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.linalg.lapack import dpotrs
from scipy.ndimage import uniform_filter1d

from ...core.cholesky import inverse_factor, lower_factor
from ...core.gaussian import SD_PER_MEAN_DEVIATION
from ...drivers.columns import SMALL_EFFECT, Columns, DriverKind
from ...drivers.signs import held_to_signs
from .filter import (
    impulse_response,
    likely_smoothing_params,
    one_step_errors,
    plain_grid,
    typical_smoothing_params,
    usual_grid,
)

_LOG_OFFSET = 0.1  # at most, of the level: a zero stays finite, and usual values near their logs
_LEAST_OFFSET = 1e-3
_LEVEL_SHARE = 8  # the last of so many parts of the history gives the present level
_LOG_MARGIN = 2  # a log forecast stays this near the history's range, so that exp cannot run away
_N_ORIGINS = 4  # each costs a solve; with four, coefficients lag by at most an eighth of the dates

# In sds. It touches 3% of Gaussian errors, where Huber's 1.345 would touch 18% and so slow the
# response to a real change of level.
_HUBER_THRESHOLD = 2.2
_PLAIN_TOLERANCE = 2  # times that threshold, for plain ETS: beyond chance
_SCALE_WINDOW = 57  # dates behind a local sd: four weeks of days on each side
_SCALE_QUANTILE = 0.98  # larger errors are capped first, or a spike would raise its own threshold

# Priors are as `Columns.prior`.
_LEVEL_PRIOR = 1e4  # next to no penalty
_DRIFT_PRIOR = 30.0  # over the whole history, a drift of about five sds of the errors
_SPARSE_ZEROS = (
    0.05  # as counts with a mean of 3 have; from there on, the priors of sparse counts hold
)
_PRIOR_COEFFICIENTS = 0.5  # a prior counts for less than one coefficient, so the data can win
_RIDGE_ROUNDS = (3, 1)  # before the smoothing is chosen, and after, when they start near the end
FEWEST_FOR_A_SLOPE = 16  # dates, or four years of quarters; in fewer, noise looks like a trend


@dataclass(frozen=True)
class Variant:
    """Whether it models logs, has a freer slope and a drift, and how much history it reads."""

    log: bool
    trend: bool
    history_fraction: float = 1.0
    drift: bool = False


class VariantFit:
    """A variant fitted to one series.

    Args:
        variant: The form.
        y: (dates,), with a mean near one; its value does not matter where `weights` is zero.
        weights: (dates,) first weights, from 0 to 1.
        terms: The regressors.
        period: Steps in the season that the filter follows.
        robust: Whether large errors lose weight.
        pilot: A fit to the same dates or more. Its weights and smoothing
            stand in for a first regression, to save time.

    Attributes:
        n_parameters: The regression's effective number of coefficients.
        fitted: (dates,) one-step forecasts. From `first_origin` on, their coefficients come from
            earlier dates only.
        with_and_without: (2, dates) in-sample forecasts with the effects of rare days, and without.
    """

    huber_weights: np.ndarray

    def __init__(
        self,
        variant: Variant,
        y: np.ndarray,
        weights: np.ndarray,
        terms: Columns,
        period: int,
        robust: bool,
        pilot: "VariantFit | None" = None,
    ) -> None:
        self.variant, self.period, self.is_plain = variant, period, False
        self.length = self.fitted_length = len(y)
        known = weights > 0
        self.sparsity = min(1.0, float(np.mean(y[known] == 0)) / _SPARSE_ZEROS)
        self.offset = _log_offset(y[known], period, self.sparsity) if variant.log else 0.0
        z = self._from_sales(y)
        self.centre = np.average(z, weights=weights)
        inputs = np.column_stack([self._trend(np.arange(len(y))), terms.values, z - self.centre])
        group = np.r_[0, 1, terms.group + 2]
        prior = np.r_[_LEVEL_PRIOR, _DRIFT_PRIOR, terms.prior]
        # Beside the noise of sparse counts, a drift or a season is a small effect.
        slow = np.r_[False, True, terms.kinds == DriverKind.SEASON]
        prior[slow] *= np.minimum(SMALL_EFFECT / prior[slow], 1) ** self.sparsity
        ridge = 1 / np.maximum(prior, 1.0)

        direction, names = np.r_[0, 0, terms.direction], np.r_[["level", "drift"], terms.names]

        def solve(gram: np.ndarray) -> np.ndarray:
            """One that runs against its sign is cut back, and the others make up for it."""
            free = _solve(gram, ridge)
            held = held_to_signs(free, direction, names)
            if (is_cut := np.abs(held - free) > 1e-12).any():
                is_free = np.r_[~is_cut & (direction == 0), True]
                rest = gram[is_free][:, is_free]
                rest[:, -1] -= gram[is_free][:, ~is_free] @ held[~is_free[:-1]]
                held[is_free[:-1]] = _solve(rest, ridge[is_free[:-1]])
            return held

        def regress(params: np.ndarray, origins: list[int], rounds: int) -> list[np.ndarray]:
            """The products up to each origin and to the end. It also moves the penalties."""
            weighted = one_step_errors(inputs, weights, params, period)
            roots = np.sqrt(weights)
            weighted[weights < 1] *= roots[weights < 1, None]
            grams = list(accumulate(part.T @ part for part in np.split(weighted, origins)))
            for _ in range(rounds):
                ridge[:], self.n_parameters = _likelier_ridge(
                    grams[-1], ridge, group, prior, weighted, roots
                )
            self.coefficients = solve(grams[-1])
            return grams

        def likely_params(remainder: np.ndarray) -> np.ndarray:
            grid = usual_grid(period, variant.trend, len(y) < FEWEST_FOR_A_SLOPE)
            return likely_smoothing_params(remainder, weights, period, grid, self.sparsity)

        if pilot is None:
            params = typical_smoothing_params(period)
            regress(params, [], _RIDGE_ROUNDS[0])
            remainder = inputs @ np.r_[-self.coefficients, 1.0]
            if robust:
                errors = one_step_errors(remainder[:, None], weights, params, period)
                weights = _huber_weights(errors[:, 0], known)
            params = likely_params(remainder)
        else:
            params, weights = pilot.smoothing_params, pilot.huber_weights[-len(y) :]
        self.huber_weights, origins = weights, rolling_origins(len(y))
        grams = regress(params, origins, _RIDGE_ROUNDS[pilot is None])
        self.z, self.refits = z, np.array(origins)
        solutions = [*map(solve, grams[:-1]), self.coefficients]
        self.remainders = inputs @ np.array([np.r_[-own, 1.0] for own in solutions]).T
        self.bounds = z[known].min() - _LOG_MARGIN, z[known].max() + _LOG_MARGIN
        self.rare_coefficients = self.coefficients[2:] * terms.rare
        self.rare_effects = terms.values @ self.rare_coefficients
        if pilot is not None:
            params = likely_params(self.remainders[:, -1].copy())
        self._smooth(params, weights)

    def plain(self) -> "VariantFit":
        """Plain ETS on what this regression leaves, so that it keeps the events and covariates.

        Only spikes lose weight, so it is quick to follow a new level or a new season. The variant
        with the least slope gets one that always has some.
        """
        fit = copy(self)
        fit.is_plain = True
        weights = fit._own_weights(self.huber_weights)
        grid = plain_grid(self.period, not self.variant.trend)
        params = likely_smoothing_params(
            self.remainders[:, -1].copy(), weights, self.period, grid, self.sparsity
        )
        fit._smooth(params, weights)
        return fit

    def _own_weights(self, huber_weights: np.ndarray) -> np.ndarray:
        return np.minimum(_PLAIN_TOLERANCE * huber_weights, 1) if self.is_plain else huber_weights

    def for_storage(self) -> "VariantFit":
        """Only what `mean` and `advanced` need."""
        fit = copy(self)
        fit.remainders = np.ascontiguousarray(self.remainders[:, -1:])
        fit.errors = fit.fitted = fit.with_and_without = fit.rare_effects = np.empty(0)
        return fit

    def advanced(
        self, y: np.ndarray, known: np.ndarray, terms: np.ndarray, robust: bool
    ) -> "VariantFit":
        """With the same parameters, on a history whose last dates are new or corrected.

        `y` and `known` are of all dates, and `terms` of those last ones, as are the `fitted` and
        `with_and_without` of the result.
        """
        fit, kept = self.for_storage(), len(y) - len(terms)
        z = self._from_sales(y[kept:])
        remainder = z - self._regression(np.arange(kept, len(y)), terms)
        fit.remainders = np.r_[fit.remainders[:kept], remainder[:, None]]
        fit.z, fit.length = np.r_[self.z[:kept], z], len(y)
        weights = np.r_[self.weights[:kept], known[kept:]]
        same = kept + np.flatnonzero(
            known[kept : self.length] & (z[: self.length - kept] == self.z[kept:])
        )
        changed = known & (np.arange(len(y)) >= kept)
        weights[same], changed[same] = self.weights[same], False
        near = slice(max(0, kept - 4 * _SCALE_WINDOW), None)

        def errors() -> np.ndarray:
            return one_step_errors(fit.remainders, weights, self.smoothing_params, self.period)[
                :, 0
            ]

        for _ in range(min(2, changed.sum()) * robust):  # a spike must not taint the dates after it
            found = self._own_weights(_huber_weights(errors()[near], known[near]))
            weights[changed] = found[changed[near]]
        fit.weights = weights
        fit.bounds = (
            np.min(z[known[kept:]] - _LOG_MARGIN, initial=self.bounds[0]),
            np.max(z[known[kept:]] + _LOG_MARGIN, initial=self.bounds[1]),
        )
        fit.with_and_without = fit._with_and_without(
            z - errors()[kept:], terms @ self.rare_coefficients
        )
        fit.fitted = fit.with_and_without[0]
        return fit

    def _smooth(self, smoothing_params: np.ndarray, weights: np.ndarray) -> None:
        """Runs the filter over what the regression leaves."""
        self.smoothing_params, self.weights, z = smoothing_params, weights, self.z
        self.errors = one_step_errors(self.remainders, weights, smoothing_params, self.period).T
        in_sample = self.errors[-1]
        self.smearing = 1.0
        if self.variant.log:  # the exponential of a mean log falls short of the mean
            raw = (weights > 0) * np.exp((z - in_sample).clip(*self.bounds))
            self.smearing = raw @ np.exp(self.huber_weights * in_sample) / raw.sum()
        dates = np.arange(self.length)
        self.fitted = self._to_sales(z - self.errors[self._refit(dates), dates])
        self.with_and_without = self._with_and_without(z - in_sample, self.rare_effects)

    def _refit(self, origins: np.ndarray) -> np.ndarray:
        """The row of `errors` whose coefficients are known at each origin; before any, the last."""
        return np.searchsorted(self.refits, origins, side="right") - 1

    def _with_and_without(self, z: np.ndarray, rare_effects: np.ndarray) -> np.ndarray:
        return self._to_sales(np.array([z, z - rare_effects]))

    def _trend(self, time: np.ndarray) -> np.ndarray:
        """The columns of the first level and of the drift."""
        return np.column_stack([np.ones(len(time)), self.variant.drift * time / self.fitted_length])

    def _regression(self, dates: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """After the fitted dates the drift fades, so it never goes further than it was seen."""
        length = self.fitted_length
        beyond = (dates + 1 - length).clip(0)
        time = dates - beyond + length * (1 - (1 - 1 / length) ** beyond)
        return self.centre + np.column_stack([self._trend(time), terms]) @ self.coefficients

    def _from_sales(self, y: np.ndarray) -> np.ndarray:
        return np.log(y + self.offset) if self.variant.log else y

    def _to_sales(self, z: np.ndarray) -> np.ndarray:
        if self.variant.log:
            z = self.smearing * np.exp(np.clip(z, *self.bounds)) - self.offset
        return np.maximum(z, 0)

    def unexplained(self) -> np.ndarray:
        """(dates,) the logs less the regressors' effects; NaN where they are unknown."""
        drift = self._trend(np.arange(self.length))[:, 1] * self.coefficients[1]
        return np.where(self.weights > 0, self.remainders[:, -1] + drift, np.nan)

    def optimism(self, first: int, stop: int) -> float:
        """The size of the rolling-origin errors over that of the in-sample ones.

        Dates from `first` on count only if their coefficients were learned from `stop` dates.
        """
        dates = np.arange(self.refits[0], self.length)
        counts = (dates < first) | (self.refits[self._refit(dates)] >= stop)
        dates = dates[counts & (self.weights[dates] > 0)]
        rolling, in_sample = self.errors[self._refit(dates), dates], self.errors[-1, dates]
        return np.sqrt((rolling @ rolling + 1e-9) / (in_sample @ in_sample + 1e-9))

    def factors(self, changes: np.ndarray) -> np.ndarray:
        """(dates,) factors of the sales that make these changes to the logs, given the offset."""
        sales = np.where(self.weights > 0, np.exp(self.z) - self.offset, self.with_and_without[0])
        sales, ratios = np.where(sales > self.offset / 100, sales, self.offset), np.exp(changes)
        return np.maximum(ratios + (ratios - 1) * self.offset / sales, ratios / 2)

    def mean(self, future: np.ndarray) -> np.ndarray:
        """(2, steps) forecasts with rare days and without, given the (steps, regressors) terms."""
        blank = np.zeros(len(future))
        extended = np.r_[self.remainders[:, -1], blank][:, None]
        errors = one_step_errors(
            extended, np.r_[self.weights, blank], self.smoothing_params, self.period
        )
        z = (
            self._regression(self.length + np.arange(len(future)), future)
            - errors[self.length :, 0]
        )
        return self._with_and_without(z, future @ self.rare_coefficients)

    def replay(self, origins: np.ndarray, reach: int) -> np.ndarray:
        """(origins, reach) forecasts from past origins; NaN past the end, or from too early.

        A forecast is the one-step forecast, less what the errors since its origin added to it.
        """
        dates = origins[:, None] + np.arange(reach)
        inside = (origins[:, None] >= self.refits[0]) & (dates < self.length)
        dates = dates.clip(0, self.length - 1)
        residuals = self.errors[self._refit(origins)[:, None], dates]
        lags = np.arange(reach) - np.arange(reach)[:, None]
        added = (residuals * self.weights[dates]) @ np.triu(self.impulse(reach)[lags], 1)
        return np.where(inside, self._to_sales(self.z[dates] - residuals - added), np.nan)

    def impulse(self, h: int) -> np.ndarray:
        return impulse_response(self.smoothing_params, self.period, h)


def rolling_origins(length: int) -> list[int]:
    """Where the coefficients are refitted, over the later half of the history."""
    return sorted({length - length * k // (2 * _N_ORIGINS) for k in range(1, _N_ORIGINS + 1)})


def _log_offset(y: np.ndarray, period: int, sparsity: float) -> float:
    """It damps the noise of small values but bends a decline, so it is only as large as needed."""
    level = min(y.mean(), y[-max(period, len(y) // _LEVEL_SHARE, 2) :].mean())
    changes = np.diff(y) / (y[1:] + y[:-1] + 1e-30)
    noise = 2 * np.mean(changes**2)  # the squared coefficient of variation
    most = _LOG_OFFSET + sparsity  # or the level would follow the share of zeros
    return float(np.clip(noise, _LEAST_OFFSET, most) * max(level, _LEAST_OFFSET))


def _solve(gram: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """The ridge regression; y is last in `gram`."""
    return dpotrs(lower_factor(gram[:-1, :-1], ridge), gram[:-1, -1], lower=True)[0]


def _likelier_ridge(
    gram: np.ndarray,
    ridge: np.ndarray,
    group: np.ndarray,
    prior: np.ndarray,
    weighted: np.ndarray,
    roots: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The penalties a step nearer the highest marginal likelihood, and the degrees of freedom."""
    inverse_root = inverse_factor(gram[:-1, :-1], ridge).T
    coefficients = inverse_root @ (gram[:-1, -1] @ inverse_root)
    degrees_of_freedom = 1 - ridge * np.einsum("ij,ij->i", inverse_root, inverse_root)
    residuals = roots * (weighted @ np.r_[-coefficients, 1.0])
    noise = residuals @ residuals / max(roots @ roots - degrees_of_freedom.sum(), 1.0) + 1e-12
    signal = np.bincount(group, coefficients**2)[group] / noise
    ridge = (np.bincount(group, degrees_of_freedom)[group] + _PRIOR_COEFFICIENTS) / (
        signal + _PRIOR_COEFFICIENTS * prior
    )
    return np.maximum(ridge, 1e-6), degrees_of_freedom.sum()


def _huber_weights(errors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Weights that cap each error at a few times the size of those around it."""
    size = np.abs(errors) * known
    size = np.minimum(size, np.quantile(size[known], _SCALE_QUANTILE, method="lower"))
    around = uniform_filter1d(size, _SCALE_WINDOW) / np.maximum(
        uniform_filter1d(known * 1.0, _SCALE_WINDOW), 1e-3
    )
    cap = (
        _HUBER_THRESHOLD * SD_PER_MEAN_DEVIATION * np.maximum(around, size[known].mean() / 2) + 1e-9
    )
    return known * cap / np.maximum(np.abs(errors), cap)
