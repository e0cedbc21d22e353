"""Streams the draws down the trees and into sums, on threads, holding few series at once."""

from collections.abc import Callable
from dataclasses import dataclass
from threading import Event, Lock, local

import numpy as np
from scipy import sparse
from tqdm import tqdm

from ..hierarchy.spec import number_values
from ..summary import order_ranks, summarise
from ..threads import slices, thread_count, thread_map
from .conditional import new_scratch
from .kernels import Splits, run_program
from .program import write_program
from .tables import new_tables
from .tree import Forest
from .uniforms import stream_keys

QUIET_SECONDS = 3
_VALUES_BETWEEN_CHECKS = 2**25
_SHORTEST_RUN, _LONGEST_RUN = 256, 8192


@dataclass(frozen=True)
class Stream:
    """Steps IV and V for one set of draws.

    Attributes:
        forest: The trees.
        splits: Their laws and random streams.
        visit_order: The leaves, such that the members of a series are close together.
        draws: (cells, steps, samples), in an integer type that holds every sum.
        n_jobs: Threads.
        progress: Show a bar on standard error once a run has taken some seconds.
    """

    forest: Forest
    splits: Splits
    visit_order: np.ndarray
    draws: np.ndarray
    n_jobs: int
    progress: bool = False

    def samples(self, S: sparse.csr_array) -> np.ndarray:
        """The paths of the rows of S, (rows, steps, samples)."""
        paths = np.zeros((S.shape[0], *self.draws.shape[1:]))

        def collect(row: int, part: np.ndarray, _missing: int) -> None:
            paths[row] += part

        self._run(self.forest.terms(S), collect, np.empty(0, np.int64), False, None)
        return paths

    def summaries(self, S: sparse.csr_array, quantiles: np.ndarray, cumulative: bool) -> np.ndarray:
        """The mean and the ascending `quantiles` of the rows of S, (1 + quantiles, rows, steps)."""
        ranks = order_ranks(quantiles, self.draws.shape[2])
        out = np.zeros((1 + len(ranks), S.shape[0], self.draws.shape[1]))
        unfinished: dict[int, np.ndarray] = {}

        def collect(row: int, part: np.ndarray, missing: int) -> None:
            total = unfinished.pop(row, 0) + part
            if missing:
                unfinished[row] = total
            else:
                summarise(total, ranks, cumulative, out, row)

        # Equal series, such as an item in a city and in its one store, are summarised once.
        terms = self.forest.terms(S)
        same, firsts = number_values(terms @ stream_keys(np.arange(terms.shape[1])))
        first = firsts[same]
        is_first = first == np.arange(len(first))
        terms.data &= np.repeat(is_first, np.diff(terms.indptr))
        terms.eliminate_zeros()
        self._run(terms, collect, ranks, cumulative, out)
        for values in out:
            values[~is_first] = values[first[~is_first]]
        return out

    def _run(
        self,
        terms: sparse.csr_array,
        collect: Callable[[int, np.ndarray, int], None],
        ranks: np.ndarray,
        cumulative: bool,
        out: np.ndarray | None,
    ) -> None:
        """Series that no one run summarises go to `collect`, with their count of missing terms."""
        term_counts, rows_of_node = np.diff(terms.indptr), terms.T.tocsr()
        missing = term_counts.copy()
        lines_between_checks = max(1, _VALUES_BETWEEN_CHECKS // self.draws[0].size)
        written = np.empty((0, 0, 0)) if out is None else out
        lock, stop, thread = Lock(), Event(), local()

        def run(nodes: np.ndarray) -> None:
            program = write_program(self.forest, nodes, rows_of_node, term_counts, out is not None)
            if not hasattr(thread, "tables"):
                thread.scratch, thread.tables = new_scratch(), new_tables(self.splits.exact_up_to)
            if len(getattr(thread, "buffers", ())) < program.n_buffers:
                thread.buffers = np.empty(
                    (program.n_buffers, *self.draws.shape[1:]), self.draws.dtype
                )
            buffers = thread.buffers
            for lines in slices(len(program.instructions), lines_between_checks):
                if stop.is_set():
                    return
                run_program(
                    program.instructions[lines],
                    buffers,
                    self.draws,
                    self.splits,
                    thread.scratch,
                    thread.tables,
                    ranks,
                    cumulative,
                    written,
                )
                with lock:
                    bar.update(len(nodes) * (lines.stop - lines.start) / len(program.instructions))
            with lock:
                for row, buffer, count in program.held:
                    missing[row] -= count
                    collect(row, buffers[buffer], missing[row])

        forest, used = self.forest, np.diff(rows_of_node.indptr) > 0
        roots = forest.roots[used[forest.roots] & (forest.roots >= forest.n_leaves)]
        used[roots] = False
        used[forest.order[forest.span[used[forest.n_leaves :], 0]]] = True  # see `write_program`
        leaves = self.visit_order[used[self.visit_order]]
        longest = _SHORTEST_RUN if out is None else _LONGEST_RUN  # samples hold every buffer
        runs = [roots, *_shrinking_runs(leaves, thread_count(self.n_jobs), longest)]
        bar = tqdm(
            desc="Splitting",
            total=len(roots) + len(leaves) + 1e-6,  # fractions may add up to a hair over
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
            delay=QUIET_SECONDS,
            mininterval=0.5,
            leave=False,
            disable=not self.progress,
        )
        with bar:
            thread_map(run, [nodes for nodes in runs if len(nodes)], self.n_jobs, stop)


def _shrinking_runs(leaves: np.ndarray, threads: int, longest: int) -> list[np.ndarray]:
    """Each run redraws its leaves' ancestors, so start long; end short to finish together."""
    runs = []
    while len(leaves):
        share = len(leaves) // (2 * threads) if threads > 1 else longest
        size = min(max(share, _SHORTEST_RUN), longest)
        runs.append(leaves[:size])
        leaves = leaves[size:]
    return runs
