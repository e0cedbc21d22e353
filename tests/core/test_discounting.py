"""Discounted sums against a linear filter."""

import numpy as np
import pytest
from twins_smoothing import discount

from nixtla_e2etd.core.discounting import discounted_sums


@pytest.mark.parametrize("lag", [1, 7, 50])
def test_sums_are_those_of_the_filter(lag):
    values = np.random.default_rng(0).normal(size=(2, 40, 3)).transpose(0, 2, 1)
    before = values.copy()
    np.testing.assert_allclose(discounted_sums(values, 0.9, lag), discount(values, 0.9, lag))
    np.testing.assert_array_equal(values, before)
