"""Where the textbook formulas cancel, underflow or overflow."""

import numpy as np
import pytest
import twins
from one_split import draw, kolmogorov
from scipy import stats

from nixtla_e2etd import PlackettTopDownSampler

N = 200_000
NOISE = 1.95 / np.sqrt(N)


@pytest.mark.parametrize(
    ("law", "total", "digits"),
    [
        ((0.5, 0.5, 0.25, 0.25, 6.0), 60, 200),
        ((0.5, 1.0, 0.25, 1.0, 0.2), 300, 200),
        ((0.5, 0.5, 2.0, 2.0, 6.0), 250, 700),
        ((900.0, 900.0, 1100.0, 1500.0, 5.0), 12, 1000),
        ((800.0, 800.0, 2.0, 3.0, 0.1), 790, 400),
    ],
)
def test_far_tails_follow_the_conditional_law(law, total, digits):
    assert kolmogorov(draw(np.full(N, total), law), twins.split_pmf(total, law, digits)) < NOISE


def test_a_thousand_splits_evenly_under_a_node_that_never_sold():
    S = np.vstack([np.ones(5), np.eye(5)])
    sampler = PlackettTopDownSampler(S, np.zeros((6, 30)), [0], np.full((1, 1, N), 1000))
    for item in sampler.get_samples()[1:, 0]:
        assert kolmogorov(item.astype(int), stats.binom.pmf(np.arange(1001), 1000, 0.2)) < NOISE


def test_a_series_that_never_sold_gets_nothing_beside_one_that_did():
    history = np.array([[3, 5, 0, 9], [3, 5, 0, 9], [0, 0, 0, 0]])
    sampler = PlackettTopDownSampler(
        [[1, 1], [1, 0], [0, 1]], history, [0], np.full((1, 1, 500), 1000)
    )
    assert not sampler.get_samples()[2].any()


def test_trillions_split_as_gammas_do():
    left = draw(np.full(N, 3 * 10**12), (1e12, 1e22, 2e12, 2e22, 1.0))
    assert stats.kstest(left / 3e12, stats.beta(100, 200).cdf).statistic < 0.01
