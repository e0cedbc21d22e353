"""The default upper member: exponential smoothing with regressors, a `SeriesModel` per series."""

from collections.abc import Callable
from copy import copy
from functools import cache

import numpy as np

from ...core.threads import thread_map
from ...drivers.columns import Columns
from ...drivers.table import Drivers, UpperDrivers, first_difference
from ...ensemble.forecast import ClosedChances, Forecast, Replay
from ...ensemble.member import Member
from ...history.closures import Closures
from ...history.panel import Panel
from .closure_chances import ClosureModel, closing_together
from .features import DateFeatures, FeatureMaker
from .seasonal_spread import seasonal_widening
from .series import SeriesModel, weigh_variants

# Makes the models of some rows, given the history of all, and any models that are made already.
_MakeModels = Callable[[range, np.ndarray, list[SeriesModel]], list[SeriesModel]]


class Smoothing(Member):
    """Needs a panel of upper series whose closures were sought.

    Attributes:
        models: One for each series.
    """

    name = "smoothing"

    def fit(self, panel: Panel, drivers: Drivers) -> "Smoothing":
        assert isinstance(drivers, UpperDrivers)
        self.calendar, self.make_features = drivers.calendar, FeatureMaker(drivers)
        features, closures = self.make_features(drivers, panel.dates.times), _closures(panel)

        def fit(rows: range, history: np.ndarray, others: list[SeriesModel]) -> list[SeriesModel]:
            def fit_one(row: int) -> SeriesModel:
                return SeriesModel(history[row], features(row), closures[row], drivers.calendar)

            models = thread_map(fit_one, rows, self.settings.n_jobs)
            weigh_variants(models, others)
            return models

        return self._with_models(panel, fit)

    def advance(self, panel: Panel, drivers: Drivers) -> "Smoothing":
        """The states move on. Only a series that they cannot follow is fitted again."""
        assert isinstance(drivers, UpperDrivers)
        closures, times, earlier = _closures(panel), panel.dates.times, self.models
        changes = (
            first_difference(self.sales, panel.sales),
            first_difference(self.status, panel.status),
        )
        since = min(drivers.n_unchanged, *changes)
        if since == len(times):
            return self

        @cache
        def features(first: int) -> Callable[[int], DateFeatures]:
            # Anniversaries are slow to find, and only a new model of closures needs them.
            history = times[:0] if first else times
            return self.make_features(drivers.between(first, len(times)), history)

        def advance(row: int, y: np.ndarray) -> SeriesModel:
            old, own = earlier[row], closures[row]
            # What its cells missed while closed may have changed a sum's earlier dates.
            latest = features(0 if (np.abs(y[:since] - old.y[:since]) > 0).any() else since)(row)
            closure_model = old.closure_model.while_open(own, latest.flags)
            closure_model = closure_model or ClosureModel(own, features(0)(row))
            model = old.advanced(y, closure_model, latest.columns)
            if model is None:
                model = SeriesModel(y, features(0)(row), own, self.calendar)
                weigh_variants([model], [])
            return model

        return self._with_models(panel, lambda rows, y, _: [advance(row, y[row]) for row in rows])

    def _with_models(self, panel: Panel, make: _MakeModels) -> "Smoothing":
        """A sum is forecast with all its cells open, so it learns what they would have sold."""
        assert panel.A is not None
        n_sums, history = len(panel) - panel.A.shape[1], panel.observed()
        cells = make(range(n_sums, len(panel)), history, [])
        missed = panel.A[:n_sums] @ np.array([model.missed for model in cells])
        self.models: list[SeriesModel] = (
            make(range(n_sums), history[:n_sums] + missed, cells) + cells
        )
        self.sales, self.status, self.times = panel.sales, panel.status, panel.dates.times
        return self

    def stopped(self) -> np.ndarray:
        """For each series, whether a pause at the cutoff is likelier to go on than to end."""
        return np.array([model.closure_model.has_stopped() for model in self.models])

    def day_effects(self) -> np.ndarray:
        return np.array([model.day_effects for model in self.models])

    def factors(
        self, drivers: Drivers, series: range, choose: Callable[[Columns], np.ndarray]
    ) -> np.ndarray:
        assert isinstance(drivers, UpperDrivers)
        features = self.make_features(drivers, self.times[:0])  # which needs no anniversaries
        columns = ((row, features(row).columns) for row in series)
        return np.array([self.models[row].factor_of(own, choose(own)) for row, own in columns])

    def breaks(self) -> list[tuple[int, int, float]]:
        return [
            (row, *own) for row, model in enumerate(self.models) for own in model.listed_breaks()
        ]

    def describe(self) -> list[str]:
        return [model.describe() for model in self.models]

    def for_storage(self) -> "Smoothing":
        member = copy(self)
        member.models = [model.for_storage() for model in self.models]
        return member

    def replay(self, origins: np.ndarray, reach: int) -> Replay:
        """Origins in the earlier half of a series' history get no forecast.

        The states and the coefficients are those of each origin; the smoothing parameters, the
        penalties, the weights and the spread are the whole history's.
        """
        replays = np.array([model.replay(origins, reach) for model in self.models])
        return Replay(*replays.swapaxes(0, 1))

    def predict(self, drivers: Drivers) -> Forecast:
        assert isinstance(drivers, UpperDrivers)
        features, models = self.make_features(drivers, self.times), self.models

        def forecast(series: int) -> tuple[np.ndarray, ...]:
            own = features(series)
            return *models[series].predict(own), *models[series].closure_model.predict(own)

        forecasts = thread_map(forecast, range(len(models)), self.settings.n_jobs)
        mean, sd, impulse, day_effects, *chances = np.array(forecasts).transpose(1, 0, 2)
        closed = None
        if np.any(chances):
            starts = np.array([model.closure_model.pause_start for model in models])
            leaders = [model.closure_model.closures.leaders for model in models]
            closed = closing_together(ClosedChances(chances[0], chances[1], starts), leaders)
        residuals = np.array([model.residuals for model in models])
        lead_errors = np.array([model.lead_errors for model in models])
        # An intermittent series' large errors show only when it happened to sell.
        rows = np.array([not model.intermittent for model in models])
        sizes, days = mean[rows].mean(axis=1), self.calendar.step_days
        sd[rows] *= seasonal_widening(
            lead_errors[rows], sizes, self.times, drivers.dates.times, days
        )
        skew = np.array([model.skew for model in models])
        outdated = np.array([model.outdated_share() for model in models])
        return Forecast(
            mean, sd, residuals, impulse, lead_errors, closed, day_effects, skew, outdated=outdated
        )


def _closures(panel: Panel) -> list[Closures]:
    assert panel.closures is not None
    return panel.closures
