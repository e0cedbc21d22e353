"""The bottom-up signal, as `steps` calls it: learn it, weigh it, and forecast with it.

It is learned twice. The trial model knows only the dates before the replayed ones, so that its
errors on them are honest. The final model knows all.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..bottomup import model as global_model
from ..bottomup.model import Examples, GlobalModel
from ..bottomup.responses import Prior
from ..bottomup.screening import Sample, Screening, is_small, sampled, screen, take_sample
from ..core.dates import Clock
from ..core.settings import Settings
from ..core.threads import serial_blas, thread_map
from ..hierarchy.structure import membership
from ..topdown.distributions.moments import normalise
from ..topdown.shares.model import Learned
from ..topdown.splitter import ItemForecasts, LearnedSplitter
from ..upper.blend import WEIGHTS, posterior_weight
from .bottom import Parts, in_block_order
from .recent import Overview, Recent
from .records import BottomUp, Fit, Future, PartModels

_TRIAL, _FINAL = 0, 1
_FEWEST_DATES = 12  # fewer leave nothing to replay
_MOST_DEPENDENT_DATES = 10  # the shares' errors count once in these, or in a third of a horizon
_LEAST_WEIGHT = 0.05  # a member that has less everywhere is not worth forecasting with


def fit_bottom_up(
    recent: Parts[Recent], overview: Overview, settings: Settings
) -> tuple[Parts[Recent], list[GlobalModel]]:
    """The parts with their responses; and the trial and the final model, unless skipped."""
    context, n_series = overview.context, overview.n_series
    if len(context.dates) < _FEWEST_DATES:
        return recent, []
    found = Screening(None, is_small(n_series, len(context.dates)))
    if overview.has_covariates and settings.uses("responses"):
        found = recent.reduce(
            partial(_samples, n_series, found.tries_model),
            partial(_screen, overview, found.tries_model),
        )
    tries_model = found.tries_model and settings.uses("bottom-up model")
    if found.priors is None and not tries_model:
        return recent, []
    recent = recent.map(partial(_with_responses, found.priors, tries_model))
    if not tries_model:
        return recent, []
    root_volume = sum(in_block_order(recent.collect(_root_volumes)))
    models = recent.reduce(
        partial(_examples, n_series, root_volume), partial(_train, overview, settings.n_jobs)
    )
    return recent, models


def _samples(n_series: int, small: bool, recent: Recent) -> dict[int, Sample | None]:
    samples = {}
    for series in recent.series_by_block():
        rows = sampled(len(series), n_series, len(recent.context.dates))
        # In a large block the sampled series stand in for their neighbours, to spare reading all.
        block = recent.block(series if small else series[rows])
        samples[block.key] = take_sample(block, rows if small else np.arange(len(rows)))
    return samples


def _screen(overview: Overview, small: bool, parts: list[dict[int, Sample | None]]) -> Screening:
    with serial_blas():
        return screen(in_block_order(parts), overview.context, small, overview.item_weight)


def _with_responses(priors: tuple[Prior, Prior] | None, with_trial: bool, recent: Recent) -> Recent:
    blocks, cutoffs = list(map(recent.block, recent.series_by_block())), recent.context.cutoffs
    if priors is None:
        return replace(recent, blocks=blocks)
    versions = (_TRIAL, _FINAL) if with_trial else (_FINAL,)
    tasks = [(block, version) for block in blocks for version in versions]
    slopes = thread_map(
        lambda task: task[0].slopes(priors[task[1]], cutoffs[task[1]]),
        tasks,
        recent.part.settings.n_jobs,
    )
    by_block = {(block.key, version): s for (block, version), s in zip(tasks, slopes, strict=True)}
    return replace(recent, blocks=blocks, slopes=by_block)


def _root_volumes(recent: Recent) -> dict[int, float]:
    return {block.key: float(np.sqrt(block.volume).sum()) for block in recent.blocks}


def _examples(n_series: int, root_volume: float, recent: Recent) -> dict[int, list[Examples]]:
    def of_version(version: int) -> list[Examples]:
        cutoff = recent.context.cutoffs[version]
        return [
            global_model.draw_examples(
                block, recent.slopes.get((block.key, version)), cutoff, n_series, root_volume
            )
            for block in recent.blocks
        ]

    versions = thread_map(of_version, (_TRIAL, _FINAL), recent.part.settings.n_jobs)
    return {block.key: list(both) for block, *both in zip(recent.blocks, *versions, strict=True)}


def _train(
    overview: Overview, n_jobs: int, parts: list[dict[int, list[Examples]]]
) -> list[GlobalModel]:
    def train(version: int) -> GlobalModel | None:
        examples = global_model.join_examples([both[version] for both in in_block_order(parts)])
        return global_model.train(examples, overview.n_series * overview.context.cutoffs[version])

    trial, final = thread_map(train, (_TRIAL, _FINAL), n_jobs)
    return [trial, final] if trial and final else []


def share_effects(recent: Recent, covariates: Mapping[str, Any] | None = None) -> np.ndarray | None:
    """The covariates' factor on each series over that on its cell, on the dates of `covariates`."""
    if not recent.slopes:
        return None
    effects = []
    for block in recent.blocks:
        effect = block.effect(block.columns(covariates), recent.slopes[block.key, _FINAL])
        size = block.volume / effect[:, : block.length][:, -12 * recent.context.spans.span :].mean(
            axis=1
        )
        members = membership(block.cell) * size
        effects.append(effect / (members @ effect / members.sum(axis=1)[:, None])[block.cell])
    return np.concatenate(effects, dtype=np.float32)[np.argsort(recent.layout.visit_order)]


class _Replayed(NamedTuple):
    """Of one block: its cells' numbers and sums, and its shares' errors at each of `WEIGHTS`."""

    cells: np.ndarray
    sums: np.ndarray
    losses: np.ndarray


def weigh_bottom_up(fitted: Fit, overview: Overview, models: list[GlobalModel]) -> BottomUp | None:
    """Replay the trial model beside the upper models and the shares, and weigh it against each."""
    assert fitted.learned is not None
    context = overview.context
    origins, reach, length = context.origins, context.spans.reach, len(context.dates)
    blocks = in_block_order(fitted.parts.collect(partial(_replay, models[_TRIAL], fitted.learned)))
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
    return BottomUp(models[_FINAL], blend, weight)


def _replay(model: GlobalModel, learned: Learned, fitted: PartModels) -> dict[int, _Replayed]:
    recent, splitter = fitted.recent, fitted.splitter
    assert recent is not None
    assert isinstance(splitter, LearnedSplitter)
    context, n_jobs = recent.context, recent.part.settings.n_jobs
    origin = np.repeat(context.origins, context.spans.reach)
    target = origin + np.tile(np.arange(context.spans.reach), len(context.origins))
    inside = target < len(context.dates)
    origin, target, found = origin[inside], target[inside], {}
    for block in recent.blocks:
        slopes, members = recent.slopes.get((block.key, _TRIAL)), membership(block.cell)
        mean = global_model.forecast(model, block, slopes, origin, target, n_jobs)
        sums = np.full((members.shape[0], len(inside)), np.nan)
        sums[:, inside] = members @ mean
        known, sales = block.exposure[:, target] > 0, block.sales[:, target]
        shares = splitter.shares.replay(learned, block.series, origin, target)
        order, totals = np.arange(len(sales)), (members @ sales)[block.cell]
        own, other = (totals * normalise(v * known, block.cell, order) for v in (shares, mean))
        losses = [np.abs(sales - own - w * (other - own)).sum(dtype=np.float64) for w in WEIGHTS]
        found[block.key] = _Replayed(block.cell_numbers, sums, np.array(losses))
    return found


def predict_items(fitted: Fit, future: Future) -> Parts[tuple[PartModels, ItemForecasts]]:
    model = fitted.bottom_up.model if fitted.bottom_up else None
    return fitted.parts.map(partial(_predict_items, model, future))


def _predict_items(
    model: GlobalModel | None, future: Future, fitted: PartModels
) -> tuple[PartModels, ItemForecasts]:
    recent, series = fitted.recent, fitted.part.series
    if recent is None:
        return fitted, ItemForecasts({}, None, None)
    past = recent.context.dates
    clock, length = Clock(future.dates, int(past.positions[-1]) + 1), len(past)
    ahead = {name: future.covariates[name].on_ticks(clock) for name in recent.encoded.encodings}
    if len(series) < len(next(iter(ahead.values())).group if ahead else series):
        ahead = {name: covariate.of_series(series) for name, covariate in ahead.items()}
    if not recent.blocks:
        return fitted, ItemForecasts(ahead, None, None)
    whole = {name: recent.encoded.covariates[name].followed_by(c) for name, c in ahead.items()}
    effects, mean = share_effects(recent, whole), None
    if model is not None:
        origin, target = np.full(len(clock), length), length + np.arange(len(clock))
        dates, n_jobs = past.followed_by(clock.dates), fitted.part.settings.n_jobs
        means = [
            global_model.forecast(
                model,
                block,
                recent.slopes.get((block.key, _FINAL)),
                origin,
                target,
                n_jobs,
                dates,
                whole,
            )
            for block in recent.blocks
        ]
        mean = clock.to_steps(np.concatenate(means)[np.argsort(recent.layout.visit_order)])
    return fitted, ItemForecasts(ahead, None if effects is None else effects[:, length:], mean)


def sum_items(fitted: Fit, items: Parts[tuple[PartModels, ItemForecasts]]) -> np.ndarray | None:
    """The cells' sums on the user's scale, if the upper forecasts are to be blended with them."""
    if fitted.bottom_up is None or fitted.bottom_up.blend is None:
        return None
    cells, sums = zip(*items.collect(_sum_by_cell), strict=True)
    return np.concatenate(sums)[np.argsort(np.concatenate(cells))] * fitted.unit


def _sum_by_cell(predicted: tuple[PartModels, ItemForecasts]) -> tuple[np.ndarray, np.ndarray]:
    fitted, items = predicted
    assert fitted.recent is not None
    assert items.mean is not None
    order, grouping = fitted.recent.layout.visit_order, fitted.part.grouping
    return grouping.cell_numbers, membership(grouping.cell[order]) @ items.mean[order]
