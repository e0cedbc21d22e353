"""A rival: one LightGBM model of the bottom series' means, summed upward.

It forecasts each step directly, as a multiple of the series' recent sales. The intervals come
from its errors on held-out dates, pooled within each level.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from panel import Window
from rivals import long_season

# Common choices, fixed beforehand: a rival is what one would write in an afternoon.
_TREES, _TRAINING_ROWS, _LEAST_PAIRS = 200, 150_000, 150
_OPTIONS = {
    "objective": "poisson",
    "poisson_max_delta_step": 0.1,  # the default is too slow for 200 trees
    "learning_rate": 0.07,
    "min_data_in_leaf": 40,
    "feature_fraction": 0.6,
    "num_threads": 1,
    "verbosity": -1,
}
_HELD_OUT_HORIZONS, _HELD_OUT_ORIGINS = 3, 6
_ERROR_POWER = 0.8  # errors grow with the mean: by 0.5 for counts, by 1 for amounts
_FLOOR = 0.02  # of a typical value, so that nothing is divided by zero


class _Features:
    """A row for each bottom series and pair of an origin (the count of known dates) and a date."""

    def __init__(self, window: Window) -> None:
        self.panel, self.y = window.panel, window.bottom_history()
        self.periods = sorted({self.panel.definition.season_length, long_season(window)})
        self.span = min(max(self.periods[0], 4), 12)
        self.floor = _FLOOR * self.y.mean()
        self.sales_mean = _running_mean(self.y)

    def scale(self, origin: np.ndarray) -> np.ndarray:
        short, long = (self.sales_mean(origin, n * self.span) for n in (1, 4))
        return (short + long) / 2 + self.floor

    def table(self, origin: np.ndarray, date: np.ndarray) -> np.ndarray:
        scale, times = self.scale(origin), self.panel.dates[date]
        lengths = {1, 2, 4, self.periods[-1], *(n * self.span for n in (1, 2, 4, 12))}
        latest = self.y[:, (origin[:, None] - np.arange(1, 2 * self.span + 1)).clip(0)]
        columns = [
            *(pd.factorize(values)[0][:, None] for _, values in self.panel.keys.items()),
            *(date - origin, times.hour, times.dayofweek, times.day, times.dayofyear),
            scale,
            np.median(latest, axis=-1) / scale,
            *(self.sales_mean(origin, length) / scale for length in sorted(lengths)),
        ]
        for period in self.periods:
            columns += self._seasonal(origin, date, period)
        for values in self.panel.covariates.values():
            usual = _running_mean(values)(origin, 4 * self.span)
            noise = 0.1 * np.nanstd(values[:, : self.y.shape[1]]) or 1.0
            lift = (values[:, date] - usual) / (np.abs(usual) + noise)
            market_lift = np.nansum(lift * scale, axis=0) / scale.sum(axis=0)
            change = values[:, date] - values[:, date - 1]
            columns += [values[:, date], usual, lift, market_lift, change]
        flat = [np.broadcast_to(column, scale.shape).ravel() for column in columns]
        return np.stack(flat, axis=1, dtype=np.float32)

    def _seasonal(self, origin: np.ndarray, date: np.ndarray, period: int) -> list[np.ndarray]:
        """Seasonal indices from the last 1, 4 and 16 periods, and the last period's growth."""
        shift = period * ((date - origin) // period + 1)
        same = (date - shift)[:, None] - period * np.arange(16)
        sums = np.where(same >= 0, self.y[:, same.clip(0)], 0).cumsum(axis=-1)
        means = _divide(sums, (same >= 0).cumsum(axis=-1))
        indices = [
            means[..., n - 1] / (self.sales_mean(origin, n * period) + self.floor)
            for n in (1, 4, 16)
        ]
        before = self.sales_mean((origin - shift).clip(0), 2 * self.span)
        return [*indices, means[..., 0] / (before + self.floor)]


def _divide(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return sums / np.where(counts > 0, counts, np.nan)


def _running_mean(values: np.ndarray) -> Callable[[np.ndarray, int], np.ndarray]:
    """A function that averages the known ones of the `length` values before each `stop`."""
    sums, counts = (
        np.pad(part.cumsum(axis=1), [(0, 0), (1, 0)])
        for part in (np.nan_to_num(values), ~np.isnan(values))
    )

    def mean(stop: np.ndarray, length: int) -> np.ndarray:
        first = (stop - length).clip(0)
        return _divide(sums[:, stop] - sums[:, first], counts[:, stop] - counts[:, first])

    return mean


def _train(features: _Features, end: int, h: int) -> Callable[[int, int], np.ndarray]:
    """Learn from the first `end` dates. The result forecasts all series from an origin."""
    import lightgbm

    origin, step = np.divmod(np.arange(min(2 * features.span, end // 2) * h, end * h), h)
    count = max(_TRAINING_ROWS // len(features.y), _LEAST_PAIRS)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(origin + step < end))[:count]
    origin, date = origin[chosen], (origin + step)[chosen]
    scale = features.scale(origin).ravel()
    rows = lightgbm.Dataset(
        features.table(origin, date),
        label=features.y[:, date].ravel() / scale,
        weight=scale / scale.mean(),
    )
    model = lightgbm.train(_OPTIONS, rows, _TREES)

    def forecast(start: int, steps: int) -> np.ndarray:
        origin = np.full(steps, start)
        multiple = model.predict(features.table(origin, start + np.arange(steps)), num_threads=1)
        return features.panel.S @ (multiple.reshape(-1, steps) * features.scale(origin))

    return forecast


def bottom_trees(window: Window, quantiles: np.ndarray) -> np.ndarray:
    features, history, start, h = _Features(window), window.history(), window.start, window.h
    split = start - min(_HELD_OUT_HORIZONS * h, start // 4)
    early_model = _train(features, split, h)
    origins = np.unique(np.linspace(split, max(split, start - h), _HELD_OUT_ORIGINS, dtype=int))
    replayed = np.hstack([early_model(origin, min(h, start - origin)) for origin in origins])
    errors = np.hstack([history[:, origin : origin + h] for origin in origins]) - replayed
    mean = _train(features, start, h)(start, h)

    forecast = np.empty((*mean.shape, len(quantiles)))
    for rows in window.panel.levels.values():
        floor = _FLOOR * mean[rows].mean()
        offsets = np.quantile(errors[rows] / (replayed[rows] + floor) ** _ERROR_POWER, quantiles)
        if rows[-1] < len(mean) - 1:  # an upper level has too few errors to tell a bias
            offsets -= np.median(offsets)
        centre = mean[rows, :, None]
        forecast[rows] = centre + (centre + floor) ** _ERROR_POWER * offsets
    return forecast
