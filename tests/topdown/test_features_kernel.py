"""Every share feature against its slow twin."""

import numpy as np
import pytest
import twins_features as twins

from nixtla_e2etd.topdown.shares.features import N_COLUMNS, TimeScales, compute_features

DATES, H = 80, 45


@pytest.mark.parametrize(
    ("season", "year", "week", "n_covariates"),
    [(1, 0, 0, 0), (7, 42, 0, 2), (12, 12, 0, 1), (24, 168, 0, 0), (3, 21, 21, 1)],
)
def test_features_of_seasonal_slow_and_late_series(season, year, week, n_covariates):
    rng = np.random.default_rng(season)
    x = rng.choice([0, 1, 2.5, np.nan], (3, n_covariates, DATES + H)).astype(np.float32)
    exposure = rng.poisson(80, (3, DATES)).astype(np.float32)
    lift = np.exp(0.4 * np.nansum(x, axis=1)[:, :DATES]) * (1 + (np.arange(DATES) % season == 2))
    lift *= 1 + 2 * (np.arange(DATES) % 21 == 4) * bool(week)
    sales = rng.poisson(exposure * lift * [[0.1], [0.005], [0.05]]).astype(np.float32)
    sales[0, 30:42] = sales[2, :35] = sales[2, 70:] = exposure[:, 60] = 0  # stock-outs, a launch
    sales[:, 50] = np.nan
    scales = TimeScales(0.5 ** (1 / np.geomspace(1, 40, 6)), season, year, week)
    moments = [(1, 1), (35, 37), (DATES, DATES), (DATES, DATES + H - 1)]
    queries = np.array([(series, *moment) for series in range(3) for moment in moments])
    out = np.empty((len(queries), N_COLUMNS + 2 * n_covariates), np.float32)
    compute_features(sales, exposure, x, scales, queries, out)
    for row, (series, origin, target) in zip(out, queries, strict=True):
        arrays = (np.float64(array[series]) for array in (sales, exposure, x))
        expected = twins.compute_features(*arrays, *scales, origin, target)
        np.testing.assert_allclose(row, expected, atol=1e-5)
