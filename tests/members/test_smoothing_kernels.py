"""The default model's kernels against their slow twins."""

import numpy as np
import pytest
import twins_smoothing as twins

from nixtla_e2etd.members.smoothing.filter import _squared_errors, one_step_errors

GRID = np.array(
    [[0.2, 0.03, 0.1, 0.3, 0.7, 0.9], [0, 0, 0.35, 0.12, 0.4, 0.9], [1, 0.3, 0, 0, 0.6, 0.98]]
).T.copy()
INPUTS = np.random.default_rng(0).normal(size=(60, 5)).cumsum(axis=0)
WEIGHTS = np.random.default_rng(1).choice([0, 0.4, 1], 60)


@pytest.mark.parametrize("period", [1, 7, 24, 100])
def test_errors_of_columns(period):
    for point in GRID.T.copy():
        np.testing.assert_allclose(
            one_step_errors(INPUTS, WEIGHTS, point, period),
            twins.filter_columns(INPUTS, WEIGHTS, point, period),
        )


@pytest.mark.parametrize("period", [1, 7, 24, 100])
def test_squared_errors_of_a_grid(period):
    y, work = INPUTS[:, 0].copy(), np.zeros((2, 3))
    _squared_errors(y, WEIGHTS, GRID, np.zeros((3 + period, 3)), work)
    np.testing.assert_allclose(work[0], twins.squared_errors(y, WEIGHTS, GRID, period))
