"""Plans which splits and sums a run of nodes needs, reusing buffers so that few are alive."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .kernels import ADD, COPY, LOAD, SPLIT, SUMMARISE
from .tree import Forest


@dataclass(frozen=True)
class Program:
    """Instructions for `run_program`.

    Attributes:
        instructions: (lines, 4).
        n_buffers: How many buffers they use.
        held: For each series that is not summarised: its row, its buffer and its terms summed.
    """

    instructions: np.ndarray
    n_buffers: int
    held: list[tuple[int, int, int]]


class _Writer:
    def __init__(self, forest: Forest, nodes: np.ndarray) -> None:
        self.forest = forest
        self.lines: list[tuple[int, int, int, int]] = []
        self.n_buffers = 0
        self.free: list[int] = []
        self.drawn: dict[int, int] = {}
        self.above: dict[int, int] = {}
        while len(nodes):
            parents = forest.parent[nodes]
            self.above.update(zip(nodes.tolist(), parents.tolist(), strict=True))
            nodes = np.unique(parents[parents >= 0])

    def new_buffer(self) -> int:
        if self.free:
            return self.free.pop()  # the last one freed is the likeliest to be in cache
        self.n_buffers += 1
        return self.n_buffers - 1

    def take(self, node: int) -> int:
        """The buffer that holds the node's paths, after splitting its ancestors as needed."""
        if node not in self.drawn:
            parent = self.above[node]
            if parent < 0:
                buffer = self.new_buffer()
                self.lines.append((LOAD, buffer, buffer, self.forest.cell_of_root(parent)))
                return buffer
            source, buffer = self.take(parent), self.new_buffer()
            split = parent - self.forest.n_leaves
            self.lines.append((SPLIT, buffer, source, split))
            for child, place in zip(
                self.forest.children[split].tolist(), (buffer, source), strict=True
            ):
                if child in self.above:
                    self.drawn[child] = place
                else:
                    self.free.append(place)
        return self.drawn.pop(node)


def write_program(
    forest: Forest,
    nodes: np.ndarray,
    rows_of_node: sparse.csr_array,
    term_counts: np.ndarray,
    summarise: bool,
) -> Program:
    """Draw `nodes` in order, and add each to the series that it is a term of.

    Args:
        forest: The trees.
        nodes: Leaves or roots, none an ancestor of another.
        rows_of_node: (all nodes, series), nonzero where a node is a term of a series.
        term_counts: How many terms each series has in all.
        summarise: Summarise and drop each series once complete, instead of holding it.
    """
    writer = _Writer(forest, nodes)
    terms = rows_of_node[nodes]
    bounds, rows = terms.indptr.tolist(), terms.indices.tolist()
    sizes = term_counts[terms.indices].tolist()
    sums: dict[int, tuple[int, int]] = {}
    for place, node in enumerate(nodes.tolist()):
        source = writer.take(node)
        for term in range(bounds[place], bounds[place + 1]):
            row = rows[term]
            if summarise and sizes[term] == 1:
                writer.lines.append((SUMMARISE, source, source, row))
                continue
            buffer, count = sums.pop(row) if row in sums else (writer.new_buffer(), 0)
            writer.lines.append((ADD if count else COPY, buffer, source, row))
            if summarise and count + 1 == sizes[term]:
                writer.lines.append((SUMMARISE, buffer, buffer, row))
                writer.free.append(buffer)
            else:
                sums[row] = (buffer, count + 1)
        writer.free.append(source)
    held = [(row, buffer, count) for row, (buffer, count) in sums.items()]
    return Program(np.array(writer.lines, np.int64), writer.n_buffers, held)
