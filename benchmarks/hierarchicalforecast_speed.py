"""hierarchicalforecast's usual pipeline beside ours, on growing slices of M5's items."""

import argparse
import multiprocessing
import os
import resource
import signal
import time
import warnings

import m5_data
import pandas as pd
from hierarchicalforecast.core import HierarchicalReconciliation
from hierarchicalforecast.methods import BottomUp, MinTrace
from hierarchicalforecast.utils import aggregate
from statsforecast import StatsForecast
from statsforecast.models import AutoETS

from nixtla_e2etd import E2EForecaster

HORIZON, LEVEL = 28, [80, 95]


def usual_pipeline(df: pd.DataFrame) -> None:
    """Print each stage as it ends, so that a failure shows how far it came."""
    start = time.perf_counter()

    def lap(stage: str) -> None:
        nonlocal start
        print(f"  {stage}: {time.perf_counter() - start:.1f} s", flush=True)
        start = time.perf_counter()

    Y_df, S_df, tags = aggregate(
        df.assign(total="total"), [["total", *level] for level in m5_data.SPEC]
    )
    lap("aggregate")
    models = StatsForecast([AutoETS(7)], "D", n_jobs=2)
    Y_hat_df = models.forecast(HORIZON, Y_df, level=LEVEL, fitted=True)
    fitted = models.forecast_fitted_values()
    lap("AutoETS")
    for reconciler in (BottomUp(), MinTrace("mint_shrink")):
        HierarchicalReconciliation([reconciler]).reconcile(Y_hat_df, tags, S_df, fitted, LEVEL)
        lap(type(reconciler).__name__)


def limited_pipeline(df: pd.DataFrame, gib: int) -> None:
    os.setpgrp()  # so that its workers can be stopped with it
    resource.setrlimit(resource.RLIMIT_AS, (gib * 2**30, gib * 2**30))
    usual_pipeline(df)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    m5_data.add_data_flag(parser)
    parser.add_argument("--items", type=int, nargs="+", default=[10, 30, 100, 300, 1000, 3049])
    parser.add_argument("--days", type=int, default=112)
    parser.add_argument("--seconds", type=int, default=900, help="its time limit on a slice")
    parser.add_argument("--gib", type=int, default=20, help="its memory limit")
    args = parser.parse_args()
    warnings.simplefilter("ignore")

    df = m5_data.load(args.data, 1913).df.drop(columns="price")
    df = df[df["ds"] > df["ds"].max() - pd.Timedelta(days=args.days)]
    items, still_runs = df["item_id"].drop_duplicates().sample(frac=1, random_state=0), True
    for count in args.items:
        rows = df[df["item_id"].isin(items[:count])].astype(dict.fromkeys(m5_data.KEYS, str))
        model, start = E2EForecaster(m5_data.SPEC, progress=False), time.perf_counter()
        model.forecast(rows, HORIZON, LEVEL)
        print(f"{10 * count:,} bottom series, {len(model.S_):,} in all")
        print(f"  E2EForecaster: {time.perf_counter() - start:.1f} s", flush=True)
        if still_runs:
            process = multiprocessing.get_context("fork").Process(
                target=limited_pipeline, args=(rows, args.gib)
            )
            process.start()
            process.join(args.seconds)
            if process.is_alive():
                os.killpg(process.pid, signal.SIGKILL)
                print(f"  hierarchicalforecast was stopped after {args.seconds} s")
            still_runs = process.exitcode == 0


if __name__ == "__main__":
    main()
