"""The dip after a deal, of any length."""

import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster
from nixtla_e2etd.drivers.carry_over import CarryOver

AS = {
    "flag": lambda deals: 1.0 * deals,
    "price": lambda deals: 5 - 1.5 * deals,
    "name": lambda deals: np.where(deals, "two for one", "none"),
}


def dipping(freq, n, dip, run=1, kind="flag", shared=False):
    """Deals of `run` steps triple the sales, and halve them for `dip` steps after.

    The last deal of item a, or of all if they are `shared`, ends `dip` + 2 steps before the end.
    """
    rng, dates = np.random.default_rng(0), pd.date_range("2021-01-04", periods=n, freq=freq)
    starts = (rng.random((1 if shared else 3, n)) < 0.3 / (dip + run)) & np.ones((3, 1), bool)
    starts[:, -2 * (dip + run) - 2 :] = False
    starts[: 3 if shared else 1, -dip - run - 2] = True

    def within(marks, steps):
        return pd.DataFrame(marks.T * 1.0).rolling(steps, 1).max().to_numpy().T > 0

    deals = within(starts, run)
    rate = np.where(deals, 600, np.where(within(deals, dip + 1), 100, 200))
    df = pd.MultiIndex.from_product([list("abc"), dates], names=["item", "ds"]).to_frame(False)
    df = df.assign(deal=AS[kind](deals).ravel(), y=rng.poisson(rate).ravel())
    return df, dates, np.vstack([rate.sum(axis=0), rate])


def fitted(df):
    return E2EForecaster([[], ["item"]], None, exog_vars={"deal": "mean"}).fit(df)


@pytest.mark.parametrize(
    ("freq", "n", "dip", "options"),
    [
        ("W-MON", 150, 3, {}),
        ("W-MON", 150, 5, {"shared": True}),
        ("W-MON", 150, 2, {"kind": "name"}),
        ("D", 400, 10, {"run": 4, "kind": "price"}),
    ],
)
def test_the_item_and_its_parent_dip_for_as_long_as_before(freq, n, dip, options):
    (df, dates, rate), h = dipping(freq, n, dip, **options), dip + 3
    past = df["ds"] < dates[-h]
    found = fitted(df[past]).predict(h, X_df=df[~past].drop(columns="y"))
    # Of a name, the upper model knows only the steps right after it.
    tolerance = 0.2 if options.get("kind") == "name" else 0.12
    np.testing.assert_allclose(shop.column(found), rate[:, -h:], rtol=tolerance)


def test_a_deal_that_came_with_an_update_is_followed_by_its_dip(tmp_path):
    df, dates, rate = dipping("W-MON", 150, 3)
    fitted(df[df["ds"] < dates[-7]]).save(tmp_path / "model")
    model = E2EForecaster.load(tmp_path / "model").update(df[df["ds"].isin(dates[-7:-5])])
    found = model.predict(5, X_df=df[df["ds"] >= dates[-5]].drop(columns="y"))
    np.testing.assert_allclose(shop.column(found), rate[:, -5:], rtol=0.12)


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        (CarryOver(2), [4, 4.5, 3.5, 2, 3.5, 5, 5, 6]),
        (CarryOver(2, -1), [0, 0, 0, 3, 3, 0, 0, 0]),
        (CarryOver(1, -1), [0, 0, 0, 3, 0, 0, 0, 0]),
    ],
)
def test_the_columns_of_a_price_that_is_cut_and_later_raised(form, expected):
    price = np.array([[5.0, 2, 2, 5, 5, 5, 7, 7]])
    np.testing.assert_allclose(form.of(price, 6)[0], expected)
