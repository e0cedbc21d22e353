"""The compiled loop that runs a schedule of splits, sums and summaries on buffers of paths."""

from typing import NamedTuple

import numpy as np

from ..core.jit import leaf, leaf_kernel
from ..topdown.distributions.conditional import TABLE_LIMIT, Scratch, new_scratch
from ..topdown.distributions.marginals import Marginal
from .anchors import Anchors, new_anchors, place_anchors
from .changes import LeafChanges, change_paths
from .coarse_tables import (
    CoarseTables,
    build_coarse_tables,
    draw_from_coarse_tables,
    new_coarse_tables,
)
from .draw import draw_exact
from .large_orders import LargeOrders, add_to_paths
from .quantile_grid import QuantileGrid, draw_from_grid, new_quantile_grid
from .quantiles import Counting, Summaries, new_counting, summarise_paths
from .tables import Tables, build_tables, new_tables
from .uniforms import PAIRS_AT_ONCE, next_uniforms

# An instruction is (operation, buffer, source, subject).
LOAD = 0  # buffer = the draws of cell `subject`
SPLIT = 1  # buffer = the left child of split `subject`; `source` keeps the right child
COPY = 2  # buffer = source
ADD = 3  # buffer += source
SUMMARISE = 4  # write the buffer's mean and quantiles to row `subject`
ADD_ORDERS = 5  # buffer += the large orders of the series at place `subject` among them
CHANGE = 6  # buffer = itself after the change at place `subject`

# Where the totals are mostly small, a few more exact rows cost less than a grid for the rare rest.
_SMALL_MEAN, _EXACT_IF_SMALL = 30.0, 128


class Splits(NamedTuple):
    """All that the kernels know of the distributions."""

    children: np.ndarray  # (splits, 2) node numbers
    keys: np.ndarray  # (splits, 2): its own random stream, and the one its twins share
    correlations: np.ndarray  # (splits, 4): see `next_uniforms`
    marginals: np.ndarray  # (3, nodes, 1) or (3, nodes, steps)
    theta: np.ndarray  # (splits, 1) or (splits, steps)
    exact_up_to: int


class Work(NamedTuple):
    """One thread's work space. The arrays are as `next_uniforms` and `draw_exact` say."""

    uniforms: np.ndarray
    state: np.ndarray
    listed: np.ndarray
    scratch: Scratch
    tables: Tables
    anchors: Anchors
    counting: Counting


def new_work(
    exact_up_to: int, samples: int, dtype: np.dtype
) -> tuple[Work, QuantileGrid | None, CoarseTables | None]:
    """The last arguments of `run_schedule`. The code for the one that is None is not compiled."""
    pairs = -(-samples // (2 * PAIRS_AT_ONCE)) * PAIRS_AT_ONCE
    work = Work(
        np.empty(2 * pairs, np.uint32),
        np.empty((4, pairs), np.float32),
        np.empty(samples, np.uint32),
        new_scratch(),
        new_tables(max(exact_up_to, _EXACT_IF_SMALL)),
        new_anchors(),
        new_counting(samples, dtype),
    )
    if exact_up_to == TABLE_LIMIT:
        return work, None, new_coarse_tables()
    return work, new_quantile_grid(samples), None


@leaf
def _marginal(values: np.ndarray, node: int, step: int) -> Marginal:
    mean, variance, out = values[0, node, step], values[1, node, step], values[2, node, step]
    return np.float64(mean), np.float64(variance), np.float64(out)


@leaf
def _split(
    split: int,
    splits: Splits,
    first_step: int,
    paths: np.ndarray,
    left: np.ndarray,
    work: Work,
    grid: QuantileGrid | None,
    coarse: CoarseTables | None,
) -> None:
    children, keys, marginals = splits.children[split], splits.keys[split], splits.marginals
    uniforms, state, listed, scratch, tables, anchors, _ = work
    same_at_all_steps, exact_up_to = splits.theta.shape[1] == 1, splits.exact_up_to
    unexplained, smallest, largest, covered = 1.0, 0, 0, (0, 0, 0)
    for step in range(first_step + paths.shape[0]):
        place = step - first_step  # earlier steps only bring `state` up to date
        wanted = uniforms[: uniforms.size * (place >= 0)]
        unexplained = next_uniforms(
            keys, splits.correlations[split], step, unexplained, state, wanted
        )
        if place < 0:
            continue
        totals, amounts, when = paths[place], left[place], 0 if same_at_all_steps else step
        first = _marginal(marginals, children[0], when)
        second = _marginal(marginals, children[1], when)
        distribution = first, second, np.float64(splits.theta[split, when])
        both_on_sale = first[0] != 0 and second[0] != 0
        if both_on_sale and (place == 0 or not same_at_all_steps):
            batch = paths.reshape(-1) if same_at_all_steps else totals
            is_small = first[0] + second[0] < _SMALL_MEAN
            exact_up_to = max(splits.exact_up_to, _EXACT_IF_SMALL * is_small)
            smallest, largest = build_tables(distribution, exact_up_to, batch, scratch, tables)
            if largest > exact_up_to:
                covered = place_anchors(distribution, exact_up_to, smallest, largest, anchors)
                if coarse is not None:
                    build_coarse_tables(distribution, covered, anchors, scratch, coarse)
        if not both_on_sale or largest == 0:
            for i in range(totals.size):
                amounts[i] = totals[i] if first[0] else 0
        else:
            count = draw_exact(totals, uniforms, exact_up_to, smallest, tables, listed, amounts)
            if count:
                larger = listed[:count]
                if coarse is not None:
                    draw_from_coarse_tables(
                        totals, uniforms, larger, covered, anchors, coarse, amounts
                    )
                if grid is not None:
                    draw_from_grid(
                        distribution, totals, uniforms, larger, covered, anchors, scratch, grid,
                        amounts,
                    )  # fmt: skip
        for i in range(totals.size):
            totals[i] -= amounts[i]


@leaf_kernel
def run_schedule(
    schedule: np.ndarray,
    buffers: np.ndarray,
    draws: np.ndarray,
    first_step: int,
    splits: Splits,
    orders: LargeOrders,
    changes: LeafChanges,
    summaries: Summaries,
    work: Work,
    grid: QuantileGrid | None,
    coarse: CoarseTables | None,
) -> None:
    """Run instructions on `buffers`; like the cells' `draws`, each is (steps, samples).

    Those steps begin at `first_step`.
    """
    for line in range(schedule.shape[0]):
        operation, subject = schedule[line, 0], schedule[line, 3]
        paths = buffers[schedule[line, 1]]
        source = draws[subject] if operation == LOAD else buffers[schedule[line, 2]]
        to, values = paths.reshape(-1), source.reshape(-1)
        if operation == SPLIT:
            _split(subject, splits, first_step, source, paths, work, grid, coarse)
        elif operation == SUMMARISE:
            summarise_paths(paths, summaries, subject, first_step, work.counting)
        elif operation == ADD_ORDERS:
            add_to_paths(paths, orders, subject, draws, first_step)
        elif operation == CHANGE:
            change_paths(paths, changes, subject, draws, first_step)
        elif operation == ADD:
            for i in range(to.size):
                to[i] += values[i]
        else:
            for i in range(to.size):
                to[i] = values[i]
