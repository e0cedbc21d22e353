"""Fan charts of forecasts, after their history."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from utilsforecast.plotting import plot_series

from ..core.errors import InputTypeError
from ..core.settings import whole_number
from ..evaluation.sums import Sums, read_sums, stated_sums
from ..forecaster import E2EForecaster, fitted_model
from ..frames.calendars.timeline import read_times
from ..frames.columns import as_frame, as_text, distinct, numbers
from ..frames.host.aggregated import SUMMARY_COLUMN, model_columns, rows_of, with_point_forecasts
from ..frames.ids import find_ids
from ..frames.questions.request import known_prices
from ..frames.sales.rows import Sales
from ..history.anomalies import Anomalies
from ..pipeline.anomalies import list_anomalies
from .labels import literal

_FEW_SERIES = 8  # their panels fit a page
_MARKERS = {"one-off": "x", "large order": "^", "stock-out": "v", "break": "D", "reversal": "+"}


def plot_forecast(
    model: E2EForecaster,
    forecast: Any,
    ids: Sequence[str] | None = None,
    history: int | None = None,
    *,
    period: str | bool | None = None,
    cumulative: bool | None = None,
    anomalies: bool = True,
    value: bool | None = None,
) -> Figure:
    """A fan chart of each chosen series, after its history.

    The history is summed as the forecast is: to its periods, and for running totals anew over
    each stretch as long as the horizon.

    Args:
        model: The fitted forecaster, which knows the history of every level.
        forecast: A frame from its `predict` or `cross_validation`. A target column is drawn too.
        ids: The series. By default the largest of each level, or all if `forecast` has a few.
        history: How many past steps or periods to show. By default twice the horizon.
        period: That of `predict`, or False for none. By default it is read off the frame.
        cumulative: Likewise.
        anomalies: Mark the steps or periods in which `model.anomalies()` lists the series.
        value: That of `predict`. A pandas frame shows it by itself.
    """
    if not isinstance(model, E2EForecaster):
        raise InputTypeError(
            f"`model` must be the fitted E2EForecaster; got {type(model).__name__}."
        )
    if history is not None:
        whole_number("history", history, 0)
    sales = fitted_model(model).inputs.sales
    names, hierarchy = sales.names, sales.hierarchy
    frame = with_point_forecasts(as_frame(forecast, "forecast", [names.id, names.time]))
    codes, values = distinct(frame, names.id, "forecast")
    series = find_ids(hierarchy.ids, as_text(values))[codes]
    ids = list(hierarchy.ids[_default_rows(sales, series)]) if ids is None else ids
    rows = rows_of(hierarchy.ids, ids, "ids")
    place = pd.Index(rows).get_indexer(series)
    if (place < 0).all():
        raise ValueError(f"`forecast` has no rows for {list(ids) or 'the series of `model`'}.")
    models, known = model_columns(frame, names), frame[np.flatnonzero(series >= 0)]
    centre, attrs = numbers(known, models[0], "forecast"), stated_sums(forecast)
    sums = read_sums(known, sales, series[series >= 0], centre, attrs, period, cumulative)
    frame = frame[np.flatnonzero(place >= 0)]
    codes, times = read_times(frame, names.time, "forecast")
    ends = [match for match in map(SUMMARY_COLUMN.fullmatch, frame.columns) if match and match[2]]
    paired: list[Any] = [
        m[3]
        for m in ends
        if m[1] == models[0] and m[2] == "lo" and f"{m[1]}-hi-{m[3]}" in frame.columns
    ]
    columns = [
        *models,
        *(m[0] for m in ends),
        *([names.target] if names.target in frame.columns else []),
    ]
    ahead = pd.DataFrame(
        {"series": place[place >= 0], "ds": times[codes]}
        | {c: numbers(frame, c, "forecast") for c in columns}
    )

    if (attrs or {}).get("value") if value is None else value:
        prices = known_prices(fitted_model(model).inputs, 0, sales.timeline.length)
        sales = replace(sales, history=sales.history * np.nan_to_num(prices))
    past = _history(sales, rows, sums, history or 2 * len(times))
    # Given axes of ours, `plot_series` would close the user's current figure. So move its own.
    figure: Figure = plot_series(
        past,
        ahead,
        max_ids=len(rows),
        plot_random=False,
        models=models,
        level=sorted(paired, key=float) or None,
        id_col="series",
        target_col=names.target,
    )
    figure.set_size_inches(9, 0.6 + 1.9 * len(rows))
    figure.set_layout_engine("constrained")
    panels, grid = figure.axes[: len(rows)], figure.add_gridspec(len(rows), 1)
    for spare in figure.axes[len(rows) :]:
        spare.remove()
    for number, (axes, name) in enumerate(zip(panels, ids, strict=True)):
        axes.set_subplotspec(grid[number])
        axes.set(title=literal(name), xlabel=None, ylabel=literal(names.target))
        axes.lines[0].set(color="black", linewidth=1)
        axes.tick_params(axis="x", labelrotation=0)
        if sales.timeline.has_dates:
            axes.xaxis.set_major_formatter(
                ConciseDateFormatter(AutoDateLocator(), show_offset=False)
            )
    if anomalies:
        marks = _marks(list_anomalies(fitted_model(model).fit), sales, rows, sums, past)
        _draw_marks(panels, marks, names.target)
    found = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in panels)
    handles = {label: handle for pairs in found for handle, label in pairs}
    figure.legends.clear()
    labels = [
        f"{label.rpartition('_level_')[2]}%" if "_level_" in label else literal(label)
        for label in handles
    ]
    figure.legend(
        handles.values(),
        labels,
        loc="outside lower center",
        ncols=min(len(labels), 7),
        frameon=False,
    )
    return figure


def _marks(
    found: Anomalies, sales: Sales, rows: np.ndarray, sums: Sums, past: pd.DataFrame
) -> pd.DataFrame:
    """The rows of `past` that hold an anomaly, with its "kind"."""
    spans = sums.before(sales.timeline, 0)
    span = np.searchsorted(spans.edges, found.positions, "right") - 1
    series = pd.Index(rows).get_indexer(found.rows)
    kept = (series >= 0) & (span >= 0) & (span < len(spans.starts))
    marks = {"series": series[kept], "ds": spans.starts[span[kept]], "kind": found.kinds[kept]}
    return past.merge(pd.DataFrame(marks).drop_duplicates(), on=["series", "ds"])


def _draw_marks(panels: Sequence[Axes], marks: pd.DataFrame, target: str) -> None:
    for (number, kind), own in marks.groupby(["series", "kind"]):
        style = {"marker": _MARKERS.get(kind, "o"), "color": "tab:red", "zorder": 3}
        panels[number].scatter(own["ds"], own[target], 24, label=kind, **style)


def _default_rows(sales: Sales, series: np.ndarray) -> np.ndarray:
    """Among the rows of S that a forecast holds, which are -1 for other ids."""
    hierarchy, held = sales.hierarchy, pd.unique(series[series >= 0])
    if len(held) < len(hierarchy.ids) and len(held) <= _FEW_SERIES:
        return held
    volume = hierarchy.S @ np.nansum(sales.history, axis=1, dtype=np.float64)
    levels = (np.intersect1d(rows, held) for rows in hierarchy.levels.values())
    return np.array([rows[volume[rows].argmax()] for rows in levels if len(rows)])


def _history(sales: Sales, rows: np.ndarray, sums: Sums, count: int) -> pd.DataFrame:
    """The last `count` steps or whole periods before the forecast, summed as it is."""
    spans, h = sums.before(sales.timeline, 0), int(sums.step.max()) + 1
    if not len(spans.starts):  # `plot_series` takes its panels from the history
        unknown = {"ds": sums.spans.starts[sums.first[0]], sales.names.target: np.nan}
        return pd.DataFrame({"series": np.arange(len(rows))} | unknown)
    shown = min(count, len(spans.starts))
    needed = min(-(-count // h) * h if sums.cumulative else count, len(spans.starts))
    spans = spans.between(spans.edges[-needed - 1], spans.edges[-1])
    values = sales.hierarchy.S[rows] @ spans.sums(sales.history)
    if sums.cumulative:  # a stretch that began before the history has no running totals
        padded = np.pad(values, ((0, 0), (-needed % h, 0)), constant_values=np.nan)
        values = padded.reshape(len(rows), -1, h).cumsum(axis=2).reshape(padded.shape)
    return pd.DataFrame(
        {
            "series": np.repeat(np.arange(len(rows)), shown),
            "ds": spans.starts[np.tile(np.arange(needed - shown, needed), len(rows))],
            sales.names.target: values[:, values.shape[1] - shown :].ravel(),
        }
    )
