"""A statsforecast model, or any like it, as an added member: one copy for each series."""

from contextlib import suppress
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from ...core.notices import notify
from ...core.settings import Settings
from ...core.threads import process_count
from ...drivers.table import Drivers
from ...ensemble.forecast import Forecast
from ...history.panel import Panel
from ..outside.models import (
    VALUES_WORTH_PROCESSES,
    Forwarded,
    independent_columns,
    mean_and_sd,
    reads_regressors,
    regressor_scales,
)
from ..outside.plausible import Returned, is_suspect
from .base import AddedMember, cause_of

_MOST_BOTTOM_SERIES = 2000  # a few minutes of AutoETS


class _SeriesFit(NamedTuple):
    """A fitted model, and the covariates that it reads with their factors."""

    model: Any
    columns: np.ndarray
    scales: np.ndarray | float

    def regressors(self, covariates: np.ndarray) -> np.ndarray | None:
        return covariates[:, self.columns] * self.scales if len(self.columns) else None


def _fit_series(model: Any, y: np.ndarray, covariates: np.ndarray) -> _SeriesFit | str:
    """Or the cause of its failure."""
    columns = independent_columns(covariates) if reads_regressors(model) else np.zeros(0, int)
    fit = _SeriesFit(deepcopy(model), columns, regressor_scales(model, y, covariates[:, columns]))
    try:
        with np.errstate(all="ignore"):
            return fit._replace(model=fit.model.fit(y=y, X=fit.regressors(covariates)))
    except Exception as error:  # statsforecast raises bare ones
        return cause_of(error)


class LocalModel(AddedMember):
    """Fits a copy of `model` to each series that has sold.

    Attributes:
        fits: By series: its model, or why it has none.
        has_moved: Whether the history has grown since they were fitted.
    """

    def __init__(self, settings: Settings, model: Any) -> None:
        super().__init__(settings)
        self.model, self.name = model, str(getattr(model, "alias", type(model).__name__))

    def covers_bottom(self, n_series: int, n_dates: int, n_covariates: int) -> bool:
        return n_series <= _MOST_BOTTOM_SERIES

    def _data(self, series: int) -> tuple[np.ndarray, np.ndarray]:
        covariates = self._known_covariates(series, self.past)
        return self._without_gaps(series), covariates[self.starts[series] :]

    def fit(self, panel: Panel, drivers: Drivers) -> "LocalModel":
        self._read(panel, drivers)
        series = np.flatnonzero(self.has_sold).tolist()
        is_large = self.history.size >= VALUES_WORTH_PROCESSES
        fits = Parallel(process_count(self.settings.n_jobs) if is_large else 1)(
            delayed(_fit_series)(self.model, *self._data(own)) for own in series
        )
        self.fits: dict[int, _SeriesFit | str] = dict(zip(series, fits, strict=True))
        self.has_moved = False
        return self

    def advance(self, panel: Panel, drivers: Drivers) -> "LocalModel":
        """By the model's `forward`, if it has one."""
        if not hasattr(self.model, "forward"):
            return self.fit(panel, drivers)
        self._read(panel, drivers)
        self.has_moved = True
        return self

    def predict(self, drivers: Drivers) -> Forecast:
        mean, sd = np.full((2, len(self.history), len(drivers.dates)), np.nan)
        for series in np.flatnonzero(self.has_sold).tolist():
            try:
                with np.errstate(all="ignore"):
                    mean[series], sd[series] = self._predict(series, drivers)
            except Exception as error:
                notify(cause_of(error))
        return Forecast(mean, sd, np.empty((len(mean), 0)))

    def _predict(self, series: int, drivers: Drivers) -> tuple[Any, Any]:
        fit, ahead = self.fits.get(series), self._known_covariates(series, drivers)
        if self.has_moved:
            y, past = self._data(series)
            if isinstance(fit, _SeriesFit):
                with suppress(Exception):  # like a forecast that diverges, it calls for a new fit
                    forwarded = Forwarded(fit.model, y, fit.regressors(past))
                    mean, sd = mean_and_sd(forwarded, len(ahead), fit.regressors(ahead))
                    if not is_suspect(Returned(mean, sd, y), y):
                        return mean, sd
            fit = _fit_series(self.model, y, past)
        if not isinstance(fit, _SeriesFit):
            notify(str(fit))
            return np.nan, np.nan
        return mean_and_sd(fit.model, len(ahead), fit.regressors(ahead))
