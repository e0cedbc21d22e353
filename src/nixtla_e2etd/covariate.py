"""A covariate of the bottom series, stored once for all series that share it."""

from dataclasses import dataclass, replace

import numpy as np

from .hierarchy.selection import Selection
from .hierarchy.structure import membership


@dataclass(frozen=True)
class Covariate:
    """Bottom series i has `values[group[i]]`, (groups, dates), in which NaN is unknown."""

    group: np.ndarray
    values: np.ndarray

    def between(self, first: int, stop: int) -> "Covariate":
        return replace(self, values=self.values[:, first:stop])

    def upward(self, selection: Selection, way: str) -> np.ndarray:
        """The "sum" or "mean" of the known values in each selected series; NaN if none is."""
        members = membership(selection.cell) @ membership(self.group).T
        members.resize(members.shape[0], len(self.values))
        known = ~np.isnan(self.values)
        total = selection.A @ (members @ np.where(known, self.values, 0))
        count = selection.A @ (members @ known)
        return np.where(count > 0, total / np.maximum(count, 1) if way == "mean" else total, np.nan)
