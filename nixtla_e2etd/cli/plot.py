"""The chart of --plot."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.notices import muted
from ..forecaster import E2EForecaster, fitted_model
from ..frames.sales.rows import Sales
from .files.optional import require
from .files.writer import replacing

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_LEVELS = [80, 95]
_FEWEST_PANELS = 5


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"--plot must end in {', '.join(_SUFFIXES)}; got {path.name!r}.")
    require("matplotlib", "--plot").use("agg")  # whatever the user's settings, cron has no display


def largest(sales: Sales) -> list[str]:
    """The largest series of each level, and in a short list more of the bottom's."""
    hierarchy = sales.hierarchy
    volume = hierarchy.S @ np.nansum(sales.history, axis=1, dtype=np.float64)
    rows = [own[volume[own].argmax()] for own in hierarchy.levels.values()]
    bottom = hierarchy.bottom[np.argsort(-volume[hierarchy.bottom], kind="stable")]
    rows += [row for row in bottom[:_FEWEST_PANELS] if row not in rows]
    return list(hierarchy.ids[rows[: max(_FEWEST_PANELS, len(hierarchy.levels))]])


def write_plot(model: E2EForecaster, forecast: Any, args: Namespace, asked: dict[str, Any]) -> None:
    from ..plotting import plot_forecast

    ids = largest(fitted_model(model).inputs.sales)
    if not args.level:  # a mean alone would hide how little is known
        with muted():
            forecast = model.predict(args.h, _LEVELS, cumulative=args.cumulative, ids=ids, **asked)
    figure = plot_forecast(
        model,
        forecast,
        ids,
        period=args.period or False,
        cumulative=args.cumulative,
        value=asked["value"],
    )
    with replacing(args.plot) as draft:
        figure.savefig(draft, format=args.plot.suffix[1:].lower())
