"""Runs the members that forecast the bottom series, block by block, where the rows are.

The driver holds each member as `pool` left it. A copy is fitted to a block whenever that block is
replayed or forecast, so nothing of a block has to be kept, saved or updated.
"""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..core.dates import Clock, Dates
from ..drivers.bottom.block import Block, BlockDrivers
from ..ensemble.combine import with_gaps_filled
from ..ensemble.member import Member
from ..hierarchy.covariate import Covariate
from ..hierarchy.structure import membership
from ..history.panel import Panel
from ..topdown.splitter import ItemForecasts
from .bottom import Parts, in_block_order
from .recent import Recent
from .records import Fit, Future, PartModels
from .responses import report_unseen_moves, report_unseen_values, share_effects

Result = TypeVar("Result")
Items = Parts[tuple[PartModels, ItemForecasts]]


def block_drivers(
    recent: Recent,
    block: Block,
    ahead: Dates | None = None,
    covariates: Mapping[str, Covariate] | None = None,
) -> BlockDrivers:
    """Of the history; or, with `covariates` that run on over the ticks `ahead`, of both."""
    past = recent.context.dates
    dates = past if ahead is None else past.followed_by(ahead)
    slopes = {version: own for (key, version), own in recent.slopes.items() if key == block.key}
    covariates, n_jobs = covariates or recent.encoded.covariates, recent.part.settings.n_jobs
    return BlockDrivers(dates, 0, block, dates, covariates, slopes, n_jobs)


@dataclass(frozen=True)
class _AllBlocks:
    """`Blocks`, from the parts that hold them."""

    parts: Parts[PartModels]

    def reduce(
        self, work: Callable[[Panel, Any], Any], combine: Callable[[list[Any]], Result]
    ) -> Result:
        return self.parts.reduce(partial(_by_block, work), partial(_in_order, combine))


def _by_block(work: Callable[[Panel, Any], Any], fitted: PartModels) -> dict[int, Any]:
    recent = fitted.recent
    assert recent is not None
    return {block.key: work(block.panel, block_drivers(recent, block)) for block in recent.blocks}


def _in_order(combine: Callable[[list[Any]], Result], parts: list[dict[int, Any]]) -> Result:
    return combine(in_block_order(parts))


def pool_members(fitted: Fit) -> list[Member]:
    """The method's bottom members, less those that have too little to learn from."""
    pooled = (make(fitted.settings).pool(_AllBlocks(fitted.parts)) for make in fitted.method.bottom)
    return [member for member in pooled if member is not None]


def predict_items(fitted: Fit, future: Future) -> Items:
    """What is known of the bottom series on the steps ahead, before the cells are forecast."""
    if fitted.shares is not None:
        report_unseen_values(fitted.shares.overview.encodings, future.covariates)
    members = fitted.blending.bottom if fitted.blending else []
    return fitted.parts.map(partial(_predict_items, members, future))


def _predict_items(
    members: list[Member], future: Future, fitted: PartModels
) -> tuple[PartModels, ItemForecasts]:
    recent, series = fitted.recent, fitted.part.series
    if recent is None:
        return fitted, ItemForecasts({}, None, [])
    clock, length = Clock.after(recent.context.dates, future.dates), len(recent.context.dates)
    known = {**future.covariates, **fitted.part.other_dates.ahead}
    ahead = {name: known[name].on_ticks(clock) for name in recent.encoded.encodings}
    ahead = {
        name: c if len(c.group) == len(series) else c.of_series(series) for name, c in ahead.items()
    }
    report_unseen_moves(recent.encoded, ahead)
    if not recent.blocks:
        return fitted, ItemForecasts(ahead, None, [])
    whole = {name: recent.encoded.covariates[name].followed_by(c) for name, c in ahead.items()}

    def forecast(member: Member, block: Block) -> np.ndarray:
        drivers = block_drivers(recent, block, clock.dates, whole)
        member = copy(member).fit(block.panel, drivers.between(0, length))
        return member.predict(drivers.between(length, length + len(clock))).mean

    means = [
        clock.to_steps(recent.in_part_order([forecast(member, block) for block in recent.blocks]))
        for member in members
    ]
    means, effects = with_gaps_filled(means), share_effects(recent, whole)
    return fitted, ItemForecasts(ahead, None if effects is None else effects[:, length:], means)


def sum_items(fitted: Fit, items: Items) -> list[tuple[Member, np.ndarray]]:
    """Each bottom member with its cells' sums on the user's scale, if step II blends them in."""
    if fitted.blending is None or fitted.blending.upper is None or not fitted.blending.bottom:
        return []
    cells, sums = zip(*items.collect(_sum_by_cell), strict=True)
    joined = np.concatenate(sums, axis=1)[:, np.argsort(np.concatenate(cells))]
    return [
        (member, (fitted.changes.like_for_like(own) if fitted.changes else own) * fitted.unit)
        for member, own in zip(fitted.blending.bottom, joined, strict=True)
    ]


def _sum_by_cell(predicted: tuple[PartModels, ItemForecasts]) -> tuple[np.ndarray, np.ndarray]:
    (part, _, recent), items = predicted
    assert recent is not None
    order, means = recent.trees.visit_order, np.array(items.means)
    if part.status is not None:
        steps = part.sales.shape[1] + np.arange(means.shape[2])
        means = means * part.status.on_sale(steps) * part.status.established[:, None]
    members = membership(part.grouping.cell[order])
    return part.grouping.cell_numbers, np.array([members @ mean[order] for mean in means])
