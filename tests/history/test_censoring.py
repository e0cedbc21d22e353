"""Flagged stock-outs give demand, and declared incidents are obeyed."""

import numpy as np
import pandas as pd
import pytest
from disturbed import bands, dates, fit, found, frame, poisson, read
from scipy import stats

from nixtla_e2etd.history.censoring import lost_demand
from nixtla_e2etd.history.incidents import Incident
from nixtla_e2etd.history.sums import upper_demand


@pytest.mark.parametrize(("sold", "mu", "kappa"), [(1, 0.4, 0.5), (10, 10, 1e-4), (30, 8, 1.5)])
def test_the_lost_demand_has_the_moments_of_the_tail(sold, mu, kappa):
    excess = np.arange(3000)
    chances = stats.nbinom.pmf(sold + excess, 1 / kappa, 1 / (1 + kappa * mu))
    mean = np.average(excess, weights=chances)
    lost = lost_demand(*np.array([[sold, 1, mu, kappa]], float).T)
    np.testing.assert_allclose(
        np.ravel(lost), [mean, np.average((excess - mean) ** 2, weights=chances)], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("freq", "count", "mean", "size"),
    [
        ("h", 700, 3, 1e6),
        ("D", 400, 18, 2),
        ("D", 40, 20, 1e6),
        ("W-MON", 120, 80, 10),
        ("MS", 36, 999, 99),
    ],
)
def test_sales_cut_at_a_shelf_give_the_mean_and_the_sd_of_demand(freq, count, mean, size):
    demand = np.random.default_rng(0).negative_binomial(size, size / (size + mean), (30, count))
    shelf = np.quantile(demand, 0.7).round()
    sales = np.minimum(demand, shelf).astype(np.float32)
    estimate = read(sales, freq, stockouts=1.0 * (demand >= shelf)).demand
    assert abs(estimate.mean() - demand.mean()) < (demand.mean() - sales.mean()) / 4
    assert estimate.std() == pytest.approx(demand.std(), rel=0.1)


def test_part_of_a_step_and_a_long_stock_out_count_as_exposure():
    shares = np.random.default_rng(0).choice([0, 0.25, 0.5], (12, 200))
    shares[0, -60:] = 1
    demand = read(poisson(20 * (1 - shares), 200), stockouts=shares).demand
    assert demand[1:].mean() == pytest.approx(20, abs=0.2)
    assert demand[1:].std() == pytest.approx(20**0.5, rel=0.07)
    assert demand[0, -60:].mean() == pytest.approx(20, abs=1.5)


def test_an_item_that_always_sells_out_stays_in_bounds():
    sales = poisson(20, 200)
    sales[0] = 5
    demand = read(sales, stockouts=np.eye(12, 1) * np.ones(200)).demand
    assert 5 < demand[0].mean() < 16


def test_the_forecast_is_of_demand_and_says_so():
    demand = poisson(30, 120)
    out = (demand >= 28) & (np.arange(12) < 6)[:, None]
    model, said = fit(frame(np.where(out, 28, demand), out=out), stockout_col="out")
    forecast = bands(model, 14)
    assert forecast.loc["N"].iloc[1] == pytest.approx(180, abs=5)
    uncut = bands(fit(frame(demand))[0], 14)
    np.testing.assert_allclose(forecast.iloc[1:7].mean(), uncut.iloc[1:7].mean(), atol=1)
    assert len(said) == 1
    assert "of demand" in said[0]


@pytest.mark.parametrize(("freq", "count", "steps"), [("h", 700, 30), ("D", 200, 4), ("MS", 40, 2)])
@pytest.mark.parametrize("factor", [0.3, 5])
def test_a_declared_break_brings_the_past_to_its_level(freq, count, steps, factor):
    rate = np.full((12, count), 60.0)
    rate[:6, -steps:] *= factor
    sales, first = poisson(rate, count), count - steps
    panel = read(sales, freq, incidents=[Incident(np.arange(6), first, count, True)])
    assert panel.demand[:6, :first].mean() == pytest.approx(60 * factor, rel=0.15)
    np.testing.assert_array_equal(panel.demand[6:], sales[6:])
    assert found(panel) == found(panel, "break") == {(series, first) for series in range(6)}


def test_a_declared_break_after_christmas_is_not_the_fall_of_every_january():
    times = dates("D", 800).times
    first = times.get_loc("2024-01-01")
    rate = 20 * (1 + (times.month == 12)) * np.where(np.arange(800) < first, 1, 2)
    panel = read(poisson(rate, 800), incidents=[Incident(np.arange(12), first, 800, True)])
    assert panel.demand[:, :100].mean() == pytest.approx(40, rel=0.06)


def test_a_one_off_that_covers_all_of_a_series_leaves_it_its_sales():
    sales = poisson(20, 100)
    sales[0, :80] = 0
    sales[:, 80:] *= 3
    demand = read(sales, incidents=[Incident(np.arange(12), 80, 100, False)]).demand
    np.testing.assert_array_equal(demand[0], sales[0])
    assert demand[1:, 80:].mean() == pytest.approx(20, abs=1)


def test_a_break_that_an_update_declares_counts_at_once_with_a_wider_interval():
    rate = np.full((12, 150), 10.0)
    rate[:6, -1] = 20
    df = frame(poisson(rate, 150))
    model, _ = fit(df)
    declared = pd.DataFrame({"store": ["N"], "start": [df["ds"].max()], "kind": ["break"]})
    low, mean, high = bands(model.update(df[:0], incidents_df=declared), 7).loc["N"]
    assert mean == pytest.approx(df[df["store"] == "N"].groupby("ds")["y"].sum().iloc[-1], rel=0.08)
    # One day shows the level no better than the noise of one day: twice a count's variance.
    assert (high - low) / 2.56 > 0.9 * (2 * mean) ** 0.5


def test_a_total_stays_known_while_its_cells_are_unknown_in_turn():
    cells = poisson(100, 60, series=6).astype(float)
    cells[np.arange(60) % 6, np.arange(60)] = np.nan
    cells[:4, 0] = np.nan
    total = upper_demand(np.ones((1, 6)), cells, dates("D", 60))[0]
    assert np.isnan(total[0])
    assert total[1:].mean() == pytest.approx(600, abs=8)
