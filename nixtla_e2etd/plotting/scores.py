"""Accuracy and calibration by level."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from matplotlib.figure import Figure

from ..frames.columns import Frame, as_frame, numbers
from .labels import literal


def _scores(
    table: Any, name: str, source: str, keys: list[str]
) -> tuple[Frame, list[str], list[str]]:
    """The table, its levels and its models."""
    frame = as_frame(table, name)
    if not set(keys) <= set(frame.columns):
        raise ValueError(f"`{name}` needs the columns {keys}. Pass the frame from `{source}`.")
    if len(frame.unique(keys)) < len(frame):
        raise ValueError(
            f"`{name}` must have one row for each {' and '.join(keys)}: score it with by={keys}."
        )
    return (
        frame,
        list(dict.fromkeys(frame["level"].to_list())),
        [c for c in frame.columns if c not in keys],
    )


def plot_accuracy(losses: Any) -> Figure:
    """Each model's loss by level, as bars.

    Args:
        losses: A frame from `backtest` or `Scorer.wspl`, by level.
    """
    frame, levels, models = _scores(losses, "losses", "Scorer.wspl", ["level"])
    figure = Figure(
        figsize=(8, 1.2 + len(levels) * (0.15 + 0.2 * len(models))), layout="constrained"
    )
    axes, height = figure.subplots(), 0.8 / len(models)
    for number, model in enumerate(models):
        places = np.arange(len(levels)) + (number - (len(models) - 1) / 2) * height
        bars = axes.barh(places, numbers(frame, model, "losses"), height, label=literal(model))
        axes.bar_label(bars, fmt="%.3f", padding=2, fontsize=8)
    axes.set_yticks(range(len(levels)), map(literal, levels))
    axes.set(xlabel="scaled pinball loss (lower is better)", xmargin=0.1)
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=len(models), frameon=False)
    return figure


def plot_calibration(exceedance: Any) -> Figure:
    """How often sales stayed at or below each quantile, by level. The diagonal is ideal.

    Slow sellers lie above it at low quantiles even when the forecast is right: they often sell
    nothing, and a quantile cannot be less.

    Args:
        exceedance: A frame from `Scorer.exceedance`, by level and quantile.
    """
    frame, levels, models = _scores(
        exceedance, "exceedance", "Scorer.exceedance", ["level", "quantile"]
    )
    width = min(len(levels), 4)
    height = -(-len(levels) // width)
    figure = Figure(figsize=(0.6 + 2.5 * width, 0.9 + 2.5 * height), layout="constrained")
    panels = figure.subplots(height, width, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, level in zip(panels, levels, strict=False):
        own = frame.filter(nw.col("level") == level).sort("quantile")
        axes.plot([0, 1], [0, 1], color="grey", linestyle="--", linewidth=1)
        for model in models:
            axes.plot(
                own["quantile"].to_numpy(),
                1 - numbers(own, model, "exceedance"),
                marker=".",
                label=literal(model),
            )
        axes.set_title(literal(level), fontsize=9)
    for axes in panels[len(levels) :]:
        axes.remove()
    figure.supxlabel("quantile", fontsize=10)
    figure.supylabel("share of sales at or below it", fontsize=10)
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=len(models),
        frameon=False,
    )
    return figure
