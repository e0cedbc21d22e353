"""What goes into the pipeline, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..assortment.cells import ChangedCells
from ..assortment.changes import RangeChanges
from ..assortment.plan import Assortment
from ..core.dates import Dates
from ..core.settings import Settings
from ..ensemble.combine import Blend
from ..hierarchy.covariate import Covariate
from ..hierarchy.selection import Selection
from ..hierarchy.structure import Hierarchy
from ..history.early import EarlyHistory
from ..members.global_model.model import GlobalModel
from ..members.outside.given import GivenForecasts
from ..reconciliation.conditioned import ConditionedCells
from ..reconciliation.gaussian import ReconciledGaussian
from ..sampling.kernels import Splits
from ..topdown.shares.features import TimeScales
from ..topdown.shares.model import Learned
from ..topdown.splitter import Splitter
from ..topdown.tree import Forest
from .bottom import Bottom, Part, Parts
from .evidence import Evidence
from .recent import Overview, Recent
from .upper_models import UpperForecaster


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
    """

    hierarchy: Hierarchy
    bottom: Bottom
    dates: Dates
    covariates: Mapping[str, Covariate | None] = field(default_factory=dict)
    early: EarlyHistory | None = None
    first_sales: np.ndarray | None = None
    assortment: Assortment | None = None
    held_early: tuple[str, ...] = ()

    @property
    def labels(self) -> dict[str, tuple[str, ...] | None]:
        return {name: c.categories if c else None for name, c in self.covariates.items()}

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
        given: Any forecasts from outside.
    """

    dates: Dates
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    beyond: Mapping[str, list[Covariate]] = field(default_factory=dict)
    given: GivenForecasts | None = None


class PartModels(NamedTuple):
    """One part's trees and splits, and with the defaults its recent history."""

    part: Part
    splitter: Splitter
    recent: Recent | None = None


class BottomUp(NamedTuple):
    """The global model of the bottom series, and its weights in steps II and IV."""

    model: GlobalModel
    blend: Blend | None
    share_weight: float


@dataclass(frozen=True)
class Fit:
    """All that `predict` needs.

    Attributes:
        hierarchy: The structure.
        settings: The options, with a season length.
        unit: The step between possible values.
        selection: The upper series.
        upper: Their models; None if their forecasts come from outside.
        parts: The trees, and what the history says of their splits.
        learned: What all bottom series taught together; None with the paper's estimates.
        bottom_up: None where it is not used.
        overview: How the recent history was read; None with the paper's estimates.
        changes: Of the range; None if no series comes or goes.
        labels: The categories of each covariate; None for numbers.
        fitted_length: The dates from which it was learned. Updates add more.
        steady_since: The position at which the shares last shifted, as far as updates have seen.
        evidence: What each covariate showed on those dates.
    """

    hierarchy: Hierarchy
    settings: Settings
    unit: float
    selection: Selection
    upper: UpperForecaster | None
    parts: Parts[PartModels]
    learned: Learned | None = None
    bottom_up: BottomUp | None = None
    overview: Overview | None = None
    changes: RangeChanges | None = None
    labels: Mapping[str, tuple[str, ...] | None] = field(default_factory=dict)
    fitted_length: int = 0
    evidence: Mapping[str, Evidence] = field(default_factory=dict)
    steady_since: int = 0


class SeriesLessons(NamedTuple):
    """What was learned of each bottom series.

    Attributes:
        responses: (series, columns); no columns if none were learned.
        peer_names: The last of `Block.names`.
    """

    responses: np.ndarray
    peer_names: np.ndarray

    def of_series(self, series: np.ndarray) -> "SeriesLessons":
        """A new series, -1, gets the average response, and no name."""
        average = self.responses.mean(axis=0, keepdims=True)
        new = average, np.full(1, np.nan, np.float32)
        return SeriesLessons(
            *(np.concatenate(both)[series] for both in zip(self, new, strict=True))
        )


class ShareLessons(NamedTuple):
    """What the default step IV and the bottom-up model learned."""

    overview: Overview
    scales: TimeScales
    has_peers: bool
    has_blocks: bool
    of_series: SeriesLessons
    learned: Learned
    bottom_up: BottomUp | None


@dataclass(frozen=True)
class Lessons:
    """A `Fit` without what its history gives again at little cost. `update` makes that good.

    Attributes:
        ids: Of the bottom series.
        shares: None with the paper's estimates.
        settings: As in `Fit`, like the rest.
    """

    ids: np.ndarray
    shares: ShareLessons | None
    settings: Settings
    unit: float
    selection: Selection
    upper: UpperForecaster
    labels: Mapping[str, tuple[str, ...] | None]
    fitted_length: int
    evidence: Mapping[str, Evidence]
    steady_since: int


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
    """

    S: sparse.csr_array
    cell: np.ndarray
    cells: ReconciledGaussian | ChangedCells | ConditionedCells | np.ndarray
    splits: Parts[PartSplits]
    settings: Settings
    unit: float
