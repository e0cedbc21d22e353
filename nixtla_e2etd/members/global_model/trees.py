"""The flexible learner: boosted trees, for what depends on the item, the date or the deal."""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ...core.notices import notify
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
_VALUES_PER_SALE = 5  # at most: trees would learn the few sales of very slow sellers by heart
_LARGEST_RATIO = 30.0
_INSTALL_OPENMP = {
    "darwin": "run `brew install libomp`",
    "win32": "install the Microsoft Visual C++ Redistributable",
}.get(sys.platform, "run `apt-get install libgomp1`, or install your system's libgomp")
_NO_OPENMP = f"LightGBM cannot load, as it needs an OpenMP runtime: {_INSTALL_OPENMP}."


def _lightgbm() -> ModuleType | None:
    """None if it cannot load. It is imported late: that is slow, and many fits have no trees."""
    try:
        # With an `import` statement, a second thread could get the module that failed in the first.
        return import_module("lightgbm")
    except OSError:
        return None


def _count(n_values: int) -> int:
    count = min(n_values // _VALUES_PER_TREE, _MOST_TREES)
    return count if count >= _FEWEST_TREES else 0


def report_missing_trees(n_values: int) -> None:
    """Warn if this many values would bear trees, and LightGBM cannot load."""
    if _count(n_values) and _lightgbm() is None:
        notify(f"{_NO_OPENMP} The model is fitted without trees, and may be less accurate.")


def trees_from_text(text: str) -> "Booster":
    """Undoes `Booster.model_to_string`.

    Raises:
        ModuleNotFoundError: With the remedy, if LightGBM cannot load.
    """
    if (lightgbm := _lightgbm()) is None:
        raise ModuleNotFoundError(f"This model has trees. {_NO_OPENMP}", name="lightgbm")
    return lightgbm.Booster(model_str=text)


def _table(rows: Rows) -> np.ndarray:
    return np.hstack([rows.log_ratios, rows.traits, rows.labels])


def train_trees(
    rows: Rows, ratio: np.ndarray, weight: np.ndarray, n_values: int
) -> "Booster | None":
    """As `train_network`; None if there are too few values, or if LightGBM cannot load."""
    worth = min(1, _VALUES_PER_SALE * np.count_nonzero(ratio) / len(ratio))
    if not (count := _count(int(worth * n_values))) or (lightgbm := _lightgbm()) is None:
        return None
    table = lightgbm.Dataset(
        _table(rows), np.minimum(ratio, np.maximum(_LARGEST_RATIO, rows.small_sale)), weight=weight
    )
    return lightgbm.train(_OPTIONS, table, count)


def predict_trees(trees: "Booster", rows: Rows) -> np.ndarray:
    """Sales over the baseline."""
    return np.asarray(trees.predict(_table(rows), num_threads=1), np.float32)
