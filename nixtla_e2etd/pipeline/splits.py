"""Step IV, as `steps` calls it. The work on bottom series is done part by part."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..core.dates import Dates
from ..core.settings import Settings
from ..core.units import in_units
from ..hierarchy.covariate import Covariate
from ..hierarchy.selection import Selection
from ..reconciliation.gaussian import ReconciledGaussian
from ..sampling.splits import kernel_splits
from ..topdown.shares.covariates import Encoding, choose_encoding, count_evidence
from ..topdown.shares.model import MOST_DATES, Learned, learn
from ..topdown.shares.training_set import TrainingSet
from ..topdown.splitter import Horizon, LearnedSplitter, PaperSplitter, Splitter, Splitting
from .bottom import Part, Parts
from .records import Fit, Future, History, PartSplits


def fit_splits(
    history: History, parts: Parts[Part], selection: Selection, settings: Settings, unit: float
) -> tuple[Parts[tuple[Part, Splitter]], Learned | None]:
    if settings.half_life is not None or not settings.uses("learned shares"):
        return parts.map(partial(_paper_splitter, unit)), None
    names = _item_covariates(history, selection.cell) if settings.uses("item covariates") else []
    n_dates = len(history.dates) - (history.early.length if history.early else 0)
    dates = history.dates[-min(n_dates, history.dates.steps_to_keep(MOST_DATES)) :]
    evidence = parts.collect(partial(_count_evidence, names, dates, unit)) if names else []
    encodings = {
        name: choose_encoding(np.sum([part[name] for part in evidence], axis=0)) for name in names
    }
    splitters = parts.map(partial(_learned_splitter, encodings, dates, unit))
    n_series = len(selection.cell)
    learned = splitters.reduce(
        partial(_training_sets, n_series),
        partial(_learn, n_series * len(dates), settings),
    )
    return splitters, learned


def _item_covariates(history: History, cell: np.ndarray) -> list[str]:
    """Those that can differ within a cell, and so move shares."""
    return [
        name
        for name, covariate in history.covariates.items()
        if (covariate.varies_within(cell) if covariate else len(cell) > cell.max() + 1)
    ]


def _recent(part: Part, dates: Dates, unit: float) -> tuple[np.ndarray, dict[str, Covariate]]:
    """The sales in units and the covariates, on the last `dates`, from which shares are learned."""
    stop = part.sales.shape[1]
    first = stop - len(dates)
    covariates = {name: c.between(first, stop) for name, c in part.covariates.items()}
    return in_units(part.sales[:, first:], unit), covariates


def _count_evidence(
    names: list[str], dates: Dates, unit: float, part: Part
) -> dict[str, np.ndarray]:
    sales, covariates = _recent(part, dates, unit)
    cell = part.grouping.cell
    return {name: count_evidence(covariates[name], sales, cell, dates.step_days) for name in names}


def _paper_splitter(unit: float, part: Part) -> tuple[Part, PaperSplitter]:
    return part, PaperSplitter(part.grouping, in_units(part.sales, unit), part.settings)


def _learned_splitter(
    encodings: Mapping[str, Encoding], dates: Dates, unit: float, part: Part
) -> tuple[Part, LearnedSplitter]:
    sales, covariates = _recent(part, dates, unit)
    return part, LearnedSplitter(part.grouping, sales, dates, covariates, encodings, part.settings)


def _training_sets(n_series: int, fitted: tuple[Part, LearnedSplitter]) -> dict[int, TrainingSet]:
    return fitted[1].shares.training_sets(n_series)


def _learn(n_values: int, settings: Settings, parts: list[dict[int, TrainingSet]]) -> Learned:
    """Blocks come in one order, so that the division into parts cannot change the result."""
    by_block = {block: examples for part in parts for block, examples in part.items()}
    return learn([by_block[block] for block in sorted(by_block)], n_values, settings)


def predict_splits(fitted: Fit, cells: ReconciledGaussian, future: Future) -> Parts[PartSplits]:
    bottom_mean = None
    if fitted.settings.bottom_weight and future.given is not None:
        bottom_mean = future.given.bottom_mean(fitted.hierarchy) / fitted.unit
    horizon = Horizon(future.dates, cells.mean, cells.sd, future.covariates, bottom_mean)
    return fitted.splitters.map(partial(_part_splits, horizon, fitted.learned))


def _part_splits(
    horizon: Horizon, learned: Learned | None, fitted: tuple[Part, Splitter]
) -> PartSplits:
    part, splitter = fitted
    own = horizon.of_part(part.grouping.cell_numbers, part.series)
    return _ready_to_draw(part, splitter.predict(own, learned))


def paper_splits(part: Part) -> PartSplits:
    """All of step IV for counts, as in the paper, where it needs no forecast."""
    return _ready_to_draw(part, PaperSplitter(part.grouping, part.sales, part.settings).splitting)


def _ready_to_draw(part: Part, splitting: Splitting) -> PartSplits:
    forest, distributions, visit_order, twins, correlations = splitting
    cells = part.grouping.cell_numbers
    splits = kernel_splits(forest, distributions, part.settings.seed, cells, twins, correlations)
    return PartSplits(part, forest, splits, visit_order)
