"""The compiled loop that runs a program of splits, sums and summaries on buffers of paths."""

from typing import NamedTuple

import numpy as np

from ..jit import helper, kernel
from ..summary import summarise
from .conditional import Scratch
from .draw import Tables, build_tables, draw_left
from .uniforms import fill_uniforms

# An instruction is (operation, buffer, source, subject).
LOAD = 0  # buffer = the draws of cell `subject`
SPLIT = 1  # buffer = the left child of split `subject`; `source` keeps the right child
COPY = 2  # buffer = source
ADD = 3  # buffer += source
SUMMARISE = 4  # write the buffer's mean and quantiles to row `subject`


class Splits(NamedTuple):
    """All that the kernels know of the laws."""

    children: np.ndarray  # (splits, 2) node numbers
    keys: np.ndarray  # (splits,) random streams
    mean: np.ndarray  # (nodes, 1) or (nodes, steps)
    variance: np.ndarray
    theta: np.ndarray  # (splits,)
    exact_up_to: int


@helper
def _split(
    split: int,
    splits: Splits,
    paths: np.ndarray,
    left: np.ndarray,
    scratch: Scratch,
    tables: Tables,
) -> None:
    steps, samples = paths.shape
    first, second = splits.children[split, 0], splits.children[split, 1]
    steps_per_law = steps if splits.mean.shape[1] == 1 else 1
    uniforms = np.empty(samples, np.uint32)
    extent = (0, 0, 0)
    for step in range(steps):
        if step % steps_per_law == 0:
            law = (
                np.float64(splits.mean[first, step]),
                np.float64(splits.variance[first, step]),
                np.float64(splits.mean[second, step]),
                np.float64(splits.variance[second, step]),
                np.float64(splits.theta[split]),
            )
            batch = paths[step : step + steps_per_law].reshape(-1)
            extent = build_tables(law, splits.exact_up_to, batch, scratch, tables)
        totals, amounts = paths[step], left[step]
        if extent[1] == 0:
            for i in range(samples):
                amounts[i] = 0
            continue
        fill_uniforms(splits.keys[split], step, uniforms)
        draw_left(totals, uniforms, splits.exact_up_to, extent, tables, amounts)
        for i in range(samples):
            totals[i] -= amounts[i]


@kernel
def run_program(
    program: np.ndarray,
    buffers: np.ndarray,
    draws: np.ndarray,
    splits: Splits,
    scratch: Scratch,
    tables: Tables,
    ranks: np.ndarray,
    cumulative: bool,
    out: np.ndarray,
) -> None:
    """Run instructions on `buffers`; like the cells' `draws`, each is (steps, samples)."""
    for line in range(program.shape[0]):
        operation, subject = program[line, 0], program[line, 3]
        paths = buffers[program[line, 1]]
        source = draws[subject] if operation == LOAD else buffers[program[line, 2]]
        to, values = paths.reshape(-1), source.reshape(-1)
        if operation == SPLIT:
            _split(subject, splits, source, paths, scratch, tables)
        elif operation == SUMMARISE:
            summarise(paths, ranks, cumulative, out, subject)
        elif operation == ADD:
            for i in range(to.size):
                to[i] += values[i]
        else:
            for i in range(to.size):
                to[i] = values[i]
