"""The weights and the spread of a blend, on forecasts whose errors are known."""

import numpy as np
import pytest

from nixtla_e2etd.ensemble.combine import independent_errors, learn_blend
from nixtla_e2etd.ensemble.forecast import BaseForecasts, Replay

SHAPE = (4, 50, 10)  # series, origins, steps


def blend_of(own_sd, other_sd):
    errors = np.random.default_rng(0).standard_normal((2, *SHAPE))
    own = Replay(np.full(SHAPE, 1000.0), 1000 + own_sd * errors[0], np.full(SHAPE, own_sd))
    return learn_blend(own, 1000 + other_sd * errors[1], {"stores": np.arange(4)}, 500)


@pytest.mark.parametrize(("own_sd", "other_sd"), [(10, 10), (30, 10), (10, 30)])
def test_independent_errors_are_weighed_by_their_precision(own_sd, other_sd):
    blend, best = blend_of(own_sd, other_sd), own_sd**2 / (own_sd**2 + other_sd**2)
    np.testing.assert_allclose(blend.weight, best, atol=0.06)
    np.testing.assert_allclose(blend.spread, np.sqrt(1 - best), rtol=0.1)


def test_a_step_that_is_never_open_stays_at_zero():
    mean, sd = np.tile([1000.0, 0.0], (4, 1)), np.tile([10.0, 0.0], (4, 1))
    blend = blend_of(10, 10)
    blended = blend.apply(BaseForecasts(mean, sd, np.empty((4, 0))), np.full((4, 2), 1020.0))
    np.testing.assert_allclose(blended.mean[:, 0], 1000 + 20 * blend.weight)
    assert not blended.mean[:, 1].any()
    assert not blended.sd[:, 1].any()


def test_errors_that_last_count_as_fewer():
    noise = np.random.default_rng(0).standard_normal(SHAPE)
    assert independent_errors(noise, 500) == pytest.approx(500, rel=0.1)
    assert independent_errors(noise[..., :1].repeat(10, axis=2), 500) == pytest.approx(50)
