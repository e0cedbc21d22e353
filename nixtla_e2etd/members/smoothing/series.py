"""The default forecaster of one upper series: an average of members, with a learned spread.

The members are two variants, and plain ETS on each one's regression. The variance is that of
`Spread`, plus the weighted variance between the members' forecasts. For smoothing parameters
estimated from n dates, the sum of psi_j^2 gains

    _SMOOTHING_UNCERTAINTY (sum_{0<j<min(h, n)} psi_j)^2 / n.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ...core.settings import Settings
from ...drivers.borrowing import Borrowed
from ...drivers.calendar import DAYS_IN_YEAR, Calendar
from ...drivers.columns import Terms
from ...history.closures import Closures
from .closure_chances import ClosureModel
from .spread import Spread
from .tracking import is_astray, is_outgrown
from .variant import FEWEST_FOR_A_SLOPE, Variant, VariantFit, rolling_origins
from .weights import log_losses, member_weights

# They differ in scale, trend and history at once, so that their errors differ too.
_VARIANTS = (Variant(log=False, trend=False, history_fraction=0.6), Variant(log=True, trend=True))
_MOST_ORIGINS = 60  # on which the members are compared; more would mostly overlap
# A round value for n times the variance of a smoothing parameter's relative error. That error is
# the same at every step, so it adds up before it is squared.
_SMOOTHING_UNCERTAINTY = 4
# In one-step sds a year. A history that showed no trend does not rule one out.
_UNSEEN_TREND = 0.6
_DOUBT_OF_RARE_DAYS = 0.3  # of their effect, which was learned from a few occasions
_SEASONS_OF_LEAD = 4  # the horizon on which the spread is checked: four weeks of days
_FEWEST_WINDOWS = 8  # but the history must hold that horizon so many times
_SEASON_BOUNDS = (4, 24)  # steps that count as a season there, so that any frequency has one
_INTERMITTENT_ZEROS = 0.3  # a round value; with more zeros, logs would mostly model their offset
_FEWEST_TO_FIT = 6  # one more than the filter has smoothing parameters
_LONG_HISTORY = 250  # dates; on fewer, a drift in both variants did harm
_COSTLY_HISTORY = 1000  # dates; beyond it, the variants share their first regression
_SHORTEST_WINDOW = 100  # dates; a history this short has none to spare
# A spike is three times the large sales and the median around it. A peak that is most of the
# window, or that comes once in 20 dates, is thus none.
_SPIKE_RATIO, _SPIKE_QUANTILE, _SPIKE_WINDOW = 3, 0.95, 5
_MOST_SIGNAL_TO_NOISE = 10  # a round cap: a count's noise alone is too slight for large sales
_LEAST_FORECAST = 0.02  # of the mean: keeps a ratio of two forecasts near zero in bounds
_DOUBT_LEFT_BY_A_REPEAT = 0.7  # three equal values may be chance; thirty are a standing order


class Unseen(NamedTuple):
    """Events that the history lacks, and the first of the terms that are events."""

    first_term: int
    borrowed: Borrowed


@dataclass(frozen=True)
class DateFeatures:
    """What is known of one series' dates, past or future.

    Attributes:
        terms: The regressors.
        min_history: (columns,) the length of history that each needs.
        flags: (dates, flags) events and two-valued covariates, any of which may mean "closed".
        phase: (dates,) each date's place in the season.
        same_dates: (rules, dates, years) the positions in the history of the same time of year.
        roles: (flags,) the `Role` of each.
        least_history: How many steps every member must read.
        unseen: In the horizon, the events whose effect is borrowed.
    """

    terms: Terms
    min_history: np.ndarray
    flags: np.ndarray
    phase: np.ndarray
    same_dates: np.ndarray
    roles: np.ndarray
    least_history: int
    unseen: Unseen | None


class SeriesModel:
    """Fits to `y`, (dates,), in which NaN is unknown; `combine` must follow.

    Args:
        y: The history.
        features: Its dates.
        closures: Its closed dates, which the fit skips; None takes them as they are.
        calendar: The season and the length of a step.
        settings: The options.

    Attributes:
        losses: (members,) their log errors, about the mean, if it has `fits`.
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
        calendar: Calendar,
        settings: Settings,
    ) -> None:
        self.step_years = (calendar.step_days or 0) / DAYS_IN_YEAR * settings.uses("calibration")
        self.skew, self.intermittent = 0.0, False
        self.residuals, self.lead_errors = np.full((2, len(y)), np.nan)
        self.fits: list[tuple[VariantFit, np.ndarray]] = []
        self.closure_model: ClosureModel | None = None
        self.missed = np.zeros(len(y))
        self.day_effects = np.ones(len(y))
        start = int((y > 0).argmax())
        if closures is not None:
            self.closure_model = ClosureModel(
                closures, features.flags, features.roles, features.same_dates
            )
            y = np.where(closures.past, np.nan, y)
        self.y, y = y, y[start:]
        seen = y[~np.isnan(y)]
        self.start, self.settings, self.level, self.noise = start, settings, 0.0, 0.0
        self.ended = not seen.any() or (closures is not None and closures.has_ended())
        if self.ended:
            return
        if len(seen) < _FEWEST_TO_FIT or np.ptp(seen) == 0:
            self.level, self.noise = seen.mean(), _noise_of_few(seen)
        else:
            self._fit(y, features, start, calendar.period)

    def combine(self, pooled_losses: np.ndarray) -> None:
        """Ends the fit: weighs the members, given their `losses` on all series."""
        if self.fits:
            self.weights = member_weights(self.losses, pooled_losses)
            self._combine(0)
        self._note_closures()

    def _note_closures(self) -> None:
        if self.closure_model is not None and not self.ended:
            fitted = self.unit * self.fitted if self.fits else self.level
            self.missed[self.start :] = self.closure_model.modelled[self.start :] * fitted
            self.day_effects[self.closure_model.closures.past] = 0

    def without_replays(self) -> "SeriesModel":
        model = copy(self)
        model.fits = [(fit.without_replays(), columns) for fit, columns in self.fits]
        return model

    def advanced(
        self, y: np.ndarray, closure_model: ClosureModel | None, terms: Terms
    ) -> "SeriesModel | None":
        """On a history whose last dates, those of `terms`, are new or corrected.

        None if it must be fitted again.
        """
        closures, start = closure_model and closure_model.closures, self.start
        if not self.fits or (y > 0).argmax() != start or (closures and closures.has_ended()):
            return None
        y = np.where(closures.past, np.nan, y) if closures else y
        if is_outgrown(self.y[start:], y[start:], self.fitted_length):
            return None
        model, own, known = copy(self), y[start:] / self.unit, ~np.isnan(y[start:])
        if self.intermittent and self.settings.uses("robustness"):
            own[known] *= _spike_weights(own[known])
        model.y, model.scaled, model.closure_model, model.fits = y, own, closure_model, []
        filled, n_new = np.nan_to_num(own), len(y) - len(self.y)
        for fit, columns in self.fits:
            last = slice(-fit.length - n_new, None)
            values = terms.values[last, columns]
            model.fits.append(
                (fit.advanced(filled[last], known[last], values, self.robust), columns)
            )
        model.trailing_gap = int(known[::-1].argmax())
        model.residuals, model.lead_errors = np.full((2, len(y)), np.nan)
        model.missed, model.day_effects = np.zeros(len(y)), np.r_[self.day_effects, np.ones(n_new)]
        model._combine(max(0, len(own) - len(terms.values)))
        model._note_closures()
        errors = np.where(known, (own - model.fitted) / self.spread.scale(model.fitted), np.nan)
        return None if is_astray(errors) else model

    def _fit(
        self,
        y: np.ndarray,
        features: DateFeatures,
        start: int,
        period: int,
    ) -> None:
        known, uses = ~np.isnan(y), self.settings.uses
        weights = known * 1.0
        if uses("robustness"):
            weights[known] = _spike_weights(y[known])
        # Every sale of an intermittent series is a large error, and none may be discounted.
        self.intermittent = intermittent = bool(np.mean(y[known] == 0) > _INTERMITTENT_ZEROS)
        if intermittent:
            y, weights = y * weights, known * 1.0
        robust = uses("robustness") and not intermittent
        self.unit = np.average(y[known], weights=weights[known])
        y = y / self.unit
        terms, filled = features.terms.since(start), np.nan_to_num(y)
        usable = features.min_history <= ((y > 0).sum() if intermittent else len(y))
        shortest = max(_SHORTEST_WINDOW, 2 * features.min_history[usable].max(initial=0))
        shortest = max(shortest, features.least_history)
        dates = np.flatnonzero(known)
        averaged = uses("averaging") and not intermittent
        variants = _VARIANTS if averaged else (Variant(log=False, trend=False),)
        is_long = averaged and len(dates) > _LONG_HISTORY
        for variant in variants[::-1]:  # the one that reads most first
            first = dates[
                -min(len(dates), int(max(shortest, variant.history_fraction * len(dates))))
            ]
            recent = terms.since(first)
            columns = usable & (np.ptp(recent.values[known[first:]], axis=0) > 0)
            pilot = self.fits[0][0] if self.fits and len(dates) > _COSTLY_HISTORY else None
            fit = VariantFit(
                replace(variant, drift=variant.trend or is_long),
                filled[first:],
                weights[first:],
                recent.keeping(columns),
                period if len(y) > period else 1,
                robust,
                uses("ridge"),
                pilot,
            )
            self.fits.insert(0, (fit, columns))
        if averaged and uses("plain ETS") and len(dates) >= FEWEST_FOR_A_SLOPE:
            self.fits += [(fit.plain(), columns) for fit, columns in self.fits]
        self.scaled, self.robust, self.fitted_length, self.fitted = y, robust, len(y), np.empty(0)
        self.trailing_gap = int(known[::-1].argmax())
        self.season = int(np.clip(period, *_SEASON_BOUNDS))
        self.lead = min(_SEASONS_OF_LEAD * self.season, max(2, len(y) // _FEWEST_WINDOWS))
        first = len(self.y) - min(fit.length - fit.refits[0] for fit, _ in self.fits)
        origins = np.unique(np.linspace(first, len(self.y) - 1, _MOST_ORIGINS).astype(np.int64))
        actual = self._actual(origins, self.lead) / self.unit
        self.losses = log_losses(actual - self._replay_members(origins, self.lead))

    def _combine(self, kept: int) -> None:
        """The one-step forecasts after the first `kept`, on unknown dates too; and their spread."""
        y, start = self.scaled, self.start
        sums = np.zeros((4, len(y) - kept))
        for weight, (fit, _) in zip(self.weights + 1e-12, self.fits, strict=True):
            own = np.vstack([np.ones(len(fit.fitted)), fit.fitted, fit.with_and_without])
            sums[:, -len(fit.fitted) :] += weight * own
        present = np.arange(len(y)) >= len(y) - max(fit.length for fit, _ in self.fits)
        fitted, *with_and_without = sums[1:] / np.where(present[kept:], sums[0], 1)
        self.fitted = fitted = np.r_[self.fitted[:kept], fitted]
        self.day_effects[start + kept :] = _day_effects(np.array(with_and_without))
        self.spread = Spread(
            np.where(present, y, np.nan),
            fitted,
            rolling_origins(len(y))[0],
            self._impulse(self.lead),
            self.season,
            self.settings.uses("calibration"),
            self.robust,
        )
        self.skew = self.spread.skew * self.settings.uses("skew")
        self.residuals[start:] = self.spread.errors
        self.lead_errors[start:] = self.spread.lead_errors

    def describe(self) -> str:
        if not self.fits:
            return "a constant" if self.level else "zero: it has ended, or never sold"
        forms = ("multiplicative" if fit.variant.log else "additive" for fit, _ in self.fits)
        return f"smoothing with regressors, {' and '.join(dict.fromkeys(forms))}"

    def _impulse(self, h: int) -> np.ndarray:
        return np.r_[1.0, self.weights @ [fit.impulse(h)[1:] for fit, _ in self.fits]]

    def _carry_over(self, h: int) -> tuple[np.ndarray, np.ndarray]:
        """The psi weights, and each step's sd over the first's."""
        psi = self._impulse(h)
        psi[1:] *= self.spread.psi_factor
        summed = np.cumsum(np.r_[0, psi[1:]] * (np.arange(h) < len(self.scaled)))
        carried = np.cumsum(psi**2) + _SMOOTHING_UNCERTAINTY * summed**2 / len(self.residuals)
        return psi, np.sqrt(carried + (_UNSEEN_TREND * self.step_years * np.arange(h)) ** 2)

    def _average(self, means: np.ndarray, growth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the sd, from (members, ...) forecasts in which NaN is none."""
        weights = (self.weights * ~np.isnan(means.T)).T
        weights = weights / np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
        means = np.nan_to_num(means)
        mean = (weights * means).sum(axis=0)
        disagreement = np.sqrt((weights * (means - mean) ** 2).sum(axis=0))
        sd = np.hypot(self.spread.sigma * self.spread.scale(mean) * growth, disagreement)
        return self.unit * mean, self.unit * sd

    def _actual(self, origins: np.ndarray, reach: int) -> np.ndarray:
        dates = origins[:, None] + np.arange(reach)
        return np.where(dates >= 0, np.r_[self.y, np.nan][dates.clip(0, len(self.y))], np.nan)

    def _replay_members(self, origins: np.ndarray, reach: int) -> np.ndarray:
        ends = origins - len(self.y)
        return np.array([fit.replay(ends + fit.length, reach) for fit, _ in self.fits])

    def replay(self, origins: np.ndarray, reach: int) -> np.ndarray:
        """The actual values, the means and the sds from past origins, (3, origins, reach)."""
        actual = self._actual(origins, reach)
        if not self.fits:
            return np.array([actual, *np.full((2, *actual.shape), np.nan)])
        means = self._replay_members(origins, reach)
        return np.array([actual, *self._average(means, self._carry_over(reach)[1])])

    def predict(self, features: DateFeatures) -> tuple[np.ndarray, ...]:
        """The mean and the sd given that it is open, the psi weights and the day effects."""
        h = len(features.phase)
        if self.fits:
            both = np.array([fit.mean(features.terms.values[:, own]) for fit, own in self.fits])
            psi, growth = self._carry_over(self.trailing_gap + h)
            mean, sd = self._average(both[:, 0], growth[self.trailing_gap :])
            day_effects = _day_effects(np.tensordot(self.weights, both, 1))
            if self.settings.uses("seasonal spread"):
                sd = np.hypot(sd, _DOUBT_OF_RARE_DAYS * mean * (1 - 1 / day_effects).clip(-1))
        else:
            mean, sd, psi = np.full(h, self.level), np.full(h, self.noise), np.eye(1, h)[0]
            day_effects = np.ones(h)
        if features.unseen:
            sd = np.hypot(sd, self._doubt_of_unseen(features.unseen, mean, day_effects))
        if self.closure_model is not None:
            closed = self.closure_model.closures.phases[features.phase]
            mean[closed] = sd[closed] = 0.0
        return mean, sd, psi[:h], day_effects

    def _doubt_of_unseen(self, unseen: Unseen, mean: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """The sd between the events that lend their effects, and what they may all lack."""
        deviations = unseen.borrowed.deviations
        between = np.zeros(deviations.shape[:2])
        for weight, (fit, columns) in (
            zip(self.weights, self.fits, strict=True) if self.fits else ()
        ):
            coefficients = np.zeros(len(columns))
            coefficients[columns] = fit.rare_coefficients
            own = deviations @ coefficients[unseen.first_term :][: deviations.shape[2]]
            between += weight * own * (mean if fit.variant.log else self.unit)
        return np.hypot(np.linalg.norm(between, axis=0), unseen.borrowed.doubt * mean / effects)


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
