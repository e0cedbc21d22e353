"""Compare e2eTD, the paper's baselines and hierarchicalforecast on five public data sets."""

import argparse
import tempfile
from pathlib import Path

import hierarchicalforecast_runs
import pandas as pd
import public_data
from markdown_tables import loss_table
from public_data import BASELINES, Definition, level_name

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.evaluation import Scorer, backtest

SETS = ["pasta", "online_retail", "pbs", "tourism", "carparts"]
METHODS = ["default", "paper", *BASELINES, *hierarchicalforecast_runs.RECONCILERS]


def own_losses(df: pd.DataFrame, data: Definition, method: str, n_jobs: int) -> pd.Series:
    """The loss by level of e2eTD or a baseline. The baselines take the paper's settings."""
    forecaster = E2EForecaster(
        data.spec,
        data.freq,
        reconciler=None if method == "default" else E2ETopDown.paper(),
        exog_vars=data.exog_vars,
        n_jobs=n_jobs,
    )
    baselines = [method] if method in BASELINES else []
    table = backtest(forecaster, df, data.h, data.n_windows, data.step_size, baselines)
    return table.set_index("level").iloc[:, -1]


def report(name: str, args: argparse.Namespace, cache: Path) -> pd.Series:
    """Print one data set's table, and return each method's mean over levels."""
    df, data = public_data.load(args.data, name), public_data.DEFINITIONS[name]
    scorer, limits = (
        Scorer(df, data.spec, data.freq),
        hierarchicalforecast_runs.Limits(args.seconds, args.gib),
    )
    losses, notes = {}, []

    def by_level(frame: pd.DataFrame) -> pd.Series:
        return scorer.wspl(frame).set_index("level").iloc[:, 0]

    for method in args.methods:
        if method not in hierarchicalforecast_runs.RECONCILERS:
            losses[method] = own_losses(df, data, method, args.n_jobs)
            continue
        for intervals in args.intervals:
            label = f"{method} ({intervals})"
            try:
                frame = hierarchicalforecast_runs.cross_validation(
                    name, df, data, method, intervals, cache, limits
                )
                losses[label] = by_level(frame)
            except hierarchicalforecast_runs.DidNotFinish as reason:
                losses[label] = pd.Series(dtype=float)
                notes.append(f"- {label} did not finish: {reason}.")
    levels = [level_name(level) for level in data.spec]
    table = pd.DataFrame(losses, index=pd.Index(levels, name="level"))
    print(f"### {name}\n\n{data.n_windows} windows of {data.h} steps, {data.step_size} apart.\n")
    print(loss_table(table), *(["\n".join(notes)] if notes else []), "", sep="\n\n", flush=True)
    return table.mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    public_data.add_data_flag(parser)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--n-jobs", type=int, default=-1, help="threads for e2eTD")
    rivals = parser.add_argument_group("AutoETS with BottomUp or MinTrace")
    intervals = ["normality", "bootstrap"]
    rivals.add_argument("--intervals", nargs="+", choices=intervals, default=intervals)
    rivals.add_argument("--cache", type=Path, help="a folder that keeps their results between runs")
    limits = hierarchicalforecast_runs.Limits()
    rivals.add_argument("--seconds", type=int, default=limits.cpu_seconds, help="CPU time a window")
    rivals.add_argument("--gib", type=int, default=limits.memory_gib, help="the memory limit")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        means = {name: report(name, args, args.cache or Path(scratch)) for name in args.sets}
    print("### Mean over levels\n")
    print(loss_table(pd.DataFrame(means).T.rename_axis("data"), mean=False))


if __name__ == "__main__":
    main()
