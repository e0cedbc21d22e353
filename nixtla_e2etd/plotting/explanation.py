"""The parts of one series' forecast: stacked over time, and as a waterfall."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ..frames.calendars.timeline import read_times
from ..frames.columns import as_frame, as_text, is_number, numbers
from ..frames.host.aggregated import rows_of
from ..frames.output.forecasts import MODEL
from ..planning.explain import BASELINE
from .labels import literal

_NEGLIGIBLE = 1e-4  # of the forecast: a smaller part is not drawn


def _parts(explanation: Any, unique_id: str | None) -> tuple[str, pd.Series, pd.DataFrame]:
    """One series' id, its mean and its parts, by time."""
    frame = as_frame(explanation, "explanation")
    if not {MODEL, BASELINE} <= set(frame.columns):
        raise ValueError("`explanation` must be a frame from `E2EForecaster.explain`.")
    place, id_col = frame.columns.index(MODEL), frame.columns[0]
    ids = as_text(frame[id_col])
    known = pd.unique(ids)
    chosen = known[0 if unique_id is None else rows_of(known, [unique_id], "unique_id")[0]]
    frame = frame.filter(nw.new_series("own", ids == chosen, backend=frame.implementation))
    codes, times = read_times(frame, frame.columns[place - 1], "explanation")
    names = [name for name in frame.columns[place:] if is_number(frame[name])]
    parts = pd.DataFrame(
        {name: numbers(frame, name, "explanation") for name in names}, times[codes]
    )
    mean = parts.pop(MODEL)
    is_shown = (parts.abs().sum() > _NEGLIGIBLE * mean.abs().sum()) | (parts.columns == BASELINE)
    return chosen, mean.sort_index(), parts.loc[:, is_shown].sort_index()


def plot_explanation(explanation: Any, unique_id: str | None = None) -> Figure:
    """One series' parts as stacked bars over time, with losses below zero, and its mean.

    Args:
        explanation: A frame from `E2EForecaster.explain`.
        unique_id: The series; by default the frame's first.
    """
    name, mean, parts = _parts(explanation, unique_id)
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes, times = figure.subplots(), mean.index
    width = 0.85 * (times[1:] - times[:-1]).min() if len(times) > 1 else 0.8
    above, below = np.zeros((2, len(times)))
    for part, values in parts.items():
        color = "lightgrey" if part == BASELINE else None
        start = np.where(values < 0, below, above)
        axes.bar(times, values, width, start, label=literal(part), color=color)
        above, below = above + values.clip(lower=0), below + values.clip(upper=0)
    axes.plot(times, mean, color="black", marker=".", linewidth=1, label="all parts")
    axes.set_title(literal(name))
    if isinstance(times, pd.DatetimeIndex):
        axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator(), show_offset=False))
    figure.legend(loc="outside lower center", ncols=min(parts.shape[1] + 1, 6), frameon=False)
    return figure


def plot_waterfall(explanation: Any, unique_id: str | None = None) -> Figure:
    """From one series' baseline to its forecast, part by part, over all the frame's dates.

    Args:
        explanation: A frame from `E2EForecaster.explain`.
        unique_id: The series; by default the frame's first.
    """
    name, mean, parts = _parts(explanation, unique_id)
    sums = parts.sum()
    sizes, starts = np.r_[sums, mean.sum()], np.r_[sums.cumsum() - sums, 0]
    colors = ["grey", *("tab:green" if own >= 0 else "tab:red" for own in sizes[1:-1]), "tab:blue"]
    figure = Figure(figsize=(max(5, 1.2 * len(sizes)), 4), layout="constrained")
    axes = figure.subplots()
    bars = axes.bar(range(len(sizes)), sizes, 0.7, starts, color=colors)
    for bar in bars[1:-1]:  # or the axis would end at the highest start
        bar.sticky_edges.y.clear()
    digits = 0 if np.abs(sizes).max() >= 100 else 2
    signs = ["", *"+" * (len(sizes) - 2), ""]
    axes.bar_label(
        bars,
        [f"{own:{sign},.{digits}f}" for own, sign in zip(sizes, signs, strict=True)],
        padding=2,
    )
    axes.set_xticks(range(len(sizes)), [*map(literal, sums.index), "all parts"])
    axes.set(title=literal(name), ymargin=0.1)
    return figure
