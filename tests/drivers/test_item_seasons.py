"""Items with a selling season of their own, among items that sell all year."""

import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.core.dates import Dates
from nixtla_e2etd.drivers.annual import step_profile
from nixtla_e2etd.drivers.item_seasons import find_seasons
from nixtla_e2etd.history.panel import Panel, read_status
from nixtla_e2etd.pipeline import responses

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DAYS = pd.date_range("2022-01-01", "2025-03-31")
ADVENT = (DAYS.month == 12) & (DAYS.day <= 24)
RATES = pd.DataFrame(
    {
        "advent": 40 * ADVENT,
        "autumn": 30 * DAYS.month.isin([9, 10, 11]),
        "fireworks": 20 + 100 * ((DAYS.month == 12) & (DAYS.day >= 27)),
        **dict.fromkeys(["bread", "milk", "salt", "tea"], 30),
    },
    DAYS,
)


def forecast(rates, h, upper_levels):
    """The means of the last `h` steps, a column for each series of the one store."""
    df = rates[:-h].rename_axis(index="ds", columns="item").stack().rename("y").reset_index()
    df = df.assign(store="N", y=np.random.default_rng(0).poisson(df["y"]))
    reconciler = E2ETopDown(upper_levels=upper_levels)
    model = E2EForecaster(
        [[], ["item"], ["store", "item"]],
        rates.index.freqstr,
        reconciler=reconciler,
        progress=False,
    )
    return model.forecast(df, h).pivot(index="ds", columns="unique_id", values="E2ETopDown")


def assert_follows(means, rates, atol):
    for item in rates:
        np.testing.assert_allclose(means[f"N/{item}"], rates[item], 0.15, atol, err_msg=item)
    np.testing.assert_allclose(means["total"], rates.sum(axis=1), 0.15)


def test_daily_seasons_start_and_end_on_their_days():
    rates = RATES[:"2025-01-15"]
    assert_follows(forecast(rates, 56, upper_levels=["total"]), rates[-56:], atol=1)


def test_monthly_seasons_are_followed_without_the_bottom_up_model(monkeypatch):
    monkeypatch.setattr(responses, "is_small", lambda *_: False)
    rates = RATES.drop(columns="fireworks").resample("MS").sum()
    assert_follows(forecast(rates, 6, upper_levels=["total"]), rates[-6:], atol=20)


def test_a_monthly_season_is_followed_where_the_item_is_an_upper_series():
    rates = RATES.drop(columns="fireworks").resample("MS").sum()
    assert_follows(forecast(rates, 6, upper_levels=["total", "item"]), rates[-6:], atol=20)


def seasons_of(rates, cell=None, peer=None):
    """`rates` is (series, the first of `DAYS`)."""
    sales = np.random.default_rng(0).poisson(rates).astype(np.float32)
    count, length = sales.shape
    dates = Dates(DAYS[:length], np.arange(length), np.ones(length), 1.0, 7)
    cell = np.zeros(count, np.int64) if cell is None else cell
    panel = Panel(sales, read_status(sales), sales, dates)
    return find_seasons(panel, np.arange(count), cell, peer, None)


def test_stores_that_sell_too_little_to_show_a_season_share_their_items():
    rates = np.tile([0.4 * ADVENT, np.full(len(DAYS), 3)], (20, 1))[:, :1050]
    rates[0] = 0.4  # but not a store that sells it all year,
    rates[2] = 0.4 * (np.arange(1050) > 900)  # or one that is new and sells it out of season
    store, item = np.divmod(np.arange(40), 2)
    seasons = seasons_of(rates, store, item)
    np.testing.assert_array_equal(seasons.rows, np.arange(4, 40, 2))
    assert (np.abs(seasons.factors(DAYS) - ADVENT) < 0.15).mean() > 0.99


@pytest.mark.parametrize(
    "rate",
    [
        20 + 40 * ADVENT * (DAYS.year == 2023),
        20 * np.exp(np.arange(len(DAYS)) / 500),
        np.where(DAYS > "2024-10-20", 40, 40 * ADVENT),
    ],
    ids=["one year only", "growth", "now sold all year"],
)
def test_what_is_no_season_gets_no_profile(rate):
    assert seasons_of(np.array([rate, np.full(len(DAYS), 50)])[:, :1050]) is None


def test_a_season_of_the_whole_cell_is_no_items_own():
    assert seasons_of(np.tile(20 + 40 * ADVENT, (5, 1))) is None


def test_lumpy_sales_that_coincide_by_chance_are_no_season():
    orders = 50 * (np.random.default_rng(1).random((2000, 800)) < 0.003)
    seasons = seasons_of(orders)
    assert seasons is None or len(seasons.rows) < 5


def test_a_profile_keeps_its_steps_and_drops_its_noise():
    truth = np.repeat([1.0, 4.0, 0.5], [20, 3, 29])
    expected = np.full((1, 52), 100.0)
    profile = step_profile(np.random.default_rng(0).poisson(truth * expected), expected)
    np.testing.assert_array_equal(np.flatnonzero(np.diff(profile[0])), [19, 22])
    np.testing.assert_allclose(profile[0], truth, rtol=0.07)
