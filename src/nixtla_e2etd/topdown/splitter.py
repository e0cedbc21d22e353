"""Step IV, fitted: the trees, and the laws of their splits at any horizon."""

import numpy as np

from ..hierarchy.grouping import Grouping
from ..settings import PAPER_HALF_LIFE, Settings
from .kernels import Splits
from .laws import SplitLaws, recency_weighted_laws
from .tree import Forest, balanced_forest
from .uniforms import stream_keys


class Splitter:
    """Learns from the bottom `history`, (series, dates), how each cell splits."""

    def __init__(self, grouping: Grouping, history: np.ndarray, settings: Settings) -> None:
        self.forest = balanced_forest(grouping.cell)
        self.visit_order = np.lexsort((*grouping.chain[-1:], grouping.block))
        self.laws = recency_weighted_laws(
            self.forest,
            history,
            settings.half_life or PAPER_HALF_LIFE,
            settings.copula == "plackett",
            settings.n_jobs,
        )

    def splits(self, seed: int) -> Splits:
        return kernel_splits(self.forest, self.laws, seed)


def kernel_splits(forest: Forest, laws: SplitLaws, seed: int) -> Splits:
    keys = stream_keys(seed, *forest.place_in_cell())
    return Splits(forest.children, keys, laws.mean, laws.variance, laws.theta, laws.exact_up_to)
