import numpy as np
import pandas as pd
import pytest
from pytest import approx
from stores import day, forecaster, means, sales

SPEC = [[], ["category"], ["category", "item"], ["category", "item", "store"]]


def model(**options):
    return forecaster(SPEC, ["total", "category"], **options)


def categorised(df, moved):
    return df.assign(category=np.where((df["item"] <= "c") & ~moved, "X", "Y"))


@pytest.mark.parametrize(
    ("freq", "periods", "since"), [("D", 200, 1), ("D", 200, 90), ("h", 400, 30), ("MS", 30, 2)]
)
def test_a_moved_item_takes_its_history_along_and_counts_once(freq, periods, since):
    dates = pd.date_range("2021", periods=periods, freq=freq)
    df = sales(lambda d: np.where(d["item"] == "a", 60, 20), dates)
    moved = categorised(df, (df["item"] == "a") & (df["ds"] >= dates[-since]))
    with pytest.warns(UserWarning, match="X/a/A -> Y/a/A"):
        mean = means(moved, None, 4, model(freq=freq)).mean(axis=1)
    assert mean[["X/a", "Y/a", "X", "total"]].to_numpy() == approx([0, 120, 80, 320], rel=0.07)


def test_an_item_may_move_twice():
    df = sales()
    later = np.select([df["ds"] >= day(-10), df["ds"] >= day(-50)], ["Z", "Y"], "X")
    df["category"] = np.where(df["item"] == "a", later, "X")
    with pytest.warns(UserWarning, match="4 series stopped"):
        mean = means(df, None, 4, model()).mean(axis=1)
    assert mean[["X", "Y", "Z"]].to_numpy() == approx([200, 0, 40], rel=0.07)


def test_an_incident_under_the_old_keys_moves_with_the_history():
    df = sales()
    df = categorised(df, (df["item"] == "a") & (df["ds"] >= day(-20)))
    incident = {"unique_id": ["X/a/A"], "start": [day(-30)], "kind": "one-off"}
    with pytest.warns(UserWarning, match="X/a/A -> Y/a/A"):
        found = model().fit(df, incidents_df=pd.DataFrame(incident)).anomalies()
    assert found[["unique_id", "ds"]].to_numpy().tolist() == [["Y/a/A", day(-30)]]


def test_a_planned_move_keeps_the_items_level():
    df = sales(lambda d: np.where(d["item"] == "a", 60, 20))
    old = [{"category": "X", "item": "a", "end": day(1)}]
    new = [{"category": "Y", "item": "a", "store": store, "start": day(2)} for store in "AB"]
    mean = means(categorised(df, df["y"] < 0), old + new, 4, model())
    assert mean.loc["Y/a"].to_numpy() == approx([0, 0, 120, 120], rel=0.07)
    assert mean.loc["total"].to_numpy() == approx(320, rel=0.04)


def test_an_item_that_leaves_one_store_for_another_has_not_moved(recwarn):
    on_sale = lambda d: (d["item"] != "a") | ((d["store"] == "A") == (d["ds"] < day(-40)))  # noqa: E731
    df = sales(lambda d: 20 * on_sale(d))
    mean = means(categorised(df, df["y"] < 0), None, 4, model())
    assert mean.loc["X/a/B"].mean() == approx(20, rel=0.15)
    assert not [w for w in recwarn if "moved" in str(w.message)]
