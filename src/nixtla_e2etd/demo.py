"""The demo: backtest on real grocery sales beside a baseline, and plot some forecasts."""

import time
from pathlib import Path

import pandas as pd
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

from .datasets import GROCERY_SPEC, load_grocery
from .evaluation import backtest
from .files.writer import replacing
from .forecaster import E2EForecaster
from .hierarchy.spec import TOTAL

_HORIZON = 28
_WINDOWS = 3
_LAST_DAY = "2017-12-10"  # one year of history cannot teach a model Christmas


def run_demo(out: Path) -> None:
    sales = load_grocery()
    sales = sales[sales["ds"] <= _LAST_DAY]
    forecaster, start = E2EForecaster(GROCERY_SPEC), time.perf_counter()
    losses = backtest(forecaster, sales, _HORIZON, _WINDOWS).set_index("level")
    print(
        f"Backtested {_WINDOWS} windows of {_HORIZON} days in {time.perf_counter() - start:.1f} s."
    )
    losses.loc["mean"] = losses.mean()
    print("Scaled pinball loss (lower is better); S-empD is the past sales on the same weekday:")
    print(losses.rename_axis(None).round(3))
    figure = _plot(sales, forecaster.cross_validation(sales, _HORIZON, level=[80, 95]))
    with replacing(out) as draft:
        figure.savefig(draft, format=out.suffix[1:] or "png")
    print(f"Wrote {out}.")


def _best_seller(sales: pd.DataFrame, level: list[str]) -> tuple[str, pd.Series]:
    """The id and the daily units of the level's largest series."""
    keys = sales.groupby(level)["y"].sum().nlargest(1).index.to_frame().iloc[0] if level else {}
    own = sales[(sales[level] == [keys[column] for column in level]).all(axis=1)]
    daily = own.groupby("ds")["y"].sum().asfreq("D", fill_value=0)
    return "/".join(keys[column] for column in level) or TOTAL, daily


def _plot(sales: pd.DataFrame, forecast: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 8), layout="constrained")
    panels = figure.subplots(len(GROCERY_SPEC), sharex=True)
    for axes, level in zip(panels, GROCERY_SPEC, strict=True):
        name, daily = _best_seller(sales, level)
        own = forecast[forecast["unique_id"] == name]
        axes.plot(daily.iloc[-3 * _HORIZON :], color="black", linewidth=1, label="sales")
        axes.plot(own["ds"], own["E2ETopDown"], color="C0", label="forecast")
        for width, alpha in ((80, 0.35), (95, 0.15)):
            ends = own[f"E2ETopDown-lo-{width}"], own[f"E2ETopDown-hi-{width}"]
            axes.fill_between(own["ds"], *ends, color="C0", alpha=alpha, lw=0, label=f"{width}%")
        axes.set_title(name, parse_math=False)  # "$" in a key is a dollar
        axes.set_ylabel("units")
        axes.xaxis.set_major_formatter(DateFormatter("%d %b"))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
