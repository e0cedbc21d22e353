"""Replays every member, and weighs each in the upper forecasts and in the shares."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.spans import choose_spans, trial_origins
from ..core.threads import spaced_runs
from ..drivers.bottom.block import Context
from ..ensemble.blend import Blend, learn_blend
from ..ensemble.combine import combine
from ..ensemble.member import Member
from ..hierarchy.structure import membership
from ..topdown.shares.model import LearnedShares
from .bottom import in_block_order
from .records import Blending, Fit, PartModels
from .replays import replay_blocks, replay_upper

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
    blend = _weigh_upper(fitted, bottom, sums) if fitted.method.blends else None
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
    lead, means = replay_upper(fitted, bottom, sums, origins, spans.reach)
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
    assert fitted.recent is not None
    context = fitted.recent.context
    origins, reach = context.origins - len(context.dates), context.spans.reach
    fraction, found = _MOST_SHARE_ERRORS / (n_series * len(origins) * reach), {}
    for block, sums, shares, sales in replay_blocks(members, learned, origins, reach, fitted):
        sold, rows = np.nan_to_num(sales), spaced_runs(len(sales), fraction, 1)
        totals = (membership(block.cell) @ sold.reshape(len(sold), -1))[block.cell[rows]]
        errors = sold[rows] - totals.reshape(-1, *sold.shape[1:]) * shares[:, rows]
        found[block.key] = _Replayed(block.cell_numbers, sums, errors)
    return found
