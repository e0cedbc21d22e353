"""The weights and the spread of a blend, on forecasts whose errors are known."""

import numpy as np
import pytest

from nixtla_e2etd.ensemble.blend import learn_blend
from nixtla_e2etd.ensemble.combine import independent_errors
from nixtla_e2etd.ensemble.forecast import Forecast, Replay

SHAPE = (4, 50, 10)  # series, origins, steps


def blend_of(*sds):
    """Of members with independent errors. An sd may differ by series, and NaN is no forecast."""
    errors = np.random.default_rng(0).standard_normal((len(sds), *SHAPE))
    lead, *others = (
        1000 + np.reshape(sd, (-1, 1, 1)) * e for sd, e in zip(sds, errors, strict=True)
    )
    lead = Replay(np.full(SHAPE, 1000.0), lead, np.full(SHAPE, sds[0]))
    return learn_blend(lead, others, {"stores": np.arange(4)}, 500)


@pytest.mark.parametrize("sds", [(10, 10), (30, 10), (10, 30), (10, 10, 10, 10), (20, 10, 30)])
def test_independent_errors_are_weighed_by_their_precision(sds):
    blend, precision = blend_of(*sds), 1 / np.array(sds) ** 2
    best = precision / precision.sum()
    np.testing.assert_allclose(blend.weights.T, np.tile(best, (4, 1)), atol=0.06)
    np.testing.assert_allclose(blend.sd_factor, np.sqrt(best[0]), rtol=0.1)


@pytest.mark.parametrize("sds", [(10, 1e4, 10), (10, 10, 1e4), (10, np.nan, 10)])
def test_a_useless_member_does_no_harm_wherever_it_stands(sds):
    blend = blend_of(*sds)
    assert blend.weights[np.array(sds) != 10].max() < 1e-3
    np.testing.assert_allclose(blend.sd_factor, np.sqrt(0.5), rtol=0.1)


def test_a_member_may_cover_just_some_series():
    blend = blend_of(10, [10, 10, np.nan, np.nan])
    lead = Forecast(np.full((4, 1), 1000.0), np.full((4, 1), 10.0), np.empty((4, 0)))
    blended = blend.apply(lead, [np.array([[1020], [1020], [np.nan], [np.nan]])])
    np.testing.assert_allclose(blended.mean[:, 0], [1010, 1010, 1000, 1000], atol=1)
    np.testing.assert_allclose(blended.sd[:, 0], [7.07, 7.07, 10, 10], rtol=0.1)


def test_a_step_that_is_never_open_stays_at_zero():
    mean, sd = np.tile([1000.0, 0.0], (4, 1)), np.tile([10.0, 0.0], (4, 1))
    blend = blend_of(10, 10)
    blended = blend.apply(Forecast(mean, sd, np.empty((4, 0))), [np.full((4, 2), 1020.0)])
    np.testing.assert_allclose(blended.mean[:, 0], 1000 + 20 * blend.weights[1])
    assert not blended.mean[:, 1].any()
    assert not blended.sd[:, 1].any()


def test_errors_that_last_count_as_fewer():
    noise = np.random.default_rng(0).standard_normal(SHAPE)
    assert independent_errors(noise, 500) == pytest.approx(500, rel=0.1)
    assert independent_errors(noise[..., :1].repeat(10, axis=2), 500) == pytest.approx(50)
