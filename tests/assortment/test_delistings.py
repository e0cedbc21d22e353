import numpy as np
import pandas as pd
import pytest
import shop
from pytest import approx
from stores import DAYS, day, forecaster, means, sales

from nixtla_e2etd import E2ETopDown


@pytest.mark.parametrize("preset", [E2ETopDown, E2ETopDown.paper])
@pytest.mark.parametrize("rate", [0.3, 20, 50_000])
def test_every_path_is_exactly_zero_after_the_end(preset, rate):
    plan = pd.DataFrame({"item": ["a", "f"], "end": [day(2), day(-1)]})
    model = forecaster(preset=preset).fit(sales(lambda d: rate), assortment_df=plan)
    paths = model.sample(7)
    shop.assert_coherent(model.S_.to_csr(), paths)
    by_id = dict(zip(model.S_.row_labels, paths / rate, strict=True))
    assert not by_id["a"][3:].any()
    assert not by_id["f"].any()
    got = by_id["total"][:3].mean(), by_id["total"][3:].mean(), by_id["b"][3:].mean()
    assert got == approx((10, 8, 2), rel=0.25 if rate < 1 else 0.06)


@pytest.mark.parametrize("end", [-200, -20, -2, 3])
def test_a_closing_store_leaves_the_total(end, recwarn):
    df = sales(lambda d: 20 * ((d["store"] != "B") | (d["ds"] <= day(end))), stores="ABC")
    mean = means(df, [{"store": "B", "end": day(end)}]).loc[:, 4:].mean(axis=1)
    assert mean[["A", "B", "total"]].to_numpy() == approx([120, 0, 240], rel=0.03)
    assert not [w for w in recwarn if w.category is UserWarning]


def test_all_may_close():
    mean = means(sales(), {"store": ["A", "B"], "end": day(1)}, 4)
    assert mean.loc["total"].to_numpy() == approx([240, 240, 0, 0], rel=0.03)


@pytest.mark.parametrize(("passed_on", "expected"), [(True, 360), (False, 135)])
def test_the_neighbours_gain_what_they_gained_before(passed_on, expected):
    ends = pd.Series([*DAYS[[70, 130, 190, 250]], *[day(999)] * 4], list("abcdefgh"))

    def rate(d):
        left = 8 - np.searchsorted(ends, d["ds"])
        return 360 / (left if passed_on else 8) * (d["ds"] <= d["item"].map(ends))

    mean = means(sales(rate, items=ends.index), [{"item": "e", "end": day(-1)}]).mean(axis=1)
    assert mean["A"] == approx(expected, rel=0.04)


def test_an_item_that_returns_sells_as_it_did_on_sale():
    df = sales(lambda d: np.where(d["item"] == "a", 60 * (d["ds"] < day(-150)), 20))
    with pytest.warns(UserWarning, match="2 series sold outside their dates.*'A/a'"):
        mean = means(df, [{"item": "a", "start": day(0)}]).mean(axis=1)
    assert mean[["A/a", "A/b"]].to_numpy() == approx([60, 20], rel=0.12)


def test_sales_after_the_end_are_reported_and_kept():
    df, plan = sales(), pd.DataFrame([{"item": "a", "end": day(-10)}])
    with pytest.warns(UserWarning, match="sold outside their dates"):
        result = forecaster().cross_validation(df, 3, assortment_df=plan).query("unique_id == 'a'")
    assert result["y"].sum() == df.query("item == 'a' and ds >= '2023-12-29'")["y"].sum()
    assert not result["E2ETopDown"].any()
