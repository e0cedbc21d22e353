"""Ids are those of `aggregate`, and are found in any spelling."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shop
from hierarchicalforecast.core import HierarchicalReconciliation
from hierarchicalforecast.utils import aggregate

from nixtla_e2etd import E2EForecaster, E2ETopDown, pad_forecasts
from nixtla_e2etd.evaluation import Scorer
from nixtla_e2etd.frames.ids import find_ids
from nixtla_e2etd.plotting import plot_forecast

SPEC = [["key"], ["key", "item"]]
DAYS = pd.date_range("2024-01-01", periods=31)
DATES = pd.Series(pd.to_datetime(["2020-01-01", "2021-06-01"]))
KEYS = {
    "boolean": pd.Series([False, True]),
    "nullable boolean": pd.Series([False, True], dtype="boolean"),
    "categorical boolean": pd.Series([False, True], dtype="category"),
    "midnights": DATES,
    "times": DATES + pd.to_timedelta([0, 90.5], "s"),
    "zoned": DATES.dt.tz_localize("Europe/Zurich"),
    "Arrow timestamps": DATES.astype("timestamp[us][pyarrow]"),
    "dates": DATES.dt.date,
    "float32": pd.Series([0.1, 2], dtype="float32"),
    "Arrow floats": pd.Series([1e-7, 2], dtype="double[pyarrow]"),
    "decimals": pd.Series([Decimal("1.10"), Decimal("2.00")]),
}
PANDAS_KEYS = {"categorical dates": DATES.astype("category"), "durations": DATES - DATES[0]}


def model(**options):
    return E2EForecaster(SPEC, reconciler=E2ETopDown.paper(num_samples=50), **options)


def sales(keys):
    """Each item of the first key sells about 10 a day, and of the second 100."""
    rows = pd.DataFrame({"key": keys, "y": [10, 100]})
    for column, values in (("item", ["a", "b"]), ("ds", DAYS[:28])):
        rows = rows.merge(pd.DataFrame({column: values}), how="cross")
    return rows.assign(y=np.random.default_rng(0).poisson(rows["y"]))


@pytest.mark.parametrize(
    ("kind", "backend"),
    [(kind, "pandas") for kind in KEYS | PANDAS_KEYS]
    + [(kind, "polars") for kind in KEYS if kind != "categorical boolean"],
)
def test_ids_are_those_of_aggregate_and_pythons_spelling_is_accepted(kind, backend):
    df = shop.as_backend(sales((KEYS | PANDAS_KEYS)[kind]), backend)
    fitted, tags = model().fit(df), aggregate(df, SPEC)[2]
    assert {level: list(ids) for level, ids in fitted.tags_.items()} == {
        level: list(ids) for level, ids in tags.items()
    }
    first, second = dict.fromkeys(df["key"].to_list())
    means = fitted.sample(1, [f"{second}", f"{first}/b"]).mean(axis=(1, 2))
    np.testing.assert_allclose(means, [200, 10], rtol=0.25)


def test_frames_may_hold_ids_in_pythons_spelling():
    df = sales(KEYS["boolean"])
    fitted = model().fit(df[df["ds"] < DAYS[25]])
    own = fitted.predict(3, level=[80])
    other = own.assign(unique_id=own["unique_id"].str.capitalize())
    scorer = Scorer(df, SPEC)
    pd.testing.assert_frame_equal(scorer.wspl(other), scorer.wspl(own))
    drawn = plot_forecast(fitted, other, ["True/a"]).axes[0].lines[1].get_ydata()
    is_drawn = own["unique_id"].str.lower() == "true/a"  # older narwhals spells it "True/a"
    np.testing.assert_array_equal(drawn[-3:], own["E2ETopDown"][is_drawn])
    Y_df = aggregate(df[df["ds"] < DAYS[25]], SPEC)[0]
    results = [
        E2ETopDown.paper(num_samples=50).reconcile(frame, fitted.S_, fitted.tags_, Y_df)
        for frame in (own, other)
    ]
    pd.testing.assert_frame_equal(*results)
    pd.testing.assert_frame_equal(*(pad_forecasts(f[:6], fitted.S_) for f in (own, other)))


@pytest.mark.parametrize("kind", ["boolean", "midnights"])
def test_other_frames_match_by_value_or_by_id(kind):
    df = sales(KEYS[kind])
    ids = model().fit(df).tags_["key/item"]
    series = (
        df[["key", "item"]].drop_duplicates().assign(ds=DAYS[0] - pd.to_timedelta(range(4), "D"))
    )
    in_python = [f"{key}/{item}" for key, item in zip(series["key"], series["item"], strict=True)]
    for frame in (
        series,
        pl.from_pandas(series),
        series.assign(key=[i.split("/")[0] for i in ids]),
        series[["ds"]].assign(unique_id=ids),
        series[["ds"]].assign(unique_id=in_python),
    ):
        assert model().fit(df, first_sales=frame)._fitted()[0].first_sales.tolist() == [
            0,
            -1,
            -2,
            -3,
        ]


def test_another_spelling_never_takes_the_place_of_a_different_id():
    ids = ["True", "true", "1.1", "7", "k=false/v=x", "2020-01-01", "2020-01-01 00:00:00.000"]
    wanted = ["true", "True", "1.10", "07", "k=False/v=x", "2020-01-01 00:00:00", "2020-13-45"]
    assert find_ids(ids, wanted).tolist() == [1, 0, -1, -1, 4, -1, -1]


@pytest.fixture(scope="module")
def stores():
    """Each store sells 22 a day of its own item, and 2 of each other."""
    df = pd.MultiIndex.from_product([[*"ABCD"], [*"abcd"], DAYS[:28]], names=["key", "item", "ds"])
    df = df.to_frame(index=False)
    df["y"] = np.random.default_rng(0).poisson(2 + 20 * (df["item"] == df["key"].str.lower()))
    Y_df, S_df, tags = aggregate(df, SPEC)
    ahead = S_df[["unique_id"]].merge(pd.DataFrame({"ds": DAYS[28:], "m": 28.0}), how="cross")
    return {"Y_hat_df": ahead, "S_df": S_df, "Y_df": Y_df}, tags


def with_categories(frames, categories, backend):
    if backend == "polars":
        return {
            name: pl.from_pandas(frame).cast({"unique_id": pl.Enum(categories)})
            for name, frame in frames.items()
        }
    dtype = pd.CategoricalDtype(categories)
    return {name: frame.astype({"unique_id": dtype}) for name, frame in frames.items()}


def own_items(result):
    means = shop.as_pandas(result).astype({"unique_id": str}).groupby("unique_id")["m/E2ETopDown"]
    return means.mean()[["A/a", "B/b", "C/c", "D/d"]]


ORDERS = {
    "as in S": list,
    "two items swapped": lambda ids: [{"B/a": "B/b", "B/b": "B/a"}.get(i, i) for i in sorted(ids)],
    "a store's last items swapped": lambda ids: [
        {"B/c": "B/d", "B/d": "B/c"}.get(i, i) for i in sorted(ids)
    ],
    "a store after its item": lambda ids: [{"C": "C/a", "C/a": "C"}.get(i, i) for i in sorted(ids)],
}


@pytest.mark.parametrize("order", ORDERS)
def test_categories_that_the_host_scrambles_are_refused(stores, order, backend):
    frames, tags = stores
    frames = with_categories(frames, ORDERS[order](frames["S_df"]["unique_id"]), backend)
    reconciler = E2ETopDown(num_samples=200)
    with pytest.raises(ValueError, match="ids are categorical"):
        HierarchicalReconciliation([reconciler]).reconcile(tags=tags, **frames)
    np.testing.assert_allclose(own_items(reconciler.reconcile(tags=tags, **frames)), 22, atol=2)


def test_sorted_categories_pass_through_the_host(stores, backend):
    frames, tags = stores
    frames = with_categories(frames, sorted(frames["S_df"]["unique_id"]), backend)
    result = HierarchicalReconciliation([E2ETopDown(num_samples=200)]).reconcile(
        tags=tags, **frames
    )
    np.testing.assert_allclose(own_items(result), 22, atol=2)


@pytest.mark.filterwarnings("error:.*categorical")
def test_twins_and_sums_that_do_not_add_up_are_not_taken_for_scrambling():
    S = np.vstack([[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1], np.eye(4)])
    twin, other = np.random.default_rng(0).poisson([[5], [20]], (2, 40))
    history = S @ np.array([twin, twin, other, 0 * other])
    history[0] += 3  # the total has sales that no item accounts for
    history[3:5, 7] = np.nan
    result = E2ETopDown(num_samples=200).fit_predict(
        S, S @ [[5], [5], [20], [0]], history, idx_bottom=np.arange(3, 7)
    )
    np.testing.assert_allclose(result["mean"][3:, 0], [5, 5, 20, 0], atol=1)
