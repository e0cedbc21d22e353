"""Streams the draws down the trees and into sums, on threads, holding few series at once."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from threading import Event, Lock, local

import numpy as np
from scipy import sparse
from tqdm import tqdm

from ..core.threads import slices, thread_count, thread_map
from ..core.units import integer_type, with_room_for_totals
from ..hierarchy.grouping import split_by_cell
from ..hierarchy.spec import number_values
from ..hierarchy.structure import membership
from ..topdown.tree import Forest
from .changes import NO_CHANGES, LeafChanges
from .head_start import compile_kernel
from .kernels import Splits, new_work, run_schedule
from .large_orders import NO_LARGE_ORDERS, LargeOrders
from .passes import Draws, all_draws, draws_by_pass, plan_passes
from .quantiles import Summaries, new_summaries, summarise
from .schedule import Extras, plan_runs, write_schedule
from .uniforms import stream_keys

QUIET_SECONDS = 3  # a shorter wait needs no progress bar
_VALUES_BETWEEN_CHECKS = 2**25  # for Ctrl-C: a round value that keeps each kernel call brief

# Takes a row, the sum of some of its terms, how many terms are still missing, and the first step.
Collect = Callable[[int, np.ndarray, int, int], None]


@dataclass(frozen=True)
class Stream:
    """Steps IV and V for one set of draws.

    Attributes:
        forest: The trees.
        splits: Their distributions and random streams.
        visit_order: The leaves, such that the members of a series are close together.
        draws: Of the cells.
        n_jobs: Threads.
        progress: Show a bar on standard error once a run has taken some seconds.
        orders: The large orders of some leaves.
        changes: What becomes of some leaves, once they have their orders.
    """

    forest: Forest
    splits: Splits
    visit_order: np.ndarray
    draws: Draws
    n_jobs: int
    progress: bool = False
    orders: LargeOrders = NO_LARGE_ORDERS
    changes: LeafChanges = NO_CHANGES

    def samples(self, S: sparse.csr_array) -> np.ndarray:
        """The paths of the rows of S, (rows, steps, samples)."""
        paths = np.zeros((S.shape[0], *self.draws.shape[1:]))
        self.visit(S, paths.__setitem__)
        return paths

    def visit(self, S: sparse.csr_array, take: Callable[[int, np.ndarray], None]) -> None:
        """Hand each row and its paths to `take`, one at a time. They are valid until it returns.

        Their type holds their sums over steps.
        """
        unfinished: dict[int, np.ndarray] = {}

        def collect(row: int, part: np.ndarray, missing: int, _first_step: int) -> None:
            if missing:
                unfinished[row] = unfinished.get(row, 0) + part
            else:
                take(row, unfinished.pop(row) + part if row in unfinished else part)

        self._run(S, self._terms(S), [slice(0, self.draws.shape[1])], collect, None)

    def summaries(
        self,
        S: sparse.csr_array,
        quantiles: np.ndarray,
        cumulative: bool,
        edges: np.ndarray | None = None,
        wanted: slice = slice(None),
    ) -> np.ndarray:
        """The mean and the ascending `quantiles` of the rows of S, as `Summaries.out`.

        Only the `wanted` steps are split. They begin and end at edges.
        """
        asked = quantiles, cumulative, edges, wanted
        if not len(self.changes.series):
            return self._summaries(S, *asked, np.empty(0, np.int64))[0]
        # A changed cell is summed from its leaves just once. Sums of cells then start from that.
        row, _, is_whole = split_by_cell(S, self.forest.cell)
        is_sum = np.bincount(row[~is_whole], minlength=S.shape[0]) == 0
        sums, changed = S[np.flatnonzero(is_sum)], np.unique(self.changes.cell)
        needed = np.intersect1d(changed, self.forest.cell[sums.indices])
        of_parts, paths = self._summaries(S[np.flatnonzero(~is_sum)], *asked, needed)
        out = np.empty((len(of_parts), S.shape[0], of_parts.shape[2]))
        out[:, ~is_sum] = of_parts
        if is_sum.any():
            draws, orders = with_cells(self.draws, needed, paths), self.orders.outside(changed)
            whole = replace(self, draws=draws, orders=orders, changes=NO_CHANGES)
            out[:, is_sum] = whole.summaries(sums, *asked)
        return out

    def changed_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells that have a changed leaf, and their paths."""
        cells, none = np.unique(self.changes.cell), sparse.csr_array((0, self.forest.n_leaves))
        return cells, self._summaries(none, np.empty(0), False, None, slice(None), cells)[1]

    def _terms(self, S: sparse.csr_array) -> sparse.csr_array:
        """As `Forest.terms`. In a cell with a changed leaf, only the leaves can be terms."""
        if not len(self.changes.series):
            return self.forest.terms(S)
        is_changed = np.isin(self.forest.cell, self.changes.cell)
        leaves, others = (sparse.csr_array(S * mask) for mask in (is_changed, ~is_changed))
        for own in (leaves, others):
            own.eliminate_zeros()
        leaves.resize((S.shape[0], len(self.forest.parent)))
        return leaves.astype(bool) + self.forest.terms(others)

    def _summaries(
        self,
        S: sparse.csr_array,
        quantiles: np.ndarray,
        cumulative: bool,
        edges: np.ndarray | None,
        wanted: slice,
        cells: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `summaries`; and the paths of some changed `cells`."""
        _, steps, samples = self.draws.shape
        summaries = new_summaries(quantiles, cumulative, (S.shape[0], steps, samples), edges)
        n_rows, paths = S.shape[0], np.zeros((len(cells), steps, samples), np.int64)
        if not n_rows + len(cells):
            return summaries.out, paths
        unfinished: dict[int, np.ndarray] = {}

        def collect(row: int, part: np.ndarray, missing: int, first_step: int) -> None:
            if row >= n_rows:
                paths[row - n_rows, first_step : first_step + len(part)] += part
                return
            total = unfinished.pop(row, 0) + part
            if missing:
                unfinished[row] = total
            else:
                summarise(total, summaries, row, first_step)

        # Equal series, such as an item in a city and in its one store, are summarised once.
        terms = self._terms(S)
        same, firsts = number_values(terms @ stream_keys(np.arange(terms.shape[1])))
        first = firsts[same]
        is_first = first == np.arange(len(first))
        terms.data &= np.repeat(is_first, np.diff(terms.indptr))
        terms.eliminate_zeros()
        if len(cells):
            of_cells = self._terms(membership(self.forest.cell)[cells])
            terms = sparse.csr_array(sparse.vstack([terms, of_cells]))
        # A running total needs all of a path's steps at once.
        passes = [slice(0, steps)] if cumulative else plan_passes(steps, samples, edges)
        first_step, stop, _ = wanted.indices(steps)
        passes = [slice(max(own.start, first_step), min(own.stop, stop)) for own in passes]
        self._run(S, terms, [own for own in passes if own.start < own.stop], collect, summaries)
        for values in summaries.out:
            values[~is_first] = values[first[~is_first]]
        return summaries.out, paths

    def _extras(self, S: sparse.csr_array, terms: sparse.csr_array) -> Extras:
        orders, changes = self.orders, self.changes
        is_on_leaf = np.isin(orders.cell, changes.cell)
        of_leaves = np.full((terms.shape[1], 2), -1, np.int32)
        of_leaves[orders.series[is_on_leaf], 0] = np.flatnonzero(is_on_leaf)
        of_leaves[changes.series, 1] = np.arange(len(changes.series))
        of_sums = {
            (int(terms.indices[terms.indptr[row]]), row): [k for k in places if not is_on_leaf[k]]
            for row, places in orders.by_row(S).items()
            if terms.indptr[row] < terms.indptr[row + 1]
        }
        return Extras(of_sums, of_leaves)

    def _run(
        self,
        S: sparse.csr_array,
        terms: sparse.csr_array,
        passes: list[slice],
        collect: Collect,
        summaries: Summaries | None,
    ) -> None:
        """Series that no one run summarises go to `collect`; without `summaries`, all do."""
        rows_of_node, summarising = terms.T.tocsr(), summaries is not None
        sums_steps = summaries is None or summaries.sums_steps
        extras, most_ordered = self._extras(S, terms), float(self.orders.sizes.max(axis=1).sum())
        runs = plan_runs(
            self.forest, self.visit_order, rows_of_node, thread_count(self.n_jobs), summarising
        )
        bar = tqdm(
            desc="Splitting",
            total=len(passes) * sum(map(len, runs)) + 1e-3,  # fractions may add up to a hair over
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
            delay=QUIET_SECONDS,
            mininterval=0.5,
            leave=False,
            disable=not self.progress,
        )
        with bar, closing(draws_by_pass(self.draws, passes)) as each:
            for steps, draws in zip(passes, each, strict=True):
                cells = with_room_for_totals(draws) if sums_steps else draws
                cells = self.orders.with_room(cells, sums_steps)
                cells = self.changes.with_room(cells, sums_steps, most_ordered)
                work = _Pass(
                    self, rows_of_node, extras, cells, steps.start, summaries, collect, bar.update
                )
                if steps is passes[0]:
                    compile_kernel(self.splits.exact_up_to, cells.dtype)
                    bar.unpause()  # or its estimate would count the compilation
                thread_map(work.run, runs, self.n_jobs, work.stop)


def with_cells(draws: Draws, cells: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """A copy of the draws in which some `cells` have these paths, in a type that holds the sums."""
    draws = all_draws(draws)
    largest = sum(np.abs(own).max(axis=(1, 2)).sum(dtype=np.float64) for own in (draws, paths))
    draws = draws.astype(integer_type(largest))
    draws[cells] = paths
    return draws


class _Pass:
    """What the threads share while they work through some steps."""

    def __init__(
        self,
        stream: Stream,
        rows_of_node: sparse.csr_array,
        extras: Extras,
        draws: np.ndarray,
        first_step: int,
        summaries: Summaries | None,
        collect: Collect,
        advance: Callable[[float], object],
    ) -> None:
        self.stream, self.rows_of_node, self.draws = stream, rows_of_node, draws
        self.first_step, self.collect, self.advance = first_step, collect, advance
        self.extras, self.summarising = extras, summaries is not None
        self.summaries = summaries or new_summaries(np.empty(0), False, (0, 0, 1))
        self.term_counts = np.bincount(rows_of_node.indices, minlength=rows_of_node.shape[1])
        if summaries is not None:  # further rows are wanted whole, so they must never seem complete
            self.term_counts[summaries.out.shape[1] :] += 1
        self.missing = self.term_counts.copy()
        self.lock, self.stop, self.thread = Lock(), Event(), local()

    def run(self, nodes: np.ndarray) -> None:
        thread, draws, splits = self.thread, self.draws, self.stream.splits
        schedule = write_schedule(
            self.stream.forest,
            nodes,
            self.rows_of_node,
            self.term_counts,
            self.summarising,
            self.extras,
        )
        if not hasattr(thread, "work"):
            thread.work = new_work(splits.exact_up_to, draws.shape[2], draws.dtype)
        if len(getattr(thread, "buffers", ())) < schedule.n_buffers:
            thread.buffers = np.empty((schedule.n_buffers, *draws.shape[1:]), draws.dtype)
        length = len(schedule.instructions)
        for lines in slices(length, max(1, _VALUES_BETWEEN_CHECKS // draws[0].size)):
            if self.stop.is_set():
                return
            run_schedule(
                schedule.instructions[lines],
                thread.buffers,
                draws,
                self.first_step,
                splits,
                self.stream.orders,
                self.stream.changes,
                self.summaries,
                *thread.work,
            )
            with self.lock:
                self.advance(len(nodes) * (lines.stop - lines.start) / length)
        with self.lock:
            for row, buffer, count in schedule.held:
                self.missing[row] -= count
                self.collect(row, thread.buffers[buffer], self.missing[row], self.first_step)
