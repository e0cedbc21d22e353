"""What goes into the pipeline, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..assortment.cells import ChangedCells
from ..assortment.changes import RangeChanges
from ..assortment.plan import Assortment
from ..core.dates import Dates
from ..core.settings import Settings
from ..ensemble.blend import Blend
from ..ensemble.member import Member
from ..hierarchy.covariate import Covariate
from ..hierarchy.selection import Selection
from ..hierarchy.structure import Hierarchy
from ..history.early import EarlyHistory
from ..history.incidents import Incident
from ..members.outside.given import GivenForecasts
from ..reconciliation.conditioned import ConditionedCells
from ..reconciliation.gaussian import ReconciledGaussian
from ..sampling.changes import NO_CHANGES, LeafChanges
from ..sampling.kernels import Splits
from ..sampling.large_orders import NO_LARGE_ORDERS, LargeOrders
from ..topdown.shares.model import LearnedShares
from ..topdown.splitter import Splitter
from ..topdown.tree import Forest
from .bottom import Bottom, Part, Parts
from .evidence import Evidence, covariate_evidence
from .method import Method
from .recent import Overview, Recent
from .sources.records import ForecastRows, Sources, SourceWeights
from .upper_models import UpperModels


@dataclass(frozen=True)
class History:
    """All that is known at the cutoff.

    Attributes:
        hierarchy: The structure.
        bottom: The bottom series.
        dates: Those of `early`, then those of `bottom`.
        covariates: On the dates of `bottom`; None for one that only its workers hold.
        early: The sums of some groups of bottom series, before those begin.
        first_sales: The position of each bottom series' first sale, if it is given.
        assortment: The bottom series' keys and dates on sale; None if S alone is known.
        held_early: The covariates of which only the workers hold the dates of `early`.
        incidents: The one-offs and breaks that the user declared.
        forecasts: Those of `forecasts_df` that had been made by the cutoff.
    """

    hierarchy: Hierarchy
    bottom: Bottom
    dates: Dates
    covariates: Mapping[str, Covariate | None] = field(default_factory=dict)
    early: EarlyHistory | None = None
    first_sales: np.ndarray | None = None
    assortment: Assortment | None = None
    held_early: tuple[str, ...] = ()
    incidents: tuple[Incident, ...] = ()
    forecasts: ForecastRows | None = None

    @property
    def labels(self) -> dict[str, tuple[str, ...] | None]:
        return {name: c.categories if c else None for name, c in self.covariates.items()}

    @property
    def declared(self) -> tuple[tuple[int, bool], ...]:
        return tuple(sorted((int(own.first), bool(own.is_break)) for own in self.incidents))

    @property
    def bottom_dates(self) -> Dates:
        return self.dates[self.early.length if self.early else 0 :]


@dataclass(frozen=True)
class Future:
    """What is known of the steps to forecast.

    Attributes:
        dates: The steps.
        covariates: On them.
        beyond: The categorical ones on runs of dates that follow, since events are felt ahead.
        given: The reconciler's forecasts, which take the place of ours.
        forecasts: Those of `forecasts_df`, which join ours. Their times count from the first step.
    """

    dates: Dates
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    beyond: Mapping[str, list[Covariate]] = field(default_factory=dict)
    given: GivenForecasts | None = None
    forecasts: ForecastRows | None = None


class PartModels(NamedTuple):
    """One part's trees and splits, and with learned shares its recent history."""

    part: Part
    splitter: Splitter
    recent: Recent | None = None


class PooledShares(NamedTuple):
    """What all bottom series taught of their shares, and how their history was read for that."""

    learned: LearnedShares
    overview: Overview


class Blending(NamedTuple):
    """What the members earned.

    Attributes:
        bottom: The bottom members, pooled.
        upper: The blend of the upper members and then the bottom members' sums, if there is one.
        share_weights: Of the learned shares, and then of each bottom member's proportions.
    """

    bottom: list[Member]
    upper: Blend | None
    share_weights: np.ndarray


class Basis(NamedTuple):
    """The history that a fit learned from. Updates add to the history, but not to this.

    Attributes:
        length: Its dates.
        evidence: What each covariate showed on them.
        incidents: Where each declared one began, and whether it was a break.
        record: Of the sources in `forecasts_df`, as `ForecastRows.record_before`.
        steady_since: The position at which the shares last shifted, as far as updates have seen.
    """

    length: int
    evidence: Mapping[str, Evidence]
    incidents: tuple[tuple[int, bool], ...]
    record: Mapping[str, tuple[int, float]]
    steady_since: int = 0

    @classmethod
    def of(cls, history: History) -> "Basis":
        evidence = covariate_evidence(history.hierarchy, history.covariates)
        length, forecasts = len(history.bottom_dates), history.forecasts
        record = forecasts.record_before(length) if forecasts else {}
        return cls(length, evidence, history.declared, record)


@dataclass(frozen=True)
class Fit:
    """All that `predict` needs.

    Attributes:
        hierarchy: The structure.
        settings: The options, with a season length.
        method: The components.
        unit: The step between possible values.
        selection: The upper series.
        upper: Their members; None if their forecasts come from outside.
        parts: The trees, and what the history says of their splits.
        shares: None with the paper's splits.
        changes: Of the range; None if no series comes or goes.
        labels: The categories of each covariate; None for numbers.
        basis: What it was learned from.
        blending: None if the leading member and the shares stand alone.
        has_large_orders: Whether some bottom series' recurring large orders were set apart.
        sources: The user's members, and what they and any other forecasts earned.
        signs: The directions that the user stated for some covariates.
    """

    hierarchy: Hierarchy
    settings: Settings
    method: Method
    unit: float
    selection: Selection
    upper: UpperModels | None
    parts: Parts[PartModels]
    shares: PooledShares | None
    changes: RangeChanges | None
    labels: Mapping[str, tuple[str, ...] | None]
    basis: Basis
    blending: Blending | None
    has_large_orders: bool = False
    sources: Sources = field(default_factory=Sources)
    signs: Mapping[str, int] = field(default_factory=dict)


class SeriesState(NamedTuple):
    """What was learned of each bottom series.

    Attributes:
        responses: (series, columns); no columns if none were learned.
        peer_names: The last of `Block.names`.
    """

    responses: np.ndarray
    peer_names: np.ndarray

    def of_series(self, series: np.ndarray) -> "SeriesState":
        """A new series, -1, gets the average response, and no name."""
        new = self.responses.mean(axis=0, keepdims=True), np.full(1, np.nan, np.float32)
        return SeriesState(*(np.concatenate(both)[series] for both in zip(self, new, strict=True)))


@dataclass(frozen=True)
class FitState:
    """A `Fit` without what its history gives again at little cost. An update starts from it.

    Attributes:
        ids: Of the bottom series.
        series: Theirs; None if there are neither responses nor bottom members.
        settings: As in `Fit`, like the rest.
    """

    ids: np.ndarray
    settings: Settings
    unit: float
    selection: Selection
    upper: UpperModels
    shares: PooledShares | None
    series: SeriesState | None
    labels: Mapping[str, tuple[str, ...] | None]
    basis: Basis
    blending: Blending | None
    source_weights: SourceWeights

    def rows_of(self, hierarchy: Hierarchy) -> np.ndarray:
        """For each bottom series of a later hierarchy, its place in `ids`; -1 if it is new."""
        return pd.Index(self.ids).get_indexer(hierarchy.ids[hierarchy.bottom])


class PartSplits(NamedTuple):
    """One part's trees, ready to be drawn."""

    part: Part
    forest: Forest
    splits: Splits
    visit_order: np.ndarray


@dataclass(frozen=True)
class Prediction:
    """The joint distribution of all series and steps. Its draws are streamed, never held.

    Attributes:
        S: The summing matrix.
        cell: For each of its columns, the cell.
        cells: Their distribution in units, or draws from it, (cells, steps, samples).
        splits: How they divide.
        settings: The options.
        unit: The step between possible values.
        large_orders: What some bottom series get on top of their shares of the cells.
        changes: What then becomes of some bottom series.
    """

    S: sparse.csr_array
    cell: np.ndarray
    cells: ReconciledGaussian | ChangedCells | ConditionedCells | np.ndarray
    splits: Parts[PartSplits]
    settings: Settings
    unit: float
    large_orders: LargeOrders = NO_LARGE_ORDERS
    changes: LeafChanges = NO_CHANGES
