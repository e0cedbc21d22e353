import numpy as np
import pytest
import shop

from nixtla_e2etd import PlackettTopDownSampler

S = np.vstack([np.ones(6), np.kron(np.eye(2), np.ones(3)), np.tile(np.eye(3), 2), np.eye(6)])
HISTORY = S @ np.random.default_rng(0).poisson([[1], [3], [6], [6], [3], [1]], (6, 200))
TOTALS = np.random.default_rng(1).poisson(10, (2, 4, 1000))


@pytest.fixture
def sampler():
    return PlackettTopDownSampler(S, HISTORY, [2, 1], TOTALS)


def test_each_sample_keeps_its_place_across_cells(sampler):
    samples = sampler.get_samples(1000)
    np.testing.assert_array_equal(samples[[2, 1]], TOTALS)
    shop.assert_coherent(S, samples)
    np.testing.assert_allclose(samples[-6:].mean(axis=(1, 2)), [1, 3, 6, 6, 3, 1], atol=0.4)


def test_cells_steps_and_seeds_draw_independently():
    def first_items(seed):
        return PlackettTopDownSampler(
            S, HISTORY, [1, 2], np.full((2, 2, 20_000), 10), seed=seed
        ).get_samples()[[-6, -3]]

    correlation = np.corrcoef(np.reshape([first_items(0), first_items(1)], (8, -1)))
    assert np.abs(correlation - np.eye(8)).max() < 0.03


def test_levels_and_quantiles_come_from_the_samples(sampler):
    expected = np.quantile(sampler.get_samples(), [0.9, 0.025], axis=2, method="inverted_cdf")
    levels = sampler.get_prediction_levels({}, [95, 80])
    np.testing.assert_array_equal([levels["hi-80"], levels["lo-95"]], expected)
    quantiles = sampler.get_prediction_quantiles({}, np.array([0.9, 0.025]))["quantiles"]
    np.testing.assert_array_equal(quantiles, expected.transpose(1, 2, 0))


def test_some_rows_or_fewer_samples_are_the_same_draws(sampler):
    np.testing.assert_array_equal(
        sampler.get_samples(50, rows=[9, 4]), sampler.get_samples()[[9, 4], :, :50]
    )


@pytest.mark.parametrize(
    ("rows", "totals", "message"),
    [
        ([1], TOTALS[:1], "exactly once"),
        ([1, 2], TOTALS[0], "shape"),
        ([1, 2], TOTALS - 0.5, "counts"),
    ],
)
def test_bad_input(rows, totals, message):
    with pytest.raises(ValueError, match=message):
        PlackettTopDownSampler(S, HISTORY, rows, totals)


@pytest.mark.parametrize("rows", [[False, True], [1.5], [12], [[0, 1]], ["0"]])
def test_rows_are_row_numbers(sampler, rows):
    with pytest.raises(ValueError, match="row numbers of S, from 0 to 11"):
        sampler.get_samples(rows=rows)


def test_the_users_samples_are_copied():
    totals = TOTALS.astype(np.int32)
    read_only = totals.view()
    read_only.flags.writeable = False
    sampler = PlackettTopDownSampler(S, HISTORY, [1, 2], read_only)
    totals[:] = -1
    np.testing.assert_array_equal(sampler.get_samples(rows=[1, 2]), TOTALS)


def test_many_given_samples_are_summarised_in_passes():
    totals = np.random.default_rng(0).poisson(10, (2, 9, 20_000))
    sampler = PlackettTopDownSampler(S, HISTORY, [1, 2], totals)
    expected = np.quantile(sampler.get_samples(), 0.9, axis=2, method="inverted_cdf")
    np.testing.assert_array_equal(sampler.get_prediction_levels({}, [80])["hi-80"], expected)
