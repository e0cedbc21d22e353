"""Shares that follow the day of the month, on simulated sales whose true rates are known."""

import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.core.dates import Dates
from nixtla_e2etd.history.sums import cell_history
from nixtla_e2etd.topdown.shares.month import fit_month_cycle

ITEMS, H = 40, 31


def cycle_of(sales, freq="D", step_days=1.0):
    count, length = sales.shape
    times = pd.date_range("2023-01-02", periods=length, freq=freq)
    dates = Dates(times, np.arange(length), np.ones(length), step_days)
    cell, blocks = np.zeros(count, np.int64), [np.arange(count)]
    totals = np.float32(cell_history(cell, np.float32(sales)))
    return fit_month_cycle(np.float32(sales), totals, cell, None, blocks, dates, 1)


@pytest.mark.parametrize("freq", ["D", "B"])
def test_paydays_lift_the_items_that_they_lifted(freq):
    times = pd.date_range("2023-01-02", periods=330 + H, freq=freq)
    rates = np.full((ITEMS, len(times)), 20.0)
    rates[:10, times.day <= 8] = 36
    df = pd.DataFrame(
        {
            "item": np.repeat([f"i{i:02}" for i in range(ITEMS)], len(times)),
            "ds": np.tile(times, ITEMS),
            "y": np.random.default_rng(0).poisson(rates).ravel(),
        }
    )
    model = E2EForecaster([[], ["item"]], freq, reconciler=E2ETopDown(["total"], num_samples=500))
    mean = shop.column(model.forecast(df[df["ds"] < times[-H]], H), "E2ETopDown")[1:]
    lifted, payday = mean[:10].sum(axis=0) / mean.sum(axis=0), times[-H:].day <= 8
    assert lifted[payday].mean() == pytest.approx(360 / 960, rel=0.05)
    assert lifted[~payday].mean() == pytest.approx(200 / 800, rel=0.03)


@pytest.mark.parametrize("count", [3, ITEMS])
def test_chance_spikes_make_no_cycle(count):
    rng = np.random.default_rng(0)
    cycles = [cycle_of(rng.poisson(20 * rng.gamma(0.5, 2, (count, 400)))) for _ in range(20)]
    spread = [0 if cycle is None else np.abs(cycle.slopes).max() for cycle in cycles]
    assert np.count_nonzero(spread) <= 3


def test_only_some_months_of_days_can_show_a_cycle():
    days = pd.date_range("2023-01-02", periods=300).day
    sales = np.full((ITEMS, 300), 20.0)
    sales[:10, days <= 8] = 36
    assert cycle_of(sales).slopes[:10, 0].min() > 1
    assert cycle_of(sales[:, :120]) is None
    assert cycle_of(sales, "h", 1 / 24) is None
    assert cycle_of(sales, "W", 7.0) is None


def test_items_may_follow_the_month_while_their_total_does_not():
    times = pd.date_range("2023-01-02", periods=400)
    wave = np.cos(2 * np.pi * np.asarray((times.day - 1) / times.days_in_month))
    slopes = np.tile([0.3, -0.3], ITEMS // 2)
    cycle = cycle_of(np.random.default_rng(0).poisson(30 * (1 + slopes[:, None] * wave)))
    np.testing.assert_allclose(cycle.slopes[:, 1], slopes, atol=0.05)
