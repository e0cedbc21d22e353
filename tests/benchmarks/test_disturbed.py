"""The benchmarks of censoring and contamination, without any fit."""

import censoring
import contamination
import numpy as np
import pandas as pd
import pytest
import rivals
from panel import LEAGUE_QUANTILES, Panel
from public_data import Definition


def last_window(y):
    """Of (items, days), with a horizon of 14."""
    dates = pd.date_range("2024-01-01", periods=y.shape[1])
    rows = pd.MultiIndex.from_product([list("abcde")[: len(y)], dates], names=["item", "ds"])
    df = pd.DataFrame({"y": y.ravel()}, rows).reset_index()
    return Panel(df, Definition("item", "D", 7, 14, 1, 14)).windows()[-1]


@pytest.mark.parametrize(
    ("kind", "count", "value"),
    [("bulk orders", 1, 21_000), ("lockdown", 59, 200), ("stock-outs", 7, 0)],
)
def test_only_the_history_of_the_touched_series_is_disturbed(kind, count, value):
    window = last_window(np.full((5, 400), 1000.0))
    disturbed, is_touched = contamination.disturbed(window, kind, 0.2, 0)
    sales = disturbed.panel.bottom
    assert sales[sales != 1000] == pytest.approx([value] * count, rel=0.25)
    assert is_touched.tolist() == [True, *(sales != 1000).any(axis=1)]
    assert (disturbed.actual() == window.actual()).all()


def test_the_series_losses_add_up_to_the_leagues():
    window = last_window(np.random.default_rng(0).poisson(9.0, (3, 70)))
    loss = window.score(rivals.recent_quantiles(window, LEAGUE_QUANTILES))["loss"].mean()
    assert contamination.series_losses("recent", window).sum() == pytest.approx(loss)


def test_the_seasonal_naive_forecast_keeps_the_weekday():
    window = last_window(np.arange(66.0)[None] % 7)
    assert not window.losses(rivals.seasonal_naive(window, LEAGUE_QUANTILES)).any()


def test_a_shelf_is_sized_from_the_first_sale_to_the_cutoff():
    y = np.array([np.r_[np.zeros(40), 1:12, np.full(14, 99)], np.r_[1, np.zeros(64)]])
    assert censoring.shelf_sizes(last_window(y), 0.5).tolist() == [[6], [1]]
