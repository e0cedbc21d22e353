"""An `MLForecast` or a `NeuralForecast` as an added member: one model of all series of a panel."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy, deepcopy
from typing import Any

import numpy as np
import pandas as pd

from ...core.notices import notify
from ...core.settings import Settings
from ...drivers.bottom.screening import is_small
from ...drivers.table import Drivers
from ...ensemble.forecast import Forecast
from ...history.panel import Panel
from .base import AddedMember, cause_of

_ID, _TIME, _TARGET = "unique_id", "ds", "y"  # the libraries' own defaults
_MOST_STEP_RATIO = 1.6  # between its frequency and the data's; business days are 1.4 days apart


class _LongFrameModel(AddedMember):
    """Trains once. A longer history is then only handed to its `predict`.

    Attributes:
        model: The user's, with one model inside.
        trained: A copy of it; None if the training failed.
    """

    most_replayed = 10**9  # it learns from all series, so it is replayed on all

    def __init__(self, settings: Settings, model: Any, name: str) -> None:
        super().__init__(settings)
        self.model, self.name = model, name

    @abstractmethod
    def _train(self, model: Any, past: pd.DataFrame) -> None: ...

    @abstractmethod
    def _forecast(self, past: pd.DataFrame, ahead: pd.DataFrame, h: int) -> pd.DataFrame: ...

    def _steps(self, h: int) -> int:
        """How many it forecasts when `h` are wanted."""
        return h

    def _sizes(self) -> np.ndarray:
        """What each series is divided by."""
        return np.ones(len(self.history))

    def covers_bottom(self, n_series: int, n_dates: int, n_covariates: int) -> bool:
        return is_small(n_series, n_dates)

    def fit(self, panel: Panel, drivers: Drivers) -> "_LongFrameModel":
        self._read(panel, drivers)
        self._check_frequency()

        def train(series: np.ndarray) -> Any:
            self._train(model := deepcopy(self.model), self._past(series))
            return model

        self.trained = self._on_as_many_as_work(train)
        return self

    def advance(self, panel: Panel, drivers: Drivers) -> "_LongFrameModel":
        if self.trained is None:
            return self.fit(panel, drivers)
        self._read(panel, drivers)
        return self

    def predict(self, drivers: Drivers) -> Forecast:
        h = len(drivers.dates)
        steps, mean = self._steps(h), np.full((len(self.history), h), np.nan)

        def forecast(series: np.ndarray) -> None:
            times, known = self._times(steps)[-steps:], np.arange(steps).clip(max=h - 1)
            covariates = [self._known_covariates(own, drivers)[known] for own in series]
            ahead = self._frame(series, [times] * len(series), covariates)
            rows = self._forecast(self._past(series), ahead, steps).sort_values([_ID, _TIME])
            column = next(c for c in (self.name, f"{self.name}-median") if c in rows)
            values = rows[column].to_numpy(np.float64).reshape(len(series), steps)
            mean[series, :steps] = values[:, :h] * self._sizes()[series, None]

        if self.trained is not None:
            self._on_as_many_as_work(forecast)
        return Forecast.of_means(mean)

    def _on_as_many_as_work(self, work: Callable[[np.ndarray], Any]) -> Any:
        """One series that is too short for the lags can fail all, so the longest are tried next."""
        series = np.flatnonzero(self.has_sold)
        longest = series[
            self.starts[series] <= np.median(self.starts[series]) if len(series) else []
        ]
        for tried in (series, longest)[: bool(len(series)) + (len(longest) < len(series))]:
            try:
                return work(tried)
            except Exception as error:
                notify(cause_of(error))
        return None

    def _times(self, n_ahead: int) -> pd.Index:
        """Of the history and the steps after it. The library wants them even in its own `freq`."""
        freq, times = self.model.freq, self.past.dates.times
        if not isinstance(times, pd.DatetimeIndex):
            step = freq if isinstance(freq, int) else 1
            return pd.Index(times[-1] + step * np.arange(1 - len(times), 1 + n_ahead))
        past = pd.date_range(end=times[-1].tz_localize(None), periods=len(times), freq=freq)
        return pd.date_range(past[0], periods=len(times) + n_ahead, freq=freq)

    def _check_frequency(self) -> None:
        freq, dates = self.model.freq, self.past.dates
        has_dates = isinstance(dates.times, pd.DatetimeIndex)
        fits = has_dates != isinstance(freq, int)
        if fits and has_dates and dates.step_days:
            try:
                times = pd.date_range("2001", periods=29, freq=freq)
                ratio = (times[-1] - times[0]) / pd.Timedelta(28 * dates.step_days, "D")
                fits = 1 / _MOST_STEP_RATIO < ratio < _MOST_STEP_RATIO
            except ValueError:
                fits = False
        if not fits:
            steps = f"{dates.step_days or 0:g} days" if has_dates else "integers"
            raise ValueError(
                f"The member {self.name} has freq={freq!r}, but the steps of `df` are {steps}. "
                "Give it their frequency, as pandas spells it."
            )

    def _frame(
        self, series: np.ndarray, times: list[pd.Index], covariates: list[np.ndarray]
    ) -> pd.DataFrame:
        columns = {_ID: series.repeat([len(own) for own in times]), _TIME: np.concatenate(times)}
        named = zip(self.past.names, np.concatenate(covariates).T, strict=True)
        return pd.DataFrame(dict(named) | columns)

    def _past(self, series: np.ndarray) -> pd.DataFrame:
        times, sizes, starts = self._times(0), self._sizes(), self.starts
        covariates = [self._known_covariates(own, self.past)[starts[own] :] for own in series]
        frame = self._frame(series, [times[starts[own] :] for own in series], covariates)
        sales = np.concatenate([self._without_gaps(own) / sizes[own] for own in series])
        return frame.assign(**{_TARGET: sales})


class MLModel(_LongFrameModel):
    """One model of an `MLForecast`. Every covariate is a feature."""

    @classmethod
    def each_of(cls, settings: Settings, forecaster: Any) -> list["MLModel"]:
        members = []
        for name, model in forecaster.models.items():
            alone = copy(forecaster)
            alone.models = {name: model}
            members.append(cls(settings, alone, name))
        return members

    def _sizes(self) -> np.ndarray:
        """A total and its parts share one model, and trees cannot carry a pattern across sizes."""
        count = np.maximum(np.isfinite(self.history).sum(axis=1), 1)
        return np.where(self.has_sold, np.nansum(self.history, axis=1) / count, 1)

    def _train(self, model: Any, past: pd.DataFrame) -> None:
        model.fit(past, static_features=[])

    def _forecast(self, past: pd.DataFrame, ahead: pd.DataFrame, h: int) -> pd.DataFrame:
        return self.trained.predict(h, new_df=past, X_df=ahead if self.past.names else None)


class NeuralModel(_LongFrameModel):
    """One model of a `NeuralForecast`. It reads the covariates that it names, and has its own h."""

    @classmethod
    def each_of(cls, settings: Settings, forecaster: Any) -> list["NeuralModel"]:
        scaler = forecaster.local_scaler_type
        return [
            cls(settings, type(forecaster)([model], forecaster.freq, scaler), repr(model))
            for model in forecaster.models_init
        ]

    def _steps(self, h: int) -> int:
        return int(self.model.h)

    def _train(self, model: Any, past: pd.DataFrame) -> None:
        model.fit(past)

    def _forecast(self, past: pd.DataFrame, ahead: pd.DataFrame, h: int) -> pd.DataFrame:
        return self.trained.predict(past, futr_df=ahead)
