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
# Open steps without a sale that end a steady series: a week of days, or a year of quarters.
# With a tenth of zeros, chance gives even the shorter run once in 10,000.
_IDLE_STEPS_TO_STOP, _IDLE_LONG_STEPS_TO_STOP = 7, 4
# A spike is three times the large sales and the median around it. A peak that is most of the
# window, or that comes once in 20 dates, is thus none.
_SPIKE_RATIO, _SPIKE_QUANTILE, _SPIKE_WINDOW = 3, 0.95, 5
_MOST_SIGNAL_TO_NOISE = 10  # a round cap: a count's noise alone is too slight for large sales


@dataclass(frozen=True)
class DateFeatures:
    """What is known of one series' dates, past or future.

    Attributes:
        terms: The regressors.
        min_history: (columns,) the length of history that each needs.
        flags: (dates, flags) events and two-valued covariates, any of which may mean "closed".
        phase: (dates,) each date's place in the season.
        anniversary: (dates,) a code that returns each year for daily data, and otherwise -1.
        filter_period: Steps in the season that the filter follows; it divides that of `phase`.
    """

    terms: Terms
    min_history: np.ndarray
    flags: np.ndarray
    phase: np.ndarray
    anniversary: np.ndarray
    filter_period: int


class SeriesModel:
    """Fits to `y`, (dates,), in which NaN is unknown.

    Args:
        y: The history.
        features: Its dates.
        all_closed: (dates,) when the sum of all series was closed.
        period: Steps in the season of `features.phase`.
        uses: Whether an addition to the paper's method is on.

    Attributes:
        residuals: (dates,) scaled one-step errors; NaN where there is none.
        lead_errors: The same at a longer lead.
    """

    def __init__(
        self,
        y: np.ndarray,
        features: DateFeatures,
        all_closed: np.ndarray,
        period: int,
        uses: Callable[[str], bool],
    ) -> None:
        self.residuals, self.lead_errors = np.full((2, len(y)), np.nan)
        self.fits: list[tuple[VariantFit, np.ndarray]] = []
        self.closures: Closures | None = None
        self.stopped = False
        start = int((y > 0).argmax())
        y = y[start:]
        if uses("robustness"):
            y = self._without_closures(y, features, start, all_closed[start:], period)
        seen = y[~np.isnan(y)]
        if self.stopped or not seen.any():
            self.level = self.noise = 0.0
        elif len(seen) < _FEWEST_TO_FIT or np.ptp(seen) == 0:
            self.level, self.noise = seen.mean(), _noise_of_few(seen)
        else:
            self._fit(y, features, start, features.filter_period, uses)

    def _without_closures(
        self, y: np.ndarray, features: DateFeatures, start: int, all_closed: np.ndarray, period: int
    ) -> np.ndarray:
        self.closures = closures = Closures(y, features.phase[start:], period, all_closed)
        self.closing_flags = closures.recurring(features.flags[start:])
        dates = features.anniversary[start:]
        candidates = np.unique(dates[closures.past & (dates >= 0)])
        self.closed_dates = candidates[closures.recurring(dates[:, None] == candidates, fewest=2)]
        long_steps = dates[0] < 0 and period <= 12
        limit = _IDLE_LONG_STEPS_TO_STOP if long_steps else _IDLE_STEPS_TO_STOP
        self.stopped = closures.idle_run >= limit
        return np.where(closures.past, np.nan, y)

    def _fit(
        self,
        y: np.ndarray,
        features: DateFeatures,
        start: int,
        period: int,
        uses: Callable[[str], bool],
    ) -> None:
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

    def describe(self) -> str:
        if not self.fits:
            return "a constant" if self.level else "zero: it has stopped, or never sold"
        forms = ("multiplicative" if fit.variant.log else "additive" for fit, _ in self.fits)
        return f"smoothing with regressors, {' and '.join(forms)}"

    def _impulse(self, h: int) -> np.ndarray:
        return np.r_[1.0, self.variant_weights @ [fit.impulse(h)[1:] for fit, _ in self.fits]]

    def predict(self, features: DateFeatures) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, the sd and the psi weights, each (steps,)."""
        h = len(features.phase)
        if self.fits:
            means = [fit.mean(features.terms.values[:, columns]) for fit, columns in self.fits]
            mean = self.variant_weights @ means
            psi = self._impulse(self.trailing_gap + h)
            psi[1:] *= self.spread.psi_factor
            summed = np.cumsum(np.r_[0, psi[1:]])
            carried = np.cumsum(psi**2) + _SMOOTHING_UNCERTAINTY * summed**2 / len(self.residuals)
            growth = np.sqrt(carried)[self.trailing_gap :]
            sd = self.unit * self.spread.sigma * self.spread.scale(mean) * growth
            disagreement = self.unit * np.sqrt(self.variant_weights @ (means - mean) ** 2)
            sd = np.hypot(sd, disagreement)
            mean = self.unit * mean
        else:
            mean, sd, psi = np.full(h, self.level), np.full(h, self.noise), np.eye(1, h)[0]
        if self.closures is not None:
            closed = self.closures.phases[features.phase]
            closed |= features.flags[:, self.closing_flags].any(axis=1)
            closed |= np.isin(features.anniversary, self.closed_dates)
            mean[closed] = sd[closed] = 0.0
        return mean, sd, psi[:h]


def _spike_weights(y: np.ndarray) -> np.ndarray:
    """First weights, which keep a value far beyond all others from setting the scale."""
    around = median_filter(y, _SPIKE_WINDOW, mode="mirror")
    usual = np.maximum(around, np.quantile(y, _SPIKE_QUANTILE, method="lower"))
    cap = _SPIKE_RATIO * np.maximum(usual, np.median(y[y > 0]))
    return cap / np.maximum(y, cap)


def _noise_of_few(values: np.ndarray) -> float:
    """The sd about a plain mean. One value says nothing of it: take a count's, within reason."""
    level, count = values.mean(), len(values)
    if count > 2 and np.ptp(values) == 0:
        return 0.0
    guess = np.clip(np.sqrt(level), level / _MOST_SIGNAL_TO_NOISE, level)
    return np.sqrt((guess**2 / count + values.var()) * (1 + 1 / count))


def _variant_weights(y: np.ndarray, forecasts: np.ndarray, first_origin: int) -> np.ndarray:
    """Nearly equal, unless a variant's rolling-origin errors are clearly the smaller."""
    errors = np.abs(y - forecasts)[:, first_origin:]
    errors = errors[:, ~np.isnan(errors).any(axis=0)].sum(axis=1) + 1e-12
    weights = (errors.min() / errors) ** _WEIGHT_POWER
    return weights / weights.sum()
