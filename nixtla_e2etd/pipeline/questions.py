"""What is asked of a forecast: which series, summed over which steps, and given what."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class FixedValues:
    """A plan: values that the forecast is to take as given.

    Attributes:
        rows: Each one's row of S.
        steps: The step of its date; -1 if that is no step of the horizon.
        values: On the user's scale.
        labels: Its series and date, for messages.
        periods: If all the dates begin periods, the column of each, or -1; and the usual number
            of steps in a period.
        stretches: If each is the total from its step on: the step after its last, and what the
            stretch has sold before step 0.
    """

    rows: np.ndarray
    steps: np.ndarray
    values: np.ndarray
    labels: np.ndarray
    periods: tuple[np.ndarray, float] | None = None
    stretches: tuple[np.ndarray, np.ndarray] | None = None


@dataclass(frozen=True)
class Question:
    """The mean and `quantiles` of some series, in columns that each sum some steps.

    Attributes:
        quantiles: As fractions.
        cumulative: Whether each column also holds those before it.
        rows: Distinct rows of S; None for all.
        edges: Each column's first step, and the step after the last; None for a column a step.
        so_far: For each row of S, what it sold in the first column's period before step 0.
        fixed: The values that are given, if any.
    """

    quantiles: np.ndarray
    cumulative: bool = False
    rows: np.ndarray | None = None
    edges: np.ndarray | None = None
    so_far: np.ndarray | None = None
    fixed: FixedValues | None = None

    def column_edges(self, steps: int) -> np.ndarray:
        return np.arange(steps + 1) if self.edges is None else self.edges
