"""The compiled loop against a slow twin that is given the same uniforms."""

import numba
import numpy as np
import twins_sampling as twins

from nixtla_e2etd.sampling import kernels
from nixtla_e2etd.sampling.changes import NO_CHANGES
from nixtla_e2etd.sampling.large_orders import NO_LARGE_ORDERS
from nixtla_e2etd.sampling.quantiles import new_summaries
from nixtla_e2etd.sampling.uniforms import BITS, fill_uniforms, stream_keys
from nixtla_e2etd.topdown.distributions.conditional import TABLE_LIMIT

# Cell 1 is the leaves 0, 1 and 2, and node 3 is the first two. Cell 0 is a leaf alone.
CHILDREN = np.array([[3, 2], [0, 1]])
MOMENTS = np.array([[1, 2], [3, 3], [5, 12], [4, 6]])
THETA = [0.5, 4.0]
SCHEDULE = [
    ("LOAD", 0, 0, 1),
    ("SPLIT", 1, 0, 0),
    ("SUMMARISE", 0, 0, 2),
    ("COPY", 2, 0, 0),
    ("SPLIT", 0, 1, 1),
    ("SUMMARISE", 0, 0, 0),
    ("SUMMARISE", 1, 0, 1),
    ("ADD", 2, 0, 0),
    ("LOAD", 1, 0, 0),
    ("ADD", 2, 1, 0),
    ("SUMMARISE", 2, 0, 3),
]
STEPS, SAMPLES, FIRST_STEP = 3, 200, 2
QUANTILES = np.linspace(0.0025, 0.9975, SAMPLES)  # every sorted sample


@numba.njit
def uniforms_of(key):
    out = np.empty((STEPS, SAMPLES), np.uint32)
    for step in range(STEPS):
        fill_uniforms(key, FIRST_STEP + step, out[step])
    return (out + 0.5) / 2**BITS


def test_splits_sums_and_summaries():
    draws = np.random.default_rng(0).poisson(9, (2, STEPS, SAMPLES)).astype(np.int32)
    keys = stream_keys(np.arange(4)).reshape(2, 2)
    marginals = np.float32([*MOMENTS.T, np.zeros(4)])[:, :, None]
    theta = np.float32(THETA)[:, None]
    splits = kernels.Splits(CHILDREN, keys, np.zeros((2, 4)), marginals, theta, TABLE_LIMIT)
    summaries = new_summaries(QUANTILES, False, (4, FIRST_STEP + STEPS, SAMPLES))
    schedule = np.array([(getattr(kernels, name), *rest) for name, *rest in SCHEDULE])
    buffers = np.empty((3, STEPS, SAMPLES), np.int32)
    work = kernels.new_work(TABLE_LIMIT, SAMPLES, buffers.dtype)
    kernels.run_schedule(
        schedule, buffers, draws, FIRST_STEP, splits, NO_LARGE_ORDERS, NO_CHANGES, summaries, *work
    )

    distributions = [(*MOMENTS[CHILDREN[i]].ravel().tolist(), THETA[i]) for i in range(2)]
    uniforms = [uniforms_of(key) for key in keys[:, 0]]
    expected = twins.run_schedule(SCHEDULE, draws, distributions, uniforms, QUANTILES)
    for row in range(4):
        np.testing.assert_allclose(summaries.out[:, row, FIRST_STEP:], expected[row])
    assert not summaries.out[:, :, :FIRST_STEP].any()
