"""Replays every member, and weighs each in the upper forecasts and in the shares."""

from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.spans import choose_spans, trial_origins
from ..core.threads import spaced_runs
from ..drivers.bottom.block import Block, Context
from ..ensemble.blend import Blend, learn_blend
from ..ensemble.combine import combine
from ..ensemble.member import Member
from ..ensemble.replay import replay
from ..hierarchy.structure import membership
from ..history.panel import Status
from ..history.sums import upper_history
from ..topdown.distributions.moments import normalise
from ..topdown.shares.model import LearnedShares
from ..topdown.splitter import LearnedSplitter, proportions
from .bottom import in_block_order
from .bottom_members import block_drivers
from .recent import Recent
from .records import Blending, Fit, PartModels

_LEAST_WEIGHT = 0.05  # members that have less everywhere are not worth forecasting with
_MOST_SHARE_ERRORS = 10**6  # of each member: plenty for one weight, and it bounds the memory
# The shares have been trained on the replayed dates, so their errors are weak evidence: a date
# counts once in a third of a horizon, or in this many.
_MOST_DEPENDENT_DATES = 10


class _Replayed(NamedTuple):
    """Of one block.

    Attributes:
        cells: Their numbers.
        sums: (bottom members, cells, origins, steps), their forecasts.
        errors: (1 + bottom members, series, origins, steps), given the cell's total, of the learned
            shares and of each member's proportions.
    """

    cells: np.ndarray
    sums: np.ndarray
    errors: np.ndarray


def weigh_members(fitted: Fit, bottom: list[Member]) -> Blending | None:
    """None if the leading member and the learned shares are best left alone."""
    sums, share_weights = np.zeros((0, 0, 0, 0)), np.ones(1)
    if bottom:
        assert fitted.shares is not None
        context, n_series = fitted.shares.overview.context, fitted.shares.overview.n_series
        replay_part = partial(_replay_part, bottom, fitted.shares.learned, n_series)
        sums, share_weights = fitted.parts.reduce(replay_part, partial(_weigh_shares, context))
    blend = _weigh_upper(fitted, bottom, sums * fitted.unit) if fitted.method.blends else None
    if min(share_weights[0], blend.weights[0].min() if blend else 1) > 1 - _LEAST_WEIGHT:
        return None
    return Blending(bottom, blend, share_weights)


def _weigh_upper(fitted: Fit, bottom: Sequence[Member], sums: np.ndarray) -> Blend | None:
    upper = fitted.upper
    if upper is None or len(upper.members) + len(bottom) == 1:
        return None
    if fitted.shares is not None:
        ticks, spans, origins = fitted.shares.overview.context[:3]
    else:
        ticks = upper.clock.dates[upper.design.first :]
        spans = choose_spans(ticks, fitted.settings.season_length or 1)
        origins = trial_origins(len(ticks), spans.reach, len(upper.A))
    origins = origins[(origins > 0) & (origins < len(ticks))] - len(ticks)
    if not len(origins):
        return None
    lead, *others = upper.replays(origins, spans.reach)
    means, effects = [own.mean for own in others], upper.cell_day_effects()
    for member, own in zip(bottom, sums, strict=True):
        if effects is not None and not member.knows_rare_days:
            then = effects[:, np.minimum(origins[:, None] + np.arange(spans.reach), -1)]
            own = own * np.where(then > 0, then, 1)  # sums are forecast with all their cells open
        means.append(upper_history(upper.A, own.reshape(len(own), -1)).reshape(lead.mean.shape))
    levels = fitted.selection.series_by_level(fitted.hierarchy)
    return learn_blend(lead, means, levels, -origins[0])


def _weigh_shares(
    context: Context, parts: list[dict[int, _Replayed]]
) -> tuple[np.ndarray, np.ndarray]:
    """The members' sums of all cells, and the weights of the shares and of their proportions."""
    cells, sums, errors = zip(*in_block_order(parts), strict=True)
    reach = context.spans.reach
    as_one_series = np.concatenate(errors, axis=1).reshape(len(errors[0]), 1, -1, reach)
    n_dates = (len(context.dates) - context.origins[0]) / min(reach / 3, _MOST_DEPENDENT_DATES)
    by_cell = np.concatenate(sums, axis=1)[:, np.argsort(np.concatenate(cells))]
    return by_cell, combine(as_one_series, n_dates).weights[:, 0]


def _replay_part(
    members: list[Member], learned: LearnedShares, n_series: int, fitted: PartModels
) -> dict[int, _Replayed]:
    recent, splitter = fitted.recent, fitted.splitter
    assert recent is not None
    assert isinstance(splitter, LearnedSplitter)
    origins, reach = recent.context.origins, recent.context.spans.reach
    origin, target, inside = recent.context.queries()
    fraction, found = _MOST_SHARE_ERRORS / (n_series * inside.size), {}

    def by_origin(values: np.ndarray) -> np.ndarray:
        """From (members, rows, queries) to (members, rows, origins, steps)."""
        padded = np.full((*values.shape[:2], *inside.shape), np.nan, values.dtype)
        padded[:, :, inside] = values
        return padded

    for block in recent.blocks:
        drivers, in_cells = block_drivers(recent, block), membership(block.cell)
        fits = (copy(member).fit(block.panel, drivers) for member in members)
        means = [replay(own, block.panel, drivers, origins, reach).mean[:, inside] for own in fits]
        sums = np.array([in_cells @ (mean * _counted(recent, block, target)) for mean in means])
        known, sales = block.exposure[:, target] > 0, block.sales[:, target]
        order, totals = np.arange(len(sales)), (in_cells @ sales)[block.cell]
        share = splitter.shares.replay(learned, block.series, origin, target) * known
        share = normalise(share, block.cell, order)
        shares = [share, *(proportions(mean * known, share, block.cell, order) for mean in means)]
        errors = (sales - totals * np.array(shares))[:, spaced_runs(len(sales), fraction, 1)]
        found[block.key] = _Replayed(block.cell_numbers, by_origin(sums), by_origin(errors))
    return found


def _counted(recent: Recent, block: Block, ticks: np.ndarray) -> np.ndarray | bool:
    """Whether the upper series' history holds the block's series at those ticks."""
    if recent.part.status is None:
        return True
    is_on_sale = block.panel.status[:, ticks] != Status.OFF_SALE
    return recent.part.status.counted[block.series, None] & is_on_sale
