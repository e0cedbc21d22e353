"""The flexible member: boosted trees, which find what depends on the item, the date or the deal."""

from typing import TYPE_CHECKING

import numpy as np

from .features import Rows

if TYPE_CHECKING:
    from lightgbm import Booster

# Random thresholds (`extra_trees`) keep the trees from learning single dates by heart: on the
# league of benchmarks they beat exact ones on nearly every set. The rest are round values.
_OPTIONS = {
    "objective": "poisson",
    "poisson_max_delta_step": 0.1,
    "extra_trees": True,
    "learning_rate": 0.12,
    "num_leaves": 31,
    "max_bin": 63,
    "min_data_in_leaf": 40,
    "feature_fraction": 0.4,
    "bin_construct_sample_cnt": 10_000,
    "force_col_wise": True,
    "deterministic": True,
    "num_threads": 1,
    "verbose": -1,
}
_VALUES_PER_TREE, _FEWEST_TREES, _MOST_TREES = 100, 40, 150  # little data bears few trees
_LARGEST_RATIO = 30.0


def _table(rows: Rows) -> np.ndarray:
    return np.hstack([rows.log_ratios, rows.traits, rows.labels])


def train_trees(
    rows: Rows, ratio: np.ndarray, weight: np.ndarray, n_values: int
) -> "Booster | None":
    """As `train_network`; None if there are too few values."""
    count = min(n_values // _VALUES_PER_TREE, _MOST_TREES)
    if count < _FEWEST_TREES:
        return None
    import lightgbm  # slow, and large hierarchies may not need it

    table = lightgbm.Dataset(_table(rows), np.minimum(ratio, _LARGEST_RATIO), weight=weight)
    return lightgbm.train(_OPTIONS, table, count)


def predict_trees(trees: "Booster", rows: Rows) -> np.ndarray:
    """Sales over the baseline."""
    return np.asarray(trees.predict(_table(rows), num_threads=1), np.float32)
