"""The bottom-up signal, as `steps` calls it: learn it, weigh it, and forecast with it.

It is learned twice. The trial model knows only the dates before the replayed ones, so that its
errors on them are honest. The final model knows all.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.dates import Clock, Dates
from ..core.threads import thread_map
from ..ensemble.combine import WEIGHTS, posterior_weight
from ..hierarchy.covariate import Covariate
from ..hierarchy.structure import membership
from ..members.global_model import model as global_model
from ..members.global_model.features import BlockFeatures
from ..members.global_model.model import GlobalModel, TrainingRows
from ..members.global_model.trees import report_missing_trees
from ..topdown.distributions.moments import normalise
from ..topdown.shares.model import Learned, ShareModel
from ..topdown.splitter import ItemForecasts, LearnedSplitter
from .bottom import Parts, in_block_order
from .recent import Overview, Recent
from .records import BottomUp, Fit, Future, PartModels
from .responses import FINAL, TRIAL, report_unseen_values, share_effects

_MOST_DEPENDENT_DATES = 10  # the shares' errors count once in these, or in a third of a horizon
_LEAST_WEIGHT = 0.05  # a member that has less everywhere is not worth forecasting with


def fit_bottom_up(fitted: Fit, overview: Overview) -> BottomUp | None:
    """None if there is too little to learn from, or if it earns no weight."""
    root_volume = sum(in_block_order(fitted.parts.collect(_root_volumes)))
    models = fitted.parts.reduce(
        partial(_examples, overview.n_series, root_volume),
        partial(_train, overview, fitted.settings.n_jobs),
    )
    return _weigh(fitted, overview, models) if models else None


def _learned(fitted: PartModels) -> tuple[Recent, ShareModel]:
    assert fitted.recent is not None
    assert isinstance(fitted.splitter, LearnedSplitter)
    return fitted.recent, fitted.splitter.shares


def _features(
    fitted: PartModels,
    version: int,
    ahead: Dates | None = None,
    covariates: Mapping[str, Covariate] | None = None,
) -> Iterator[BlockFeatures]:
    """Of each block. With ticks `ahead`, the `covariates` cover the history and those."""
    recent = _learned(fitted)[0]
    dates = recent.context.dates
    for block in recent.blocks:
        yield BlockFeatures(
            block,
            dates if ahead is None else dates.followed_by(ahead),
            covariates or recent.encoded.covariates,
            recent.slopes.get((block.key, version)),
        )


def _root_volumes(fitted: PartModels) -> dict[int, float]:
    blocks = _learned(fitted)[0].blocks
    return {block.key: float(np.sqrt(block.training_volume).sum()) for block in blocks}


def _examples(
    n_series: int, root_volume: float, fitted: PartModels
) -> dict[int, list[TrainingRows]]:
    recent, _ = _learned(fitted)

    def of_version(version: int) -> list[TrainingRows]:
        cutoff = recent.context.cutoffs[version]
        return [
            global_model.draw_examples(features, cutoff, n_series, root_volume)
            for features in _features(fitted, version)
        ]

    versions = thread_map(of_version, (TRIAL, FINAL), fitted.part.settings.n_jobs)
    return {block.key: list(both) for block, *both in zip(recent.blocks, *versions, strict=True)}


def _train(
    overview: Overview, n_jobs: int, parts: list[dict[int, list[TrainingRows]]]
) -> list[GlobalModel]:
    def train(version: int) -> GlobalModel | None:
        examples = global_model.join_examples([both[version] for both in in_block_order(parts)])
        return global_model.train(examples, overview.n_series * overview.context.cutoffs[version])

    trial, final = thread_map(train, (TRIAL, FINAL), n_jobs)
    if trial and final:
        report_missing_trees(overview.n_series * overview.context.cutoffs[FINAL])
    return [trial, final] if trial and final else []


class _Replayed(NamedTuple):
    """Of one block: its cells' numbers and sums, and its shares' errors at each of `WEIGHTS`."""

    cells: np.ndarray
    sums: np.ndarray
    losses: np.ndarray


def _weigh(fitted: Fit, overview: Overview, models: list[GlobalModel]) -> BottomUp | None:
    """Replay the trial model beside the upper models and the shares, and weigh it against each."""
    assert fitted.learned is not None
    context = overview.context
    origins, reach, length = context.origins, context.spans.reach, len(context.dates)
    blocks = in_block_order(fitted.parts.collect(partial(_replay, models[TRIAL], fitted.learned)))
    n_dates, blend = length - origins[0], None
    if fitted.upper is not None:
        by_cell = np.argsort(np.concatenate([block.cells for block in blocks]))
        sums = np.concatenate([block.sums for block in blocks])[by_cell] * fitted.unit
        levels = fitted.selection.series_by_level(fitted.hierarchy)
        blend = fitted.upper.weigh(sums.reshape(len(sums), -1, reach), origins - length, levels)
    losses = np.sum([block.losses for block in blocks], axis=0)
    # The shares have seen the replayed dates, so their errors are weak evidence.
    weight = posterior_weight(losses, n_dates / min(reach / 3, _MOST_DEPENDENT_DATES))
    if max(weight, blend.weight.max() if blend else 0) < _LEAST_WEIGHT:
        return None
    return BottomUp(models[FINAL], blend, weight)


def _counted(recent: Recent, series: np.ndarray, ticks: np.ndarray) -> np.ndarray | bool:
    """Whether the upper models' history holds those series at those ticks."""
    status, withdrawn = recent.part.status, recent.encoded.withdrawn
    if status is None or withdrawn is None:
        return True
    return status.counted[series, None] & ~withdrawn[series[:, None], ticks]


def _replay(model: GlobalModel, learned: Learned, fitted: PartModels) -> dict[int, _Replayed]:
    recent, share_model = _learned(fitted)
    context, n_jobs = recent.context, recent.part.settings.n_jobs
    origin = np.repeat(context.origins, context.spans.reach)
    target = origin + np.tile(np.arange(context.spans.reach), len(context.origins))
    inside = target < len(context.dates)
    origin, target, found = origin[inside], target[inside], {}
    for features in _features(fitted, TRIAL):
        block, members = features.block, membership(features.block.cell)
        mean = global_model.forecast(model, features, origin, target, n_jobs)
        sums = np.full((members.shape[0], len(inside)), np.nan)
        sums[:, inside] = members @ (mean * _counted(recent, block.series, target))
        known, sales = block.exposure[:, target] > 0, block.sales[:, target]
        shares = share_model.replay(learned, block.series, origin, target)
        order, totals = np.arange(len(sales)), (members @ sales)[block.cell]
        own, other = (totals * normalise(v * known, block.cell, order) for v in (shares, mean))
        losses = [np.abs(sales - own - w * (other - own)).sum(dtype=np.float64) for w in WEIGHTS]
        found[block.key] = _Replayed(block.cell_numbers, sums, np.array(losses))
    return found


def predict_items(fitted: Fit, future: Future) -> Parts[tuple[PartModels, ItemForecasts]]:
    if fitted.overview is not None:
        report_unseen_values(fitted.overview.item_encodings, future.covariates)
    model = fitted.bottom_up.model if fitted.bottom_up else None
    return fitted.parts.map(partial(_predict_items, model, future))


def _predict_items(
    model: GlobalModel | None, future: Future, fitted: PartModels
) -> tuple[PartModels, ItemForecasts]:
    recent, series = fitted.recent, fitted.part.series
    if recent is None:
        return fitted, ItemForecasts({}, None, None)
    past = recent.context.dates
    clock, length = Clock.after(past, future.dates), len(past)
    known = {**future.covariates, **fitted.part.other_dates.ahead}
    ahead = {name: known[name].on_ticks(clock) for name in recent.encoded.encodings}
    ahead = {
        name: c if len(c.group) == len(series) else c.of_series(series) for name, c in ahead.items()
    }
    if not recent.blocks:
        return fitted, ItemForecasts(ahead, None, None)
    whole = {name: recent.encoded.covariates[name].followed_by(c) for name, c in ahead.items()}
    effects, mean = share_effects(recent, whole), None
    if model is not None:
        origin, target = np.full(len(clock), length), length + np.arange(len(clock))
        means = [
            global_model.forecast(model, features, origin, target, fitted.part.settings.n_jobs)
            for features in _features(fitted, FINAL, clock.dates, whole)
        ]
        mean = clock.to_steps(np.concatenate(means)[np.argsort(recent.layout.visit_order)])
    return fitted, ItemForecasts(ahead, None if effects is None else effects[:, length:], mean)


def sum_items(fitted: Fit, items: Parts[tuple[PartModels, ItemForecasts]]) -> np.ndarray | None:
    """The cells' sums on the user's scale, if the upper forecasts are to be blended with them."""
    if fitted.bottom_up is None or fitted.bottom_up.blend is None:
        return None
    cells, sums = zip(*items.collect(_sum_by_cell), strict=True)
    joined = np.concatenate(sums)[np.argsort(np.concatenate(cells))]
    return (fitted.changes.like_for_like(joined) if fitted.changes else joined) * fitted.unit


def _sum_by_cell(predicted: tuple[PartModels, ItemForecasts]) -> tuple[np.ndarray, np.ndarray]:
    fitted, items = predicted
    assert fitted.recent is not None
    assert items.mean is not None
    order, grouping, mean = fitted.recent.layout.visit_order, fitted.part.grouping, items.mean
    if (status := fitted.part.status) is not None:
        steps = fitted.part.sales.shape[1] + np.arange(mean.shape[1])
        mean = mean * status.on_sale(steps) * status.established[:, None]
    return grouping.cell_numbers, membership(grouping.cell[order]) @ mean[order]
