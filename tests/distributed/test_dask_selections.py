"""Any upper levels give the local numbers, and the bottom rows stay on the workers."""

import dask.dataframe as dd
import pandas as pd
import pytest
import shop
from test_dask_inputs import on_dask

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.distributed.dask_table import DaskTable

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_same(remote, local):
    remote, local = (
        frame.sort_values(["unique_id", "ds"], ignore_index=True)
        for frame in (remote.compute(), local)
    )
    pd.testing.assert_frame_equal(remote, local, check_exact=True)


@pytest.mark.parametrize(
    "reconciler",
    [
        E2ETopDown.paper(),
        E2ETopDown(["total", "dept"]),
        E2ETopDown(["total", "store"]),
        E2ETopDown(["store/dept"]),
    ],
    ids=["paper", "stores cut across blocks", "one block", "no level above the cells"],
)
def test_other_selections_cumulative_totals_and_upper_df(df, reconciler):
    df = df.assign(y=df["y"] * 0.37)
    upper_df = df.groupby(["store", "dept", "ds"], as_index=False)["y"].sum()
    recent = df[df["ds"] > "2023-02-01"]
    model = E2EForecaster(shop.SPEC, reconciler=reconciler)
    options = {"quantiles": [0.5, 0.9], "cumulative": True}
    result = model.forecast(on_dask(recent), 5, upper_df=on_dask(upper_df), **options)
    assert_same(result, model.forecast(recent, 5, upper_df=upper_df, **options))


def test_upper_df_can_rule_out_the_coarsest_level(df):
    df = pd.concat([df, df[df["store"] == "N"].assign(store="W")])
    upper_df = df.groupby(["store", "ds"], as_index=False)["y"].sum()
    spec = [["dept"], ["store"], shop.SPEC[-1]]
    model = E2EForecaster(spec, reconciler=E2ETopDown(max_upper_series=2))
    result = model.forecast(on_dask(df), 3, upper_df=upper_df)
    assert_same(result, model.forecast(df, 3, upper_df=upper_df))


def test_the_driver_collects_no_bottom_history(df, monkeypatch):
    sizes, to_pandas = [], DaskTable.to_pandas

    def measured(table):
        collected = to_pandas(table)
        sizes.append(collected.memory_usage(deep=True).sum())
        return collected

    monkeypatch.setattr(DaskTable, "to_pandas", measured)
    many = shop.sales(days=400, items=600)
    E2EForecaster(shop.SPEC).forecast(dd.from_pandas(many, npartitions=3), 3)
    *sums, models = sorted(sizes)
    assert 0 < sum(sums) < len(many) / 2  # under half a byte for each value
    assert models < 300 * 4500  # the trial's and the final trees, whatever the data's size
