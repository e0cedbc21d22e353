"""The default forecaster of one upper series: an average of variants, with a learned spread.

They are an additive and a multiplicative one, and plain ETS on the regression of each. The variance
is that of `Spread`, plus the weighted variance between their forecasts. For smoothing parameters
estimated from n dates, the sum of psi_j^2 gains

    _SMOOTHING_UNCERTAINTY (sum_{0<j<min(h, n)} psi_j)^2 / n.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from ...drivers.calendar import DAYS_IN_YEAR, Calendar
from ...drivers.columns import Columns
from ...ensemble.combine import combine, weighted_mean
from ...history.closures import Closures
from ...history.outliers import spike_weights
from .breaks import Break, BreakSearch, Shift, either_reading
from .closure_chances import ClosureModel
from .features import DateFeatures, Unseen
from .spread import Spread
from .tracking import has_grown, is_biased, is_outgrown
from .variant import FEWEST_FOR_A_SLOPE, Variant, VariantFit, rolling_origins

# They differ in scale, trend and history at once, so that their errors differ too.
_VARIANTS = (Variant(log=False, trend=False, history_fraction=0.6), Variant(log=True, trend=True))
_WORTH_OF_A_REPLAY = 0.25  # of an unseen date, since the smoothing parameters were fitted to it
_MOST_ORIGINS = 60  # on which the variants are compared; more would mostly overlap
# A round value for n times the variance of a smoothing parameter's relative error. That error is
# the same at every step, so it adds up before it is squared.
_SMOOTHING_UNCERTAINTY = 4
# In one-step sds a year. A history that showed no trend does not rule one out.
_UNSEEN_TREND = 1.0
_SD_OF_RARE_DAYS = 0.3  # of their effect, which was learned from a few occasions
_SEASONS_OF_LEAD = 4  # the horizon on which the spread is checked: four weeks of days
_FEWEST_WINDOWS = 8  # but the history must hold that horizon so many times
_SEASON_BOUNDS = (4, 24)  # steps that count as a season there, so that any frequency has one
INTERMITTENT_ZEROS = 0.3  # a round value; with more zeros, logs would mostly model their offset
_LEAST_FACTOR = 0.01  # sales are divided by a season's factor
_FEWEST_TO_FIT = 6  # one more than the filter has smoothing parameters
_LONG_HISTORY = 250  # dates; on fewer, a drift in both variants did harm
_COSTLY_HISTORY = 1000  # dates; beyond it, the variants share their first regression
_SHORTEST_WINDOW = 100  # dates; a history this short has none to spare
_MOST_SIGNAL_TO_NOISE = 10  # a round cap: a count's noise alone is too slight for large sales
_LEAST_FORECAST = 0.02  # of the mean: keeps a ratio of two forecasts near zero in bounds
_RECENT_SEASONS = 8  # about as far as other members look back for a level
_MOST_SEARCHES = 3  # for breaks: one for each kind
_SD_LEFT_BY_A_REPEAT = 0.7  # three equal values may be chance; thirty are a standing order


class SeriesModel:
    """Fits one series. `weigh_variants` must follow.

    Args:
        y: (dates,) its observed sales; NaN for any other.
        features: Its dates.
        closures: Its closed dates.
        calendar: The season and the length of a step.

    Attributes:
        errors: Until the variants are weighed, their replayed ones, (variants, origins, steps).
        residuals: (dates,) scaled one-step errors; NaN where there is none.
        lead_errors: The same at a longer lead.
        breaks: Its lasting changes. Their positions count from `start`, its first sale.
        factors: (dates from `start`,) they rescale the sales to what they would be today.
        missed: (dates,) what it would have sold on the closed dates that `closure_model` covers.
        day_effects: (dates,) the factor by which rare days multiply it; 0 where it was closed.
    """

    def __init__(
        self, y: np.ndarray, features: DateFeatures, closures: Closures, calendar: Calendar
    ) -> None:
        self.step_years = (calendar.step_days or 0) / DAYS_IN_YEAR
        self.skew, self.intermittent = 0.0, False
        self.residuals, self.lead_errors = np.full((2, len(y)), np.nan)
        self.fits: list[tuple[VariantFit, np.ndarray]] = []
        self.errors, self.closure_model = np.empty((0, 0, 0)), ClosureModel(closures, features)
        self.missed, self.day_effects = np.zeros(len(y)), np.ones(len(y))
        self.y, self.start, self.level, self.noise = y, int((y > 0).argmax()), 0.0, 0.0
        self.breaks: list[Break] = []
        self.factors, seen = np.ones(len(y) - self.start), y[~np.isnan(y)]
        self.ended = not seen.any() or closures.has_ended()
        if self.ended:
            return
        if len(seen) < _FEWEST_TO_FIT or np.ptp(seen) == 0:
            self.level, self.noise = seen.mean(), _noise_of_few(seen)
            self._note_closures()
        else:
            self.search = BreakSearch(calendar, int(features.positions[self.start]))
            self._fit(features, calendar.period)

    def set_weights(self, weights: np.ndarray) -> None:
        """Ends the fit. A series that lacks some variants has the first ones."""
        self.weights = weights[: len(self.fits)] / weights[: len(self.fits)].sum()
        self._average_fitted(0)
        self._note_closures()

    def _note_closures(self) -> None:
        fitted = self.unit * self.fitted / self.factors if self.fits else self.level
        self.missed[self.start :] = self.closure_model.modelled[self.start :] * fitted
        self.day_effects[self.closure_model.closures.closed] = 0

    def factor_of(self, terms: Columns, chosen: np.ndarray) -> np.ndarray:
        """(dates,) by how much the `chosen` columns multiply the sales, at their recent level."""
        if not self.fits:
            return np.ones(len(terms.values))
        known = self.scaled[~np.isnan(self.scaled)]
        level, total = known[len(known) // 2 :].mean() + 1e-9, np.zeros(len(terms.values))
        for weight, (fit, columns) in zip(self.weights, self.fits, strict=True):
            effect = terms.values[:, columns] @ (fit.coefficients[2:] * chosen[columns])
            total += weight * (
                np.expm1(effect) * (level + fit.offset) if fit.variant.log else effect
            )
        return np.maximum(1 + total / level, _LEAST_FACTOR)

    def for_storage(self) -> "SeriesModel":
        model = copy(self)
        model.fits = [(fit.for_storage(), columns) for fit, columns in self.fits]
        model.errors = np.empty((0, 0, 0))
        return model

    def advanced(
        self, y: np.ndarray, closure_model: ClosureModel, terms: Columns
    ) -> "SeriesModel | None":
        """On a history whose last dates, those of `terms`, are new or corrected.

        None if it must be fitted again.
        """
        start = self.start
        if not self.fits or (y > 0).argmax() != start or closure_model.closures.has_ended():
            return None
        if is_outgrown(self.y[start:], y[start:], self.fitted_length):
            return None
        model, known = copy(self), ~np.isnan(y[start:])
        model.factors = np.r_[self.factors, np.ones(len(y) - len(self.y))]
        own = y[start:] * model.factors / self.unit
        if self.intermittent:
            own[known] *= spike_weights(own[known])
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
        model._average_fitted(max(0, len(own) - len(terms.values)))
        model._note_closures()
        errors = np.where(known, (own - model.fitted) / self.spread.scale(model.fitted), np.nan)
        return None if is_biased(errors) or model._has_news_of_a_break() else model

    def _has_news_of_a_break(self) -> bool:
        """Whether much of what a known or suspected break rests on has come since the fit."""
        positions = [own.position for own in self.breaks]
        if not self.intermittent:
            suspects = self.search.suspects(self.fits[1][0])
            positions += [found.positions[-1] for found, *_ in suspects]
        return any(has_grown(self.fitted_length - at, len(self.scaled) - at) for at in positions)

    def _fit(self, features: DateFeatures, period: int, searches: int = _MOST_SEARCHES) -> None:
        """Starts again on the rescaled history if it finds a break."""
        start, self.fits = self.start, []
        y = self.y[start:] * self.factors
        known, weights = ~np.isnan(y), np.zeros(len(y))
        weights[known] = spike_weights(y[known])
        # Every sale of an intermittent series is a large error, and none may be discounted.
        self.intermittent = intermittent = bool(np.mean(y[known] == 0) > INTERMITTENT_ZEROS)
        if intermittent:
            y, weights = y * weights, known * 1.0
        robust = averaged = not intermittent
        self.unit = np.average(y[known], weights=weights[known])
        y = y / self.unit
        terms, filled = features.columns.between(start), np.nan_to_num(y)
        usable = terms.min_history <= ((y > 0).sum() if intermittent else len(y))
        shortest = max(_SHORTEST_WINDOW, 2 * terms.min_history[usable].max(initial=0))
        shortest = max(shortest, features.least_history)
        dates = np.flatnonzero(known)
        variants = _VARIANTS if averaged else (Variant(log=False, trend=False),)
        is_long = averaged and len(dates) > _LONG_HISTORY
        for variant in variants[::-1]:  # the one that reads most first
            first = dates[
                -min(len(dates), int(max(shortest, variant.history_fraction * len(dates))))
            ]
            recent = terms.between(first)
            columns = usable & (np.ptp(recent.values[known[first:]], axis=0) > 0)
            pilot = self.fits[0][0] if self.fits and len(dates) > _COSTLY_HISTORY else None
            fit = VariantFit(
                replace(variant, drift=variant.trend or is_long),
                filled[first:],
                weights[first:],
                recent.keeping(columns),
                period if len(y) > period else 1,
                robust,
                pilot,
            )
            if variant.log and searches:
                refit = partial(_with_columns, filled, weights, recent.keeping(columns), fit)
                if found := self.search.confirm(fit, refit):
                    self.breaks, self.factors = self.breaks + found[0], self.factors * found[1]
                    # Before the end of a trend there is nothing left to find.
                    searches = searches - 1 if isinstance(self.breaks[-1], Shift) else 0
                    return self._fit(features, period, searches)
            self.fits.insert(0, (fit, columns))
        if averaged and len(dates) >= FEWEST_FOR_A_SLOPE:
            self.fits += [(fit.plain(), columns) for fit, columns in self.fits]
        self.scaled, self.robust, self.fitted_length, self.fitted = y, robust, len(y), np.empty(0)
        self.trailing_gap = int(known[::-1].argmax())
        self.season = int(np.clip(period, *_SEASON_BOUNDS))
        self.lead = min(_SEASONS_OF_LEAD * self.season, max(2, len(y) // _FEWEST_WINDOWS))
        first = len(self.y) - min(fit.length - fit.refits[0] for fit, _ in self.fits)
        origins = np.unique(np.linspace(first, len(self.y) - 1, _MOST_ORIGINS).astype(np.int64))
        actual = _ahead(y, origins - start, self.lead)
        # Larger series have less noise, and so count for more when the variants are weighed.
        self.errors = (actual - self._replay_variants(origins, self.lead)) * np.sqrt(self.unit)
        self.n_replayed = min(len(self.y) - first, len(origins) * self.lead)

    def _average_fitted(self, kept: int) -> None:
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
            self.robust,
        )
        self.skew = self.spread.skew
        self.residuals[start:] = self.spread.errors
        self.lead_errors[start:] = self.spread.lead_errors

    def describe(self) -> str:
        if not self.fits:
            return "a constant" if self.level else "zero: it has ended, or never sold"
        forms = ("multiplicative" if fit.variant.log else "additive" for fit, _ in self.fits)
        return f"smoothing with regressors, {' and '.join(dict.fromkeys(forms))}"

    def _impulse(self, h: int) -> np.ndarray:
        """A poor variant may still steady the mean, but says little of how errors carry over."""
        weights = self.weights**3 / (self.weights**3).sum()
        return np.r_[1.0, weights @ [fit.impulse(h)[1:] for fit, _ in self.fits]]

    def _carry_over(self, h: int) -> tuple[np.ndarray, np.ndarray]:
        """The psi weights, and each step's sd over the first's."""
        psi = self._impulse(h)
        psi[1:] *= self.spread.psi_factor
        summed = np.cumsum(np.r_[0, psi[1:]] * (np.arange(h) < len(self.scaled)))
        carried = np.cumsum(psi**2) + _SMOOTHING_UNCERTAINTY * summed**2 / len(self.residuals)
        return psi, np.sqrt(carried + (_UNSEEN_TREND * self.step_years * np.arange(h)) ** 2)

    def _average(self, means: np.ndarray, growth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the sd, from (variants, ...) forecasts in which NaN is none."""
        weights = np.expand_dims(self.weights, tuple(range(1, means.ndim)))
        mean = weighted_mean(weights, means)
        disagreement = np.sqrt(weighted_mean(weights, (means - mean) ** 2))
        sd = np.hypot(self.spread.sigma * self.spread.scale(mean) * growth, disagreement)
        return self.unit * mean, self.unit * sd

    def _given_breaks(
        self, mean: np.ndarray, sd: np.ndarray, origins: np.ndarray | int
    ) -> tuple[np.ndarray, np.ndarray]:
        """From forecasts that take the breaks for certain, to those that allow for doubt."""
        for own in self.breaks:
            mean, sd = either_reading(own, mean, sd, origins - self.start)
        return mean, sd

    def outdated_share(self) -> float:
        """Of the last seasons, the share that lies before the latest break."""
        positions = [self.start + own.position for own in self.breaks]
        positions += [at for at, _ in self.closure_model.closures.changes]
        if not self.fits or not positions:
            return 0.0
        recent = min(len(self.scaled), _RECENT_SEASONS * self.season)
        return max(0.0, 1 - ((len(self.y) - max(positions)) / recent) ** 2)

    def listed_breaks(self) -> list[tuple[int, float]]:
        """The position of each break that will likelier last than not, and the value without it."""
        found = dict(self.closure_model.closures.changes)
        for own in self.breaks:
            if own.chance(len(self.scaled), np.inf) >= 1 / 2:
                at = own.position
                gap = own.otherwise(at, np.array([at]))[0][0]
                found[self.start + at] = self.unit * self.fitted[at] / self.factors[at] * (1 + gap)
        return sorted((int(at), float(expected)) for at, expected in found.items())

    def _replay_variants(self, origins: np.ndarray, reach: int) -> np.ndarray:
        ends = origins - len(self.y)
        return np.array([fit.replay(ends + fit.length, reach) for fit, _ in self.fits])

    def replay(self, origins: np.ndarray, reach: int) -> np.ndarray:
        """The actual values, the means and the sds from past origins, (3, origins, reach)."""
        actual = _ahead(self.y, origins, reach)
        if not self.fits:
            return np.array([actual, *np.full((2, *actual.shape), np.nan)])
        means = self._replay_variants(origins, reach)
        mean, sd = self._average(means, self._carry_over(reach)[1])
        then = _ahead(self.factors, origins - self.start, reach)
        return np.array([actual, *self._given_breaks(mean / then, sd / then, origins[:, None])])

    def predict(self, features: DateFeatures) -> tuple[np.ndarray, ...]:
        """The mean and the sd given that it is open, the psi weights and the day effects."""
        h = len(features.positions)
        if self.fits:
            both = np.array([fit.mean(features.columns.values[:, own]) for fit, own in self.fits])
            psi, growth = self._carry_over(self.trailing_gap + h)
            mean, sd = self._average(both[:, 0], growth[self.trailing_gap :])
            mean, sd = self._given_breaks(mean, sd, len(self.y))
            day_effects = _day_effects(np.tensordot(self.weights, both, 1))
            sd = np.hypot(sd, _SD_OF_RARE_DAYS * mean * (1 - 1 / day_effects).clip(-1))
        else:
            mean, sd, psi = np.full(h, self.level), np.full(h, self.noise), np.eye(1, h)[0]
            day_effects = np.ones(h)
        if features.unseen:
            sd = np.hypot(sd, self._sd_of_unseen(features.unseen, mean, day_effects))
        closed = self.closure_model.closures.phases.take(features.positions, mode="wrap")
        mean[closed] = sd[closed] = 0.0
        return mean, sd, psi[:h], day_effects

    def _sd_of_unseen(self, unseen: Unseen, mean: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """The sd between the events that lend their effects, and what they may all lack."""
        deviations = unseen.borrowed.deviations
        between = np.zeros(deviations.shape[:2])
        for weight, (fit, columns) in (
            zip(self.weights, self.fits, strict=True) if self.fits else ()
        ):
            coefficients = np.zeros(len(columns))
            coefficients[columns] = fit.rare_coefficients
            own = deviations @ coefficients[unseen.first_column :][: deviations.shape[2]]
            between += weight * own * (mean if fit.variant.log else self.unit)
        return np.hypot(np.linalg.norm(between, axis=0), unseen.borrowed.extra_sd * mean / effects)


def weigh_variants(models: Sequence[SeriesModel], others: Sequence[SeriesModel]) -> None:
    """Ends the fit of the `models`, by their errors and those of the `others`."""
    fitted = [model for model in (*models, *others) if model.fits]
    if not fitted:
        return
    n_variants, *shape = np.max([model.errors.shape for model in fitted], axis=0)
    errors = np.full((n_variants, len(fitted), *shape), np.nan, np.float32)
    for row, model in enumerate(fitted):
        errors[:, row][tuple(map(slice, model.errors.shape))] = model.errors
    n_dates = float(np.median([model.n_replayed for model in fitted])) * _WORTH_OF_A_REPLAY
    weights = combine(errors, n_dates, is_exact=True).weights
    for model, own in zip((model for model in models if model.fits), weights.T, strict=False):
        model.set_weights(own)


def _with_columns(
    y: np.ndarray, weights: np.ndarray, terms: Columns, fit: VariantFit, more: Columns, drift: bool
) -> VariantFit:
    variant = replace(fit.variant, drift=drift)
    return VariantFit(variant, y, weights, Columns.join([terms, more]), fit.period, True)


def _ahead(values: np.ndarray, origins: np.ndarray, reach: int) -> np.ndarray:
    """(origins, reach): the values from each origin on; NaN outside them."""
    dates = origins[:, None] + np.arange(reach)
    return np.where(dates >= 0, np.r_[values, np.nan][dates.clip(0, len(values))], np.nan)


def _day_effects(with_and_without: np.ndarray) -> np.ndarray:
    return np.divide(*(with_and_without + _LEAST_FORECAST))


def _noise_of_few(values: np.ndarray) -> float:
    """The sd about a plain mean. One value says nothing of it: take a count's, within reason."""
    level, count = values.mean(), len(values)
    guess = np.clip(np.sqrt(level), level / _MOST_SIGNAL_TO_NOISE, level)
    if count > 2 and np.ptp(values) == 0:
        guess *= _SD_LEFT_BY_A_REPEAT ** (count - 2)
    return np.sqrt((guess**2 / count + values.var()) * (1 + 1 / count))
