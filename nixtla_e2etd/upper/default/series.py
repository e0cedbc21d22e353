"""The default forecaster of one upper series: an average of variants, with a learned spread.

A variant's weight is proportional to its mean absolute rolling-origin error to the power
-_WEIGHT_POWER. The variance is that of `Spread`, plus the weighted variance between the variants'
forecasts. For smoothing parameters estimated from n dates, the sum of psi_j^2 gains

    _SMOOTHING_UNCERTAINTY (sum_{0<j<h} psi_j)^2 / n.

References:
    Bates and Granger (1969), "The combination of forecasts".
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from ..terms import Terms
from .closure_chances import ClosureModel
from .closures import Closures
from .spread import Spread
from .variant import Variant, VariantFit, rolling_origins

# They differ in scale, trend and history at once, so that their errors differ too.
_VARIANTS = (Variant(log=False, trend=False, history_fraction=0.6), Variant(log=True, trend=True))
_WEIGHT_POWER = 4  # a tenth more error gives 40% of the weight, and twice the error 6%
# A round value for n times the variance of a smoothing parameter's relative error. That error is
# the same at every step, so it adds up before it is squared.
_SMOOTHING_UNCERTAINTY = 4
_SEASONS_OF_LEAD = 4  # the horizon on which the spread is checked: four weeks of days
_FEWEST_WINDOWS = 8  # but the history must hold that horizon so many times
_SEASON_BOUNDS = (4, 24)  # steps that count as a season there, so that any frequency has one
_INTERMITTENT_ZEROS = 0.3  # a round value; with more zeros, logs would mostly model their offset
_FEWEST_TO_FIT = 6  # one more than the filter has smoothing parameters
_SHORTEST_WINDOW = 100  # dates; a history this short has none to spare
# A spike is three times the large sales and the median around it. A peak that is most of the
# window, or that comes once in 20 dates, is thus none.
_SPIKE_RATIO, _SPIKE_QUANTILE, _SPIKE_WINDOW = 3, 0.95, 5
_MOST_SIGNAL_TO_NOISE = 10  # a round cap: a count's noise alone is too slight for large sales
_LEAST_FORECAST = 0.02  # of the mean: keeps a ratio of two forecasts near zero in bounds
_DOUBT_LEFT_BY_A_REPEAT = 0.7  # three equal values may be chance; thirty are a standing order


@dataclass(frozen=True)
class DateFeatures:
    """What is known of one series' dates, past or future.

    Attributes:
        terms: The regressors.
        min_history: (columns,) the length of history that each needs.
        flags: (dates, flags) events and two-valued covariates, any of which may mean "closed".
        phase: (dates,) each date's place in the season.
        same_dates: (dates, years) the positions in the history of the same time of year.
    """

    terms: Terms
    min_history: np.ndarray
    flags: np.ndarray
    phase: np.ndarray
    same_dates: np.ndarray


class SeriesModel:
    """Fits to `y`, (dates,), in which NaN is unknown.

    Args:
        y: The history.
        features: Its dates.
        closures: Its closed dates, which the fit skips; None takes them as they are.
        period: Steps in the season that the filter follows.
        uses: Whether an addition to the paper's method is on.

    Attributes:
        residuals: (dates,) scaled one-step errors; NaN where there is none.
        lead_errors: The same at a longer lead.
        missed: (dates,) what it would have sold on the closed dates that `closure_model` covers.
        day_effects: (dates,) the factor by which rare days multiply it; 0 where it was closed.
    """

    def __init__(
        self,
        y: np.ndarray,
        features: DateFeatures,
        closures: Closures | None,
        period: int,
        uses: Callable[[str], bool],
    ) -> None:
        self.residuals, self.lead_errors = np.full((2, len(y)), np.nan)
        self.fits: list[tuple[VariantFit, np.ndarray]] = []
        self.closure_model: ClosureModel | None = None
        self.missed = np.zeros(len(y))
        self.day_effects = np.ones(len(y))
        start = int((y > 0).argmax())
        if closures is not None:
            self.closure_model = ClosureModel(closures, features.flags, features.same_dates)
            y = np.where(closures.past, np.nan, y)
        self.y, y = y, y[start:]
        seen = y[~np.isnan(y)]
        if not seen.any() or (closures is not None and closures.has_ended()):
            self.level = self.noise = 0.0
            return
        if len(seen) < _FEWEST_TO_FIT or np.ptp(seen) == 0:
            self.level, self.noise = seen.mean(), _noise_of_few(seen)
            fitted = np.full(len(y), self.level)
        else:
            fitted = self._fit(y, features, start, period, uses)
        if self.closure_model is not None:
            self.missed[start:] = np.where(self.closure_model.modelled[start:], fitted, 0)
            self.day_effects[self.closure_model.closures.past] = 0

    def _fit(
        self,
        y: np.ndarray,
        features: DateFeatures,
        start: int,
        period: int,
        uses: Callable[[str], bool],
    ) -> np.ndarray:
        """Returns the one-step forecasts, on the unknown dates too."""
        known = ~np.isnan(y)
        weights = known * 1.0
        if uses("robustness"):
            weights[known] = _spike_weights(y[known])
        # Every sale of an intermittent series is a large error, and none may be discounted.
        intermittent = np.mean(y[known] == 0) > _INTERMITTENT_ZEROS
        if intermittent:
            y, weights = y * weights, known * 1.0
        robust = uses("robustness") and not intermittent
        self.unit = np.average(y[known], weights=weights[known])
        y = y / self.unit
        terms, filled = features.terms.since(start), np.nan_to_num(y)
        usable = features.min_history <= ((y > 0).sum() if intermittent else len(y))
        shortest = max(_SHORTEST_WINDOW, 2 * features.min_history[usable].max(initial=0))
        dates = np.flatnonzero(known)
        averaged = uses("averaging") and not intermittent
        variants = _VARIANTS if averaged else (Variant(log=False, trend=False),)
        forecasts = np.full((len(variants), len(y)), np.nan)
        for row, variant in enumerate(variants):
            first = dates[
                -min(len(dates), int(max(shortest, variant.history_fraction * len(dates))))
            ]
            recent = terms.since(first)
            columns = usable & (np.ptp(recent.values[known[first:]], axis=0) > 0)
            fit = VariantFit(
                variant,
                filled[first:],
                weights[first:],
                recent.keeping(columns),
                period if len(y) > period else 1,
                robust,
                uses("ridge"),
            )
            self.fits.append((fit, columns))
            forecasts[row, first:] = fit.fitted
        first_origin = rolling_origins(len(y))[0]
        self.variant_weights = _variant_weights(y, forecasts, first_origin)
        present = self.variant_weights @ ~np.isnan(forecasts)
        fitted = self.variant_weights @ np.nan_to_num(forecasts) / np.where(present > 0, present, 1)
        both = np.zeros((2, len(y)))
        for weight, (fit, _) in zip(self.variant_weights, self.fits, strict=True):
            both[:, -fit.length :] += weight * fit.with_and_without
        self.day_effects[start:] = _day_effects(both)
        season = int(np.clip(period, *_SEASON_BOUNDS))
        lead = min(_SEASONS_OF_LEAD * season, max(2, len(y) // _FEWEST_WINDOWS))
        self.spread = Spread(
            np.where(present > 0, y, np.nan),
            fitted,
            first_origin,
            self._impulse(lead),
            season,
            uses("calibration"),
            robust,
        )
        self.trailing_gap = int(known[::-1].argmax())
        self.residuals[start:] = self.spread.errors
        self.lead_errors[start:] = self.spread.lead_errors
        return self.unit * fitted

    def describe(self) -> str:
        if not self.fits:
            return "a constant" if self.level else "zero: it has ended, or never sold"
        forms = ("multiplicative" if fit.variant.log else "additive" for fit, _ in self.fits)
        return f"smoothing with regressors, {' and '.join(forms)}"

    def _impulse(self, h: int) -> np.ndarray:
        return np.r_[1.0, self.variant_weights @ [fit.impulse(h)[1:] for fit, _ in self.fits]]

    def _carry_over(self, h: int) -> tuple[np.ndarray, np.ndarray]:
        """The psi weights, and each step's sd over the first's."""
        psi = self._impulse(h)
        psi[1:] *= self.spread.psi_factor
        summed = np.cumsum(np.r_[0, psi[1:]])
        carried = np.cumsum(psi**2) + _SMOOTHING_UNCERTAINTY * summed**2 / len(self.residuals)
        return psi, np.sqrt(carried)

    def _average(self, means: np.ndarray, growth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the sd, from (variants, ...) forecasts in which NaN is none."""
        weights = (self.variant_weights * ~np.isnan(means.T)).T
        weights = weights / np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
        means = np.nan_to_num(means)
        mean = (weights * means).sum(axis=0)
        disagreement = np.sqrt((weights * (means - mean) ** 2).sum(axis=0))
        sd = np.hypot(self.spread.sigma * self.spread.scale(mean) * growth, disagreement)
        return self.unit * mean, self.unit * sd

    def replay(self, origins: np.ndarray, reach: int) -> np.ndarray:
        """The actual values, the means and the sds from past origins, (3, origins, reach)."""
        dates = origins[:, None] + np.arange(reach)
        actual = np.where(dates >= 0, np.r_[self.y, np.nan][dates.clip(0, len(self.y))], np.nan)
        if not self.fits:
            return np.array([actual, *np.full((2, *dates.shape), np.nan)])
        means = [fit.replay(origins - len(self.y) + fit.length, reach) for fit, _ in self.fits]
        return np.array([actual, *self._average(np.array(means), self._carry_over(reach)[1])])

    def predict(self, features: DateFeatures) -> tuple[np.ndarray, ...]:
        """The mean and the sd given that it is open, the psi weights and the day effects."""
        h = len(features.phase)
        if self.fits:
            both = np.array([fit.mean(features.terms.values[:, own]) for fit, own in self.fits])
            psi, growth = self._carry_over(self.trailing_gap + h)
            mean, sd = self._average(both[:, 0], growth[self.trailing_gap :])
            day_effects = _day_effects(np.tensordot(self.variant_weights, both, 1))
        else:
            mean, sd, psi = np.full(h, self.level), np.full(h, self.noise), np.eye(1, h)[0]
            day_effects = np.ones(h)
        if self.closure_model is not None:
            closed = self.closure_model.closures.phases[features.phase]
            mean[closed] = sd[closed] = 0.0
        return mean, sd, psi[:h], day_effects


def _day_effects(with_and_without: np.ndarray) -> np.ndarray:
    return np.divide(*(with_and_without + _LEAST_FORECAST))


def _spike_weights(y: np.ndarray) -> np.ndarray:
    """First weights, which keep a value far beyond all others from setting the scale."""
    around = median_filter(y, _SPIKE_WINDOW, mode="mirror")
    usual = np.maximum(around, np.quantile(y, _SPIKE_QUANTILE, method="lower"))
    cap = _SPIKE_RATIO * np.maximum(usual, np.median(y[y > 0]))
    return cap / np.maximum(y, cap)


def _noise_of_few(values: np.ndarray) -> float:
    """The sd about a plain mean. One value says nothing of it: take a count's, within reason."""
    level, count = values.mean(), len(values)
    guess = np.clip(np.sqrt(level), level / _MOST_SIGNAL_TO_NOISE, level)
    if count > 2 and np.ptp(values) == 0:
        guess *= _DOUBT_LEFT_BY_A_REPEAT ** (count - 2)
    return np.sqrt((guess**2 / count + values.var()) * (1 + 1 / count))


def _variant_weights(y: np.ndarray, forecasts: np.ndarray, first_origin: int) -> np.ndarray:
    """Nearly equal, unless a variant's rolling-origin errors are clearly the smaller."""
    errors = np.abs(y - forecasts)[:, first_origin:]
    errors = errors[:, ~np.isnan(errors).any(axis=0)].sum(axis=1) + 1e-12
    weights = (errors.min() / errors) ** _WEIGHT_POWER
    return weights / weights.sum()
