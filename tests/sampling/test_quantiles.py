import numpy as np
import pytest
import twins_sampling as twins

from nixtla_e2etd.sampling.quantiles import new_summaries, summarise

QUANTILES = np.array([0, 0.005, 0.1, 0.25, 0.5, 0.9, 0.995, 1])


@pytest.mark.parametrize("high", [1, 3, 39, 500, 10**5, 10**13])
@pytest.mark.parametrize("samples", [1, 7, 2000])
@pytest.mark.parametrize("cumulative", [False, True])
def test_counts_give_what_a_sort_gives(high, samples, cumulative):
    paths = np.random.default_rng(0).integers(5, 5 + high, (3, samples))
    paths = paths.astype(np.int32 if high < 10**8 else np.int64)
    summaries = new_summaries(QUANTILES, cumulative, (1, *paths.shape))
    summarise(paths, summaries, 0, 0)
    expected = twins.summarise(paths, QUANTILES, cumulative)
    np.testing.assert_allclose(summaries.out[0, 0], expected[0])
    np.testing.assert_array_equal(summaries.out[1:, 0], expected[1:])


@pytest.mark.parametrize("edges", [[0, 2, 3, 9], [1, 5, 8], [2, 3, 4]])
@pytest.mark.parametrize("cumulative", [False, True])
def test_steps_are_summed_between_the_edges(edges, cumulative):
    paths = np.random.default_rng(0).integers(0, 30, (9, 101), np.int32)
    summaries = new_summaries(QUANTILES, cumulative, (1, *paths.shape), np.array(edges))
    cut = 0 if cumulative else edges[1]
    summarise(paths[cut:], summaries, 0, cut)
    summarise(paths[:cut], summaries, 0, 0)
    expected = twins.summarise(paths, QUANTILES, cumulative, edges)
    np.testing.assert_allclose(summaries.out[:, 0], expected)
