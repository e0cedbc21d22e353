"""What is asked of a forecast: which series, summed over which steps."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Question:
    """The mean and `quantiles` of some series, in columns that each sum some steps.

    Attributes:
        quantiles: As fractions.
        cumulative: Whether each column also holds those before it.
        rows: Distinct rows of S; None for all.
        edges: Each column's first step, and the step after the last; None for a column a step.
        so_far: For each row of S, what it sold in the first column's period before step 0.
    """

    quantiles: np.ndarray
    cumulative: bool = False
    rows: np.ndarray | None = None
    edges: np.ndarray | None = None
    so_far: np.ndarray | None = None

    def column_edges(self, steps: int) -> np.ndarray:
        return np.arange(steps + 1) if self.edges is None else self.edges
