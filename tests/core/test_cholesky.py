"""The direct calls to LAPACK against numpy's."""

import numpy as np
import pytest

from nixtla_e2etd.core.cholesky import inverse_factor, lower_factor


@pytest.mark.parametrize("size", [1, 90])
@pytest.mark.parametrize("order", "CF")
def test_the_factor_and_its_inverse(size, order):
    rows = np.random.default_rng(0).normal(size=(200, size + 1))
    matrix, ridge = np.array(rows.T @ rows, order=order)[:-1, :-1], np.arange(size) / 2
    expected = np.linalg.cholesky(matrix + np.diag(ridge))
    np.testing.assert_allclose(lower_factor(matrix, ridge), expected, atol=1e-12)
    np.testing.assert_allclose(inverse_factor(matrix, ridge) @ expected, np.eye(size), atol=1e-12)
