"""Our own forecasts from past origins: each member's, and their blend as it stands.

Origins count back from the end of the history, on the ticks of the wall clock, so are negative.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from ..drivers.bottom.block import Block
from ..ensemble.combine import weighted_mean, with_gaps_filled
from ..ensemble.forecast import Replay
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
from .records import Fit, PartModels


class BlockReplay(NamedTuple):
    """Of one block. The last two axes are the origins and the steps; NaN is past the end.

    Attributes:
        block: The series.
        sums: (bottom members, cells, ...), their forecasts in units, of an ordinary day.
        shares: (1 + bottom members, series, ...): the learned ones, and each member's proportions.
        sales: (series, ...) in units; NaN where they are not observed.
    """

    block: Block
    sums: np.ndarray
    shares: np.ndarray
    sales: np.ndarray


def replay_blocks(
    members: Sequence[Member],
    learned: LearnedShares,
    origins: np.ndarray,
    reach: int,
    fitted: PartModels,
) -> Iterator[BlockReplay]:
    """One at a time, since all of them may not fit in memory."""
    recent, splitter = fitted.recent, fitted.splitter
    assert recent is not None
    assert isinstance(splitter, LearnedSplitter)
    origins = origins + len(recent.context.dates)
    origin, target, inside = recent.context.queries(origins, reach)

    def by_origin(values: np.ndarray) -> np.ndarray:
        """From (..., queries) to (..., origins, steps)."""
        padded = np.full((*values.shape[:-1], *inside.shape), np.nan, values.dtype)
        padded[..., inside] = values
        return padded

    for block in recent.blocks or map(recent.block, recent.series_by_block()):
        drivers, in_cells = block_drivers(recent, block), membership(block.cell)
        fits = (copy(member).fit(block.panel, drivers) for member in members)
        means = [replay(own, block.panel, drivers, origins, reach).mean[:, inside] for own in fits]
        means = with_gaps_filled(means)
        sums = [in_cells @ (mean * _counted(recent, block, target)) for mean in means]
        known, order = block.exposure[:, target] > 0, np.arange(len(block.series))
        share = splitter.shares.replay(learned, block.series, origin, target) * known
        share = normalise(share, block.cell, order)
        shares = [share, *(proportions(mean * known, share, block.cell, order) for mean in means)]
        yield BlockReplay(
            block,
            by_origin(np.reshape(sums, (len(members), in_cells.shape[0], len(target)))),
            by_origin(np.array(shares)),
            by_origin(np.where(known, block.sales[:, target], np.float32(np.nan))),
        )


def _counted(recent: Recent, block: Block, ticks: np.ndarray) -> np.ndarray | bool:
    """Whether the upper series' history holds the block's series at those ticks."""
    if recent.part.status is None:
        return True
    is_on_sale = block.panel.status[:, ticks] != Status.OFF_SALE
    return recent.part.status.counted[block.series, None] & is_on_sale


def replay_upper(
    fitted: Fit, bottom: Sequence[Member], sums: np.ndarray, origins: np.ndarray, reach: int
) -> tuple[Replay, list[np.ndarray]]:
    """The leading member's, and the others' means. `sums` are the `bottom` members', by cell."""
    upper = fitted.upper
    assert upper is not None
    lead, *others = upper.replays(origins, reach)
    means, effects = [own.mean for own in others], upper.cell_day_effects()
    for member, own in zip(bottom, sums * fitted.unit, strict=True):
        if effects is not None and not member.knows_rare_days:
            then = on_targets(effects, origins, reach)
            own = own * np.where(then > 0, then, 1)  # sums are forecast with all their cells open
        means.append(upper_history(upper.A, own.reshape(len(own), -1)).reshape(lead.mean.shape))
    return lead, means


def on_targets(values: np.ndarray, origins: np.ndarray, reach: int) -> np.ndarray:
    """From (..., dates) to (..., origins, steps). The last date stands for any past the end."""
    return values[..., np.minimum(origins[:, None] + np.arange(reach), -1)]


class Outcomes(NamedTuple):
    """Each (series, origins, steps), on the user's scale; NaN is unknown."""

    actual: np.ndarray
    mean: np.ndarray


def replay_own(
    fitted: Fit, origins: np.ndarray, reach: int, with_bottom: bool
) -> tuple[Outcomes, Outcomes]:
    """The blend's, of the upper series; and of the bottom series if wanted, or of the cells."""
    assert fitted.shares is not None
    blending, context, cell = fitted.blending, fitted.shares.overview.context, fitted.selection.cell
    members, weights = (blending.bottom, blending.share_weights) if blending else ([], np.ones(1))
    sums, leaves = np.zeros((0, 0, 0, 0)), np.zeros(0)
    if members or with_bottom:
        blocks = partial(replay_blocks, members, fitted.shares.learned, origins, reach)
        parts = fitted.parts.collect(partial(_blend_shares, blocks, weights, with_bottom))
        cells, by_cell, series, by_series = zip(*in_block_order(parts), strict=True)
        sums = np.concatenate(by_cell, axis=1)[:, np.argsort(np.concatenate(cells))]
        leaves = np.concatenate(by_series, axis=1)[:, np.argsort(np.concatenate(series))]
    blend = blending.upper if blending else None
    lead, others = replay_upper(fitted, members, sums, origins, reach)
    mean = lead.mean
    if blend is not None:
        mean = weighted_mean(blend.weights[:, :, None, None], np.array([mean, *others]))
    lengths, n_cells = on_targets(context.dates.lengths, origins, reach), cell.max() + 1
    upper = Outcomes(lead.actual * lengths, np.where(lead.sd > 0, mean, np.nan) * lengths)
    is_open = on_targets(context.cell_exposure, origins, reach) > 0
    of_cells = Outcomes(upper.actual[-n_cells:], upper.mean[-n_cells:] * is_open)
    if not with_bottom:
        return upper, of_cells
    sales, share = np.asarray(leaves[0]), leaves[1]
    # The shares are among the series that were observed, so those must get just their own part.
    members_of, sold = membership(cell), np.nan_to_num(sales).reshape(len(sales), -1) * fitted.unit
    observed = (members_of @ sold).reshape(of_cells.actual.shape)
    part = np.divide(
        observed, of_cells.actual, out=np.ones(observed.shape), where=of_cells.actual > 0
    )
    return upper, Outcomes(sales * fitted.unit, share * (part * of_cells.mean)[cell])


def _blend_shares(
    blocks: partial[Iterator[BlockReplay]], weights: np.ndarray, with_bottom: bool, part: PartModels
) -> dict[int, tuple[np.ndarray, ...]]:
    """By block: its cells and their sums, and if wanted its series and their sales and shares."""
    kept = slice(None if with_bottom else 0)
    return {
        block.key: (
            block.cell_numbers,
            sums,
            part.part.series[block.series][kept],
            np.array([sales[kept], np.tensordot(weights, shares[:, kept], 1)], np.float32),
        )
        for block, sums, shares, sales in blocks(part)
    }
