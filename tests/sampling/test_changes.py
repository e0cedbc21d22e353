"""The changed draws of one leaf, against the distributions that they should have."""

import numba
import numpy as np
import pytest
from scipy import stats

from nixtla_e2etd.sampling.changes import LeafChanges, change_paths
from nixtla_e2etd.sampling.uniforms import stream_keys

SAMPLES = 20_000


@numba.njit
def change(paths, changes, cells):
    change_paths(paths, changes, 0, cells, 0)  # which only compiled code can call


@pytest.mark.parametrize(
    ("own", "move", "expected"),
    [
        (10, [0.3, 0, 0, 0], stats.binom(10, 0.3)),
        (10, [0.9, 0, 0, 0], stats.binom(10, 0.9)),
        (1000, [0.5, 0, 0, 0], stats.binom(1000, 0.5)),
        (10, [1, 0.1, 0.02, 0.5], stats.poisson(1 + 2 + 0.5, loc=10)),
        (0, [1, 0, 0, 400], stats.poisson(400)),
    ],
)
def test_units_are_dropped_by_chance_and_added_as_a_poisson(own, move, expected):
    paths, cells = np.full((1, SAMPLES), own, np.int32), np.full((1, 1, SAMPLES), 100, np.int32)
    first, moves = np.zeros(1, np.int64), np.array([[move]], float)
    changes = LeafChanges(
        first, first, stream_keys(first), moves, np.ones(SAMPLES), np.array([[3]])
    )
    change(paths, changes, cells)
    values, counts = np.unique(paths[0] / 3, return_counts=True)
    np.testing.assert_allclose(counts.cumsum() / SAMPLES, expected.cdf(values), atol=0.03)
