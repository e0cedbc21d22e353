"""A covariate of the bottom series, stored once for all series that share it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .hierarchy.selection import Selection
from .hierarchy.structure import membership


@dataclass(frozen=True)
class Covariate:
    """Bottom series i has `values[group[i]]`, (groups, dates), in which NaN is unknown.

    With `categories`, the values are positions in it, and NaN is no event.
    """

    group: np.ndarray
    values: np.ndarray
    categories: tuple[str, ...] | None = None

    def between(self, first: int, stop: int) -> "Covariate":
        return replace(self, values=self.values[:, first:stop])

    def _members(self, selection: Selection) -> sparse.csr_array:
        """(cells, groups): how many bottom series they have in common."""
        members = membership(selection.cell) @ membership(self.group).T
        members.resize(members.shape[0], len(self.values))
        return members

    def group_shares(self, selection: Selection) -> sparse.csr_array:
        """(selected series, groups): the share of each series' bottom series in each group."""
        sizes = selection.A @ np.bincount(selection.cell)
        return sparse.csr_array(selection.A / sizes[:, None]) @ self._members(selection)

    def upward(self, selection: Selection, way: str) -> np.ndarray:
        """The "sum" or "mean" of the known values in each selected series; NaN if none is."""
        members = self._members(selection)
        known = ~np.isnan(self.values)
        total = selection.A @ (members @ np.where(known, self.values, 0))
        count = selection.A @ (members @ known)
        return np.where(count > 0, total / np.maximum(count, 1) if way == "mean" else total, np.nan)
