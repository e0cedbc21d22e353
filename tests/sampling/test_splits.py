"""Draws against the exact conditional law."""

import numba
import numpy as np
import pytest
import twins
from one_split import draw, kolmogorov
from scipy import stats

from nixtla_e2etd.sampling.draw import draw_exact
from nixtla_e2etd.sampling.tables import build_tables, new_tables
from nixtla_e2etd.topdown.distributions.conditional import new_scratch

N = 200_000
NOISE = 1.95 / np.sqrt(N)  # the Kolmogorov distance passes this once in a thousand

LAWS = [
    (2.0, 2.0, 5.0, 4.0, 1.0),
    (5.0, 10.0, 6.5, 11.0, 8.0),
    (5.0, 10.0, 6.5, 11.0, 0.125),
    (0.05, 0.4, 3.0, 30.0, 3.0),
    (40.0, 200.0, 0.3, 0.3, 200.0),
]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("total", [1, 7, 45])
def test_draws_follow_the_conditional_law(law, total):
    expected = N * twins.split_pmf(total, law)
    seen = np.bincount(draw(np.full(N, total), law, seed=total), minlength=total + 1)
    common = expected > 5
    statistic = ((seen - expected)[common] ** 2 / expected[common]).sum()
    assert stats.chi2.sf(statistic, common.sum()) > 1e-4
    assert seen[~common].sum() <= stats.poisson.ppf(0.9999, expected[~common].sum() + 1e-9)


def test_each_total_in_a_batch_gets_its_own_law():
    totals = np.random.default_rng(0).choice([0, 3, 20, 150], 4 * N)
    left = draw(totals, LAWS[1])
    for total in (0, 3, 20, 150):
        assert kolmogorov(left[totals == total], twins.split_pmf(total, LAWS[1])) < NOISE


def test_a_draw_does_not_depend_on_the_other_totals():
    totals = np.random.default_rng(0).integers(0, 9000, 500)
    others = np.where(np.arange(500) < 100, totals, 3)
    for exact_up_to in (32, 4096):
        assert (
            draw(totals, LAWS[1], exact_up_to)[:100] == draw(others, LAWS[1], exact_up_to)[:100]
        ).all()


@pytest.mark.parametrize(
    ("law", "totals"),
    [
        ((20.0, 60.0, 25.0, 50.0, 4.0), [35, 47, 90]),
        ((3.0, 200.0, 40.0, 400.0, 0.5), [37, 61, 333]),
        ((300.0, 4000.0, 200.0, 900.0, 10.0), [351, 517, 811]),
    ],
)
def test_interpolating_between_anchors_errs_by_under_a_percent(law, totals):
    for total in totals:
        exact = twins.split_pmf(total, law)
        assert kolmogorov(draw(np.full(N, total), law, exact_up_to=32), exact) < 0.01


@pytest.mark.parametrize(
    ("law", "total"),
    [
        ((3e5, 4e8, 5e5, 9e8, 1.0), 812_345),
        ((3e5, 4e8, 5e5, 9e8, 20.0), 870_001),
        ((3e5, 3e5, 5e5, 5e5, 0.3), 800_700),
        ((3e5, 3e5, 5e5, 5e5, 1.0), 1_100_000),
        ((5e5, 9e8, 2.0, 9.0, 1.0), 480_000),
    ],
)
def test_coarse_bins_of_large_totals_err_by_under_a_percent(law, total):
    exact = twins.large_split_pmf(total, law)
    for exact_up_to in (32, 4096):  # the default's grid, and the paper's tables
        assert kolmogorov(draw(np.full(N, total), law, exact_up_to), exact) < 0.01


@pytest.mark.parametrize(("theta", "bound"), [(1.0, 0.01), (3.9, 0.02), (0.3, 0.02), (100.0, 0.03)])
def test_the_grid_keeps_its_bound_on_random_laws(theta, bound):
    rng = np.random.default_rng(0)
    for _ in range(12):
        means = np.exp(rng.uniform(np.log(30), np.log(30_000), 2))
        variances = means + (means * rng.uniform(0.05, 0.6, 2)) ** 2
        law = (means[0], variances[0], means[1], variances[1], theta)
        total = int(max(means.sum() + rng.uniform(-1.5, 2.5) * np.sqrt(variances.sum()), 40))
        left = draw(np.full(N, total), law, exact_up_to=32)
        assert kolmogorov(left, twins.large_split_pmf(total, law)) < bound


def test_the_grid_keeps_the_far_quantiles():
    law, total = (3000.0, 4e5, 5000.0, 9e5, 2.0), 8400
    below = np.cumsum(twins.large_split_pmf(total, law))
    ends = np.quantile(draw(np.full(5 * N, total), law, exact_up_to=32), [0.001, 0.999]).astype(int)
    np.testing.assert_allclose([below[ends[0]], 1 - below[ends[1]]], 0.001, rtol=0.15)


@pytest.mark.parametrize(
    ("law", "total"),
    [
        ((30.0, 9000.0, 20.0, 4000.0, 1.0), 1234),
        ((500.0, 5e6, 900.0, 4e6, 1.0), 20_000),
        ((2.0, 9.0, 5e5, 9e8, 3.0), 480_000),
    ],
)
def test_a_large_chance_of_zero_is_the_worst_case_of_interpolation(law, total):
    left = draw(np.full(N, total), law, exact_up_to=32)
    assert kolmogorov(left, twins.large_split_pmf(total, law)) < 0.03


@pytest.mark.parametrize("theta", [1.0, 5.0])
@pytest.mark.parametrize("total", [2, 25])
def test_a_chance_of_being_out_of_stock(theta, total):
    law, out = (8.0, 60.0, 12.0, 90.0, theta), (0.25, 0.125)
    assert (
        kolmogorov(
            draw(np.full(N, total), law, out_of_stock=out),
            twins.split_pmf(total, law, out_of_stock=out),
        )
        < NOISE
    )


@numba.njit
def compiled_build(law, exact_up_to, totals, scratch, tables):
    return build_tables(law, exact_up_to, totals, scratch, tables)


@numba.njit
def compiled_draw(totals, uniforms, exact_up_to, extent, tables):
    left = np.empty_like(totals)
    draw_exact(totals, uniforms, exact_up_to, extent[0], tables, np.empty_like(uniforms), left)
    return left


@pytest.mark.parametrize("exact_up_to", [32, 4096])
@pytest.mark.parametrize("law", [*LAWS, (300.0, 4000.0, 200.0, 900.0, 10.0)])
def test_the_index_finds_what_a_search_does(law, exact_up_to):
    """Every uniform at which an amount steps up, those beside it, and the edges of the cells."""
    law = ((law[0], law[1], 0.0), (law[2], law[3], 0.1), law[4])
    tables, total = new_tables(exact_up_to), min(int(law[0][0] + law[1][0]) + 1, exact_up_to)
    tables.amounts[:] = tables.limits[:5000] = 12345  # what an earlier split may have left
    extent = compiled_build(law, exact_up_to, np.int32([total]), new_scratch(), tables)
    limits = tables.limits[1 : np.argmax(tables.limits == 2**24) + 1].astype(np.int64)
    edges = np.r_[limits, np.arange(0, 2**24, 2**17)]
    uniforms = np.r_[edges - 1, edges, edges + 1].clip(0, 2**24 - 1).astype(np.uint32)
    left = compiled_draw(
        np.full(len(uniforms), total, np.int32), uniforms, exact_up_to, extent, tables
    )
    expected = tables.starts[1 + np.searchsorted(limits, uniforms, "right")]
    np.testing.assert_array_equal(left, expected)
