"""Skewed draws keep their mean and sd."""

import numpy as np
import pytest
from scipy import stats

from nixtla_e2etd.ensemble.forecast import Forecast
from nixtla_e2etd.reconciliation.gaussian import ReconciledGaussian


@pytest.mark.parametrize("skew", [0.0, 0.5, 1.0])
def test_draws_have_the_asked_moments(skew):
    mean, sd = np.array([[1000.0, 0.0]]), np.array([[400.0, 0.0]])
    base = Forecast(mean, sd, np.zeros((1, 0)), skew=np.array([skew]))
    draws, closed = ReconciledGaussian(np.eye(1), base).draw(slice(0, 40_000), 0, 1)[0]
    variation = 0.4 * skew
    np.testing.assert_allclose([draws.mean(), draws.std()], [1000, 400], rtol=0.02)
    assert stats.skew(draws) == pytest.approx(3 * variation + variation**3, abs=0.1)
    assert not closed.any()
