"""Which cells are closed in which samples.

A cell is closed where a uniform number falls below its chance. A sample has one such number for
the calendar, and one for each date on which a pause began. So cells that stopped together reopen
together, a break is kept or dropped as a whole, and a pause that has ended stays ended.
"""

import numpy as np

from ..ensemble.forecast import ClosedChances


def draw_closed(
    chances: ClosedChances, cells: slice, seed: int, first: int, size: int
) -> np.ndarray:
    """(cells, steps, samples), for the `size` samples that begin at `first`."""

    def uniforms(cause: int) -> np.ndarray:
        """One in each of `size` equal strata, which keeps the mean steady."""
        rng = np.random.default_rng(np.random.SeedSequence([seed, first], spawn_key=[cause]))
        return (rng.permutation(size) + rng.random(size)) / size

    closed = uniforms(0) < chances.scheduled[cells, :, None]
    starts, paused = chances.pause_start[cells], chances.paused[cells]
    for start in np.unique(starts[starts >= 0]):
        closed[starts == start] |= uniforms(1 + int(start)) < paused[starts == start, :, None]
    return closed
