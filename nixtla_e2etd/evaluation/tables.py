"""Scores by window, level, step and quantile, as a frame of means over some of those."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ..frames.sales.rows import Sales
from .forecasts import Forecasts
from .pinball import mean_of_known


def check_by(by: str | Sequence[str], point_name: str) -> list[str]:
    by = [by] if isinstance(by, str) else list(by)
    axes = ["cutoff", "level", "horizon", point_name]
    if not set(by) <= set(axes) or len(set(by)) < len(by):
        raise ValueError(f"`by` must hold distinct names out of {axes}; got {by}.")
    return by


def tabulate(
    sales: Sales,
    forecasts: Forecasts,
    by: str | Sequence[str],
    point_name: str,
    points: list[float],
    score: Callable[[str, float], np.ndarray],
) -> Any:
    """Tabulate `score(model, point)`, an array by window, level and step."""
    backend, lengths = forecasts.frame.implementation, forecasts.sums.lengths
    dates = sales.timeline.column(0, int(lengths[-1]))[lengths - 1]
    labels = {
        "cutoff": dates.to_list(),
        "level": list(sales.hierarchy.levels),
        "horizon": list(range(1, forecasts.shape[-1] + 1)),
        point_name: points,
    }
    by = check_by(by, point_name)
    scores = {
        model: np.stack([score(model, point) for point in points], axis=-1)
        for model in forecasts.columns
    }
    table = nw.from_dict(_means_by(scores, labels, by), backend=backend)
    if "cutoff" in by and dates.dtype.is_temporal():
        table = table.with_columns(nw.col("cutoff").cast(dates.dtype))
    return table.to_native()


def _means_by(
    scores: Mapping[str, np.ndarray], labels: Mapping[str, list[Any]], by: list[str]
) -> dict[str, Any]:
    """Columns of labels and of each model's mean over the other axes, where it has one."""
    kept = [list(labels).index(name) for name in by]
    shape = [len(labels[name]) for name in by]
    means = {
        model: mean_of_known(
            np.moveaxis(values, kept, range(len(kept))).reshape(int(np.prod(shape)), -1), axis=1
        )
        for model, values in scores.items()
    }
    scored = np.flatnonzero(~np.isnan(next(iter(means.values()))))
    places = np.unravel_index(scored, shape) if by else ()
    keys = {name: [labels[name][i] for i in at] for name, at in zip(by, places, strict=True)}
    return keys | {model: values[scored] for model, values in means.items()}
