"""The list of what a fit set aside, or read as a break."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Anomalies(NamedTuple):
    """An entry for each series and date.

    Attributes:
        rows: The series, as a row of S.
        positions: The date, counted from the first one of the bottom rows; negative before it.
        sales: As recorded.
        expected: The demand that the fit took in their place. At a break, the level before it.
        kinds: "one-off", "large order", "reversal", "stock-out" or "break".
    """

    rows: np.ndarray
    positions: np.ndarray
    sales: np.ndarray
    expected: np.ndarray
    kinds: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["Anomalies"]) -> "Anomalies":
        """All of them, by series and date."""
        none = [np.empty(0, kind) for kind in (np.int64, np.int64, float, float, object)]
        joined = cls(*(np.concatenate(columns) for columns in zip(none, *parts, strict=True)))
        order = np.lexsort((joined.positions, joined.rows))
        return cls(*(column[order] for column in joined))
