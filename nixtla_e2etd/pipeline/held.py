"""What the upper models need of covariates that only the workers hold: their sums by cell."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.notices import notify
from ..hierarchy.covariate import Covariate
from ..history.early import EarlyHistory
from .bottom import Part, Parts
from .records import Fit, Future, History


@dataclass(frozen=True)
class _Summed(Covariate):
    """Stands in for a covariate on the driver. Its `values` are just the extreme ones."""

    sums: np.ndarray = field(kw_only=True)

    def cell_sums(self, cell: np.ndarray) -> np.ndarray:
        return self.sums

    def known_for(self, kept: np.ndarray) -> Covariate:
        return self  # the workers left out the others


class _Sums(NamedTuple):
    cells: np.ndarray
    sums: dict[str, np.ndarray]
    extremes: dict[str, np.ndarray]
    notices: tuple[str, ...]


def with_held_early(
    history: History, parts: Parts[Part], exog_vars: Mapping[str, list[str]]
) -> EarlyHistory | None:
    """`history.early` with the covariates that `upper_df` itself lacks."""
    early = history.early
    if early is None or not history.held_early:
        return early
    summed = _join(parts.collect(_sum_earlier))
    held = {(name, way): summed[name] for name in history.held_early for way in exog_vars[name]}
    return replace(early, covariates={**held, **early.covariates})


def with_held_ahead(future: Future, fitted: Fit, parts: Parts[Part]) -> Future:
    """`future` with the covariates that `parts` hold of it."""
    comparable = fitted.changes.comparable if fitted.changes else None
    found = parts.collect(partial(_sum_ahead, comparable))
    for message in dict.fromkeys(message for part in found for message in part.notices):
        notify(message)
    return replace(future, covariates={**future.covariates, **_join(found)})


def _sum_earlier(part: Part) -> _Sums:
    return _sum(part, part.other_dates.earlier, None)


def _sum_ahead(comparable: np.ndarray | None, part: Part) -> _Sums:
    return _sum(part, part.other_dates.ahead, comparable)


def _sum(part: Part, covariates: Mapping[str, Covariate], comparable: np.ndarray | None) -> _Sums:
    kept = np.ones(len(part.series), bool) if comparable is None else comparable[part.series]
    return _Sums(
        part.grouping.cell_numbers,
        {name: c.known_for(kept).cell_sums(part.grouping.cell) for name, c in covariates.items()},
        {name: _extremes(c.values) for name, c in covariates.items()},
        part.other_dates.notices,
    )


def _extremes(values: np.ndarray) -> np.ndarray:
    """With zeros and without, since those may mean "not on sale"."""
    kinds = values[~np.isnan(values)], values[~np.isnan(values) & (values != 0)]
    return np.array([end for x in kinds if len(x) for end in (x.min(), x.max())], values.dtype)


def _join(parts: list[_Sums]) -> dict[str, Covariate]:
    by_cell = np.argsort(np.concatenate([part.cells for part in parts]))
    return {
        name: _Summed(
            np.empty(0, np.int64),
            np.concatenate([part.extremes[name] for part in parts]),
            sums=np.concatenate([part.sums[name] for part in parts], axis=1)[:, by_cell],
        )
        for name in parts[0].sums
    }
