"""The binary trees that split each cell into its bottom series."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..hierarchy.grouping import split_by_cell
from ..hierarchy.spec import number_values


@dataclass(frozen=True)
class Tier:
    """One sort key of the leaves: each has a `position` in a range of `size` places."""

    position: np.ndarray
    size: np.ndarray


@dataclass(frozen=True)
class Forest:
    """One tree per cell. Node i is bottom series i, and split j is node `n_leaves` + j.

    Attributes:
        children: (splits, 2). Splits are numbered depth by depth, from the roots.
        parent: (nodes,); for the root of cell c, -1 - c.
        roots: (cells,).
        depth_bounds: Where each depth's splits begin, and the number of splits.
        order: The leaves from left to right, cell after cell.
        span: (splits, 3): the places in `order` where a split begins, divides and ends.
        cell: (leaves,) the cell of each.
        tier: (splits,) the tier that each halves.
        divide: (splits,) the position in that tier at which it does.
    """

    children: np.ndarray
    parent: np.ndarray
    roots: np.ndarray
    depth_bounds: list[int]
    order: np.ndarray
    span: np.ndarray
    cell: np.ndarray
    tier: np.ndarray
    divide: np.ndarray

    @property
    def n_leaves(self) -> int:
        return len(self.order)

    @staticmethod
    def cell_of_root(parent: int) -> int:
        return -1 - parent

    def from_the_leaves(self) -> Iterator[slice]:
        """The splits of each depth, deepest first."""
        for depth in reversed(range(len(self.depth_bounds) - 1)):
            yield slice(self.depth_bounds[depth], self.depth_bounds[depth + 1])

    def sum_up(self, leaves: np.ndarray) -> np.ndarray:
        """Each node's sum of the leaves' values, along the first axis."""
        nodes = np.empty((len(self.parent), *leaves.shape[1:]), leaves.dtype)
        nodes[: self.n_leaves] = leaves
        for splits in self.from_the_leaves():
            left, right = self.children[splits].T
            nodes[self.n_leaves :][splits] = nodes[left] + nodes[right]
        return nodes

    def terms(self, S: sparse.csr_array) -> sparse.csr_array:
        """Each row of S as a sum of the fewest nodes, (rows, nodes)."""
        row, column, whole = split_by_cell(S, self.cell)
        found = [(row[whole], self.roots[self.cell[column[whole]]])]
        row, node = row[~whole].astype(np.int64), column[~whole]
        depth = np.searchsorted(self.depth_bounds, self.parent[node] - self.n_leaves, "right")
        merged_row, merged_node = row[:0], node[:0]
        # Two siblings in one row make their parent.
        for level in range(depth.max(initial=0), 0, -1):
            rows = np.r_[row[depth == level], merged_row]
            nodes = np.r_[node[depth == level], merged_node]
            pair, first = number_values(rows * len(self.parent) + self.parent[nodes])
            both = np.bincount(pair, minlength=len(first)) == 2
            found.append((rows[first[~both]], nodes[first[~both]]))
            merged_row, merged_node = rows[first[both]], self.parent[nodes[first[both]]]
        rows, nodes = (np.concatenate(values) for values in zip(*found, strict=True))
        shape = (S.shape[0], len(self.parent))
        return sparse.csr_array((np.ones(len(rows), bool), (rows, nodes)), shape=shape)

    def place_in_cell(self) -> tuple[np.ndarray, np.ndarray]:
        """A name for each split that needs no other cell: its cell, and where it divides it."""
        cells = self.cell[self.order]
        middle = self.span[:, 1]
        return cells[middle], middle - np.searchsorted(cells, cells[middle])


def tier_within(groups: np.ndarray, *keys: np.ndarray) -> Tier:
    """Rank things within their groups by `keys`, the first one first; ties keep their order."""
    order = np.lexsort((*keys[::-1], groups))
    position = np.empty(len(groups), np.int64)
    position[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return Tier(position, np.bincount(groups)[groups])


def _halvings_until_apart(
    first: np.ndarray, second: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How often `size` places are halved before first < second come apart, and where they do."""
    low, high = np.zeros_like(size), size
    halvings = np.zeros_like(size)
    while True:
        middle = (low + high + 1) // 2
        lower, upper = second < middle, first >= middle
        if not (lower | upper).any():
            return halvings, middle
        low, high = np.where(upper, middle, low), np.where(lower, middle, high)
        halvings += lower | upper


def grow_forest(cell: np.ndarray, tiers: list[Tier]) -> Forest:
    """Halve each cell by its first tier, then by the next. The last tier parts all leaves."""
    n_leaves = len(cell)
    order = np.lexsort([tier.position for tier in reversed(tiers)] + [cell])
    before, after = order[:-1], order[1:]
    # Each pair of neighbours is parted by one split; the lowest priority is made first.
    priority, divide = np.zeros((2, n_leaves + 1), np.int64)
    together = cell[before] == cell[after]
    for number, tier in enumerate(tiers):
        gaps = np.flatnonzero(together & (tier.position[before] != tier.position[after]))
        first, second = tier.position[before[gaps]], tier.position[after[gaps]]
        halvings, divide[gaps + 1] = _halvings_until_apart(first, second, tier.size[after[gaps]])
        priority[gaps + 1] = (64 * number + halvings) * n_leaves + gaps + 1
        together[gaps] = False

    bounds = np.searchsorted(cell[order], np.arange(cell.max() + 2))
    start, stop, above = bounds[:-1], bounds[1:], -1 - np.arange(len(bounds) - 1)
    parent = np.empty(2 * n_leaves - len(start), np.int64)
    levels, spans, depth_bounds = [], [np.empty((0, 3), np.int64)], [0]
    while len(start):
        inner = stop - start > 1
        nodes = np.where(inner, n_leaves + depth_bounds[-1] + np.cumsum(inner) - 1, order[start])
        parent[nodes] = above
        levels.append(nodes)
        start, stop = start[inner], stop[inner]
        if len(start):
            middle = np.minimum.reduceat(priority, np.c_[start + 1, stop].ravel())[::2] % n_leaves
            spans.append(np.c_[start, middle, stop])
            depth_bounds.append(depth_bounds[-1] + len(start))
            start, stop = np.c_[start, middle].ravel(), np.c_[middle, stop].ravel()
            above = np.repeat(nodes[inner], 2)
    children = np.concatenate(levels)[len(levels[0]) :].reshape(-1, 2)
    span = np.concatenate(spans)
    tier_of_split = priority[span[:, 1]] // (64 * n_leaves)
    return Forest(
        children,
        parent,
        levels[0],
        depth_bounds,
        order,
        span,
        cell,
        tier_of_split,
        divide[span[:, 1]],
    )


def balanced_forest(cell: np.ndarray) -> Forest:
    """The paper's trees: halve each cell's series in the order of S's columns."""
    return grow_forest(cell, [tier_within(cell)])
