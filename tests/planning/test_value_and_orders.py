"""`value=True`, `keys=True` and `order`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shop
from priced_shop import DAYS, MARCH, MEAN, forecaster, grid, rows, steady, steady_sales, sums
from scipy import stats

from nixtla_e2etd import E2EForecaster

STOCK = pd.DataFrame(
    {
        "store": "N",
        "item": ["c", "a", "b"],
        "on_hand": [900, 110, 0],
        "on_order": [None, 10, 0],
        "lead_time": [3, 6, 1],
        "service_level": [0.99, 0.95, 0.8],
        "pack": [None, 1, 12],
    }
)


def test_value_is_each_path_times_its_price():
    """A margin may be negative, and a date that the plan lacks has the latest price."""
    model, planned = (
        steady(),
        pd.DataFrame({"item": ["a", "b"], "ds": MARCH[1], "price": [79.99, -0.5]}),
    )
    prices = np.tile([[100.0], [1], [1], [1]], (2, 3))
    prices[[0, 4], 1], prices[[1, 5], 1] = 79.99, -0.5
    bottom = model.sample(3, model.S_.col_labels) * prices[:, :, None]
    expected = np.einsum("rb,bts->rts", model.S_.to_csr().toarray(), bottom)
    np.testing.assert_allclose(model.sample(3, X_df=planned, value=True), expected, atol=1e-6)
    forecast = model.predict(3, quantiles=[0.1], X_df=planned, value=True)
    low = np.quantile(expected, 0.1, axis=2, method="inverted_cdf")
    np.testing.assert_allclose(shop.column(forecast, f"{MEAN}-lo-80.0"), low, atol=1e-6)


def test_prices_follow_updates_and_files_and_value_what_was_sold(tmp_path):
    df = steady_sales(DAYS[-60:-10]).assign(price=2.0)
    later = steady_sales(DAYS[-10:-5]).assign(price=3.0)
    model = forecaster(value_col="price").fit(df).update(later)
    model.update(later[later["ds"] == DAYS[-9]].assign(price=7.0))  # a correction of one day
    model.save(tmp_path / "model")
    model = E2EForecaster.load(tmp_path / "model")
    past = pd.concat([df, later]).query("ds >= '2024-02-01'")
    sold = (past["y"] * past["price"].mask(past["ds"] == DAYS[-9], 7.0)).sum()
    month = sums(model.predict(5, period="MS", value=True))["total"]
    assert month == pytest.approx(sold + 3 * sums(model.predict(5))["total"])


def test_a_series_without_a_price_is_named():
    df = steady_sales(DAYS[-30:])
    model = forecaster(value_col="price").fit(df.assign(price=df["price"].mask(df["item"] == "b")))
    with pytest.raises(ValueError, match=r"no value for .*N/b"):
        model.predict(2, value=True)
    priced = model.predict(2, value=True, X_df=grid(MARCH[:2]).assign(price=2.0))
    np.testing.assert_allclose(priced[MEAN], 2 * model.predict(2)[MEAN])
    with pytest.raises(ValueError, match="value_col='price'"):
        forecaster().fit(df).predict(2, value=True)


def test_keys_name_the_level_and_leave_out_what_is_summed(backend):
    df = shop.as_backend(steady_sales(DAYS[-30:]), backend)
    forecast = forecaster().forecast(df, 1, ids=["total", "b", "S/a"], keys=True)
    assert list(forecast.columns) == ["unique_id", "level", "store", "item", "ds", MEAN]
    assert shop.as_pandas(forecast).iloc[:, 1:4].fillna("-").to_numpy().tolist() == [
        ["total", "-", "-"],
        ["item", "-", "b"],
        ["store/item", "S", "a"],
    ]


def test_orders_reach_the_quantile_of_each_items_own_cover():
    orders = steady().order(STOCK).set_index("unique_id")
    paths = steady().sample(7, ["N/a"])[0]
    assert list(orders.index) == ["N/c", "N/a", "N/b"]
    level = np.quantile(paths.sum(axis=0), 0.95, method="inverted_cdf")
    assert level == pytest.approx(stats.poisson.ppf(0.95, 140), abs=9)
    assert orders.loc["N/a"].tolist() == [level - 120, level, np.mean(paths[:6].sum(axis=0) > 120)]
    others = orders.loc[["N/c", "N/b"], ["order", "stockout_chance"]]
    np.testing.assert_allclose(others, [[0, 0], [48, 1]], atol=0.002)


def test_a_misspelt_column_is_not_passed_over_in_silence():
    with pytest.warns(UserWarning, match="Rename it if it is 'on_order'"):
        steady().order(STOCK.rename(columns={"on_order": "OnOrder"}))


def test_orders_follow_overrides_and_parts_of_steps():
    stock = pl.DataFrame(
        {"unique_id": ["N/a"], "on_hand": 0, "lead_time": 1.5, "service_level": 0.5}
    )
    plain = steady().order(stock)["order"].item()
    tripled = steady().order(stock, overrides_df=rows(("N", MARCH[0], MARCH[2], None, 3)))
    np.testing.assert_allclose([plain, tripled["order"].item()], [50, 150], rtol=0.06)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("item", "z", "name series that the hierarchy lacks"),
        ("on_hand", -1, "have a negative 'on_hand'"),
        ("lead_time", None, "lack a number for 'lead_time'"),
        ("service_level", 95, "need a 'service_level' between 0 and 1"),
        ("pack", 0, "have a 'pack' of 0"),
    ],
)
def test_a_wrong_row_of_stock_is_named(column, value, message):
    stock = STOCK.assign(**{column: STOCK[column].mask(STOCK.index == 1, value)})
    with pytest.raises(ValueError, match=rf"rows \[1\] {message}"):
        steady().order(stock)
