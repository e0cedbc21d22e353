"""The demo: backtest on real grocery sales beside a baseline, and plot some forecasts."""

import time
from pathlib import Path

from ..datasets import GROCERY_SPEC, load_grocery
from ..evaluation import backtest
from ..forecaster import E2EForecaster
from ..plotting import plot_forecast
from .files.writer import replacing

_HORIZON = 28
_WINDOWS = 3
_LAST_DAY = "2017-12-10"  # one year of history cannot teach a model Christmas


def run_demo(out: Path) -> None:
    sales = load_grocery()
    sales = sales[sales["ds"] <= _LAST_DAY]
    forecaster, start = E2EForecaster(GROCERY_SPEC, holidays="US"), time.perf_counter()
    losses = backtest(forecaster, sales, _HORIZON, _WINDOWS).set_index("level")
    print(
        f"Backtested {_WINDOWS} windows of {_HORIZON} days in {time.perf_counter() - start:.1f} s."
    )
    losses.loc["mean"] = losses.mean()
    print("Scaled pinball loss (lower is better); S-empD is the past sales on the same weekday:")
    print(losses.rename_axis(None).round(3))
    window = forecaster.cross_validation(sales, _HORIZON, level=[80, 95])
    figure = plot_forecast(forecaster.fit(sales[sales["ds"] < window["ds"].min()]), window)
    with replacing(out) as draft:
        figure.savefig(draft, format=out.suffix[1:] or "png")
    print(f"Wrote {out}.")
