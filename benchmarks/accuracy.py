"""Compare e2eTD, the paper's baselines and hierarchicalforecast on five public data sets."""

import argparse
import tempfile
from pathlib import Path

import host_runs
import pandas as pd
import public_data
from m5_data import QUANTILES
from markdown_tables import loss_table
from public_data import DataSet

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.evaluation import Scorer
from nixtla_e2etd.evaluation.rolling import baseline_windows
from nixtla_e2etd.frames.windows import window_starts
from nixtla_e2etd.hierarchy.spec import level_name

METHODS = ["default", "paper", "empD", "S-empD", "WLS", "Long", *host_runs.RECONCILERS]


def forecast(data: DataSet, method: str, n_jobs: int) -> pd.DataFrame:
    """All windows by e2eTD or a baseline. The baselines take the paper's settings."""
    forecaster = E2EForecaster(
        data.spec,
        data.freq,
        reconciler=None if method == "default" else E2ETopDown.paper(),
        exog_vars=data.exog_vars,
        n_jobs=n_jobs,
    )
    windows = data.h, data.n_windows, data.step_size
    if method in ("default", "paper"):
        return forecaster.cross_validation(data.df, *windows, quantiles=QUANTILES)
    inputs = forecaster._read(data.df, None, None, None, {})
    starts = window_starts(inputs.sales.timeline.length, *windows)
    return baseline_windows(forecaster, method, inputs, starts, data.h, QUANTILES)


def report(name: str, args: argparse.Namespace, cache: Path) -> pd.Series:
    """Print one data set's table, and return each method's mean over levels."""
    data = public_data.load(args.data, name)
    scorer, limits = Scorer(data.df, data.spec, data.freq), host_runs.Limits(args.seconds, args.gib)
    losses, notes = {}, []

    def by_level(frame: pd.DataFrame) -> pd.Series:
        return scorer.wspl(frame).set_index("level").iloc[:, 0]

    for method in args.methods:
        if method not in host_runs.RECONCILERS:
            losses[method] = by_level(forecast(data, method, args.n_jobs))
            continue
        for intervals in args.intervals:
            label = f"{method} ({intervals})"
            try:
                frame = host_runs.cross_validation(name, data, method, intervals, cache, limits)
                losses[label] = by_level(frame)
            except host_runs.DidNotFinish as reason:
                losses[label] = pd.Series(dtype=float)
                notes.append(f"- {label} did not finish: {reason}.")
    levels = [level_name(level) for level in data.spec]
    table = pd.DataFrame(losses, index=pd.Index(levels, name="level"))
    print(f"### {name}\n\n{data.n_windows} windows of {data.h} steps, {data.step_size} apart.\n")
    print(loss_table(table), *(["\n".join(notes)] if notes else []), "", sep="\n\n", flush=True)
    return table.mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of Parquet files")
    parser.add_argument("--sets", nargs="+", choices=public_data.NAMES, default=public_data.NAMES)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--n-jobs", type=int, default=-1, help="threads for e2eTD")
    host = parser.add_argument_group("AutoETS with BottomUp or MinTrace")
    intervals = ["normality", "bootstrap"]
    host.add_argument("--intervals", nargs="+", choices=intervals, default=intervals)
    host.add_argument("--cache", type=Path, help="a folder that keeps their results between runs")
    limits = host_runs.Limits()
    host.add_argument("--seconds", type=int, default=limits.cpu_seconds, help="CPU time a window")
    host.add_argument("--gib", type=int, default=limits.memory_gib, help="the memory limit")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        means = {name: report(name, args, args.cache or Path(scratch)) for name in args.sets}
    print("### Mean over levels\n")
    print(loss_table(pd.DataFrame(means).T.rename_axis("data"), mean=False))


if __name__ == "__main__":
    main()
