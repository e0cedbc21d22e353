"""The time before the bottom rows begin, of which `upper_df` tells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.notices import notify
from ..hierarchy.covariate import Covariate
from ..hierarchy.structure import Hierarchy, membership
from .incidents import Incident
from .panel import read_panel
from .sums import sum_by_cell

_TOLERANCE = 0.01  # of a cell's sales: rounding and late corrections stay below it


@dataclass(frozen=True)
class EarlyHistory:
    """The sums of some groups of bottom series.

    Attributes:
        group_of_series: For each bottom series, its group.
        values: (groups, dates before the bottom rows).
        overlap: The same on the first dates of the bottom rows, for comparison only.
        covariates: On the dates of `values`, by name and way of going upward, where known.
    """

    group_of_series: np.ndarray
    values: np.ndarray
    overlap: np.ndarray
    covariates: Mapping[tuple[str, str], Covariate] = field(default_factory=dict)

    @property
    def length(self) -> int:
        return self.values.shape[1]

    def without(self, incidents: Sequence[Incident]) -> "EarlyHistory":
        """Unknown during a declared one-off, and before a break, in each group that it touches."""
        values = self.values.copy()
        for series, first, stop, is_break in (own for own in incidents if own.first < 0):
            span = (
                (0, self.length + first) if is_break else (self.length + first, self.length + stop)
            )
            values[self.group_of_series[series], slice(*(max(end, 0) for end in span))] = np.nan
        return replace(self, values=values)

    def before(self, cells: np.ndarray, corrections: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """The `cells`, (cells, dates of the bottom rows), with the earlier dates in front.

        Those are scaled as the first dates were, for stock-outs or a break, by the `corrections`.
        """
        recorded = cells - corrections
        cell_of_group = np.empty(len(self.values), np.int64)
        cell_of_group[self.group_of_series] = cell
        theirs = membership(cell_of_group) @ self.overlap[:, : cells.shape[1]].astype(np.float64)
        ours = recorded[:, : theirs.shape[1]]
        differs = np.nansum(np.abs(theirs - ours), axis=1) > _TOLERANCE * np.nansum(ours, axis=1)
        if differs.any():
            notify(
                f"`upper_df` differs from the sums of `df` by over {_TOLERANCE:.0%} in "
                f"{differs.sum():,} of the {len(cells):,} lowest upper series. On the dates that "
                "both have, `df` is used."
            )
        if not self.length:
            return cells
        early = sum_by_cell(read_panel(self.values, cell_of_group), cell_of_group)
        first = np.s_[:, : max(1, cells.shape[1] // 8)]
        ratios = np.ma.masked_invalid(cells[first]) / recorded[first]
        return np.hstack([early * np.ma.median(ratios, axis=1).filled(1)[:, None], cells])


def continued_back(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """A `part` of each cell's last dates, and before them as much of the `whole` as at first."""
    early, late = np.split(whole, [whole.shape[1] - part.shape[1]], axis=1)
    own, both = (np.nansum(v[:, : max(1, part.shape[1] // 8)], axis=1) for v in (part, late))
    ratio = np.divide(own, both, out=1.0 * (np.nansum(part, axis=1) > 0), where=both > 0)
    return np.hstack([early * ratio[:, None], part])


def upper_candidates(
    hierarchy: Hierarchy, early: EarlyHistory | None, named: Sequence[str] | None
) -> list[str] | None:
    """The levels whose series are sums of those in `upper_df`; None if all may be forecast."""
    if early is None:
        return None
    levels = [
        name
        for name, rows in hierarchy.levels.items()
        if hierarchy.over_cells(rows, early.group_of_series) is not None
    ]
    finer = [name for name in named or [] if name in hierarchy.levels and name not in levels]
    if finer or not levels:
        raise ValueError(
            f"`upper_df` is too coarse for the levels {finer or list(hierarchy.levels)}. "
            "Give it the key columns of the lowest upper level."
        )
    return levels
