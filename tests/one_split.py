"""Runs the compiled path on a single split with a given law."""

import numpy as np
from scipy import sparse

from nixtla_e2etd.core.units import narrowest
from nixtla_e2etd.sampling.splits import kernel_splits
from nixtla_e2etd.sampling.stream import Stream
from nixtla_e2etd.topdown.distributions.conditional import TABLE_LIMIT
from nixtla_e2etd.topdown.distributions.splits import SplitDistributions
from nixtla_e2etd.topdown.tree import balanced_forest


def draw(totals, law, exact_up_to=TABLE_LIMIT, seed=0, out_of_stock=(0, 0)):
    forest = balanced_forest(np.zeros(2, int))
    laws = SplitDistributions(
        marginals=np.float32([[law[0], law[2], 0], [law[1], law[3], 0], [*out_of_stock, 0]])[
            :, :, None
        ],
        theta=np.float32([[law[4]]]),
        exact_up_to=exact_up_to,
    )
    totals = np.asarray(totals)
    stream = Stream(
        forest,
        kernel_splits(forest, laws, seed, np.arange(1)),
        forest.order,
        narrowest(totals[None, None]),
        1,
    )
    left, right = stream.samples(sparse.csr_array(np.eye(2)))[:, 0]
    assert (left + right == totals).all()
    assert min(left.min(), right.min()) >= 0
    return left.astype(np.int64)


def kolmogorov(draws, pmf):
    return np.abs(np.cumsum(np.bincount(draws, minlength=len(pmf)) / len(draws) - pmf)).max()
