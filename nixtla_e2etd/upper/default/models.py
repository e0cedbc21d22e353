"""Step II by default: a `SeriesModel` for each selected series."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...core.settings import Settings
from ...core.threads import thread_map
from ..base import BaseForecasts
from ..calendar import Calendar
from ..regressors import Regressors
from ..terms import Terms
from .closures import Closures
from .series import SeriesDesign, SeriesModel

_LONGEST_HISTORY = 2200  # six years of days; older dates cost time and say little
_LONGEST_CLOSURE = 14
_EVENT_PRIOR, _NUMBER_PRIOR = 0.5, 0.001


class DefaultModels:
    """Fits to each row of `history`, (series, dates), in which NaN is unknown.

    Args:
        history: The selected series.
        total: (dates,) the sum of the cells.
        regressors: On the same dates, with NaN for unknown values.
        times: Those dates.
        calendar: Their cycles.
        settings: The options.
    """

    def __init__(
        self,
        history: np.ndarray,
        total: np.ndarray,
        regressors: Regressors,
        times: pd.Index,
        calendar: Calendar,
        settings: Settings,
    ) -> None:
        self.calendar, self.n_jobs, self.length = calendar, settings.n_jobs, history.shape[1]
        self.scalers = [_Scaler(own) for own in regressors.own]
        first = max(0, self.length - max(_LONGEST_HISTORY, 4 * calendar.season_length))
        design = self._designs(regressors, times, 0, first)
        all_closed = _all_closed(total, calendar.period)[first:]

        def fit(series: int) -> SeriesModel:
            y = history[series, first:]
            return SeriesModel(y, design(series), all_closed, calendar.period, settings.uses)

        self.models = thread_map(fit, range(len(history)), self.n_jobs)
        self.stopped = np.array([model.stopped for model in self.models])
        self.gives_lead_errors = settings.uses("error correlation")

    def describe(self) -> list[str]:
        """Each series' model."""
        return [model.describe() for model in self.models]

    def _designs(
        self, regressors: Regressors, times: pd.Index, position: int, skip: int = 0
    ) -> Callable[[int], SeriesDesign]:
        """Each series' design on `times`, which begin at `position`, less the first `skip`."""
        times, position = times[skip:], position + skip
        cycles = self.calendar.cycles(times, position)
        dated = Terms.join(
            [Terms.together(regressors.shared[skip:], 0.01), *(t for _, t in cycles)]
        )
        needs = np.concatenate(
            [np.zeros(regressors.shared.shape[1]), *(np.full(len(t.group), n) for n, t in cycles)]
        )
        phase = (position + np.arange(len(times))) % self.calendar.period
        daily = self.calendar.dated and 1 <= (self.calendar.step_days or 0) < 2
        anniversary = np.asarray(times.month * 32 + times.day) if daily else np.full(len(times), -1)

        def design(series: int) -> SeriesDesign:
            own, events = regressors.own[series, skip:], regressors.events(series)[skip:]
            numbers = self.scalers[series](own)
            terms = Terms.join(
                [dated, Terms.apart(numbers, _NUMBER_PRIOR), Terms.apart(events, _EVENT_PRIOR)]
            )
            marks = np.hstack([events > 0.99, self.scalers[series].extremes(own)])
            all_needs = np.r_[needs, np.zeros(len(terms.group) - len(needs))]
            return SeriesDesign(terms, all_needs, marks, phase, anniversary)

        return design

    def predict(self, regressors: Regressors, times: pd.Index) -> BaseForecasts:
        """Forecast at `times`, the steps that follow the history."""
        design = self._designs(regressors, times, self.length)
        forecasts = thread_map(
            lambda series: self.models[series].predict(design(series)),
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


def _all_closed(total: np.ndarray, period: int) -> np.ndarray:
    """The dates on which nothing was open. A long last run of them is an end, not a closure."""
    closed, start = np.zeros(len(total), bool), int((total > 0).argmax())
    phase = np.arange(start, len(total)) % period
    closures = Closures(total[start:], phase, period, closed[start:])
    closed[start:] = closures.past
    if closures.idle_run > _LONGEST_CLOSURE:
        closed[-closures.idle_run :] = False
    return closed
