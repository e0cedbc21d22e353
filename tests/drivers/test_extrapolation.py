"""Prices outside the range that the history shows."""

import warnings

import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster

WEEKS = pd.date_range("2022-01-03", periods=121, freq="W-MON")
USUAL = np.array([10.0, 2.0, 4.0, 30.0])


@pytest.fixture(scope="module", params=["by item", "shared"])
def priced(request):
    """Forecasts over the usual sales, (total and items,), given a factor on the price of item 0.

    Cuts of 5% and 10% were seen, and the elasticity is -2.5. A shared price is that of all items.
    """
    is_shared, rng = request.param == "shared", np.random.default_rng(0)
    usual = np.full(4, 10.0) if is_shared else USUAL
    moves = rng.choice([1, 1, 1, 1, 0.95, 0.9], (1 if is_shared else 4, 120)) * np.ones((4, 1))
    df = pd.MultiIndex.from_product([list("abcd"), WEEKS], names=["item", "ds"]).to_frame(False)
    df, ahead = df[df["ds"] < WEEKS[-1]], df[df["ds"] == WEEKS[-1]]
    df = df.assign(price=(usual[:, None] * moves).ravel(), y=rng.poisson(500 * moves**-2.5).ravel())
    model = E2EForecaster([[], ["item"]], None, exog_vars={"price": "mean"}).fit(df)

    def forecast(factor):
        price = usual * np.where(is_shared | (np.arange(4) == 0), factor, 1)
        found = shop.column(model.predict(1, X_df=ahead.assign(price=price)))[:, 0]
        return found / [2000, 500, 500, 500, 500]

    return forecast, 1 if is_shared else 1 / 4


@pytest.mark.parametrize("factor", [0.8, 0.6, 1.2, 1.4])
def test_the_forecast_lies_between_a_straight_line_and_the_truth(priced, factor):
    forecast, share = priced
    with pytest.warns(UserWarning, match=f"'price' reaches {10 * factor:g} .* only from 9 to 1"):
        total, item = forecast(factor)[:2]
    line, truth = 1 + 3.0 * (1 - factor), factor**-2.5
    assert 0.95 * line < item < 1.05 * truth
    assert total == pytest.approx(1 + share * (item - 1), rel=0.06)


@pytest.mark.parametrize("factor", [0.01, 100])
def test_a_price_in_the_wrong_unit_moves_the_forecast_little(priced, factor):
    with pytest.warns(UserWarning, match="Check its unit"):
        found = priced[0](factor)
    assert ((found > 0.5) & (found < 2.2)).all()


def test_a_price_that_was_seen_gets_no_warning(priced):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert priced[0](0.9)[1] == pytest.approx(0.9**-2.5, rel=0.05)
