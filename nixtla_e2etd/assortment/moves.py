"""Items that move to another category, and so end as one series and begin as another."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..hierarchy.covariate import Covariate
from ..hierarchy.spec import combine_codes
from .plan import Assortment, SaleSpans

_MOST_CLASHES = 0.02  # of the series: so few may overlap in time under the same lowest keys
_LEAST_SURPRISAL = 3  # the old series' run of zeros must have a chance of under 5%
_LARGEST_GAP_SURPRISAL = 10  # a less likely gap between the two is a code that was used again
_LONGEST_GAP_DAYS = 31  # but a gap this short never is


class Moves(NamedTuple):
    """Each `old` series' history belongs to a `new` one, which took over at `until`.

    The latest moves come first, and a `new` series has not moved on.
    """

    old: np.ndarray
    new: np.ndarray
    until: np.ndarray

    def with_successors(self, series: np.ndarray, position: int) -> np.ndarray:
        """The `series`, and those that now hold their sales at `position`, ascending."""
        return np.union1d(series, self.new[np.isin(self.old, series) & (position < self.until)])

    def carry_over(
        self, series: np.ndarray, sales: np.ndarray, covariates: Mapping[str, Covariate]
    ) -> tuple[np.ndarray, dict[str, Covariate]]:
        """The sales and covariates of the ascending `series`, with old histories moved over."""
        sales, held = sales.copy(), np.isin(self.new, series) & np.isin(self.old, series)
        old, new = (np.searchsorted(series, each[held]) for each in (self.old, self.new))
        early = np.arange(sales.shape[1]) < self.until[held, None]
        for source, target, before in zip(old, new, early, strict=True):
            unknown = np.isnan(np.where(before, sales[source], sales[target]))
            sales[target] = np.where(unknown, np.nan, np.nansum(sales[[source, target]], axis=0))
        sales[np.isin(series, self.old)] = 0
        return sales, {name: _carried(c, old, new, early) for name, c in covariates.items()}


def _carried(
    covariate: Covariate, old: np.ndarray, new: np.ndarray, early: np.ndarray
) -> Covariate:
    if len(covariate.values) == 1:
        return covariate
    targets, place = np.unique(new, return_inverse=True)
    values, group = covariate.values[covariate.group[targets]], covariate.group.copy()
    for source, target, before in zip(old, place, early, strict=True):
        values[target, before] = covariate.values[group[source], before]
    group[targets] = len(covariate.values) + np.arange(len(targets))
    return replace(covariate, group=group, values=np.vstack([covariate.values, values]))


def _successions(keys: np.ndarray, spans: SaleSpans) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of series with these same keys whose first sales follow one another."""
    group = combine_codes(list(keys.T), len(keys))[0]
    order = np.lexsort((spans.first, group))
    order = order[np.isfinite(spans.first[order])]
    same = group[order[1:]] == group[order[:-1]]
    return order[:-1][same], order[1:][same]


def _overlap(spans: SaleSpans, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Whether each pair was on sale together, other than in the step of the move."""
    return (spans.stop[old] > spans.first[new] + 1) | (spans.stop[old] >= spans.stop[new])


def lowest_keys(keys: np.ndarray, spans: SaleSpans) -> list[int]:
    """The key columns that tell apart the series on sale at any one time, such as item and store.

    The others, such as the category, only classify them.
    """
    kept = sorted(range(keys.shape[1]), key=lambda column: keys[:, column].max())
    for column in kept[:-1]:
        rest = [other for other in kept if other != column]
        clashes = _overlap(spans, *_successions(keys[:, rest], spans)).sum()
        if clashes <= _MOST_CLASHES * np.isfinite(spans.first).sum():
            kept = rest
    return kept


def find_moves(plan: Assortment, spans: SaleSpans, length: int, step_days: float | None) -> Moves:
    """The moves that a history of `length` dates shows."""
    old, new = _successions(plan.keys[:, lowest_keys(plan.keys, spans)], spans)
    gap, zero_run = np.zeros((2, len(plan.keys)))
    gap[old], zero_run[old] = spans.first[new] - spans.stop[old], length - spans.stop[old]
    follows = (gap <= max(1, _LONGEST_GAP_DAYS / (step_days or np.inf))) | (
        spans.surprisal(gap) <= _LARGEST_GAP_SURPRISAL
    )
    moved = ~_overlap(spans, old, new) & follows[old]
    old, new = old[moved], new[moved]
    # One item that moves in all stores at once is evidence for each of them.
    differing = [np.where(plan.keys[old, k] != values, values + 1, 0) for k, values in
                 enumerate(plan.keys[new].T)]  # fmt: skip
    route = combine_codes(differing, len(old))[0]
    evidence = np.bincount(route, spans.surprisal(zero_run)[old])[route]
    moved = (evidence >= _LEAST_SURPRISAL) | (plan.stop[old] <= length)
    order = np.argsort(-spans.first[new[moved]], kind="stable")
    old, new = old[moved][order], new[moved][order]
    final = np.arange(len(plan.keys))
    for source, target in zip(old, new, strict=True):
        final[source] = final[target]
    return Moves(old, final[old], spans.first[new])


def after_moves(plan: Assortment, moves: Moves) -> Assortment:
    """The plan once the histories are carried over: the old series were never on sale."""
    start, stop, successor = plan.start.copy(), plan.stop.copy(), np.arange(len(plan.keys))
    successor[moves.old] = moves.new
    np.minimum.at(start, moves.new, plan.start[moves.old])
    stop[moves.old] = 0
    like = np.where(plan.like >= 0, successor[plan.like], -1)
    return Assortment(plan.keys, start, stop, like)


def planned_moves(plan: Assortment, spans: SaleSpans) -> np.ndarray:
    """For a series yet to sell, the one with its lowest keys that is delisted for it; else -1."""
    group = combine_codes(list(plan.keys[:, lowest_keys(plan.keys, spans)].T), len(plan.keys))[0]
    leaving = np.flatnonzero(np.isfinite(plan.stop) & (spans.n_sales > 0))
    old = np.full(len(group), -1)
    old[group[leaving]] = leaving
    old = old[group]
    return np.where((spans.n_sales == 0) & (plan.stop[old] <= plan.start + 1), old, -1)
