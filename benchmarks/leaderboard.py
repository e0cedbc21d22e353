"""Five retail tasks of fev-bench, beside the best published scores. Prints Markdown.

References:
    Shchur et al. (2025), "fev-bench: a realistic benchmark for time series forecasting". The
    scores are those of its repository, autogluon/fev.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import public_data
from league_methods import mean_and_quantiles
from markdown_tables import markdown
from panel import Panel, Window
from public_data import Definition

DECILES = np.arange(1, 10) / 10
_ROSSMANN = "open", "promo", "school", "holiday"


class Task(NamedTuple):
    """With the best of 30 published models, its loss, and that of Chronos-2."""

    definition: Definition
    best: str
    best_loss: float
    chronos_loss: float


TASKS = {
    "hierarchical_sales_1D": Task(
        Definition("brand > item", "D", 7, 28, 10, 28), "TiRex", 0.55561, 0.57148
    ),
    "hierarchical_sales_1W": Task(
        Definition("brand > item", "W-WED", 52, 13, 10, 13), "Toto-2.0-1B", 0.36451, 0.36486
    ),
    "walmart": Task(
        Definition("dept x store", "W-FRI", 52, 39, 1, 39, ("holiday",)),
        "Chronos-2",
        0.07393,
        0.07393,
    ),
    "rossmann_1D": Task(
        Definition("type > store", "D", 7, 48, 10, 48, _ROSSMANN), "TabPFN-TS", 0.07936, 0.09545
    ),
    "rossmann_1W": Task(
        Definition("type > store", "W-SUN", 52, 13, 8, 13, _ROSSMANN), "TabPFN-TS", 0.06594, 0.08024
    ),
}


def path(data: Path, name: str) -> Path:
    return data / "leaderboard" / f"{name}.parquet"


def weighted_quantile_loss(window: Window, forecast: np.ndarray) -> float:
    """Of the bottom series, from (series, h, `DECILES`). Null actuals are left out."""
    actual = window.panel.bottom[:, window.start : window.start + window.h]
    known = ~np.isnan(actual)
    shortfall = actual[known][:, None] - forecast[-len(actual) :][known]
    return 2 * (shortfall * (DECILES - (shortfall < 0))).mean() / actual[known].mean()


def task_loss(data: Path, name: str, **options: Any) -> float:
    """`options` are for `E2EForecaster`."""
    task = TASKS[name].definition
    panel = Panel(pd.read_parquet(public_data.require(path(data, name))), task)
    # Not `panel.windows()`, which leaves out those with a short history.
    starts = len(panel.dates) - task.h - task.step_size * np.arange(task.n_windows)
    windows = [Window(panel, start) for start in starts]
    forecasts = (mean_and_quantiles("default", own, DECILES, **options) for own in windows)
    return np.mean(
        [
            weighted_quantile_loss(own, found[..., 1:])
            for own, found in zip(windows, forecasts, strict=True)
        ]
    )


def standings(losses: dict[str, float]) -> str:
    ratios = {name: loss / TASKS[name].best_loss for name, loss in losses.items()}
    rows = {
        name: [
            f"{loss:.4f}",
            f"{task.chronos_loss:.4f}",
            f"{task.best_loss:.4f} ({task.best})",
            f"{ratios[name]:.3f}",
        ]
        for name, loss in losses.items()
        for task in [TASKS[name]]
    }
    rows["geometric mean"] = ["", "", "", f"{np.exp(np.log([*ratios.values()]).mean()):.3f}"]
    columns = ["ours", "Chronos-2", "the best published", "ours over the best"]
    return markdown(pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("task"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    public_data.add_data_flag(parser)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--member", action="append", help="as in chronos-2")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(standings({name: task_loss(args.data, name, members=args.member) for name in args.tasks}))


if __name__ == "__main__":
    main()
