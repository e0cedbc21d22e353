"""The kernel that draws shared stock-outs, against its slow twin and the stated chances."""

import numba
import numpy as np
import pytest
import twins_sampling as twins

from nixtla_e2etd.sampling.stock_outs import SharedStockOuts, apply_stock_outs
from nixtla_e2etd.sampling.uniforms import stream_keys

MEANS = np.float32([6, 3, 1, 10, 9, 11])  # four leaves, then the sums of the first and last two
KEYS = stream_keys(np.arange(5))
STEPS = 9


@numba.njit
def corrected(stock_outs, step, children, means, keys, totals, left):
    lost, struck, left = np.zeros((2, len(left))), np.empty(len(left), np.uint32), left.copy()
    apply_stock_outs(stock_outs, 0, step, children, means, keys[4], totals, lost, struck, left)
    return left, lost


def split(span, children, chance, totals, left, step=0, duration=4.0):
    chance, means = (np.tile(np.float32(v)[:, None], STEPS) for v in (chance, MEANS))
    stock_outs = SharedStockOuts(np.array([span]), np.arange(4), KEYS[:4], chance, duration)
    left, lost = corrected(stock_outs, step, np.array(children), means, KEYS, totals, left)
    assert not lost.any()
    return left


def is_out(leaf, chance, samples, **when):
    """A leaf that is the left child itself loses its one unit."""
    ones = np.ones(samples, np.int64)
    return split([leaf, leaf + 1, leaf + 1], [leaf, 5], [chance] * 4, ones, ones, **when) == 0


def test_the_amounts_are_shared_out_by_what_remains_in_stock():
    rng, chance = np.random.default_rng(0), [0.3, 0.5, 0.0, 0.4]
    totals = rng.poisson(4, 20_000)
    left = rng.binomial(totals, 0.45)
    out = np.array([is_out(leaf, chance[leaf], len(left)) for leaf in range(4)])
    expected = twins.apply_stock_outs(totals, left, MEANS[:4], np.arange(4) < 2, out)
    found = split([0, 2, 4], [4, 5], chance, totals, left)
    assert np.abs(found - expected).max() < 1
    assert (found - expected).mean() == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize("chance", [0.002, 0.03, 0.2])
def test_a_leaf_is_out_with_its_chance_and_whenever_a_safer_peer_is(chance):
    out = is_out(0, chance, 200_000)
    assert out.mean() == pytest.approx(chance, abs=2e-4)
    assert out[is_out(0, chance / 2, 200_000)].all()
    assert out[is_out(1, 0.5, 200_000)].mean() == pytest.approx(chance, rel=0.15)
    np.testing.assert_array_equal(is_out(0, chance, 1000), out[:1000])


@pytest.mark.parametrize("duration", [1.0, 6.0])
def test_a_stock_out_lasts_its_duration(duration):
    out = np.array([is_out(0, 0.1, 400_000, step=t, duration=duration) for t in range(STEPS)])
    expected = (1 - np.arange(STEPS) / duration).clip(0)
    np.testing.assert_allclose(np.corrcoef(out)[0], expected, atol=0.04)
