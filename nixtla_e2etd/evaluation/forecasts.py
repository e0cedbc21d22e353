"""A frame of forecasts, placed in the hierarchy and on the timeline of the observed sales."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.notices import listing, notify
from ..frames.columns import Frame, as_frame, as_text, distinct, is_number, numbers
from ..frames.host.aggregated import SUMMARY_COLUMN
from ..frames.ids import find_ids
from ..frames.questions.periods import spans_over
from ..frames.sales.rows import Sales
from .sums import Sums, read_sums, stated_sums

_MOST_EXCESS = 0.25  # running totals of just two steps are half as large again


@dataclass(frozen=True)
class Forecasts:
    """Where each row of `frame` belongs.

    Attributes:
        columns: For each model, the column of each of `quantiles`.
        points: For each model, the column of its point forecast.
        sums: The steps that each row sums, and its window.
        shape: The numbers of windows, levels and steps or periods.
        series: For each row, its row of S.
        group: For each row, its flat position in `shape`.
    """

    frame: Frame
    quantiles: list[float]
    columns: dict[str, dict[float, str]]
    points: dict[str, str]
    sums: Sums
    shape: tuple[int, int, int]
    series: np.ndarray
    group: np.ndarray

    def values(self, model: str, quantile: float) -> np.ndarray:
        column = self.columns[model][quantile]
        values = numbers(self.frame, column, "forecast")
        if not np.isfinite(values).all():
            raise ValueError(
                f"Column {column!r} of `forecast` holds null or infinite values. "
                "Fill them in, or drop that model's columns."
            )
        return values

    def check_observed(self, actual: np.ndarray, target: str) -> None:
        """The frame's own observed values may show that it sums more than it was read to."""
        if target in self.frame.columns:
            stated = numbers(self.frame, target, "forecast").clip(0)
            if np.nansum(stated - actual) > _MOST_EXCESS * np.nansum(actual):
                raise ValueError(
                    f"Column {target!r} of `forecast` is far above the sales in `df`. Score "
                    "forecasts of these sales, with the `period` and `cumulative` that made them."
                )

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sums of one value per row, by window, level and step."""
        return np.bincount(self.group, values, int(np.prod(self.shape))).reshape(self.shape)


def read_forecasts(
    forecast: Any, sales: Sales, period: Any, cumulative: bool | None, as_points: bool = False
) -> Forecasts:
    """Point forecasts may be of any series. Quantiles must be of whole levels."""
    frame = as_frame(forecast, "forecast", [sales.names.id, sales.names.time])
    points, stated = point_columns(frame, sales), stated_sums(forecast)
    if stated and stated.get("value"):
        raise ValueError(
            "`forecast` is of value, and `df` of units. Forecast without `value=True`."
        )
    quantiles, columns = ([], {}) if as_points else _quantile_columns(frame.columns)
    if as_points and not points:
        raise ValueError(
            f"`forecast` has no numeric column of forecasts: {listing(frame.columns)}."
        )
    if not as_points and (unscored := [name for name in points if name not in columns]):
        notify(
            f"{listing(unscored)} of `forecast` have no quantiles, and so are left out. `wape` and "
            "`bias` score point forecasts."
        )
    series, first = _series(frame, sales), next(iter(points.values()), "")
    centre = numbers(frame, first, "forecast") if as_points else _centre(frame, columns)
    sums = read_sums(frame, sales, series, centre, stated, period, cumulative)
    _check_dates(sums, sales)
    levels = list(sales.hierarchy.levels.values())
    level_of_series = np.repeat(np.arange(len(levels)), [len(rows) for rows in levels])
    shape = (len(sums.lengths), len(levels), int(sums.step.max()) + 1)
    group = np.ravel_multi_index((sums.window, level_of_series[series], sums.step), shape)
    forecasts = Forecasts(frame, quantiles, columns, points, sums, shape, series, group)
    _check_rows(forecasts, sales, whole_levels=not as_points)
    return forecasts


def point_columns(frame: Frame, sales: Sales, target_too: bool = False) -> dict[str, str]:
    """Each model's mean, or else its median."""
    names = sales.names
    others = names.id, names.time, "cutoff", *sales.keys, *([] if target_too else [names.target])
    columns = [own for own in frame.columns if own not in others and is_number(frame[own])]
    points = {str(own): own for own in columns if not SUMMARY_COLUMN.fullmatch(str(own))}
    medians = {
        own.removesuffix("-median"): own for own in map(str, columns) if own.endswith("-median")
    }
    if target_too and len(points) > 1:  # beside forecasts, it holds the actuals
        points.pop(names.target, None)
    return points | {name: own for name, own in medians.items() if name not in points}


def _quantile_columns(names: list[str]) -> tuple[list[float], dict[str, dict[float, str]]]:
    columns: dict[str, dict[float, str]] = {}
    for name in names:
        if match := SUMMARY_COLUMN.fullmatch(str(name)):
            model, side, width = match.groups()
            half = float(width or 0) / 200
            quantile = round(0.5 - half if side == "lo" else 0.5 + half, 10)
            columns.setdefault(model, {})[quantile] = name
    if not columns:
        raise ValueError(
            "`forecast` has no columns like 'model-lo-80', 'model-hi-80' or 'model-median'; it has "
            f"{listing(names)}. Forecast with `level` or `quantiles`, or use `wape` and `bias`."
        )
    quantiles = {model: sorted(found) for model, found in columns.items()}
    first, *others = quantiles.values()
    if any(other != first for other in others):
        raise ValueError(
            f"The models in `forecast` have different quantiles: {quantiles}. "
            "Drop the columns that they do not share."
        )
    return first, columns


def _series(frame: Frame, sales: Sales) -> np.ndarray:
    known = pd.Index(sales.hierarchy.ids)
    if not known.is_unique:
        raise ValueError(
            f"The ids {listing(known[known.duplicated()])} name several series. "
            "Give the key columns distinct values, as in 'store_1' and 'item_1'."
        )
    codes, values = distinct(frame, sales.names.id, "forecast")
    ids = as_text(values)
    rows = find_ids(known, ids)
    if (rows < 0).any():
        raise ValueError(
            f"Column {sales.names.id!r} of `forecast` holds {listing(ids[rows < 0])}, which are "
            "not series of `df`. Score with the `spec` that made the forecasts."
        )
    return rows[codes]


def _centre(frame: Frame, columns: dict[str, dict[float, str]]) -> np.ndarray:
    """The first model's mean, or else the mean of its quantiles."""
    model, ends = next(iter(columns.items()))
    names = [model] if model in frame.columns else list(ends.values())
    return np.sum([numbers(frame, name, "forecast") for name in names], axis=0) / len(names)


def _check_dates(sums: Sums, sales: Sales) -> None:
    time, timeline, edges = sales.names.time, sales.timeline, sums.spans.edges
    if sums.step.min() < 0:
        raise ValueError(
            f"Column {time!r} of `forecast` is not always after 'cutoff'. Drop those rows."
        )
    first, stop = int(edges[sums.first[0]]), int(edges[sums.place.max() + 1])
    for _ in range(2):  # a scale needs two steps or periods
        first = int(spans_over(timeline, sums.period, first - 1, first).edges[0])
    if first < 0 or stop > timeline.length:
        needed, held = timeline.times(first, stop), timeline.times(0, timeline.length)
        raise ValueError(
            f"Column {time!r} of `df` runs from {held[0]} to {held[-1]}, and scoring needs at "
            f"least {needed[0]} to {needed[-1]}. Pass the history and the actuals as one frame."
        )


def _check_rows(forecasts: Forecasts, sales: Sales, whole_levels: bool) -> None:
    """A level scored on some of its series would pass for the whole level."""
    ids, (n_windows, _, h) = sales.hierarchy.ids, forecasts.shape
    seen = np.zeros((len(ids), n_windows, h), bool)
    seen[forecasts.series, forecasts.sums.window, forecasts.sums.step] = True
    if np.count_nonzero(seen) < len(forecasts.series):
        raise ValueError(
            f"`forecast` repeats a pair of {sales.names.id!r} and {sales.names.time!r}. "
            "Drop the repeats, or tell the windows apart by a 'cutoff' column."
        )
    for name, rows in sales.hierarchy.levels.items() if whole_levels else ():
        lacking = (seen[rows].any(axis=0) & ~seen[rows]).any(axis=(1, 2))
        if lacking.any():
            raise ValueError(
                f"`forecast` lacks rows of {listing(ids[rows[lacking]])}. "
                f"Add them, or drop the whole level {name!r}."
            )
