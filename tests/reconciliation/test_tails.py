"""Heavy tails are read off the residuals, and drawn at the same variance."""

import numpy as np
import pytest

from nixtla_e2etd.ensemble.forecast import Forecast
from nixtla_e2etd.reconciliation.gaussian import ReconciledGaussian
from nixtla_e2etd.reconciliation.tails import volatility


@pytest.mark.parametrize(("variance", "found"), [(0.0, 0.0), (0.3, 0.2), (2.0, 0.5)])
def test_the_volatility_is_that_of_the_residuals_less_a_margin(variance, found):
    normals, scales = np.random.default_rng(0).standard_normal((2, 200, 700))
    residuals = normals * np.exp(np.sqrt(variance) * scales)
    residuals[:, ::9] = np.nan
    assert volatility(residuals, np.ones(200)) ** 2 == pytest.approx(found, abs=0.02)


def test_series_without_errors_have_no_say():
    assert volatility(np.array([[0.0, 0.0], [np.nan, np.nan]]), np.ones(2)) == 0


def test_draws_keep_their_sd_and_come_closer_on_most_dates():
    base = Forecast(np.array([[1e4]]), np.array([[100.0]]), np.zeros((1, 0)), skew=np.zeros(1))
    cells = ReconciledGaussian(np.eye(1), base, volatility=0.5)
    errors = cells.draw(slice(0, 40_000), 0, 1)[0, 0] - 1e4
    mean_size = 100 * np.sqrt(2 / np.pi) * np.exp(-0.125)
    np.testing.assert_allclose([errors.std(), np.abs(errors).mean()], [100, mean_size], rtol=0.02)
