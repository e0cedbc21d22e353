"""Large totals, with the paper's settings: each anchor's inverse CDF, searched for each draw.

Those distributions serve all steps, so their tables are worth more care than the default's grid.
"""

from typing import NamedTuple

import numpy as np

from ..core.jit import leaf
from ..topdown.distributions.conditional import (
    MOST_BINS,
    MOST_COARSE_BINS,
    Scratch,
    SplitDistribution,
    bins_from_logs,
    exact_bins,
    set_distribution,
)
from .anchors import MOST_ANCHORS, Anchors, Range, anchor_below
from .tables import SLOTS, search, slot_of, slots_before, store_entries
from .vector import STRIDE, fill_ahead


class CoarseTables(NamedTuple):
    """The anchors' rows, end to end.

    Attributes:
        limits: As in `Tables`, like `starts`.
        guide: For each slot, its first entry.
        lines: For each entry, its quantile as a line in the uniform.
    """

    limits: np.ndarray
    starts: np.ndarray
    guide: np.ndarray
    lines: np.ndarray


def new_coarse_tables() -> CoarseTables:
    entries = MOST_BINS + MOST_ANCHORS * MOST_COARSE_BINS  # pages never written cost no memory
    return CoarseTables(
        np.empty(entries, np.uint32),
        np.empty(entries, np.int64),
        np.empty(MOST_ANCHORS * SLOTS + STRIDE, np.int32),
        np.empty((entries, 2)),
    )


@leaf
def _index_row(row: int, count: int, offset: int, tables: CoarseTables) -> None:
    limits, starts, lines = tables.limits[offset:], tables.starts[offset:], tables.lines[offset:]
    guide, slot = tables.guide[row * SLOTS :], 0
    for k in range(1, count + 1):
        slope = (starts[k + 1] - starts[k]) / max(np.float64(limits[k]) - limits[k - 1], 1.0)
        lines[k, 0], lines[k, 1] = starts[k + 1] + (0.5 - limits[k]) * slope, slope
        stop = slots_before(limits[k])
        fill_ahead(guide, slot, stop, offset + k)
        slot = stop


@leaf
def build_coarse_tables(
    distribution: SplitDistribution,
    covered: Range,
    anchors: Anchors,
    scratch: Scratch,
    tables: CoarseTables,
) -> None:
    first, offset = np.int64(anchor_below(covered[0], covered, anchors)), 0
    set_distribution(distribution, 0 if first else anchors.totals[0], scratch)
    for row in range(first, covered[2] + 1):
        if row:
            count = bins_from_logs(anchors.totals[row], distribution, False, scratch)
        else:
            count = exact_bins(anchors.totals[0], distribution, scratch)
        store_entries(count, scratch, tables.limits[offset:], tables.starts[offset:])
        _index_row(row, count, offset, tables)
        offset += count + 2


@leaf
def _quantile(row: int, uniform: np.uint32, tables: CoarseTables) -> float:
    """An anchor's inverse CDF, with each bin's mass spread evenly over its width."""
    entry = search(np.int64(tables.guide[slot_of(row, uniform)]), uniform, tables.limits)
    return tables.lines[entry, 0] + tables.lines[entry, 1] * np.int32(uniform)


@leaf
def draw_from_coarse_tables(
    totals: np.ndarray,
    uniforms: np.ndarray,
    listed: np.ndarray,
    covered: Range,
    anchors: Anchors,
    tables: CoarseTables,
    left: np.ndarray,
) -> None:
    """Draw the left child's amounts in the `listed` samples."""
    for j in range(listed.size):
        i = listed[j]
        total, uniform = np.int64(totals[i]), uniforms[i]
        row = anchor_below(total, covered, anchors)
        part = (total - anchors.totals[row]) * anchors.nearness[row]
        low = _quantile(np.int64(row), uniform, tables)
        high = _quantile(np.int64(row) + 1, uniform, tables)
        left[i] = min(max(np.int64(low + (high - low) * part), 0), total)
