"""Every method of the league by name. Rivals are cached; this project's own always run."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rivals
from bottom_trees import bottom_trees
from cached_runs import DidNotFinish, Limits, run_once
from hierarchicalforecast.methods import BottomUp, MinTrace
from panel import Window
from public_data import BASELINES, Definition

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.evaluation import forecast_baseline

FROM_BOTTOM_ROWS = ["default", "paper", *BASELINES]
WITH_CHRONOS = "default+Chronos-2"
_MODELS = {"LightGBM": bottom_trees, "mlforecast": rivals.mlforecast, "Chronos-2": rivals.chronos}
_MIN_TRACE = partial(MinTrace, "mint_shrink")
_RECONCILERS = {
    "BottomUp": (BottomUp, "normality"),
    "BottomUp-bootstrap": (BottomUp, "bootstrap"),
    "MinTrace": (_MIN_TRACE, "normality"),
    "MinTrace-bootstrap": (_MIN_TRACE, "bootstrap"),
}
RECONCILERS = list(_RECONCILERS)
BOTTOM_WEIGHTS = {"E2ETopDown": 0.0, "E2ETopDown-0.5": 0.5, "E2ETopDown-1": 1.0}
OURS = ["default", WITH_CHRONOS, "paper", *BOTTOM_WEIGHTS]
NAMES = [*FROM_BOTTOM_ROWS, WITH_CHRONOS, *BOTTOM_WEIGHTS, "recent", *_MODELS, *RECONCILERS]


@dataclass(frozen=True)
class Methods:
    quantiles: np.ndarray
    ets_history: int | None
    cache: Path
    limits: Limits
    n_jobs: int

    def forecast(self, method: str, window: Window) -> np.ndarray:
        """(series, h, quantiles). Sales are never negative, so the cut can only help a rival."""
        values = self._forecast(method, window)
        if not np.isfinite(values).all():
            raise DidNotFinish("some quantiles are not finite")
        return values.clip(0)

    def _forecast(self, method: str, window: Window) -> np.ndarray:
        if method in FROM_BOTTOM_ROWS:
            return from_bottom_rows(method, window, self.quantiles, self.n_jobs)
        if method == WITH_CHRONOS:
            options = {"n_jobs": self.n_jobs, "members": ["chronos-2"]}
            return mean_and_quantiles("default", window, self.quantiles, **options)[..., 1:]
        if method == "recent":
            return rivals.recent_quantiles(window, self.quantiles)
        if method in _MODELS:
            job = partial(_MODELS[method], window, self.quantiles)
            return self._cached(job, window, method, self.quantiles.tolist())

        length = min(self.ets_history or window.start, window.start)
        base = self._cached(partial(rivals.auto_ets, window, length), window, "AutoETS", length)
        reconcile = partial(rivals.reconcile, window, self.quantiles, base)
        if method in BOTTOM_WEIGHTS:
            weight = BOTTOM_WEIGHTS[method]
            ours = E2ETopDown(n_jobs=self.n_jobs, bottom_weight=weight, progress=False)
            return reconcile(ours, "normality")
        reconciler, intervals = _RECONCILERS[method]
        job = partial(reconcile, reconciler(), intervals)
        return self._cached(job, window, method, length, self.quantiles.tolist())

    def _cached(self, job: Callable[[], Any], window: Window, name: str, *settings: object) -> Any:
        content = int(pd.util.hash_pandas_object(window.panel.df).sum())
        key = hashlib.sha256(repr((content, window.panel.definition, settings)).encode())
        file = f"{window.cutoff:%Y%m%dT%H}-{name}-{key.hexdigest()[:12]}.pickle"
        return run_once(job, self.cache / file, self.limits)


def forecaster(definition: Definition, **options: Any) -> E2EForecaster:
    exog_vars = definition.exog_vars
    return E2EForecaster(
        definition.spec, definition.freq, exog_vars=exog_vars, progress=False, **options
    )


def from_bottom_rows(
    method: str, window: Window, quantiles: np.ndarray, n_jobs: int = -1
) -> np.ndarray:
    """(series, h, quantiles). The baselines take the paper's settings."""
    return mean_and_quantiles(method, window, quantiles, n_jobs=n_jobs)[..., 1:]


def mean_and_quantiles(
    method: str, window: Window, quantiles: np.ndarray, **options: Any
) -> np.ndarray:
    """(series, h, 1 + quantiles), the mean first. `options` are for `E2EForecaster`."""
    panel, reconciler = window.panel, None if method == "default" else E2ETopDown.paper()
    model = forecaster(panel.definition, reconciler=reconciler, **options)
    run = partial(forecast_baseline, model, method) if method in BASELINES else model.forecast
    frame = run(_past(window), window.h, quantiles=quantiles, X_df=_future(window))
    rows = pd.MultiIndex.from_product([panel.ids, window.dates])
    values = frame.set_index(["unique_id", "ds"]).loc[rows]
    return values.to_numpy(float).reshape(len(panel.ids), window.h, -1)


def _past(window: Window) -> pd.DataFrame:
    """The rows up to the cutoff, with zeros on it if a series or the date would be missing."""
    df, keys = window.panel.df, window.panel.keys
    past = df[df["ds"] <= window.cutoff]
    if past["ds"].max() == window.cutoff:
        seen = pd.MultiIndex.from_frame(past[list(keys)])
        keys = keys[~pd.MultiIndex.from_frame(keys).isin(seen)]
    return pd.concat([past, keys.assign(ds=window.cutoff, y=0.0)]) if len(keys) else past


def _future(window: Window) -> pd.DataFrame | None:
    """The covariates of every series and date of the horizon, null where there is no row."""
    panel = window.panel
    if not panel.covariates:
        return None
    grid = panel.keys.merge(window.dates.to_frame(name="ds"), how="cross")
    return grid.merge(panel.df[[*grid, *panel.covariates]], how="left")
