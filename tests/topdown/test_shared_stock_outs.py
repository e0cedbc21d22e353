"""Items that run out in all stores at once, on simulated sales whose quantiles are known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nixtla_e2etd import E2EForecaster, E2ETopDown

STORES, ITEMS, DAYS, H, RATE, CHANCE = 6, 64, 200, 8, 12, 0.06


@cache
def fitted(shared, days_out=1):
    """In each run of `days_out` days an item is out with CHANCE, everywhere or store by store."""
    rng = np.random.default_rng(0)
    runs = rng.random((1 if shared else STORES, ITEMS, DAYS)) < CHANCE
    run = (np.arange(DAYS) + rng.integers(days_out, size=(ITEMS, 1))) // days_out
    in_stock = ~np.take_along_axis(runs, run[None], axis=2)
    keys = pd.MultiIndex.from_product(
        [list("ABCDEF"), [f"i{i}" for i in range(ITEMS)], pd.date_range("2024", periods=DAYS)]
    )
    sales = rng.poisson(RATE * in_stock, (STORES, ITEMS, DAYS))
    df = pd.DataFrame({"y": sales.ravel()}, keys).reset_index(names=["store", "item", "ds"])
    spec = [[], ["store"], ["item"], ["store", "item"]]
    reconciler = E2ETopDown(["total", "store"])
    reconciler._without = frozenset(["bottom-up model"])  # it moves no stock-out, and takes time
    return E2EForecaster(spec, reconciler=reconciler).fit(df)


def paths(model, level, h=H):
    return model.sample(h, model.tags_[level])


def test_an_items_total_has_the_quantiles_of_shared_stock_outs():
    totals = paths(fitted(True), "item")
    assert (totals == 0).mean() == pytest.approx(CHANCE, abs=0.02)
    assert np.median(np.quantile(totals, 0.025, axis=2)) == 0
    for q in (0.25, 0.5, 0.9):
        right = stats.poisson.ppf((q - CHANCE) / (1 - CHANCE), STORES * RATE)
        assert np.quantile(totals, q, axis=2).mean() == pytest.approx(right, rel=0.06)


def test_stock_outs_store_by_store_leave_an_items_total_far_from_zero():
    rng = np.random.default_rng(1)
    right = rng.poisson(RATE * rng.binomial(STORES, 1 - CHANCE, 10**6))
    found = np.quantile(paths(fitted(False), "item"), 0.005, axis=2).mean()
    assert found == pytest.approx(np.quantile(right, 0.005), rel=0.15)


def test_shared_stock_outs_keep_the_sums_and_each_series_distribution():
    model = fitted(True)
    bottom = paths(model, "store/item")
    np.testing.assert_array_equal(bottom.sum(axis=0), paths(model, "total")[0])
    assert (bottom == 0).mean() == pytest.approx(CHANCE, abs=0.015)
    quantiles = np.array([0.25, 0.5, 0.9])
    right = stats.poisson.ppf((quantiles - CHANCE) / (1 - CHANCE), RATE)
    np.testing.assert_allclose(
        np.quantile(bottom, quantiles, axis=2).mean(axis=(1, 2)), right, rtol=0.08
    )


@pytest.mark.parametrize("days_out", [1, 6])
def test_shared_stock_outs_last_as_long_as_they_did(days_out):
    out = paths(fitted(True, days_out), "item", 14)[:, -2:] == 0
    goes_on = 1 - (1 - CHANCE) / days_out
    assert out[:, 1][out[:, 0]].mean() == pytest.approx(goes_on, abs=0.1)
