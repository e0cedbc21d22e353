"""A changing range gives the same forecast however the work is divided."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster, E2ETopDown

SPEC = [[], ["dept"], ["dept", "store"], ["dept", "store", "item"]]


@pytest.mark.filterwarnings("ignore:.*count as moved")
def test_launches_stops_and_moves_are_the_same_on_dask():
    rng, dates = np.random.default_rng(0), pd.date_range("2024", periods=150)
    df = pd.MultiIndex.from_product([list("AB"), list("abcdefgh"), dates])
    df = df.to_frame(index=False, name=["store", "item", "ds"])
    df["price"] = rng.choice([1.0, 2.0], len(df))
    df["y"] = rng.poisson(20 / df["price"])
    moved = (df["item"] == "a") & (df["ds"] >= dates[-9])
    df["dept"] = np.where((df["item"] < "e") & ~moved, "x", "y")
    df = df[df["ds"] >= df["item"].map({"g": dates[60], "h": dates[130]}).fillna(dates[0])]
    plan = pd.DataFrame(
        [
            {"item": "h", "start": dates[130]},
            {"item": "b", "end": dates[-2]},
            {"dept": "x", "store": "C", "item": "c", "start": dates[-2]},
            {"dept": "y", "store": "A", "item": "i", "start": dates[-3], "like": "e"},
        ]
    )
    past = df[df["ds"] < dates[-3]]
    X_df = df[df["ds"] >= dates[-3]].drop(columns="y")
    X_df = pd.concat([X_df, X_df[X_df["item"] == "a"].assign(dept="x")])

    def forecast(frame):
        reconciler = E2ETopDown(["total", "dept/store"], num_samples=200)
        model = E2EForecaster(SPEC, reconciler=reconciler, exog_vars={"price": "mean"})
        return model.forecast(frame, 3, level=[80], X_df=X_df, assortment_df=plan)

    local = forecast(past).sort_values(["unique_id", "ds"], ignore_index=True)
    sold = local.groupby("unique_id")["E2ETopDown"].agg(lambda mean: tuple(mean > 0))
    assert sold[["x/C/c", "x/A/b", "x/A/a"]].tolist() == [(0, 1, 1), (1, 1, 0), (0, 0, 0)]
    remote = forecast(dd.from_pandas(past, npartitions=3)).compute().astype(local.dtypes.to_dict())
    remote = remote.sort_values(["unique_id", "ds"], ignore_index=True)
    pd.testing.assert_frame_equal(remote, local, check_exact=True)
