"""Speed and memory with the defaults. Each ratio is taken within one run; run nothing beside it."""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

import generated
import m5
import m5_data
import numpy as np
import pandas as pd
import public_data
from public_data import add_data_flag

from nixtla_e2etd import E2EForecaster, E2ETopDown

LEVEL, HORIZON, SAMPLES = [50, 67, 95, 99], 28, 2000
REPEATS = {"m5": 5, "walmart": 5, "favorita": 3, "chain": 1, "scaling": 5, "startup": 3}
SMALL_JOB = """
import numpy as np, pandas as pd
from nixtla_e2etd import E2EForecaster
index = pd.MultiIndex.from_product([list("ABCD"), range(25), pd.date_range("2024", periods=365)])
df = pd.DataFrame({"y": np.random.default_rng(0).poisson(2, len(index))}, index)
df = df.reset_index(names=["store", "item", "ds"])
E2EForecaster([[], ["store"], ["store", "item"]]).forecast(df, 28, level=[80, 95])
"""


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def python(*arguments: object, **environment: str) -> Callable[[], object]:
    command = [sys.executable, "-W", "ignore", *map(str, arguments)]
    return lambda: subprocess.run(command, check=True, env=os.environ | environment)


def upper_series(upper_df: pd.DataFrame) -> pd.DataFrame:
    """M5's 154 upper series, in statsforecast's shape."""
    frames = []
    for keys in m5_data.SPEC[:9]:
        sums = upper_df.groupby([*keys, "ds"], observed=True, as_index=False)["y"].sum()
        ids = sums[keys].astype(str).agg("/".join, axis=1) if keys else "total"
        frames.append(sums[["ds", "y"]].assign(unique_id=ids))
    return pd.concat(frames).astype({"y": float})


def poisson_seconds(means: np.ndarray, steps: int) -> float:
    """For the samples of series with these `means`. Two steps are timed: all cost the same."""
    rng, parts = np.random.default_rng(0), np.array_split(means.reshape(-1, 1), 100)
    return steps / 2 * seconds(lambda: [rng.poisson(m, (len(m), 2 * SAMPLES)) for m in parts])


def on_walmart(args: argparse.Namespace) -> None:
    definition, df = public_data.LEAGUE["walmart"], public_data.load(args.data, "walmart")
    model = E2EForecaster(definition.spec, definition.freq, n_jobs=1, progress=False)
    model.fit(df).predict(1)
    sums = df["y"].clip(0).groupby([df[key] for key in definition.spec[-1]], observed=True).sum()
    means, h = sums.to_numpy() / df["ds"].nunique(), definition.h
    table = pd.DataFrame(
        {
            "poisson": poisson_seconds(means, h),
            "one thread": seconds(lambda: model.predict(h, LEVEL)),
        }
        for _ in range(args.repeats)
    )
    show(table.assign(ratio=table["one thread"] / table["poisson"]))


def on_m5(args: argparse.Namespace) -> None:
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    data = m5_data.load(args.data / "m5", 1913)
    models = {n: m5.forecaster("default") for n in (1, 2)}
    for n_jobs, model in models.items():
        model.n_jobs, model.progress = n_jobs, False
        m5.fit(model, data).predict(1)
    means = data.df["y"].to_numpy().reshape(30_490, -1).mean(axis=1, keepdims=True)
    upper, runs = upper_series(data.upper_df), []
    with tempfile.TemporaryDirectory() as folder:
        script = python(m5.__file__, "--data", args.data / "m5", "--out", Path(folder, "f.parquet"))
        for _ in range(args.repeats):
            run = {
                "poisson": poisson_seconds(means, HORIZON),
                "one thread": seconds(lambda: models[1].predict(HORIZON, LEVEL)),
                "two threads": seconds(lambda: models[2].predict(HORIZON, LEVEL)),
                "script": seconds(script),
                "AutoETS": seconds(
                    lambda: StatsForecast([AutoETS(7)], "D", n_jobs=2).forecast(HORIZON, upper)
                ),
            }
            runs.append(run)
    table = pd.DataFrame(runs)
    for above, below in (
        ("one thread", "poisson"),
        ("one thread", "two threads"),
        ("script", "AutoETS"),
    ):
        table[f"{above} / {below}"] = table[above] / table[below]
    show(table)


def one_forecast(generate: Callable[[], generated.Generated], samples: int) -> dict[str, float]:
    warnings.simplefilter("ignore", UserWarning)
    sales = generate()
    model = E2EForecaster(
        sales.spec,
        reconciler=E2ETopDown(num_samples=samples),
        exog_vars=None if sales.X_df is None else {"promo": "mean"},
        progress=False,
    )
    total = seconds(lambda: model.forecast(sales.df, HORIZON, LEVEL, X_df=sales.X_df))
    return {
        "series": sum(map(len, model.tags_.values())),
        "selected": sum(len(model.tags_[level]) for level in model.upper_levels_),
        **model.timings_,
        "all": total,
        "peak GiB, with the input": m5.peak_memory_gib(),
    }


def in_a_new_process(
    generate: Callable[[], generated.Generated], samples: int, release: Path | None = None
) -> dict[str, float]:
    """So that each run has its own peak memory, and can import another `release`."""
    path = [str(release), *sys.path] if release else sys.path
    context = multiprocessing.get_context("spawn")
    with patch.object(sys, "path", path), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(one_forecast, generate, samples).result()


def show(runs: pd.DataFrame) -> None:
    print(runs.T.assign(median=runs.median()).round(3).to_string())


def on_generated(args: argparse.Namespace) -> None:
    if args.what == "favorita":
        generate = partial(generated.favorita, args.data / "favorita")
    else:
        generate = partial(generated.chain, args.series)
    for release in {None, args.release}:  # neither is to be timed while it compiles
        in_a_new_process(partial(generated.chain, 2000), 100, release)
    runs = []
    for _ in range(args.repeats):
        run = in_a_new_process(generate, args.samples)
        if args.release:
            run["release"] = in_a_new_process(generate, args.samples, args.release)["all"]
            run["over the release"] = run["all"] / run["release"]
        runs.append(run)
    show(pd.DataFrame(runs))


def on_scaling(args: argparse.Namespace) -> None:
    sizes = {"base": (1, 1), "series x 10": (10, 1), "samples x 10": (1, 10)}
    runs = []
    for _ in range(args.repeats):
        run = {}
        for name, (series, samples) in sizes.items():
            found = in_a_new_process(partial(generated.chain, 10_000 * series), SAMPLES * samples)
            run[f"{name}: seconds"] = found["all"]
            run[f"{name}: peak GiB"] = found["peak GiB, with the input"]
            run[f"{name}: splitting"] = found["splits, sums and quantiles"]
            run[f"{name}: over base"] = found["all"] / run["base: seconds"]
            run[f"{name}: splitting over base"] = run[f"{name}: splitting"] / run["base: splitting"]
        runs.append(run)
    show(pd.DataFrame(runs))


def on_startup(args: argparse.Namespace) -> None:
    runs = []
    for _ in range(args.repeats):
        with tempfile.TemporaryDirectory() as cache:
            job = python("-c", SMALL_JOB, NUMBA_CACHE_DIR=cache)
            run = {"first call": seconds(job), "later": seconds(job)}
            if args.release:
                code = f"import sys; sys.path.insert(0, {str(args.release)!r}){SMALL_JOB}"
                run["release"] = seconds(python("-c", code, NUMBA_CACHE_DIR=f"{cache}/release"))
                run["over the release"] = run["first call"] / run["release"]
        runs.append(run)
    show(pd.DataFrame(runs))


def main() -> None:
    actions = {
        "m5": on_m5,
        "walmart": on_walmart,
        "favorita": on_generated,
        "chain": on_generated,
        "scaling": on_scaling,
        "startup": on_startup,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=actions)
    add_data_flag(parser)
    parser.add_argument("--repeats", type=int, help=f"by default {REPEATS}")
    parser.add_argument("--series", type=int, default=1_000_000, help="bottom series of `chain`")
    parser.add_argument("--samples", type=int, default=SAMPLES)
    parser.add_argument(
        "--release", type=Path, help="a folder with another version's package, to time beside this"
    )
    args = parser.parse_args()
    args.repeats = args.repeats or REPEATS[args.what]
    warnings.simplefilter("ignore", UserWarning)
    actions[args.what](args)


if __name__ == "__main__":
    main()
