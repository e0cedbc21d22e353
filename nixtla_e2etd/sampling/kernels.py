"""The compiled loop that runs a schedule of splits, sums and summaries on buffers of paths."""

from typing import NamedTuple

import numpy as np

from ..core.jit import helper, kernel, leaf
from ..topdown.distributions.conditional import Scratch
from ..topdown.distributions.marginals import Marginal
from .draw import draw_left
from .quantiles import Summaries, summarise
from .stock_outs import SharedStockOuts, apply_stock_outs
from .tables import Tables, build_tables
from .uniforms import next_uniforms

# An instruction is (operation, buffer, source, subject).
LOAD = 0  # buffer = the draws of cell `subject`
SPLIT = 1  # buffer = the left child of split `subject`; `source` keeps the right child
COPY = 2  # buffer = source
ADD = 3  # buffer += source
SUMMARISE = 4  # write the buffer's mean and quantiles to row `subject`

_PAIRED = 64  # whole vectors only, so that rounding cannot depend on the number of samples


class Splits(NamedTuple):
    """All that the kernels know of the distributions."""

    children: np.ndarray  # (splits, 2) node numbers
    keys: np.ndarray  # (splits, 2): its own random stream, and the one its twins share
    correlations: np.ndarray  # (splits, 4): see `next_uniforms`
    marginals: np.ndarray  # (3, nodes, 1) or (3, nodes, steps)
    theta: np.ndarray  # (splits, 1) or (splits, steps)
    exact_up_to: int
    stock_outs: SharedStockOuts


@leaf
def _marginal(splits: Splits, node: int, step: int) -> Marginal:
    values = splits.marginals[:, node, step]
    return np.float64(values[0]), np.float64(values[1]), np.float64(values[2])


@helper
def _split(
    split: int,
    splits: Splits,
    first_step: int,
    paths: np.ndarray,
    left: np.ndarray,
    scratch: Scratch,
    tables: Tables,
) -> None:
    steps, samples = paths.shape
    first, second = splits.children[split, 0], splits.children[split, 1]
    same_at_all_steps = splits.theta.shape[1] == 1
    pairs = -(-samples // _PAIRED) * _PAIRED // 2
    uniforms, state = np.empty(2 * pairs, np.uint32), np.empty((4, pairs), np.float32)
    keys, correlations = splits.keys[split], splits.correlations[split]
    unsettled, unexplained, extent = np.empty(samples, np.uint32), 1.0, (0, 0)
    children, means, lost = splits.children[split], splits.marginals[0], np.zeros((2, samples))
    for step in range(first_step + steps):
        place = step - first_step  # earlier steps only bring `state` up to date
        unexplained = next_uniforms(
            keys, correlations, step, unexplained, state, uniforms[: 2 * pairs * (place >= 0)]
        )
        if place < 0:
            continue
        totals, amounts = paths[place], left[place]
        when = 0 if same_at_all_steps else step
        if means[first, when] == 0:  # off sale
            amounts.fill(0)
            continue
        if means[second, when] == 0:
            for i in range(samples):
                amounts[i], totals[i] = totals[i], 0
            continue
        if place == 0 or not same_at_all_steps:
            theta = np.float64(splits.theta[split, when])
            distribution = (_marginal(splits, first, when), _marginal(splits, second, when), theta)
            batch = paths.reshape(-1) if same_at_all_steps else totals
            extent = build_tables(distribution, splits.exact_up_to, batch, scratch, tables)
        if extent[1] == 0:
            amounts.fill(0)
            continue
        draw_left(totals, uniforms, splits.exact_up_to, extent, tables, unsettled, amounts)
        apply_stock_outs(
            splits.stock_outs,
            split,
            step,
            children,
            means,
            keys[0],
            totals,
            lost,
            unsettled,
            amounts,
        )
        for i in range(samples):
            totals[i] -= amounts[i]


@kernel
def run_schedule(
    schedule: np.ndarray,
    buffers: np.ndarray,
    draws: np.ndarray,
    first_step: int,
    splits: Splits,
    scratch: Scratch,
    tables: Tables,
    summaries: Summaries,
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
            _split(subject, splits, first_step, source, paths, scratch, tables)
        elif operation == SUMMARISE:
            summarise(paths, summaries, subject, first_step)
        elif operation == ADD:
            for i in range(to.size):
                to[i] += values[i]
        else:
            for i in range(to.size):
                to[i] = values[i]
