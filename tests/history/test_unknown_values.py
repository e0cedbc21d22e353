"""Nulls in some series of a cell, whose sum must still be whole."""

import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.core.dates import Dates
from nixtla_e2etd.history.panel import Panel, Status, read_panel, read_status


def sales(dates, rate, unknown):
    index = pd.MultiIndex.from_product([["A", "B"], list("abcdef"), dates])
    df = index.to_frame(index=False, name=["store", "item", "ds"])
    df["y"] = 1.0 * np.random.default_rng(0).poisson(rate(df), len(df))
    return df.assign(y=df["y"].mask(unknown(df)))


def total(df, h, levels=("total", "store"), **options):
    reconciler = E2ETopDown(levels, 400, half_life=28)
    model = E2EForecaster([[], ["store"], ["store", "item"]], None, reconciler=reconciler)
    return model.forecast(df, h, ids=["total"], **options).set_index("ds")["E2ETopDown"]


@pytest.mark.parametrize(
    ("freq", "length", "n_grown", "n_unknown"),
    [("h", 1500, 900, 48), ("D", 400, 100, 14), ("W", 150, 40, 6), ("MS", 60, 24, 3)],
)
def test_an_item_that_has_grown_counts_at_its_present_level(freq, length, n_grown, n_unknown):
    dates = pd.date_range("2019", periods=length, freq=freq)
    df = sales(
        dates,
        lambda d: 20 + 80 * ((d["item"] < "c") & (d["ds"] >= dates[-n_grown])),
        lambda d: (d["item"] < "c") & (d["ds"] >= dates[-n_unknown]),
    )
    assert total(df, 3).mean() == pytest.approx(560, rel=0.05)


@pytest.mark.parametrize("levels", [["total"], ["total", "store"]], ids=str)
def test_nulls_do_not_open_a_closed_weekday(levels):
    dates = pd.date_range("2023-11-02", periods=120)
    df = sales(
        dates,
        lambda d: 20 * (d["ds"].dt.dayofweek < 6),
        lambda d: (d["store"] == "A") & (d["ds"] >= dates[-15]),
    )
    found = total(df, 7, levels)
    np.testing.assert_allclose(found, 240 * (found.index.dayofweek < 6), rtol=0.05)


def test_nulls_after_a_delisting_are_no_sales():
    dates = pd.date_range("2023-01-02", periods=200)
    df = sales(dates, lambda d: 20, lambda d: (d["item"] == "a") & (d["ds"] > dates[50]))
    plan = pd.DataFrame({"item": ["a"], "end": dates[50]})
    assert total(df, 7, assortment_df=plan).mean() == pytest.approx(200, rel=0.04)


def test_an_estimate_follows_what_the_rest_of_its_cell_sold():
    footfall = np.random.default_rng(0).uniform(0.5, 1.5, 60)
    footfall[50] = 0
    sold = np.outer([100, 200, 400, 300], footfall)
    gappy = sold.copy()
    gappy[0, 45:55] = np.nan
    np.testing.assert_allclose(read_panel(gappy, np.zeros(4, int)).demand, sold, rtol=0.15)


def test_each_value_gets_its_status():
    sold = np.array([[0, np.nan, 3, 0, np.nan, 0, np.nan]])
    withdrawn, unlisted = np.arange(7)[None] == 6, np.arange(7)[None] >= 4
    panel = Panel(sold, read_status(sold, withdrawn, unlisted), sold, Dates.counted(0, 7))
    assert [Status(own).name for own in panel.status[0]] == [
        *("BEFORE_FIRST_SALE", "UNKNOWN", "OBSERVED", "OBSERVED", "UNKNOWN", "OFF_SALE", "OFF_SALE")
    ]
    np.testing.assert_array_equal(panel.until(5).observed()[0], [np.nan, np.nan, 3, 0, np.nan])


def test_a_neighbour_that_sells_out_is_no_closure():
    sold = np.random.default_rng(0).poisson(100, (2, 90)).astype(float)
    sold[0, -10:], sold[1, -12:] = np.nan, 0
    np.testing.assert_allclose(read_panel(sold, np.zeros(2, int)).demand[0, -10:], 100, rtol=0.07)


def test_only_days_on_sale_set_an_estimate_and_only_they_get_one():
    sold = np.r_[np.zeros(60), 100, 100, 100, np.full(14, np.nan)][None]
    sold[0, 55] = np.nan
    expected = np.r_[np.zeros(60), np.full(17, 100)]
    np.testing.assert_allclose(read_panel(sold, np.zeros(1, int)).demand[0], expected)
