"""The cells given some sums, against the conditional Gaussian of their own draws."""

import numpy as np
import pytest
from scipy import sparse

from nixtla_e2etd.assortment.cells import ChangedCells, YoungSums
from nixtla_e2etd.ensemble.forecast import Forecast
from nixtla_e2etd.reconciliation.conditioned import ConditionedCells
from nixtla_e2etd.reconciliation.fixed_sums import ContradictionError, settle
from nixtla_e2etd.reconciliation.gaussian import ReconciledGaussian
from nixtla_e2etd.reconciliation.paths import ErrorProcess
from nixtla_e2etd.reconciliation.rounding import meet_sums

A = np.vstack([[1, 1, 1, 1], [1, 1, 0, 0], [1, 0, 1, 0], np.eye(4)])
STEPS, SAMPLES = 3, slice(0, 20_000)


def gaussian():
    rng = np.random.default_rng(0)
    residuals = A @ (rng.standard_normal((4, 200)) + rng.standard_normal(200))
    residuals += rng.standard_normal(residuals.shape)
    mean = A @ rng.uniform(900, 1100, (4, STEPS))
    sd = 20 * residuals.std(axis=1)[:, None] * [1, 1.2, 1.5]
    cells = ReconciledGaussian(A, Forecast(mean, sd, residuals))
    impulse = np.c_[np.ones(7), rng.uniform(0.2, 0.8, (7, 2))]
    cells.process = ErrorProcess(impulse, rng.uniform(0, 0.6, 7), rng.uniform(0.5, 0.9, 7))
    return cells


def changed():
    full = np.ones((2, STEPS))
    root = np.linalg.cholesky([[1, 0.5], [0.5, 1]])
    young = YoungSums(np.array([0, 3]), 400 * full, 0.08 * full, root, 0.002 * full)
    kept, doubt = np.linspace(0.5, 1, 12).reshape(4, STEPS), np.full((4, STEPS), 0.02)
    return ChangedCells(gaussian(), kept, doubt, young, sparse.csr_array(A[[1, 0]]))


@pytest.mark.parametrize("cells", [gaussian(), changed()], ids=["gaussian", "changed"])
def test_the_draws_are_those_of_the_conditional_gaussian(cells):
    free = cells.draw(SAMPLES, 0, 1).reshape(4 * STEPS, -1)
    mean, W = free.mean(axis=1), np.cov(free)
    analytic = cells.covariance_with(np.eye(4 * STEPS).reshape(4, STEPS, -1))
    np.testing.assert_allclose(analytic.reshape(W.shape), W, atol=0.03 * W.max())

    C = np.vstack([np.kron(A[:3], [1, 0, 0]), np.kron(A[4], [0, 1, 1])])
    values = np.rint(C @ mean + [150, 40, 110, -30])
    given = ConditionedCells(cells, settle(sparse.csr_array(C), values), np.zeros((4, STEPS), bool))
    draws = given.draw(SAMPLES, 0, 2).reshape(4 * STEPS, -1)
    assert (C @ draws == values[:, None]).all()
    gain = W @ C.T @ np.linalg.inv(C @ W @ C.T)
    np.testing.assert_allclose(draws.mean(axis=1), mean + gain @ (values - C @ mean), atol=2.5)
    np.testing.assert_allclose(draws.std(axis=1), np.diag(W - gain @ C @ W) ** 0.5, rtol=0.02)
    np.testing.assert_array_equal(
        given.draw(slice(70, 130), 0, 1).reshape(12, -1), draws[:, 70:130]
    )


def margins(shape):
    """The sums of an array over each one of its axes."""
    entries = np.eye(np.prod(shape)).reshape(*shape, -1)
    return np.vstack(
        [entries.sum(axis).reshape(-1, entries.shape[-1]) for axis in range(len(shape))]
    )


@pytest.mark.parametrize("shape", [(3, 4), (3, 3, 3)])
@pytest.mark.parametrize("rate", [0.4, 3, 1e4, 1e11])
def test_crossing_sums_are_met_exactly_from_any_draws(shape, rate):
    rng, C = np.random.default_rng(0), margins(shape)
    values = C @ rng.poisson(rate * rng.gamma(1, size=C.shape[1]))
    sums = settle(sparse.csr_array(C), values)
    draws = np.zeros((C.shape[1], 50))
    draws[sums.entries] = meet_sums(sums, rng.gamma(1, size=(len(sums.entries), 50)), rng)
    assert (C @ draws == values[:, None]).all()
    assert (draws >= 0).all() and (draws % 1 == 0).all()
    assert rate < 10 or np.unique(draws, axis=1).shape[1] == 50


def test_values_that_agree_still_do_once_they_are_rounded():
    C = sparse.csr_array(np.vstack([np.ones(3), np.eye(3)]))
    settled = settle(C, np.array([31.2, 10.4, 10.4, 10.4])).settled
    assert settled[0] == 31 and sorted(settled[1:]) == [10, 10, 11]


@pytest.mark.parametrize("seed", range(5))
def test_crossing_values_are_each_rounded_up_or_down(seed):
    C = np.vstack([margins((10, 7)), np.ones(70)])
    values = C @ np.random.default_rng(seed).gamma(1, 100, 70)
    assert np.abs(settle(sparse.csr_array(C), values).settled - values).max() < 1


def test_a_contradiction_names_the_sums_that_clash():
    with pytest.raises(ContradictionError) as caught:
        settle(sparse.csr_array(margins((2, 2))), np.array([5.0, 6, 4, 4]))
    assert (caught.value.inner.tolist(), caught.value.outer.tolist()) == ([0, 1], [2, 3])
