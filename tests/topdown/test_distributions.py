"""Trees, moments and the copula's parameter."""

import numpy as np
import pytest
import twins
from scipy import stats

from nixtla_e2etd.topdown.distributions.plackett import spearman, theta_from_rho
from nixtla_e2etd.topdown.distributions.splits import recency_weighted_distributions
from nixtla_e2etd.topdown.tree import balanced_forest


@pytest.mark.parametrize("theta", [0.05, 0.5, 1.0, 3.0, 40.0])
def test_theta_is_recovered_from_a_simulated_copula(theta):
    u, v = twins.simulate_plackett(theta, 40_000, np.random.default_rng(1))
    rho = spearman(u[None], v[None], np.ones(len(u)))
    assert theta_from_rho(rho)[0] == pytest.approx(theta, rel=0.05)


def test_perfect_and_absent_dependence_give_finite_thetas():
    rows = np.arange(9.0)[None]
    rho = np.concatenate([spearman(rows, other, np.ones(9)) for other in (-rows, 0 * rows, rows)])
    np.testing.assert_allclose(theta_from_rho(rho), np.exp([-7, 0, 7]))


def test_spearman_handles_ties_and_weights():
    rng = np.random.default_rng(0)
    first = rng.poisson(1.0, (5, 60)).astype(np.float32)
    second, weights = rng.poisson(first + 0.5).astype(np.float32), rng.uniform(size=60)
    pairs = list(zip(first, second, strict=True))
    np.testing.assert_allclose(
        spearman(first, second, np.ones(60)), [stats.spearmanr(*p).statistic for p in pairs]
    )
    np.testing.assert_allclose(
        spearman(first, second, weights), [twins.weighted_spearman(*p, weights) for p in pairs]
    )


def test_trees_are_balanced_and_keep_the_order_of_the_leaves():
    cell = np.random.default_rng(0).permutation(np.repeat(np.arange(5), [1, 2, 3, 37, 416]))
    forest = balanced_forest(cell)
    sizes = forest.sum_up(np.ones(len(cell), int))
    assert sizes[forest.roots].tolist() == [1, 2, 3, 37, 416]
    assert set(sizes[forest.children[:, 0]] - sizes[forest.children[:, 1]]) == {0, 1}
    assert (forest.order == np.argsort(cell, kind="stable")).all()


def test_laws_match_the_weighted_history_of_each_node():
    rng = np.random.default_rng(0)
    history = rng.negative_binomial(2, 0.4, (11, 90)).astype(np.float32)
    forest = balanced_forest(np.arange(11) % 2)
    laws = recency_weighted_distributions(forest, history, 28, True, 2)
    nodes, weights = forest.sum_up(history), 0.5 ** (np.arange(89, -1, -1) / 28)
    mean = np.average(nodes, axis=1, weights=weights)
    variance = np.average((nodes - mean[:, None]) ** 2, axis=1, weights=weights)
    rho = np.array(
        [twins.weighted_spearman(nodes[a], nodes[b], weights) for a, b in forest.children]
    )
    np.testing.assert_allclose(laws.marginals[0, :, 0], mean, rtol=1e-6)
    np.testing.assert_allclose(laws.marginals[1, :, 0], variance, rtol=1e-6)
    np.testing.assert_allclose(laws.theta[:, 0], theta_from_rho(rho), rtol=1e-6)
    assert (recency_weighted_distributions(forest, history, 28, False, 1).theta == 1).all()
