"""The weights of outside sources, on records whose best blend is known."""

import numpy as np
import pytest

from nixtla_e2etd.ensemble.stacking import Record, Views, learn_weights, prior_weight

SHAPE = (20, 40, 10)  # series, origins, leads


def views(*means):
    means = np.array(means, float)
    return Views(means, np.full(means.shape, np.nan), 1.0 * np.isfinite(means))


def record(ours_sd, *sds, shape=SHAPE):
    """Of sources with independent errors. An sd may differ by lead."""
    rng = np.random.default_rng(0)
    ours, *others = (1000 + sd * rng.standard_normal(shape) for sd in (ours_sd, *sds))
    return Record(np.full(shape, 1000.0), ours, views(*others), shape[2] * np.arange(shape[1]))


def learned(own, bounded=False):
    return learn_weights({"level": own}, np.full(len(own.views.mean), bounded))[1]["level"]


@pytest.mark.parametrize("sds", [(10, 10), (30, 10), (10, 30), (20, 10, 30), (10, 1e4, 10)])
def test_independent_errors_are_weighed_by_their_precision(sds):
    found, precision = learned(record(*sds)), 1 / np.array(sds) ** 2
    best = precision / precision.sum()
    np.testing.assert_allclose(found.weights.mean(axis=1), best[1:], atol=0.02)
    np.testing.assert_allclose(found.variance_ratio, best[0], atol=0.05)


def test_a_source_that_knows_only_the_first_steps_counts_only_there():
    weights = learned(record(10, np.r_[1, 1, np.full(8, 100)])).weights[0]
    assert weights[0] > 2 * weights[3]
    assert weights[-1] < 0.02


def test_each_level_has_its_own_weight():
    records = {"good": record(10, 2), "bad": record(10, 50)}
    found = learn_weights(records, np.zeros(1, bool))[1]
    weights = [found[level].weights.mean() for level in records]
    np.testing.assert_allclose(weights, [100 / 104, 100 / 2600], atol=0.02)


def test_one_lucky_date_earns_little():
    lucky = Record(
        np.full((1, 1, 1), 100.0), np.full((1, 1, 1), 90.0), views([[[100]]]), np.zeros(1)
    )
    assert prior_weight(1) < learned(lucky).weights.item() < 0.4


def test_forecasting_zero_earns_nothing_on_slow_sellers():
    """Its absolute errors are far smaller than those of the right mean."""
    actual = 10.0 * (np.random.default_rng(0).random(SHAPE) < 0.1)
    own = Record(actual, np.ones(SHAPE), views(np.zeros(SHAPE)), 10 * np.arange(SHAPE[1]))
    assert learned(own).weights.max() < 0.15


def test_two_copies_of_a_source_share_its_weight():
    own = record(10, 10)
    twice = learned(own._replace(views=views(own.views.mean[0], own.views.mean[0])))
    np.testing.assert_allclose(twice.weights.mean(axis=1), 0.25, atol=0.02)


def test_a_bounded_source_that_diverges_moves_the_blend_by_a_usual_error_or_two():
    found, mean = learned(record(10, 10), bounded=True), np.full((1, 10), 1000.0)
    blend, _ = found.apply(mean, mean / 100, views(5 * mean), np.arange(10)[None, None])
    np.testing.assert_allclose(blend, 1000 + 0.5 * 1.5 * 23.3, atol=2)


def test_the_interval_narrows_only_where_the_source_that_earned_it_is_present():
    found, mean = learned(record(10, 10)), np.full((1, 10), 1000.0)
    given = np.where(np.arange(10) < 5, mean, np.nan)
    _, sd = found.apply(mean, mean / 100, views(given), np.arange(10)[None, None])
    np.testing.assert_allclose(sd[0], np.repeat([10 / 2**0.5, 10], 5), rtol=0.05)
