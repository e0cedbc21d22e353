"""What a practitioner would use instead, untuned. A forecast is (series, h, quantiles)."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from panel import Window
from scipy.special import ndtri

_RECENT_VALUES = 26
_CHRONOS_CONTEXT = 512  # dates, and four times as many hours
_LONGEST_ETS_SEASON = 24  # AutoETS cannot estimate a state for each of 52 weeks
_BOOTSTRAP_SAMPLES = 200  # as `HierarchicalReconciliation` passes
_CONFORMAL_WINDOWS = 10  # with mlforecast's default of two, a 90% interval covers far too little


def steps_in_week(window: Window) -> int:
    """1 for steps of a week or longer."""
    return {"D": 7, "h": 168}.get(window.panel.definition.freq, 1)


def long_season(window: Window) -> int:
    """A week of hours, or else a year, in whole weeks if the steps are days."""
    definition = window.panel.definition
    return {"D": 364, "h": 168}.get(definition.freq, definition.season_length)


def _interval_levels(quantiles: np.ndarray) -> list[int]:
    """Of symmetric quantiles with a median, which is the level 0."""
    return [round(200 * quantile - 100) for quantile in quantiles if quantile >= 0.5]


def recent_quantiles(window: Window, quantiles: np.ndarray) -> np.ndarray:
    """Of each series' latest values; for days and hours, those at the same time of the week."""
    history, week = window.history(), steps_in_week(window)
    latest = history[:, -week * min(_RECENT_VALUES, window.start // week) :]
    by_phase = np.quantile(latest.reshape(len(latest), -1, week), quantiles, axis=1)
    return np.moveaxis(by_phase, 0, -1)[:, np.arange(window.h) % week]


def chronos(window: Window, quantiles: np.ndarray) -> np.ndarray:
    """Chronos-2 on the latest values of every series, with its bottom series' mean covariates."""
    from chronos import Chronos2Pipeline

    panel, length = window.panel, _CHRONOS_CONTEXT * (4 if steps_in_week(window) > 7 else 1)
    first, stop = max(window.start - length, 0), window.start + window.h
    volume, covariates = window.bottom_history().mean(axis=1, keepdims=True) + 1e-9, {}
    for name, values in panel.covariates.items():
        values = values[:, first:stop]
        values = 1.0 * (values >= 0) if name in panel.text_covariates else values
        weights = volume * ~np.isnan(values)
        total = panel.S @ weights
        covariates[name] = (
            panel.S @ (weights * np.nan_to_num(values)) / np.where(total, total, np.nan)
        )
    inputs = [
        {
            "target": history,
            "past_covariates": {name: x[row, : -window.h] for name, x in covariates.items()},
            "future_covariates": {name: x[row, -window.h :] for name, x in covariates.items()},
        }
        for row, history in enumerate(window.history()[:, first:])
    ]
    pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
    levels = quantiles.round(4).tolist()
    found = pipeline.predict_quantiles(
        inputs, window.h, levels, batch_size=100, cross_learning=True
    )
    return np.sort([own[0].numpy() for own in found[0]], axis=2)


def seasonal_naive(window: Window, quantiles: np.ndarray) -> np.ndarray:
    """The last season again, with Gaussian intervals from the changes between seasons."""
    history, season = window.history(), window.panel.definition.season_length
    seasons, phase = np.divmod(np.arange(window.h), season)
    variance = np.mean((history[:, season:] - history[:, :-season]) ** 2, axis=1, keepdims=True)
    sd = np.sqrt(variance * (1 + seasons))
    return history[:, phase - season, None] + sd[..., None] * ndtri(quantiles)


@dataclass(frozen=True)
class BaseForecasts:
    history: np.ndarray
    fitted: np.ndarray
    mean: np.ndarray
    sd: np.ndarray


@cache
def _ets(values: bytes, season: int, h: int) -> dict[str, np.ndarray]:
    """Kept, since histories that differ in a few series are forecast one after another."""
    from statsforecast.models import AutoETS

    model = AutoETS(season if season <= _LONGEST_ETS_SEASON else 1)
    return model.forecast(np.frombuffer(values).copy(), h, level=[80], fitted=True)


def auto_ets(window: Window, max_history: int | None) -> BaseForecasts:
    """Of every series. `AutoETS` reads no covariates."""
    history = window.history()[:, -(max_history or window.start) :]
    season = window.panel.definition.season_length
    results = [_ets(y.tobytes(), season, window.h) for y in history]
    fitted, mean, upper = (
        np.stack([result[name] for result in results]) for name in ("fitted", "mean", "hi-80")
    )
    return BaseForecasts(history, fitted, mean, (upper - mean) / ndtri(0.9))


def reconcile(
    window: Window, quantiles: np.ndarray, base: BaseForecasts, reconciler: Any, intervals: str
) -> np.ndarray:
    """By any reconciler of `hierarchicalforecast`, as `HierarchicalReconciliation` calls it."""
    S = window.panel.S
    ends = reconciler.fit_predict(
        S=S if reconciler.is_sparse_method else S.toarray(),
        y_hat=base.mean,
        y_insample=base.history,
        y_hat_insample=base.fitted,
        sigmah=base.sd,
        level=_interval_levels(quantiles),
        intervals_method=intervals,
        num_samples=_BOOTSTRAP_SAMPLES,
        seed=0,
        tags=window.panel.levels,
    )["quantiles"]
    return np.delete(ends, len(quantiles) // 2, axis=-1)  # the median comes twice


def _all_series(window: Window) -> pd.DataFrame:
    """Rows to the horizon's end, with covariates averaged upward, and `y` null after the cutoff."""
    panel, end = window.panel, window.start + window.h
    sizes = [len(rows) for rows in panel.levels.values()]
    columns = {
        "unique_id": np.arange(len(panel.ids)).repeat(end),
        "ds": np.tile(panel.dates[:end], len(panel.ids)),
        "y": np.pad(window.history(), [(0, 0), (0, window.h)], constant_values=np.nan).ravel(),
        "level": pd.Categorical(np.arange(len(sizes)).repeat(sizes).repeat(end)),
    }
    for name, values in panel.covariates.items():
        count = panel.S @ np.isfinite(values[:, :end]).astype(float)
        mean = (panel.S @ np.nan_to_num(values[:, :end]) / np.where(count, count, np.nan)).ravel()
        columns[name] = pd.Categorical(mean.round()) if name in panel.text_covariates else mean
    return pd.DataFrame(columns)


def mlforecast(window: Window, quantiles: np.ndarray) -> np.ndarray:
    """One recursive LightGBM model of the series of all levels, with conformal intervals."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import ExpandingMean, RollingMean
    from mlforecast.target_transforms import Differences, LocalStandardScaler
    from mlforecast.utils import PredictionIntervals

    definition, h = window.panel.definition, window.h
    season = definition.season_length
    calendar = {"h": ["hour", "dayofweek"], "D": ["dayofweek", "day", "dayofyear"]}
    # Trees cannot follow a trend, which matters over a horizon of months.
    differences = [Differences([season])] if definition.freq in ("MS", "QS") else []
    model = MLForecast(
        {"model": LGBMRegressor(n_jobs=1, random_state=0, verbosity=-1)},
        definition.freq,
        lags=sorted({1, 2, 3, 4, season, 2 * season, long_season(window)}),
        lag_transforms={
            1: [ExpandingMean(), *(RollingMean(n, 1) for n in sorted({4, season, 4 * season}))]
        },
        date_features=calendar.get(definition.freq, ["dayofyear"]),
        target_transforms=[*differences, LocalStandardScaler()],
    )
    rows = _all_series(window)
    past = rows["ds"] <= window.cutoff
    # The intervals' own model keeps two thirds of the history to train on, if it can.
    held_out = int(np.clip(window.start // (3 * h), 2, _CONFORMAL_WINDOWS))
    model.fit(
        rows[past],
        static_features=["level"],
        dropna=False,
        prediction_intervals=PredictionIntervals(held_out, h),
    )
    future = rows.loc[~past, ["unique_id", "ds", *definition.covariates]]
    levels = _interval_levels(quantiles)[1:]
    forecast = model.predict(h, level=levels, X_df=future if definition.covariates else None)
    lower, upper = ([f"model-{end}-{level}" for level in levels] for end in ("lo", "hi"))
    return forecast[[*lower[::-1], "model", *upper]].to_numpy().reshape(-1, h, len(quantiles))
