"""Spikes, runs of zeros and episodes are set aside, unless they have a cause."""

import numpy as np
import pandas as pd
import pytest
import twins_history as twins
from disturbed import bands, dates, fit, found, frame, poisson, read

from nixtla_e2etd.history import spikes, zero_runs
from nixtla_e2etd.history.episodes import find_episodes
from nixtla_e2etd.history.panel import read_status

BEFORE_EASTER = pd.to_datetime(["2022-04-16", "2023-04-08", "2024-03-30"])
LENGTHS = [("h", 1000), ("D", 400), ("D", 42), ("W-MON", 120), ("MS", 36)]


@pytest.mark.parametrize(("freq", "count"), LENGTHS)
@pytest.mark.parametrize("rate", [0.3, 5, 400])
def test_nothing_is_found_in_noise(freq, count, rate):
    sales = poisson(rate, count, series=40)
    assert read(sales, freq).demand is sales


@pytest.mark.parametrize(("freq", "count"), LENGTHS)
def test_bulk_orders_give_way_to_the_usual_sales(freq, count):
    sales = poisson(20, count)
    orders = {(0, count - 1), (1, count - 9), (2, count - 9), (3, 5), (3, 6), (4, 0)}
    sales[tuple(zip(*orders, strict=True))] += 2000
    panel = read(sales, freq)
    assert found(panel, "one-off") == found(panel) == orders
    np.testing.assert_allclose(panel.anomalies.expected, 20, atol=4)


def test_a_bulk_order_of_a_slow_seller_is_found():
    sales = poisson(0.2, 400)
    sales[0, 300] = 60
    assert found(read(sales)) == {(0, 300)}


def test_lumpy_demand_is_spared():
    rng = np.random.default_rng(0)
    sizes = np.ceil(rng.lognormal(2, 1.3, (200, 400))) * (rng.random((200, 400)) < 0.1)
    assert len(found(read(sizes.astype(np.float32)))) <= 1  # of 8,000 sales


def test_orders_that_come_at_random_are_no_one_offs():
    sales, days = poisson(20, 800), np.random.default_rng(1).choice(800, 24, replace=False)
    sales[0, days] += 300
    assert found(read(sales), "large order") == {(0, day) for day in days}


def test_a_spike_with_a_cause_is_spared():
    sales, times = poisson(20, 800), dates("D", 800).times
    promotion = np.zeros(sales.shape)
    promotion[0, [100, 500]] = 1
    sales[promotion > 0] *= 10
    sales[1, times.day == 25] *= 10
    sales[2, (times.month == 2) & (times.day == 14)] *= 10
    sales[3, times.isin(BEFORE_EASTER)] *= 10
    sales[4, ::17] *= 10
    sales[:, 700] *= 10  # that is for the upper series to judge
    sales[0, 320] *= 10
    assert found(read(sales, covariate=promotion)) == {(0, 320)}


def test_a_new_level_is_no_spike():
    sales = poisson(20, 200)
    for series, steps in enumerate([2, 3, 10, 100]):
        sales[series, -steps:] *= 10
    assert not found(read(sales))


@pytest.mark.parametrize(
    ("freq", "count", "rate", "length"),
    [
        ("h", 1000, 3, 30),
        ("D", 400, 2, 21),
        ("D", 60, 30, 2),
        ("W-MON", 120, 50, 7),
        ("MS", 36, 99, 2),
    ],
)
def test_runs_of_zeros_are_stock_outs_once_they_have_ended(freq, count, rate, length):
    sales = poisson(rate, count).clip(1)
    runs = [(0, count - length - 2), (1, 3), (1, count // 2)]
    for series, first in [*runs, (2, count - length)]:
        sales[series, first : first + length] = 0
    panel = read(sales, freq)
    assert found(panel, "stock-out") == {(s, t + k) for s, t in runs for k in range(length)}
    assert panel.anomalies.expected.mean() == pytest.approx(sales[3:].mean(), rel=0.15)


def test_an_off_season_and_a_closure_are_no_stock_outs():
    sales, times = poisson(20, 800), dates("D", 800).times
    sales[0, times.month == 8] = 0
    sales[1:, 300] = 0
    assert not found(read(sales))


@pytest.mark.parametrize(
    ("freq", "count", "first", "stop"), [("D", 900, 540, 561), ("MS", 48, 36, 39)]
)
@pytest.mark.parametrize("factor", [0.2, 4])
def test_an_episode_of_some_items_is_set_aside_for_them_alone(freq, count, first, stop, factor):
    rate = np.full((12, count), 80.0)
    rate[:2, first:stop] *= factor
    panel = read(poisson(rate, count), freq)
    assert found(panel, "one-off") == {(row, t) for row in (0, 1) for t in range(first, stop)}
    assert panel.anomalies.expected.mean() == pytest.approx(80, rel=0.07)


def test_the_kernels_agree_with_their_twins():
    sales = poisson(0.8, 90, series=3)
    status = read_status(np.where(np.arange(90) % 17 == 5, np.nan, sales))
    index, cell = np.random.default_rng(0).uniform(0.5, 2, (1, 90)), np.zeros(3, np.int64)
    residuals, dates = np.full((3, 90), -np.inf, np.float32), np.empty(91, np.int64)
    largest, totals = np.zeros((3, 6, 3)), np.zeros((3, 3))
    spikes._residuals(sales, status, index, cell, np.empty((2, 90)), dates, residuals)
    zero_runs._largest_runs(sales, status, index, cell, np.zeros((2, 91)), dates, largest, totals)
    for row, own in enumerate(np.where(status == 0, sales, np.nan)):
        np.testing.assert_allclose(residuals[row], twins.residuals(own, index[0]), atol=1e-5)
        runs, right_totals = twins.largest_runs(own, index[0])
        np.testing.assert_allclose(largest[row], runs[:6])
        np.testing.assert_allclose(totals[row], right_totals)


def episodes(sales, freq, drivers=None):
    """The dates of those of one series."""
    steps = dates(freq, sales.shape[1])
    columns = np.empty((len(steps), 0)) if drivers is None else drivers[:, None]
    usual = find_episodes(sales, np.eye(1), steps, steps.season_length, 1, lambda _: columns)
    return set(np.flatnonzero(~np.isnan(usual[0])))


@pytest.mark.parametrize(
    ("freq", "count", "first", "stop", "factor"),
    [
        ("h", 1680, 1200, 1320, 0.2),
        ("D", 1100, 700, 770, 0.4),
        ("D", 300, 210, 252, 0.3),
        ("D", 1100, 800, 801, 4),
        ("W-MON", 160, 95, 105, 2),
        ("MS", 40, 29, 32, 0.15),
    ],
)
def test_an_episode_is_found_to_the_step(freq, count, first, stop, factor):
    times = dates(freq, count).times
    rate = 500 * (1 + 0.6 * (times.month == 10)) * np.linspace(1, 1.3, count)
    assert not episodes(poisson(rate, count, 1), freq)
    rate[first:stop] *= factor
    assert episodes(poisson(rate, count, 1), freq) == set(range(first, stop))


def test_what_recurs_lasts_or_has_a_driver_is_no_episode():
    times, steps = dates("D", 1100).times, np.arange(1100)
    easter = times.isin(BEFORE_EASTER)
    for factor in (times.month == 8, easter, steps > 500, steps > 1050, times.is_month_end):
        assert not episodes(poisson(500 + 1000 * factor, 1100, 1), "D")
    fair = (steps > 800) & (steps < 810)
    assert not episodes(poisson(500 + 1000 * fair, 1100, 1), "D", 1.0 * fair)


def test_neither_a_lockdown_nor_an_order_nor_a_stock_out_moves_a_forecast():
    rate = np.full((12, 170), 50.0)
    rate[:, 118:127] = 10
    rate[0, -3], rate[7, -8:-2] = 5000, 0
    model, said = fit(frame(poisson(rate, 170), "W-MON"))
    forecast = bands(model, 9)
    np.testing.assert_allclose(forecast.loc["total"].iloc[1], 600, atol=15)
    clean = bands(fit(frame(poisson(50, 170), "W-MON"))[0], 9).filter(like="/", axis=0).mean()
    np.testing.assert_allclose(forecast.filter(like="/", axis=0), [clean] * 12, atol=3)
    listed = model.anomalies().groupby(["unique_id", "kind"])["expected"].agg(["size", "mean"])
    assert listed["size"].to_dict() == {
        ("N", "one-off"): 9, ("N/i0", "one-off"): 1, ("S", "one-off"): 9, ("S/i1", "stock-out"): 6,
    }  # fmt: skip
    np.testing.assert_allclose(listed["mean"], [300, 50, 300, 50], rtol=0.1)
    assert len(said) == 1
    assert "(one-off: 19, stock-out: 6), in 4 series" in said[0]
