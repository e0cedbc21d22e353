"""Step IV, as `steps` calls it. The work on bottom series is done part by part."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..assortment.cells import ChangedCells
from ..core.settings import Settings
from ..core.threads import thread_count
from ..core.units import in_units
from ..hierarchy.structure import membership
from ..history.panel import Status
from ..reconciliation.gaussian import ReconciledGaussian
from ..sampling.head_start import start_compiling
from ..sampling.splits import kernel_splits
from ..topdown.distributions.conditional import TABLE_LIMIT
from ..topdown.distributions.moments import EXACT_UP_TO
from ..topdown.planned import Newcomers, PlannedRange
from ..topdown.shares.features import TimeScales
from ..topdown.shares.model import LearnedShares, ShareModel, learn
from ..topdown.shares.training_set import TrainingSet
from ..topdown.splitter import (
    BottomTargets,
    Horizon,
    ItemForecasts,
    LearnedSplitter,
    PaperSplitter,
    Splitting,
)
from .bottom import Part, Parts, in_block_order
from .method import Method
from .recent import Overview, Recent
from .records import Fit, FitState, Future, PartModels, PartSplits, PooledShares
from .responses import share_effects


def prepare_splits(method: Method, settings: Settings) -> None:
    if thread_count(settings.n_jobs) > 1:
        start_compiling(EXACT_UP_TO if method.learns_shares else TABLE_LIMIT)


def fit_paper_splits(parts: Parts[Part], unit: float) -> Parts[PartModels]:
    return parts.map(partial(_paper_splitter, unit))


def _paper_splitter(unit: float, part: Part) -> PartModels:
    sales = in_units(part.panel.of_demand().sales, unit)
    if part.status is not None:  # the paper counts the zeros before a first sale
        sales = np.where(part.panel.status == Status.OFF_SALE, np.float32(np.nan), sales)
    return PartModels(part, PaperSplitter(part.grouping, sales, part.settings))


def fit_splits(
    recent: Parts[Recent], overview: Overview, settings: Settings, earlier: FitState | None
) -> tuple[Parts[PartModels], PooledShares]:
    """Each part's trees and shares. The network of an `earlier` fit is kept."""
    known = earlier.shares if earlier else None
    parts = recent.map(partial(_learned_splitter, known.learned.scales if known else None))
    if known:
        return parts, known._replace(overview=overview)
    n_values = overview.n_series * len(overview.context.dates)
    sets = partial(_training_sets, overview.n_series)
    return parts, PooledShares(parts.reduce(sets, partial(_learn, n_values, settings)), overview)


def _learned_splitter(scales: TimeScales | None, recent: Recent) -> PartModels:
    part = recent.part
    shares = ShareModel(
        part.grouping,
        recent.series_by_block(),
        recent.panel,
        recent.encoded.varying(),
        share_effects(recent),
        part.settings,
        scales,
    )
    return PartModels(part, LearnedSplitter(recent.trees, shares, part.settings), recent)


def _training_sets(n_series: int, fitted: PartModels) -> dict[int, TrainingSet]:
    assert isinstance(fitted.splitter, LearnedSplitter)
    return fitted.splitter.shares.training_sets(n_series)


def _learn(n_values: int, settings: Settings, parts: list[dict[int, TrainingSet]]) -> LearnedShares:
    return learn(in_block_order(parts), n_values, settings)


def predict_splits(
    fitted: Fit,
    items: Parts[tuple[PartModels, ItemForecasts]],
    cells: ReconciledGaussian | ChangedCells,
    newcomers: Newcomers | None,
    future: Future,
    targets: BottomTargets | None = None,
) -> Parts[PartSplits]:
    given = None
    if fitted.settings.bottom_weight and future.given is not None:
        given = future.given.bottom_mean(fitted.hierarchy) / fitted.unit
    weights = fitted.blending.share_weights if fitted.blending else np.ones(1)
    horizon = Horizon(future.dates, cells.mean, cells.sd, weights, fitted.method.has_paths, given)
    horizon = replace(horizon, targets=targets)
    return items.map(
        partial(_part_splits, horizon, newcomers, fitted.shares and fitted.shares.learned)
    )


def _part_splits(
    horizon: Horizon,
    newcomers: Newcomers | None,
    learned: LearnedShares | None,
    predicted: tuple[PartModels, ItemForecasts],
) -> PartSplits:
    (part, splitter, _), items = predicted
    own = horizon.of_part(part.grouping.cell_numbers, part.series)
    if part.status is not None and newcomers is not None:
        on_sale = part.status.on_sale(part.sales.shape[1] + np.arange(len(horizon.dates)))
        own = replace(own, planned=PlannedRange(on_sale, newcomers.among(part.series)))
    return _ready_to_draw(part, splitter.predict(own, items, learned))


def bottom_shares(splits: Parts[PartSplits]) -> tuple[np.ndarray, np.ndarray]:
    """Each bottom series' share of its cell, and the part of its variance beyond a count's.

    Both are (series, steps), or (series, 1) if all steps are alike.
    """
    series, *found = zip(*splits.collect(_shares), strict=True)
    order, steps = np.argsort(np.concatenate(series)), max(own.shape[1] for own in found[0])
    share, excess = (
        np.concatenate([np.broadcast_to(own, (len(own), steps)) for own in each])[order]
        for each in found
    )
    return share, excess


def _shares(splits: PartSplits) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    forest = splits.forest
    mean, variance = splits.splits.marginals[:2, : forest.n_leaves].astype(np.float64)
    share = mean / (
        (membership(forest.cell[forest.order]) @ mean[forest.order])[forest.cell] + 1e-300
    )
    return splits.part.series, share, (1 - mean / (variance + 1e-300)).clip(0, 1)


def paper_splits(part: Part) -> PartSplits:
    """All of step IV for counts, as in the paper, where it needs no forecast."""
    return _ready_to_draw(part, PaperSplitter(part.grouping, part.sales, part.settings).splitting)


def _ready_to_draw(part: Part, splitting: Splitting) -> PartSplits:
    forest, distributions, visit_order, twins, correlations = splitting
    cells = part.grouping.cell_numbers
    splits = kernel_splits(forest, distributions, part.settings.seed, cells, twins, correlations)
    return PartSplits(part, forest, splits, visit_order)
