"""Real local clusters. `make test-engines` installs them; Spark also needs Java."""

import os
import signal
import sys
from decimal import Decimal
from pathlib import Path

import cloudpickle
import dask.dataframe as dd
import fugue.api as fa
import numpy as np
import pandas as pd
import pytest
import ray
import shop
from distributed import Client, LocalCluster, WorkerPlugin
from pyspark.sql import SparkSession

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.distributed import portions

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LOOPBACK = "127.0.0.1"


@pytest.fixture(scope="module")
def dask_client():
    options = {
        "threads_per_worker": 1,
        "processes": True,
        "dashboard_address": None,
        "host": LOOPBACK,
    }
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def on_dask(dask_client):
    return lambda frame: dd.from_pandas(frame.reset_index(drop=True), npartitions=3)


@pytest.fixture(scope="module")
def on_spark():
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP=LOOPBACK)
    builder = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false")
    spark = (
        builder.config("spark.sql.shuffle.partitions", "2")
        .config("spark.sql.session.timeZone", "UTC")
        # For so short a run, Java's optimising compiler costs more than it saves.
        .config("spark.driver.extraJavaOptions", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
        .getOrCreate()
    )
    yield spark.createDataFrame
    spark.stop()


@pytest.fixture(scope="module")
def on_ray():
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    # Ray ends idle workers within a second, and each new one imports the libraries again.
    keep = {"num_workers_soft_limit": 8, "idle_worker_killing_time_threshold_ms": 600_000}
    ray.init(num_cpus=2, include_dashboard=False, _node_ip_address=LOOPBACK, _system_config=keep)
    ray.data.DataContext.get_current().default_hash_shuffle_parallelism = 2
    yield lambda frame: ray.data.from_pandas(frame).repartition(3)
    ray.shutdown()


@pytest.fixture(params=["dask", "spark", "ray"], scope="module")
def distribute(request):
    return request.getfixturevalue(f"on_{request.param}")


def assert_same(distributed, local):
    is_dask = isinstance(distributed, dd.DataFrame)
    collected = distributed.compute() if is_dask else fa.as_pandas(distributed)
    assert list(collected.columns) == list(local.columns)
    collected = collected.astype(local.dtypes.to_dict()).sort_values(
        ["unique_id", "ds"], ignore_index=True
    )
    pd.testing.assert_frame_equal(
        collected, local.sort_values(["unique_id", "ds"], ignore_index=True), check_exact=True
    )


def messy_sales():
    """Absent zeros, a return, a null, a repeated row, and three kinds of covariate."""
    rng = np.random.default_rng(0)
    rows = shop.sales(days=127).assign(promo=lambda t: rng.integers(2, size=len(t)))
    rows["y"] = rows["y"] * (1.0 + rows["promo"])
    rows["payday"] = (rows["ds"].dt.day % 10 == np.where(rows["store"] == "N", 3, 6)).astype(int)
    rows["event"] = np.where(rows["ds"].dt.day == 4, "fair", "")
    past = rows["ds"] < rows["ds"].unique()[120]
    df = rows[past & (rows["y"] > 0)].copy()
    df.loc[df.index[[5, 900]], "y"] = [-1, np.nan]
    return pd.concat([df, df[40:41]]).sample(frac=1, random_state=0), rows[~past].drop(columns="y")


def test_results_equal_the_local_ones(distribute):
    df, X_df = messy_sales()
    model = E2EForecaster(
        shop.SPEC, exog_vars={"promo": "mean", "payday": "sum", "event": "mean"}, seed=3
    )
    remote = distribute(df)
    result = model.forecast(remote, 7, level=[80, 0], X_df=X_df)
    assert type(result).__module__.partition(".")[0] == type(remote).__module__.partition(".")[0]
    assert_same(result, model.forecast(df, 7, level=[80, 0], X_df=X_df))


def test_a_backtest_of_one_block_in_portions_with_prices_on_the_workers(distribute, monkeypatch):
    monkeypatch.setattr(portions, "_FEWEST_VALUES", 4000)  # two portions
    df = shop.sales(days=60, items=3)
    # Each round of work is slow on Spark and Ray, and the paper's preset takes few.
    preset = E2ETopDown if isinstance(distribute(df), dd.DataFrame) else E2ETopDown.paper
    prices = df[["store", "item", "ds"]].assign(price=np.random.default_rng(0).uniform(1, 2, 720))
    reconciler = preset(["store"], num_samples=200)
    model = E2EForecaster(shop.SPEC, reconciler=reconciler, exog_vars={"price": "mean"})
    options = {"h": 4, "n_windows": 2, "step_size": 4, "level": [80]}
    result = model.cross_validation(distribute(df), X_df=distribute(prices), **options)
    assert_same(result, model.cross_validation(df, X_df=prices, **options))


def test_categories_decimals_and_dates_from_parquet(distribute, df, request, tmp_path):
    df = df.astype({"store": "category"}).assign(ds=df["ds"].dt.date, y=df["y"] / 4)
    df.assign(y=df["y"].map(Decimal)).to_parquet(tmp_path / "sales.parquet")
    readers = {
        "dask": lambda path: dd.read_parquet(path, dtype_backend="pyarrow"),
        "spark": lambda path: SparkSession.getActiveSession().read.parquet(path),
        "ray": ray.data.read_parquet,
    }
    remote = readers[request.node.callspec.params["distribute"]](str(tmp_path / "sales.parquet"))
    model = E2EForecaster(shop.SPEC, reconciler=E2ETopDown.paper(num_samples=200))
    local = model.forecast(df, 3).astype({"ds": "datetime64[ns]"})
    assert_same(model.forecast(remote, 3), local)


def test_errors_and_notices_from_workers_reach_the_user_unwrapped(on_dask, df):
    with pytest.raises(ValueError, match=r"N/food/food0.*infinite"):
        E2EForecaster(shop.SPEC).forecast(on_dask(df.assign(y=np.r_[np.inf, df["y"][1:]])), 3)
    with pytest.raises(ValueError, match="null in every row"):
        E2EForecaster(shop.SPEC).forecast(on_dask(df.assign(y=np.nan)), 3)
    with pytest.warns(UserWarning, match="1 negative"):
        paper = E2EForecaster(shop.SPEC, reconciler=E2ETopDown.paper())
        paper.forecast(on_dask(df.assign(y=np.r_[-1, df["y"][1:]])), 3)


class DieOnce(WorkerPlugin):
    """Kills the first worker that finishes part of a forecast, with all that it holds."""

    def __init__(self, marker):
        self.marker = str(marker)

    def setup(self, worker):
        from nixtla_e2etd.sampling.stream import Stream

        summaries = Stream.summaries

        def fatal(*arguments):
            result = summaries(*arguments)
            if not Path(self.marker).exists():
                Path(self.marker).touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        Stream.summaries = fatal


def test_a_worker_lost_mid_run(dask_client, on_dask, df, tmp_path):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    dask_client.register_plugin(DieOnce(tmp_path / "died"))
    model = E2EForecaster(shop.SPEC)
    assert_same(model.forecast(on_dask(df), 7, level=[80]), model.forecast(df, 7, level=[80]))
    assert (tmp_path / "died").exists()
