import numpy as np
import pandas as pd
import polars as pl
import pytest

from nixtla_e2etd import E2EForecaster
from nixtla_e2etd.frames.inputs import Frames, read_inputs

INF = np.inf
DF = pd.MultiIndex.from_product(
    [[1, 2], ["a", "b"], pd.date_range("2024-01-01", periods=10)], names=["store", "item", "ds"]
).to_frame(index=False).assign(y=1)  # fmt: skip


def read(rows, backend="pandas"):
    """Each bottom id's start, stop and predecessor."""
    plan = pl.DataFrame(rows) if backend == "polars" else pd.DataFrame(rows)
    df = pl.from_pandas(DF) if backend == "polars" else DF
    layout = E2EForecaster([[], ["store"], ["store", "item"]])._configure({})[0]
    sales = read_inputs(Frames(df, assortment_df=plan), layout).sales
    ids, found = sales.hierarchy.ids[sales.hierarchy.bottom], sales.assortment
    like = np.append(ids, None)[found.like]
    return dict(zip(ids, zip(found.start, found.stop, like, strict=True), strict=True))


def test_rows_with_some_keys_cover_their_series_and_overlaps_intersect(backend):
    rows = [
        {"store": 2, "end": "2024-01-12"},
        {"item": "b", "start": "2024-01-03", "end": "2024-01-20"},
        {"store": 7, "item": "a", "start": "2024-01-11", "like": "2"},
        {"store": 2, "item": "c", "start": "2024-01-11", "like": "b"},
        {"store": 1, "item": "c", "start": "2024-01-15", "like": "2/a"},
    ]
    assert read(rows, backend) == {
        "1/a": (-INF, INF, None),
        "1/b": (2, 20, None),
        "1/c": (14, INF, "2/a"),
        "2/a": (-INF, 12, None),
        "2/b": (2, 12, None),
        "2/c": (10, 12, "2/b"),
        "7/a": (10, INF, "2/a"),
    }


def test_a_plan_without_rows_changes_nothing():
    assert set(read({"item": [], "end": []}).values()) == {(-INF, INF, None)}


def test_a_new_series_without_a_start_begins_with_the_forecast():
    with pytest.warns(UserWarning, match="'1/c'.*have no `start`"):
        assert read([{"store": 1, "item": "c", "start": None}])["1/c"] == (10, INF, None)


def test_an_end_for_no_series_is_reported():
    with pytest.warns(UserWarning, match=r"(?s)match no series.*zz"):
        assert len(read([{"item": "zz", "end": "2024-01-05"}])) == 4


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([{"item": "a", "start": "2024-01-09", "end": "2024-01-08"}], "after their end.*01-09"),
        ([{"shop": "north", "end": "2024-01-08"}], "'shop'.*north"),
        ([{"item": "a"}], "needs a column 'start'"),
        ([{"item": None, "end": "2024-01-08"}], "no key.*01-08"),
        ([{"item": "c", "start": "2024-01-18"}], "needs all of the keys.*01-18"),
        (
            [{"item": "a", "end": "2024-01-08"}, {"item": "a", "end": "2024-01-09"}],
            "contra.*08.*09",
        ),
        ([{"item": "a", "end": "2024-01-08"}, {"item": "a", "start": "2024-01-09"}], "contradict"),
        (
            [{"store": 1, "end": "2024-01-12"}, {"store": 1, "item": "c", "start": "2024-01-13"}],
            "contradict.*12.*13",
        ),
        ([{"store": 1, "item": "c", "start": "2024-01-13", "like": "zz"}], "names no series.*zz"),
    ],
)
def test_a_bad_plan_shows_its_rows(rows, message, backend):
    with pytest.raises(ValueError, match=f"(?s){message}"):
        read(rows, backend)
