"""Plans which splits and sums a run of nodes needs, reusing buffers so that few are alive."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..topdown.tree import Forest
from .kernels import ADD, ADD_ORDERS, CHANGE, COPY, LOAD, SPLIT, SUMMARISE

# Leaves in one task. Each task repeats the splits above its leaves, so short ones waste work,
# and long ones leave threads idle. Round values: they change no result.
_SHORTEST_RUN, _LONGEST_RUN = 256, 8192


class Extras(NamedTuple):
    """What is done beside splitting and summing. Each is named by its place among its kind.

    Attributes:
        orders: By a row's first term and the row, the large orders that are added to its sum.
        of_leaves: (nodes, 2): the large orders that are added to a leaf itself, and then its
            change; -1 for none.
    """

    orders: dict[tuple[int, int], list[int]]
    of_leaves: np.ndarray


@dataclass(frozen=True)
class Schedule:
    """Instructions for `run_schedule`.

    Attributes:
        instructions: (lines, 4).
        n_buffers: How many buffers they use.
        held: For each series that is not summarised: its row, its buffer and its terms summed.
    """

    instructions: np.ndarray
    n_buffers: int
    held: list[tuple[int, int, int]]


class _Writer:
    def __init__(
        self,
        forest: Forest,
        nodes: np.ndarray,
        rows_of_node: sparse.csr_array,
        term_counts: np.ndarray,
        summarise: bool,
        extras: Extras,
    ) -> None:
        self.forest, self.term_counts, self.summarise = forest, term_counts, summarise
        self.orders = extras.orders
        altered = nodes[(extras.of_leaves[nodes] >= 0).any(axis=1)]
        self.of_leaf = dict(zip(altered.tolist(), extras.of_leaves[altered].tolist(), strict=True))
        self.lines: list[tuple[int, int, int, int]] = []
        self.n_buffers = 0
        self.free: list[int] = []
        self.drawn: dict[int, int] = {}
        self.sums: dict[int, tuple[int, int]] = {}  # by row: the buffer, and the terms in it
        self.above: dict[int, int] = {}
        ancestors = nodes
        while len(ancestors):
            parents = forest.parent[ancestors]
            self.above.update(zip(ancestors.tolist(), parents.tolist(), strict=True))
            ancestors = np.unique(parents[parents >= 0])
        inner = np.setdiff1d(list(self.above), np.r_[nodes, forest.roots])
        mine = np.r_[
            nodes, inner[np.isin(forest.order[forest.span[inner - forest.n_leaves, 0]], nodes)]
        ]
        terms = rows_of_node[mine]
        rows, bounds = terms.indices.tolist(), terms.indptr.tolist()
        self.rows = {node: rows[bounds[k] : bounds[k + 1]] for k, node in enumerate(mine.tolist())}

    def _new_buffer(self) -> int:
        if self.free:
            return self.free.pop()  # the last one freed is the likeliest to be in cache
        self.n_buffers += 1
        return self.n_buffers - 1

    def _split(self, node: int) -> None:
        source, buffer, split = self.take(node), self._new_buffer(), node - self.forest.n_leaves
        self.lines.append((SPLIT, buffer, source, split))
        for child, place in zip(
            self.forest.children[split].tolist(), (buffer, source), strict=True
        ):
            if child in self.above:
                self.drawn[child] = place
            else:
                self.free.append(place)

    def take(self, node: int) -> int:
        """Draw the node, after its ancestors, and add it to its series. Returns its buffer."""
        parent = self.above[node]
        if parent < 0:
            self.drawn[node] = buffer = self._new_buffer()
            self.lines.append((LOAD, buffer, buffer, self.forest.cell_of_root(parent)))
        elif node not in self.drawn:
            self._split(parent)
        source = self.drawn.pop(node)
        if node in self.of_leaf:
            both = zip((ADD_ORDERS, CHANGE), self.of_leaf[node], strict=True)
            self.lines += [(what, source, source, place) for what, place in both if place >= 0]
        for row in self.rows.get(node, ()):
            self._add(source, row, self.orders.get((node, row), []))
        return source

    def _add(self, source: int, row: int, orders: list[int]) -> None:
        size = self.term_counts[row]
        if self.summarise and size == 1 and not orders:
            self.lines.append((SUMMARISE, source, source, row))
            return
        buffer, count = self.sums.pop(row) if row in self.sums else (self._new_buffer(), 0)
        self.lines.append((ADD if count else COPY, buffer, source, row))
        self.lines += [(ADD_ORDERS, buffer, buffer, place) for place in orders]
        if self.summarise and count + 1 == size:
            self.lines.append((SUMMARISE, buffer, buffer, row))
            self.free.append(buffer)
        else:
            self.sums[row] = (buffer, count + 1)


def write_schedule(
    forest: Forest,
    nodes: np.ndarray,
    rows_of_node: sparse.csr_array,
    term_counts: np.ndarray,
    summarise: bool,
    extras: Extras,
) -> Schedule:
    """Draw `nodes` in order, and add each to the series that it is a term of.

    Several runs may draw one inner node. The run that has its first leaf adds it.

    Args:
        forest: The trees.
        nodes: Leaves, or roots.
        rows_of_node: (all nodes, series), nonzero where a node is a term of a series.
        term_counts: How many terms each series has in all.
        summarise: Summarise and drop each series once complete, instead of holding it.
        extras: The large orders and the changes.
    """
    writer = _Writer(forest, nodes, rows_of_node, term_counts, summarise, extras)
    for node in nodes.tolist():
        writer.free.append(writer.take(node))
    held = [(row, buffer, count) for row, (buffer, count) in writer.sums.items()]
    return Schedule(np.array(writer.lines, np.int64), writer.n_buffers, held)


def plan_runs(
    forest: Forest,
    visit_order: np.ndarray,
    rows_of_node: sparse.csr_array,
    threads: int,
    summarise: bool,
) -> list[np.ndarray]:
    """The `nodes` of each schedule: the roots that are terms, then runs of leaves.

    Each run redraws its leaves' ancestors, so the first are long; the last are short, so that the
    threads finish together.
    """
    used = np.diff(rows_of_node.indptr) > 0
    roots = forest.roots[used[forest.roots] & (forest.roots >= forest.n_leaves)]
    used[roots] = False
    used[forest.order[forest.span[used[forest.n_leaves :], 0]]] = True  # an inner node's first leaf
    runs, leaves = [roots] if len(roots) else [], visit_order[used[visit_order]]
    longest = _LONGEST_RUN if summarise else _SHORTEST_RUN  # samples hold every buffer
    while len(leaves):
        share = len(leaves) // (2 * threads) if threads > 1 else longest
        size = min(max(share, _SHORTEST_RUN), longest)
        runs.append(leaves[:size])
        leaves = leaves[size:]
    return runs
