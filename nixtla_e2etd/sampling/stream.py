"""Streams the draws down the trees and into sums, on threads, holding few series at once."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from threading import Event, Lock, local

import numpy as np
from scipy import sparse
from tqdm import tqdm

from ..core.threads import slices, thread_count, thread_map
from ..core.units import with_room_for_totals
from ..hierarchy.spec import number_values
from ..topdown.tree import Forest
from .head_start import compile_kernel
from .kernels import Splits, new_work, run_schedule
from .large_orders import NO_LARGE_ORDERS, LargeOrders
from .passes import Draws, draws_by_pass, plan_passes
from .quantiles import Summaries, new_summaries, summarise
from .schedule import OrdersOfTerm, plan_runs, write_schedule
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
    """

    forest: Forest
    splits: Splits
    visit_order: np.ndarray
    draws: Draws
    n_jobs: int
    progress: bool = False
    orders: LargeOrders = NO_LARGE_ORDERS

    def samples(self, S: sparse.csr_array) -> np.ndarray:
        """The paths of the rows of S, (rows, steps, samples)."""
        paths = np.zeros((S.shape[0], *self.draws.shape[1:]))

        def collect(row: int, part: np.ndarray, _missing: int, _first_step: int) -> None:
            paths[row] += part

        self._run(S, self.forest.terms(S), [slice(0, paths.shape[1])], collect, None)
        return paths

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
        _, steps, samples = self.draws.shape
        summaries = new_summaries(quantiles, cumulative, (S.shape[0], steps, samples), edges)
        if not S.shape[0]:
            return summaries.out
        unfinished: dict[int, np.ndarray] = {}

        def collect(row: int, part: np.ndarray, missing: int, first_step: int) -> None:
            total = unfinished.pop(row, 0) + part
            if missing:
                unfinished[row] = total
            else:
                summarise(total, summaries, row, first_step)

        # Equal series, such as an item in a city and in its one store, are summarised once.
        terms = self.forest.terms(S)
        same, firsts = number_values(terms @ stream_keys(np.arange(terms.shape[1])))
        first = firsts[same]
        is_first = first == np.arange(len(first))
        terms.data &= np.repeat(is_first, np.diff(terms.indptr))
        terms.eliminate_zeros()
        # A running total needs all of a path's steps at once.
        passes = [slice(0, steps)] if cumulative else plan_passes(steps, samples, edges)
        first_step, stop, _ = wanted.indices(steps)
        passes = [slice(max(own.start, first_step), min(own.stop, stop)) for own in passes]
        self._run(S, terms, [own for own in passes if own.start < own.stop], collect, summaries)
        for values in summaries.out:
            values[~is_first] = values[first[~is_first]]
        return summaries.out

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
        sums_steps = summaries is not None and summaries.sums_steps
        orders = {
            (int(terms.indices[terms.indptr[row]]), row): places
            for row, places in self.orders.by_row(S).items()
            if terms.indptr[row] < terms.indptr[row + 1]
        }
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
                work = _Pass(
                    self, rows_of_node, orders, cells, steps.start, summaries, collect, bar.update
                )
                if steps is passes[0]:
                    compile_kernel(self.splits.exact_up_to, cells.dtype)
                    bar.unpause()  # or its estimate would count the compilation
                thread_map(work.run, runs, self.n_jobs, work.stop)


class _Pass:
    """What the threads share while they work through some steps."""

    def __init__(
        self,
        stream: Stream,
        rows_of_node: sparse.csr_array,
        orders: OrdersOfTerm,
        draws: np.ndarray,
        first_step: int,
        summaries: Summaries | None,
        collect: Collect,
        advance: Callable[[float], object],
    ) -> None:
        self.stream, self.rows_of_node, self.draws = stream, rows_of_node, draws
        self.first_step, self.collect, self.advance = first_step, collect, advance
        self.orders, self.summarising = orders, summaries is not None
        self.summaries = summaries or new_summaries(np.empty(0), False, (0, 0, 1))
        self.term_counts = np.bincount(rows_of_node.indices, minlength=rows_of_node.shape[1])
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
            self.orders,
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
                self.summaries,
                *thread.work,
            )
            with self.lock:
                self.advance(len(nodes) * (lines.stop - lines.start) / length)
        with self.lock:
            for row, buffer, count in schedule.held:
                self.missing[row] -= count
                self.collect(row, thread.buffers[buffer], self.missing[row], self.first_step)
