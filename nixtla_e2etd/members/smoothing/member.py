"""Step II by default: a `SeriesModel` for each selected series."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cache

import numpy as np
import pandas as pd

from ...core.dates import Dates
from ...core.settings import Settings
from ...core.threads import thread_map
from ...drivers.calendar import Calendar
from ...drivers.columns import SMALL_EFFECT, Terms
from ...drivers.dated_events import steps_of_holidays
from ...drivers.events import largest_series
from ...drivers.feasts import Feasts
from ...drivers.interactions import Interactions
from ...drivers.table import Regressors, Role, first_difference
from ...ensemble.forecast import LONGEST_HISTORY, BaseForecasts, ClosedChances, Replay
from ...history.closures import find_closures
from .anniversaries import BY_ANY_RULE, BY_DATE, anniversaries
from .closure_chances import ClosureModel, closing_together
from .seasonal_spread import seasonal_widening
from .series import DateFeatures, SeriesModel, Unseen
from .weights import pooled_losses

_FEWEST_SEASONS = 4  # kept even so, or a long season could not be learned
# As `Terms.prior`. An event is rare and may be as large as the noise. A numeric covariate acts on
# every date, so its data soon overrule a prior of next to no effect.
_EVENT_PRIOR, _NUMBER_PRIOR = 0.5, 0.001
_WHOLE_SERIES = 0.99  # an event can close a series only if it falls on about all its members


class DefaultModels:
    """Fits to each row of `history`, (series, dates), in which NaN is unknown.

    Args:
        history: The selected series.
        A: (series, cells), ending in the identity.
        regressors: On the same dates, with NaN for unknown values.
        dates: Those dates.
        calendar: Their cycles.
        settings: The options.

    Attributes:
        stopped: (series,) whether a pause at the cutoff is likelier to go on than to end.
        day_effects: (series, dates) the factor by which rare days multiplied the forecast: 1 on
            ordinary dates, and 0 where the series was closed.
    """

    def __init__(
        self,
        history: np.ndarray,
        A: np.ndarray,
        regressors: Regressors,
        dates: Dates,
        calendar: Calendar,
        settings: Settings,
    ) -> None:
        self.calendar, self.settings, self.length = calendar, settings, history.shape[1]
        self.scalers = [_Scaler(own) for own in regressors.own]
        kept = max(dates.steps_to_keep(LONGEST_HISTORY), _FEWEST_SEASONS * calendar.season_length)
        if regressors.roles.by_day:
            kept = max(kept, steps_of_holidays(calendar))
        first = max(0, self.length - kept)
        self.times, history = dates.times[first:], history[:, first:]
        self.history, self.fitted_until = history, self.times[-1]
        self.has_interactions = settings.uses("interactions") and calendar.step_days == 1
        self.has_seasonal_spread = settings.uses("seasonal spread")
        self.feasts = None
        if settings.uses("feasts"):
            named = regressors.events(int(largest_series(history)[0]))[first:] > _WHOLE_SERIES
            self.feasts = Feasts(history, self.times, calendar, named)
        features = self._date_features(regressors, dates.times, 0, first)
        closures = None
        if settings.uses("robustness"):
            closures, self.leaders = find_closures(history, A, features(0).phase, calendar)

        def fit(rows: range, values: np.ndarray, others: list[SeriesModel]) -> list[SeriesModel]:
            def fit_one(row: int) -> SeriesModel:
                own = closures[row] if closures else None
                return SeriesModel(values[row], features(row), own, calendar, settings)

            models = thread_map(fit_one, rows, self.settings.n_jobs)
            fitted = [model for model in models + others if model.fits]
            pooled = pooled_losses([m.losses for m in fitted], [m.unit for m in fitted])
            for model in models:
                model.combine(pooled)
            return models

        self.gives_lead_errors = settings.uses("error correlation")
        self._hold_models(A, fit)

    def _hold_models(
        self,
        A: np.ndarray,
        fit: Callable[[range, np.ndarray, list[SeriesModel]], list[SeriesModel]],
    ) -> None:
        """A sum is forecast with all its cells open, so it learns what they would have sold."""
        n_sums = len(A) - A.shape[1]
        cells = fit(range(n_sums, len(A)), self.history, [])
        missed = A[:n_sums] @ np.array([model.missed for model in cells])
        self.models = fit(range(n_sums), self.history[:n_sums] + missed, cells) + cells
        self.closure_models = [m.closure_model for m in self.models if m.closure_model]
        self.stopped = np.zeros(len(A), bool)
        self.stopped[: len(self.closure_models)] = [m.has_stopped() for m in self.closure_models]
        self.day_effects = np.ones((len(A), self.length))
        self.day_effects[:, -len(self.times) :] = [model.day_effects for model in self.models]

    def without_replays(self) -> "DefaultModels":
        models = copy(self)
        models.models = [model.without_replays() for model in self.models]
        return models

    def advanced(
        self, history: np.ndarray, A: np.ndarray, regressors: Regressors, dates: Dates, same: int
    ) -> "DefaultModels":
        """On a longer or corrected history. The regressors of its first dates are the `same`.

        The states move on. Only a series that they cannot follow is fitted again.
        """
        new, first, calendar = copy(self), self.length - len(self.times), self.calendar
        new.length, new.times, new.history = (
            history.shape[1],
            dates.times[first:],
            history[:, first:],
        )
        since = min(max(same - first, 0), first_difference(self.history, new.history))
        if since == len(new.times):
            return self
        closures = None
        if self.closure_models:
            phase = np.arange(first, new.length) % calendar.full_season
            closures, new.leaders = find_closures(new.history, A, phase, calendar)
            was, now = (np.array([c.past for c in own]) for own in
                        ([m.closures for m in self.closure_models], closures))  # fmt: skip
            since = min(since, first_difference(was, now))

        @cache
        def features(since: int) -> Callable[[int], DateFeatures]:
            return new._date_features(regressors, dates.times, 0, first + since, since == 0)

        def advance(row: int, y: np.ndarray) -> SeriesModel:
            old, own = self.models[row], closures[row] if closures else None
            # What its cells missed while closed may have changed a sum's earlier dates.
            changed = np.flatnonzero(np.abs(y[:since] - old.y[:since]) > 0)
            last, closure_model = features(0 if len(changed) else since)(row), None
            if own and old.closure_model:
                closure_model = old.closure_model.while_open(own, last.flags)
                if closure_model is None:
                    whole = features(0)(row)
                    closure_model = ClosureModel(own, whole.flags, whole.roles, whole.same_dates)
            model = old.advanced(y, closure_model, last.terms)
            if model is None:
                model = SeriesModel(y, features(0)(row), own, calendar, self.settings)
                fitted = [m for m in (model, *self.models) if m.fits]
                model.combine(pooled_losses([m.losses for m in fitted], [m.unit for m in fitted]))
            return model

        new._hold_models(A, lambda rows, values, _: [advance(row, values[row]) for row in rows])
        return new

    def replay(self, origins: np.ndarray, reach: int) -> Replay:
        """The next `reach` steps, as forecast from only the first `origins[k]` dates.

        The states and the coefficients are those of each origin; the smoothing parameters, the
        penalties, the weights and the spread are the whole history's. Origins in the earlier half
        of a series' history get no forecast.
        """
        origins = np.asarray(origins, np.int64) - (self.length - len(self.times))
        replays = np.array([model.replay(origins, reach) for model in self.models])
        return Replay(*replays.swapaxes(0, 1))

    def describe(self) -> list[str]:
        """Each series' model."""
        return [model.describe() for model in self.models]

    def _date_features(
        self,
        regressors: Regressors,
        times: pd.Index,
        position: int,
        skip: int = 0,
        for_closures: bool = True,
    ) -> Callable[[int], DateFeatures]:
        """Each series' features on `times`, which begin at `position`, less the first `skip`.

        Only a model of closures needs the dates' anniversaries, which are slow to find.
        """
        times, position = times[skip:], position + skip
        cycles = self.calendar.cycles(times, position)
        if self.feasts:
            cycles += [(0, terms) for terms in self.feasts.terms(times)]
        daily = Interactions(times, self.fitted_until) if self.has_interactions else None
        cycles += daily.dated if daily else []
        shared = Terms.with_one_penalty(regressors.shared[skip:], SMALL_EFFECT)
        dated, dated_history = _joined([(0, shared), *cycles])
        phase = (position + np.arange(len(times))) % self.calendar.full_season
        rules = BY_ANY_RULE if (self.calendar.step_days or 2) < 2 else BY_DATE
        past = self.times if self.calendar.dated and for_closures else self.times[:0]
        same_dates = anniversaries(times, past, rules)

        def features(series: int) -> DateFeatures:
            own, events = regressors.own[series, skip:], regressors.events(series)[skip:]
            numbers = self.scalers[series](own)
            flags = np.hstack([events > _WHOLE_SERIES, self.scalers[series].extremes(own)])
            roles = np.full(flags.shape[1], Role.OTHER)
            roles[: events.shape[1]] = regressors.roles.of_columns
            borrowed = regressors.borrowed(series) if regressors.borrowed else None
            if borrowed:
                events = events + borrowed.dummies
            terms, min_history = _joined(
                [
                    (dated_history, dated),
                    (0, Terms.with_own_penalties(numbers, _NUMBER_PRIOR)),
                    (0, Terms.with_own_penalties(events, _EVENT_PRIOR).of_rare_days()),
                    *(daily.with_covariates(numbers[:, : own.shape[1]]) if daily else []),
                ]
            )
            unseen = borrowed and Unseen(len(dated.group) + numbers.shape[1], borrowed)
            year = steps_of_holidays(self.calendar) if regressors.roles.by_day else 0
            return DateFeatures(terms, min_history, flags, phase, same_dates, roles, year, unseen)

        return features

    def predict(self, regressors: Regressors, times: pd.Index) -> BaseForecasts:
        """Forecast at `times`, the steps that follow the history."""
        features = self._date_features(regressors, times, self.length)

        def forecast(series: int) -> tuple[np.ndarray, ...]:
            model, own = self.models[series], features(series)
            if model.closure_model is None:
                return model.predict(own)
            chances = model.closure_model.predict(own.phase, own.flags, own.same_dates)
            return *model.predict(own), *chances

        forecasts = thread_map(forecast, range(len(self.models)), self.settings.n_jobs)
        mean, sd, impulse, day_effects, *chances = np.array(forecasts).transpose(1, 0, 2)
        closed = None
        if np.any(chances):
            starts = np.array([model.pause_start for model in self.closure_models])
            closed = closing_together(ClosedChances(chances[0], chances[1], starts), self.leaders)
        residuals = np.array([model.residuals for model in self.models])
        lead_errors = np.array([model.lead_errors for model in self.models])
        if self.has_seasonal_spread:
            # An intermittent series' large errors show only when it happened to sell.
            rows = np.array([not model.intermittent for model in self.models])
            sizes, days = mean[rows].mean(axis=1), self.calendar.step_days
            sd[rows] *= seasonal_widening(lead_errors[rows], sizes, self.times, times, days)
        skew = np.array([model.skew for model in self.models])
        at_lead = lead_errors if self.gives_lead_errors else None
        return BaseForecasts(mean, sd, residuals, impulse, at_lead, closed, day_effects, skew)


def _joined(parts: Sequence[tuple[float | np.ndarray, Terms]]) -> tuple[Terms, np.ndarray]:
    """The terms side by side, and the history that each column needs."""
    needed = [np.broadcast_to(history, len(terms.group)) for history, terms in parts]
    return Terms.join([terms for _, terms in parts]), np.concatenate(needed)


class _Scaler:
    """Standardises one series' numeric covariates, (dates, columns), by their known past."""

    def __init__(self, past: np.ndarray) -> None:
        known = ~np.isnan(past)
        columns = [
            values[seen] if seen.any() else np.zeros(1)
            for values, seen in zip(past.T, known.T, strict=True)
        ]
        self.low, self.high, self.centre, spread = (
            np.array([statistic(values) for values in columns])
            for statistic in (np.min, np.max, np.mean, np.std)
        )
        self.spread = np.where(spread > 1e-6 * np.abs(self.centre), spread, np.inf)
        self.partly_known = known.any(axis=0) & ~known.all(axis=0)
        self.is_flag = ((past == self.low) | (past == self.high) | ~known).all(axis=0)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Unknown values stand at the mean, and get a column that learns their own level."""
        reach = self.high - self.low  # a slope is not trusted far beyond where it was learned
        scaled = (np.clip(values, self.low - reach, self.high + reach) - self.centre) / self.spread
        return np.hstack([np.nan_to_num(scaled), np.isnan(values[:, self.partly_known])])

    def extremes(self, values: np.ndarray) -> np.ndarray:
        """Where each two-valued covariate is off, and where it is on."""
        return np.hstack([(values == end)[:, self.is_flag] for end in (self.low, self.high)])
