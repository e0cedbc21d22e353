"""The input tests on Dask's default scheduler: what works in pandas gives the same here."""

import multiprocessing
import warnings
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shop
from distributed import default_client
from frames.test_messy_frames import FORMS, TIMES
from threadpoolctl import threadpool_info

from nixtla_e2etd import E2EForecaster, E2ETopDown

DECIMAL = pd.ArrowDtype(pa.decimal128(9, 2))


def model(**options):
    return E2EForecaster(shop.SPEC, reconciler=E2ETopDown(num_samples=100), **options)


def quick_model():
    """For tests of how frames are read: the paper's preset fits in a tenth of the time."""
    return E2EForecaster(shop.SPEC, reconciler=E2ETopDown.paper(num_samples=100))


@pytest.fixture
def df():
    return shop.sales(days=70, items=3)


def on_dask(frame):
    """In the order given, and with objects as they are: by default Dask turns them into text."""
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(frame, npartitions=3, sort=False)


def outcome(forecaster, df, **options):
    """The forecast in a fixed order, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = forecaster.forecast(df, 3, level=[80], **options)
        if isinstance(df, dd.DataFrame):
            promised, result = result.dtypes, result.compute()
            pd.testing.assert_series_equal(result.dtypes, promised)
    messages = sorted(str(w.message) for w in caught if w.category is UserWarning)
    return result.sort_values(["unique_id", "ds"], ignore_index=True), messages


def assert_same(forecaster, remote, local, **options):
    (result, messages), (expected, local_messages) = (
        outcome(forecaster, df, **options) for df in (remote, local)
    )
    pd.testing.assert_frame_equal(result, expected, check_exact=True)
    assert messages == local_messages


CHANGES = {
    name: change
    for name, change in (FORMS | TIMES).items()
    if "polars" not in name and name != "a multi-index"  # which Dask lacks
} | {
    "a named index": lambda t: t.rename_axis("row"),
    "an index named as a column": lambda t: t.set_index("ds", drop=False),
    "ISO text": lambda t: t.astype({"ds": str}),
    "categorical dates": lambda t: t.astype({"ds": "category"}),
    "integer times": lambda t: t.assign(ds=t["ds"].dt.dayofyear),
    "a boolean target": lambda t: t.assign(y=t["y"] > 0),
    "an Arrow decimal target": lambda t: t.assign(y=(t["y"] / 4).map(Decimal).astype(DECIMAL)),
    "a target of decimal objects": lambda t: t.assign(y=(t["y"] / 4).map(Decimal)),
    "boolean and datetime keys": lambda t: t.assign(
        store=t["store"] == "N",
        dept=pd.to_datetime(t["dept"].map({"food": "2020-01-01", "toys": "2021-01-01"})),
    ),
    "extra columns of any type": lambda t: t.assign(tags=[[1]] * len(t), **{"a b": 1j}),
    "a slash in a key": lambda t: t.assign(item=t["item"] + "/kg"),
    "closed days": lambda t: t[t["ds"].dt.dayofweek != 2],
    "receipts": lambda t: pd.concat([t.assign(y=t["y"] + 2), t.assign(y=-2)]),
    "returns": lambda t: t.assign(y=t["y"].mask(t.index % 97 == 0, -3)),
    "null last dates": lambda t: t.assign(y=t["y"].where(t["ds"] < "2023-03-09")),
}
# These change the values, to which the default's models respond on the workers.
OTHER_SALES = {"a boolean target", "a target of decimal objects", "closed days", "null last dates"}


@pytest.mark.parametrize("change", CHANGES)
def test_forms_of_one_frame(df, change):
    df = CHANGES[change](df)
    assert_same(model() if change in OTHER_SALES else quick_model(), on_dask(df), df)


@pytest.mark.parametrize("columns", [["store"], ["dept", "store"], ["ds"]], ids="/".join)
def test_a_partitioned_parquet_folder(df, columns, tmp_path):
    df = df[df["ds"] < "2023-01-23"].astype({"ds": str})
    df["store"] = df["store"].map({"N": 7, "S": 12})
    df.to_parquet(tmp_path, partition_cols=columns)
    assert_same(quick_model(), dd.read_parquet(tmp_path), df)


def test_decimals_and_dates_as_dask_reads_them_from_parquet(df, tmp_path):
    df = df.assign(ds=df["ds"].dt.date, y=df["y"] / 4)
    df.assign(y=df["y"].map(Decimal)).to_parquet(tmp_path / "sales.parquet")
    result, _ = outcome(quick_model(), dd.read_parquet(tmp_path / "sales.parquet"))
    np.testing.assert_array_equal(result.iloc[:, 2:], outcome(quick_model(), df)[0].iloc[:, 2:])


def test_empty_partitions_and_a_sorted_index(df):
    remote = dd.from_pandas(df, npartitions=4)
    assert_same(model(), remote[remote["store"] == "N"], df[df["store"] == "N"])
    assert_same(quick_model(), remote.set_index("ds", drop=False), df)


@pytest.mark.parametrize("labels", [["", "fair"], [3, 5]], ids=["text", "numbered"])
def test_covariates_whose_categories_differ_between_partitions(labels):
    rows = shop.sales(days=73, items=3).sort_values("ds")
    rows["event"] = np.where(rows["ds"].dt.day == 4, labels[1], labels[0])
    rows["promo"] = np.random.default_rng(0).random(len(rows)) < 0.3
    rows["y"] *= 1 + rows["promo"] + (rows["event"] == labels[1])
    past = rows["ds"] < "2023-03-13"
    remote = dd.from_pandas(rows[past], npartitions=5, sort=False).astype({"event": "category"})
    rows = rows.astype({"event": "category"})
    forecaster = model(exog_vars={"event": "mean", "promo": "mean"})
    assert_same(forecaster, remote, rows[past], X_df=rows[~past].drop(columns="y"))


REFUSED = {
    "a text target": (lambda t: t.astype({"y": str}), TypeError, "must be numeric"),
    "a null key": (lambda t: t.assign(dept=t["dept"].mask(t.index == 9)), ValueError, "is null"),
    "times in the index": (lambda t: t.set_index("ds"), ValueError, "reset_index"),
    "weekly times": (lambda t: t[t["ds"].dt.dayofweek == 0], ValueError, "freq='W'"),
    "negative sales": (lambda t: t.assign(y=t["y"] - 2), ValueError, "too many to be returns"),
    "no rows": (lambda t: t[:0], ValueError, "no rows"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_bad_input_gets_the_same_error(df, case):
    change, error, message = REFUSED[case]
    for frame in (change(df), on_dask(change(df))):
        with pytest.raises(error, match=message):
            model().forecast(frame, 3)


def test_a_run_on_threads_leaves_the_process_as_it_was(df):
    model().forecast(df, 3)  # loads every library, and those add filters of their own
    remote = dd.from_pandas(df, npartitions=8)
    filters, pools = list(warnings.filters), threadpool_info()
    children = set(multiprocessing.active_children())
    with dask.config.set(num_workers=8):
        model().forecast(remote, 3).compute()
    assert warnings.filters == filters
    assert threadpool_info() == pools
    assert set(multiprocessing.active_children()) <= children
    with pytest.raises(ValueError, match="No clients"):
        default_client()
