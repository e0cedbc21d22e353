"""Divides the work by block, so that every series below the selection is summed on one worker."""

import numpy as np

from ..hierarchy.grouping import Grouping, split_by_cell
from ..hierarchy.structure import Hierarchy

_SERIES_PER_PART = 20_000
_FEWEST_PARTS = 8


def count_parts(n_series: int) -> int:
    return max(_FEWEST_PARTS, n_series // _SERIES_PER_PART)


def assign_parts(grouping: Grouping) -> np.ndarray:
    """Each series' part: the largest block left goes to the emptiest part."""
    sizes = np.bincount(grouping.block)
    part_of_block, loads = np.zeros(len(sizes), np.int64), np.zeros(count_parts(len(grouping.cell)))
    for block in np.argsort(-sizes, kind="stable"):
        part_of_block[block] = part = loads.argmin()
        loads[part] += sizes[block]
    return part_of_block[grouping.block]


def part_of_rows(hierarchy: Hierarchy, cell: np.ndarray, part_of_series: np.ndarray) -> np.ndarray:
    """The part that writes each row of S; -1 for a sum of whole cells."""
    row, column, whole = split_by_cell(hierarchy.S, cell)
    part = np.full(len(hierarchy.ids), -1)
    part[row[~whole]] = part_of_series[column[~whole]]
    return part
