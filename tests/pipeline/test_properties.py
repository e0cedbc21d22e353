"""Seeded random hierarchies."""

import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown

pytestmark = pytest.mark.slow


def random_problem(seed):
    rng = np.random.default_rng(seed)
    count, days = int(rng.choice([1, 5, 40, 700])), int(rng.integers(4, 50))
    keys = pd.DataFrame(
        {k: [f"{k}{v}" for v in rng.integers(rng.integers(1, 6), size=count)] for k in "abc"}
    )
    keys["leaf"] = [f"leaf{i}" for i in rng.integers(count, size=count)]
    keys = keys.drop_duplicates()
    upper = [[], ["a"], ["b"], ["c"], ["a", "b"], ["b", "c"], ["a", "b", "c"], ["leaf"]]
    spec = [level for level in upper if rng.random() < 0.5] or [["a"]]
    df = keys.merge(pd.DataFrame({"ds": pd.date_range("2024-01-01", periods=days)}), how="cross")
    rates = rng.lognormal(rng.normal(), 1.5, len(keys)) * (rng.random(len(keys)) > 0.1)
    df["y"] = rng.poisson(np.repeat(rates, days) * rng.gamma(2, 0.5, len(df)))
    return df, [*spec, ["a", "b", "c", "leaf"]]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("make", [E2ETopDown, E2ETopDown.paper])
@pytest.mark.parametrize("seed", range(12))
def test_forecasts_are_coherent_whatever_the_threads_and_row_order(seed, make):
    df, spec = random_problem(seed)
    reconciler = make(num_samples=64, max_upper_series=60)
    model = E2EForecaster(spec, reconciler=reconciler, seed=seed, n_jobs=1)
    forecast = model.forecast(df, 3, quantiles=[0.1, 0.75])
    samples = model.sample(3)
    shop.assert_coherent(model.S_.to_csr(), samples)
    shop.assert_coherent(model.S_.to_csr(), shop.column(forecast))
    assert (samples == samples.round()).all()
    np.testing.assert_allclose(shop.column(forecast), samples.mean(axis=2))
    upper_quartile = np.quantile(samples, 0.75, axis=2, method="inverted_cdf")
    np.testing.assert_array_equal(shop.column(forecast, "E2ETopDown-hi-50.0"), upper_quartile)

    other = E2EForecaster(spec, reconciler=reconciler, seed=seed, n_jobs=3)
    shuffled = df.sample(frac=1, random_state=seed)
    pd.testing.assert_frame_equal(other.forecast(shuffled, 3, quantiles=[0.1, 0.75]), forecast)
