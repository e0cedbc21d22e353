"""Step II by default: a `SeriesModel` for each selected series."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...core.dates import Dates
from ...core.settings import Settings
from ...core.threads import thread_map
from ..base import BaseForecasts
from ..calendar import Calendar
from ..regressors import Regressors
from ..terms import SMALL_EFFECT, Terms
from .closures import Closures
from .series import DateFeatures, SeriesModel

_LONGEST_HISTORY = 2200  # six years of days; older dates cost time and say little
_FEWEST_SEASONS = 4  # kept even so, or a long season could not be learned
_WEEKS_TO_SHOW_CLOSURES = 3  # with fewer, the closed hours are learned from the days
_LONGEST_CLOSURE = 14  # steps: two weeks of days cover a holiday shutdown
# As `Terms.prior`. An event is rare and may be as large as the noise. A numeric covariate acts on
# every date, so its data soon overrule a prior of next to no effect.
_EVENT_PRIOR, _NUMBER_PRIOR = 0.5, 0.001
_WHOLE_SERIES = 0.99  # an event can close a series only if it falls on about all its members


class DefaultModels:
    """Fits to each row of `history`, (series, dates), in which NaN is unknown.

    Args:
        history: The selected series.
        total: (dates,) the sum of the cells.
        regressors: On the same dates, with NaN for unknown values.
        dates: Those dates.
        calendar: Their cycles.
        settings: The options.
    """

    def __init__(
        self,
        history: np.ndarray,
        total: np.ndarray,
        regressors: Regressors,
        dates: Dates,
        calendar: Calendar,
        settings: Settings,
    ) -> None:
        self.calendar, self.n_jobs, self.length = calendar, settings.n_jobs, history.shape[1]
        self.scalers = [_Scaler(own) for own in regressors.own]
        kept = max(dates.steps_to_keep(_LONGEST_HISTORY), _FEWEST_SEASONS * calendar.season_length)
        first = max(0, self.length - kept)
        self.seasons = [_season_of_closures(y[first:], calendar) for y in history]
        features = self._date_features(regressors, dates.times, 0, first)
        all_closed = _all_closed(total, _season_of_closures(total, calendar))[first:]

        def fit(series: int) -> SeriesModel:
            y, season = history[series, first:], self.seasons[series]
            return SeriesModel(y, features(series), all_closed, season, settings.uses)

        self.models = thread_map(fit, range(len(history)), self.n_jobs)
        self.stopped = np.array([model.stopped for model in self.models])
        self.gives_lead_errors = settings.uses("error correlation")

    def describe(self) -> list[str]:
        """Each series' model."""
        return [model.describe() for model in self.models]

    def _date_features(
        self, regressors: Regressors, times: pd.Index, position: int, skip: int = 0
    ) -> Callable[[int], DateFeatures]:
        """Each series' features on `times`, which begin at `position`, less the first `skip`."""
        times, position = times[skip:], position + skip
        cycles = self.calendar.cycles(times, position)
        dated = Terms.join(
            [
                Terms.with_one_penalty(regressors.shared[skip:], SMALL_EFFECT),
                *(t for _, t in cycles),
            ]
        )
        dated_history = np.concatenate(
            [np.zeros(regressors.shared.shape[1]), *(np.full(len(t.group), n) for n, t in cycles)]
        )
        positions = position + np.arange(len(times))
        daily = self.calendar.dated and 1 <= (self.calendar.step_days or 0) < 2
        anniversary = np.asarray(times.month * 32 + times.day) if daily else np.full(len(times), -1)

        def features(series: int) -> DateFeatures:
            own, events = regressors.own[series, skip:], regressors.events(series)[skip:]
            numbers = self.scalers[series](own)
            terms = Terms.join(
                [
                    dated,
                    Terms.with_own_penalties(numbers, _NUMBER_PRIOR),
                    Terms.with_own_penalties(events, _EVENT_PRIOR),
                ]
            )
            flags = np.hstack([events > _WHOLE_SERIES, self.scalers[series].extremes(own)])
            min_history = np.r_[dated_history, np.zeros(len(terms.group) - len(dated_history))]
            phase = positions % self.seasons[series]
            return DateFeatures(terms, min_history, flags, phase, anniversary, self.calendar.period)

        return features

    def predict(self, regressors: Regressors, times: pd.Index) -> BaseForecasts:
        """Forecast at `times`, the steps that follow the history."""
        features = self._date_features(regressors, times, self.length)
        forecasts = thread_map(
            lambda series: self.models[series].predict(features(series)),
            range(len(self.models)),
            self.n_jobs,
        )
        mean, sd, impulse = np.array(forecasts).transpose(1, 0, 2)
        residuals = np.array([model.residuals for model in self.models])
        lead_errors = np.array([model.lead_errors for model in self.models])
        return BaseForecasts(
            mean, sd, residuals, impulse, lead_errors if self.gives_lead_errors else None
        )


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


def _season_of_closures(y: np.ndarray, calendar: Calendar) -> int:
    """The full season if the series has seen each step of it often enough; else the short one."""
    if calendar.full_season <= calendar.season_length:
        return calendar.full_season
    seen = np.flatnonzero(np.logical_or.accumulate(y > 0) & ~np.isnan(y))
    counts = np.bincount(seen % calendar.full_season)
    often = len(seen) and counts[counts > 0].min() >= _WEEKS_TO_SHOW_CLOSURES
    return calendar.full_season if often else calendar.season_length


def _all_closed(total: np.ndarray, period: int) -> np.ndarray:
    """The dates on which nothing was open. A long last run of them is an end, not a closure."""
    closed, start = np.zeros(len(total), bool), int((total > 0).argmax())
    phase = np.arange(start, len(total)) % period
    closures = Closures(total[start:], phase, period, closed[start:])
    closed[start:] = closures.past
    if closures.idle_run > _LONGEST_CLOSURE:
        closed[-closures.idle_run :] = False
    return closed
