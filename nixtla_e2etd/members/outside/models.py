"""A statsforecast model, or any like it, as the upper member: one copy for each series."""

import copy
import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.special import ndtri

from ...core.errors import InputTypeError
from ...core.notices import brief, notify
from ...core.settings import Settings
from ...core.threads import process_count, thread_map
from ...drivers.table import Drivers, UpperDrivers
from ...ensemble.forecast import Forecast
from ...ensemble.member import Member
from ...history.gaps import fill_gaps
from ...history.panel import Panel
from ..ets import AutoETSX
from .given import complete_forecasts
from .plausible import FitEnd, Returned, absurd_parts, is_suspect

_LEVEL = 80  # the interval that gives the sd; a central one depends least on the tails' shape
VALUES_WORTH_PROCESSES = 30_000  # a round value; less is fitted before processes would start


def check_model(model: Any, regressors: list[str]) -> None:
    """Refuse what is no model, and regressors that a model would drop without a word."""
    if not is_local_model(model):
        raise InputTypeError(
            "`model` must be one statsforecast model, such as AutoETS(season_length=7), which "
            f"takes the place of ours; got {brief(model)}. An MLForecast, a NeuralForecast, "
            "'chronos-2' or several models can join ours instead: pass `members=[...]`."
        )
    if regressors and not reads_regressors(model):
        raise ValueError(
            f"{model!r} would ignore the covariates {regressors}. "
            "Use AutoETSX or AutoARIMA, or leave the covariates out. If a model of your own "
            "does read `X`, give it `uses_exog = True`."
        )


def is_local_model(model: Any) -> bool:
    """Whether it forecasts one series at a time, by `fit(y, X)` and `predict(h, X)`."""
    if isinstance(model, type) or not all(hasattr(model, name) for name in ("fit", "predict")):
        return False
    parameters = inspect.signature(model.fit).parameters
    return "y" in parameters or any(own.kind is own.VAR_KEYWORD for own in parameters.values())


def reads_regressors(model: Any) -> bool:
    """statsforecast sets `uses_exog` neither on AutoMFLES nor on MSTL, which hands them on."""
    if getattr(model, "uses_exog", False):
        return True
    if comes_from(model, "statsforecast", "MSTL"):
        return reads_regressors(model.trend_forecaster)
    return comes_from(model, "statsforecast", "AutoMFLES")


def comes_from(model: Any, library: str, *names: str) -> bool:
    """Whether it is or derives from one of these classes, or from any; the import would be slow."""
    return any(
        kind.__module__.startswith(library) and (kind.__name__ in names or not names)
        for kind in type(model).__mro__
    )


def _fit_one(model: Any, y: np.ndarray, X: np.ndarray | None) -> tuple[Any, np.ndarray]:
    model = copy.deepcopy(model).fit(y=y, X=X)
    try:
        return model, np.asarray(model.predict_in_sample()["fitted"], np.float64)
    except (NotImplementedError, AttributeError):
        return model, np.full(len(y), np.nan)


class Forwarded(NamedTuple):
    """A fitted model, with its parameters applied to another history."""

    model: Any
    y: np.ndarray
    X: np.ndarray | None

    def predict(self, h: int, X: np.ndarray | None, **options: Any) -> Any:
        return self.model.forward(y=self.y, h=h, X=self.X, X_future=X, **options)

    def checked_fitted(self, end: FitEnd) -> np.ndarray | None:
        """Its fitted values; None if it fails or diverges.

        AutoCES often does: its search finds unstable rates that cancel out on just one history.
        """
        last = None if self.X is None else self.X[-1:]
        with suppress(Exception):  # statsforecast raises bare ones
            result = self.predict(1, last, fitted=True)
            fitted = np.asarray(result["fitted"], np.float64)
            returned = Returned(np.asarray(result["mean"]), np.full(1, np.nan), fitted)
            if isinstance(self.model, AutoETSX) or not (
                is_suspect(returned, self.y) or end.has_drifted(self.y, fitted)
            ):
                return fitted
        return None


def is_storable(model: Any) -> bool:
    """Whether a file can hold it: it is ours or statsforecast's, and wraps no other model."""
    if comes_from(model, "statsforecast", "SklearnModel"):
        return False
    if comes_from(model, "statsforecast", "MSTL") and not is_storable(model.trend_forecaster):
        return False
    return type(model) is AutoETSX or type(model).__module__ == "statsforecast.models"


def mean_and_sd(model: Any, h: int, X: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    try:
        forecast = model.predict(h=h, X=X, level=[_LEVEL])
    except Exception as error:  # statsforecast's models refuse a level with a bare Exception
        if "prediction_intervals" not in str(error):
            raise
        forecast = model.predict(h=h, X=X)
    low, high = (
        np.asarray(forecast.get(f"{end}-{_LEVEL}", np.full(h, np.nan))) for end in ("lo", "hi")
    )
    return np.asarray(forecast["mean"]), np.maximum(high - low, 0) / (2 * ndtri(0.5 + _LEVEL / 200))


class OutsideModel(Member):
    """Fits a copy of `model` to each upper series. By default it is the paper's ETS.

    Attributes:
        ends: How each series' last fit ended.
        has_moved: (series,), whether its history has changed since that fit.
        forwarded: The models of those series, on that history.
    """

    def __init__(self, settings: Settings, model: Any = None) -> None:
        super().__init__(settings)
        self.season_length = settings.season_length or 1
        self.model = AutoETSX(self.season_length) if model is None else model

    def fit(self, panel: Panel, drivers: Drivers) -> "OutsideModel":
        assert isinstance(drivers, UpperDrivers)
        model, history, regressors_of = self.model, panel.demand, drivers.regressors
        self.history = history
        self.informative: list[np.ndarray | None] = [None] * len(history)
        self.scales: list[np.ndarray | float] = [1.0] * len(history)
        self.forwarded: dict[int, Forwarded] = {}
        self.has_moved = np.zeros(len(history), bool)

        def data(series: int) -> tuple[np.ndarray, np.ndarray | None]:
            y, X = history[series], regressors_of(series)
            if X is not None:
                self.informative[series] = columns = independent_columns(X)
                self.scales[series] = regressor_scales(model, y, X[:, columns])
            return self._readable(model, y), self._reduce(series, X)

        fits = self._fit(model, range(len(history)), data)
        self.models = [fit[0] for fit in fits]
        self.fitted = np.array([fit[1] for fit in fits])
        self.ends = list(map(FitEnd.of, history, self.fitted))
        return self

    def _fit(
        self,
        model: Any,
        series: Sequence[int],
        data: Callable[[int], tuple[np.ndarray, np.ndarray | None]],
    ) -> list[tuple[Any, np.ndarray]]:
        """The fitted model of each series, and its fitted values."""
        ours, n_jobs = isinstance(model, AutoETSX), self.settings.n_jobs
        if ours or len(series) * self.history.shape[1] < VALUES_WORTH_PROCESSES:
            return thread_map(lambda i: _fit_one(model, *data(i)), series, n_jobs if ours else 1)
        # Other models hold the GIL.
        return Parallel(process_count(n_jobs))(delayed(_fit_one)(model, *data(i)) for i in series)

    def _readable(self, model: Any, y: np.ndarray) -> np.ndarray:
        keeps_gaps = isinstance(model, AutoETSX) and not np.isnan(y).all()
        return y if keeps_gaps else fill_gaps(y, self.season_length)

    def for_storage(self) -> "OutsideModel":
        member = copy.copy(self)
        member.forwarded = {}
        return member

    def advance(self, panel: Panel, drivers: Drivers) -> "OutsideModel":
        """By the model's `forward`. Without one, or where that diverges, it is fitted again."""
        assert isinstance(drivers, UpperDrivers)
        model, history, regressors_of = self.model, panel.demand, drivers.regressors
        is_same = drivers.n_unchanged == len(panel.dates)
        is_same = is_same and np.array_equal(history, self.history, equal_nan=True)
        if is_same and not self.has_moved.any():
            return self
        if not (is_storable(model) and hasattr(model, "forward")):
            return self.fit(panel, drivers)

        def data(series: int) -> tuple[np.ndarray, np.ndarray | None]:
            X = self._reduce(series, regressors_of(series))
            return self._readable(model, history[series]), X

        new = copy.copy(self)
        new.history, new.models, new.ends = history, list(self.models), list(self.ends)
        new.fitted = self.fitted.copy() if is_same else np.empty(history.shape)
        new.forwarded, diverged = {}, []
        for series in np.flatnonzero(self.has_moved | (not is_same)).tolist():
            own = Forwarded(self.models[series], *data(series))
            if (fitted := own.checked_fitted(self.ends[series])) is None:
                diverged.append(series)
            else:
                new.forwarded[series], new.fitted[series] = own, fitted
        for series, fit in zip(diverged, new._fit(model, diverged, data), strict=True):
            new.models[series], new.fitted[series] = fit
            new.ends[series] = FitEnd.of(history[series], fit[1])
        new.has_moved = np.isin(np.arange(len(history)), list(new.forwarded))
        return new

    def describe(self) -> list[str]:
        """Each series' model."""
        return [
            f"{model!r}, {model.model_.form}" if isinstance(model, AutoETSX) else repr(model)
            for model in self.models
        ]

    def _reduce(self, series: int, X: np.ndarray | None) -> np.ndarray | None:
        columns = self.informative[series]
        if X is None or columns is None or not len(columns):
            return None
        return X[:, columns] * self.scales[series]

    def _predict(self, series: int, h: int, X: np.ndarray | None) -> Returned:
        """If a forwarded model goes astray only further ahead, a new fit serves this forecast."""
        own = self.forwarded.get(series)
        returned = Returned(*mean_and_sd(own or self.models[series], h, X), self.fitted[series])
        if own and not isinstance(own.model, AutoETSX) and is_suspect(returned, own.y):
            model, fitted = _fit_one(*own)
            return Returned(*mean_and_sd(model, h, X), fitted)
        return returned

    def _replace_absurd(self, mean: np.ndarray, sd: np.ndarray, fitted: np.ndarray) -> None:
        """In place: a forecast by ETS, and NaN for the rest, which is then estimated."""
        found: list[set[str]] = []
        for series, history in enumerate(self.history):
            y = fill_gaps(history, self.season_length)
            if parts := absurd_parts(Returned(mean[series], sd[series], fitted[series]), y):
                found.append(set(parts))
            if "mean" in parts:
                stand_in = AutoETSX(self.season_length).fit(y)
                mean[series] = stand_in.predict(mean.shape[1])["mean"]
            for name, values in (("sd", sd), ("fitted", fitted)):
                if {"mean", name} & set(parts):
                    values[series] = np.nan
        if found:
            names = {"mean": "forecasts", "sd": "intervals", "fitted": "fitted values"}
            wrong = " and ".join(names[name] for name in names if name in set.union(*found))
            notify(
                f"{self.models[0]!r} gave {wrong} far beyond the history for {len(found):,} of "
                f"{len(mean):,} upper series, so ETS stands in for them. Try another `model`."
            )

    def predict(self, drivers: Drivers) -> Forecast:
        assert isinstance(drivers, UpperDrivers)
        h, regressors_of = len(drivers.dates), drivers.regressors
        forecasts = [
            self._predict(series, h, self._reduce(series, regressors_of(series)))
            for series in range(len(self.models))
        ]
        mean, sd, fitted = (np.array(part, np.float64) for part in zip(*forecasts, strict=True))
        if not np.isfinite(mean).all():
            raise ValueError(
                f"{self.models[0]!r} gave forecasts that are not finite. "
                "Its history may be too short for it: use the default `model`."
            )
        if not (ours := isinstance(self.models[0], AutoETSX)):
            self._replace_absurd(mean, sd, fitted)
        base = complete_forecasts(
            self.history, mean, sd, fitted, self.settings.n_jobs, self.season_length
        )
        if not ours:
            return base
        return replace(base, impulse=np.array([m.model_.impulse_response(h) for m in self.models]))


def regressor_scales(model: Any, y: np.ndarray, X: np.ndarray) -> np.ndarray | float:
    """The factors on the columns of `X` that the model needs."""
    return (np.nan_to_num(y).std() or 1) / X.std(axis=0) if _searches_unscaled(model) else 1.0


def _searches_unscaled(model: Any) -> bool:
    """statsforecast's ARIMA often fails to converge unless its coefficients are near one."""
    if comes_from(model, "statsforecast", "MSTL"):
        return _searches_unscaled(model.trend_forecaster)
    return (
        comes_from(model, "statsforecast", "ARIMA", "AutoARIMA")
        and getattr(model, "fixed", None) is None
    )


def independent_columns(X: np.ndarray) -> np.ndarray:
    """Drop constant and redundant regressors, which ARIMA refuses."""
    centred = X - X.mean(axis=0)
    length = np.linalg.norm(centred, axis=0)
    basis = np.empty((len(X), 0))
    kept = []
    for column in np.flatnonzero(length > 1e-9 * np.linalg.norm(X, axis=0)):
        rest = centred[:, column] / length[column]
        rest = rest - basis @ (basis.T @ rest)
        if (size := np.linalg.norm(rest)) > 1e-6:
            basis = np.c_[basis, rest / size]
            kept.append(column)
    return np.array(kept, np.int64)
