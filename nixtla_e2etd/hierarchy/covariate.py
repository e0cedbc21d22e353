"""A covariate of the bottom series, stored once for all series that share it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..core.dates import Clock
from ..core.threads import slices
from .event_days import EventDays
from .selection import Selection
from .spec import combine_codes
from .structure import membership

HOLIDAYS = "<holidays>"  # the name of the covariate that the argument `holidays` makes
# Marks say how to read the sales. They are no drivers, and only the parts hold them.
STOCKOUTS = "<stockouts>"  # each step's share without stock, from `stockout_col`
RETURNS = "<returns>"  # the size of each negative value that was clipped to zero
MARKS = STOCKOUTS, RETURNS


@dataclass(frozen=True)
class Covariate:
    """Bottom series i has `values[group[i]]`, (groups, dates), in which NaN is unknown.

    With `categories`, the values are positions in it, and NaN is no event. Events that
    were given by the day also keep their `days`, of which a step may hold several.
    """

    group: np.ndarray
    values: np.ndarray
    categories: tuple[str, ...] | None = None
    days: EventDays | None = None

    def between(self, first: int, stop: int) -> "Covariate":
        days = self.days and self.days.since(first)
        return replace(self, values=self.values[:, first:stop], days=days)

    def followed_by(self, later: "Covariate") -> "Covariate":
        """On both runs of dates, in which other series may share it."""
        group, example = combine_codes([self.group, later.group], len(self.group))
        values = np.hstack([self.values[self.group[example]], later.values[later.group[example]]])
        return replace(self, group=group, values=values, days=None)

    def relabelled(self, first: tuple[str, ...]) -> "Covariate":
        """With these categories first, so that they keep their codes."""
        own = self.categories or ()
        categories = tuple(dict.fromkeys((*first, *own)))
        if categories == own:
            return self
        place = {label: code for code, label in enumerate(categories)}
        codes, days = np.array([place[label] for label in own], np.int64), self.days
        if days is not None:
            kinds = np.zeros(len(categories), np.int64)
            kinds[codes] = days.kinds
            days = replace(days, code=codes[days.code], kinds=kinds)
        values = np.r_[codes, np.nan][np.nan_to_num(self.values, nan=-1).astype(np.int64)]
        return Covariate(self.group, values.astype(np.float32), categories, days)

    def on_ticks(self, clock: Clock) -> "Covariate":
        return replace(self, values=clock.to_ticks(self.values))

    def _members(self, cell: np.ndarray) -> sparse.csr_array:
        """(cells, groups): how many bottom series they have in common."""
        members = membership(cell) @ membership(self.group).T
        members.resize(members.shape[0], len(self.values))
        return members

    def group_shares(self, selection: Selection) -> sparse.csr_array:
        """(selected series, groups): the share of each series' bottom series in each group."""
        sizes = selection.A @ np.bincount(selection.cell)
        return sparse.csr_array(selection.A / sizes[:, None]) @ self._members(selection.cell)

    def cell_sums(self, cell: np.ndarray) -> np.ndarray:
        """The sum and the count of each cell's known values, (2, cells, dates)."""
        members = self._members(cell).tocsc()
        sums = np.zeros((2, members.shape[0], self.values.shape[1]))
        for groups in slices(len(self.values), max(1, 2**22 // max(self.values.shape[1], 1))):
            known = ~np.isnan(self.values[groups])
            sums[0] += members[:, groups] @ np.where(known, self.values[groups], 0)
            sums[1] += members[:, groups] @ known
        return sums

    def upward(self, selection: Selection, way: str) -> np.ndarray:
        """The "sum" or "mean" of the known values in each selected series; NaN if none is."""
        return sum_upward(selection, self.cell_sums(selection.cell), way)

    def varies_within(self, cell: np.ndarray) -> bool:
        """Whether two series of one cell can have different values."""
        return bool(self._members(cell).nnz > cell.max() + 1)

    def known_for(self, kept: np.ndarray) -> "Covariate":
        """Unknown for the other series, if they have values of their own."""
        if len(self.values) == 1 or kept.all():
            return self
        values = np.vstack([self.values, np.full_like(self.values[:1], np.nan)])
        return replace(
            self, group=np.where(kept, self.group, np.int64(len(self.values))), values=values
        )

    def of_series(self, series: np.ndarray) -> "Covariate":
        groups, group = np.unique(self.group[series], return_inverse=True)
        days = self.days and self.days.of_groups(groups)
        return replace(self, group=group, values=self.values[groups], days=days)


def sum_upward(selection: Selection, cell_sums: np.ndarray, way: str) -> np.ndarray:
    """`Covariate.upward`, from what `Covariate.cell_sums` gave."""
    total, count = selection.A @ cell_sums
    return np.where(count > 0, total / np.maximum(count, 1) if way == "mean" else total, np.nan)
