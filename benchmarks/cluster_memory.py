"""The driver's peak memory on each engine, and at ten times the rows of sales and prices."""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import generated
import numpy as np
import pandas as pd
from m5 import peak_memory_gib
from markdown_tables import markdown

from nixtla_e2etd import E2EForecaster, E2ETopDown

HORIZON, DAYS, ROWS_IN_A_FILE, LOOPBACK = 7, 100, 250_000, "127.0.0.1"
Engine = Iterator[tuple[Callable[[str], Any], Callable[[Any], int]]]  # reads a folder; counts rows


@contextmanager
def in_pandas() -> Engine:
    yield pd.read_parquet, len


@contextmanager
def on_dask() -> Engine:
    import dask.dataframe as dd
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, host=LOOPBACK, dashboard_address=None):
        yield dd.read_parquet, len


@contextmanager
def on_spark() -> Engine:
    from pyspark.sql import SparkSession

    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP=LOOPBACK)
    options = {"ui.enabled": "false", "sql.shuffle.partitions": "2", "driver.memory": "4g"}
    builder = SparkSession.builder.config(map={f"spark.{k}": v for k, v in options.items()})
    with builder.master("local[2]").getOrCreate() as spark:
        yield spark.read.parquet, lambda frame: frame.count()


@contextmanager
def on_ray() -> Engine:
    import ray

    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    with ray.init(num_cpus=2, include_dashboard=False, _node_ip_address=LOOPBACK):
        ray.data.DataContext.get_current().default_hash_shuffle_parallelism = 2
        yield ray.data.read_parquet, lambda frame: frame.count()


ENGINES = {"pandas": in_pandas, "dask": on_dask, "spark": on_spark, "ray": on_ray}


def write(folder: Path, series: int, days: int) -> list[list[str]]:
    """The sales and the prices, each as a folder of files. Returns the levels."""
    made = generated.chain(series, days + HORIZON)
    rows = made.df.astype(dict.fromkeys(made.spec[-1], str)).astype({"ds": "datetime64[us]"})
    prices = rows.drop(columns="y").assign(price=np.random.default_rng(0).uniform(1, 2, len(rows)))
    sales = rows[rows["ds"] < rows["ds"].unique()[days]]
    for name, frame in (("sales", sales), ("prices", prices)):
        (folder / name).mkdir()
        for first in range(0, len(frame), ROWS_IN_A_FILE):
            own = frame[first : first + ROWS_IN_A_FILE]
            own.to_parquet(folder / name / f"{first}.parquet", index=False)
    return made.spec


def drive(engine: str, folder: str, spec: list[list[str]]) -> dict[str, float]:
    warnings.simplefilter("ignore")
    reconciler = E2ETopDown(["total", "department"], num_samples=500)
    model = E2EForecaster(spec, reconciler=reconciler, exog_vars={"price": "mean"}, progress=False)
    with ENGINES[engine]() as (read, count):
        start = time.perf_counter()
        count(model.forecast(read(f"{folder}/sales"), HORIZON, [80], X_df=read(f"{folder}/prices")))
        return {"GiB": peak_memory_gib(), "seconds": time.perf_counter() - start}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engines", nargs="+", choices=ENGINES, default=list(ENGINES))
    parser.add_argument("--series", type=int, default=4000)
    args, found = parser.parse_args(), {}
    for days in (DAYS, 10 * DAYS):
        with tempfile.TemporaryDirectory() as folder:
            spec = write(Path(folder), args.series, days)
            for engine in args.engines:
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    figures = pool.submit(drive, engine, folder, spec).result()
                for name, value in figures.items():
                    found.setdefault(f"{name}, {args.series * days:,} rows", {})[engine] = value
    print(markdown(pd.DataFrame(found).map("{:.3g}".format).rename_axis("engine")))


if __name__ == "__main__":
    main()
