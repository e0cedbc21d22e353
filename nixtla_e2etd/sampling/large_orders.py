"""Draws the large orders that some bottom series get at random, on top of their usual demand.

They are added to each sum of such a series once it is split, so that no neighbour shares them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core.jit import leaf_kernel, outlined
from ..core.units import integer_type
from .uniforms import BITS, hash_sample, step_stream

N_SIZES = 256  # so that the largest stands for under 1% of the orders


class LargeOrders(NamedTuple):
    """The distribution of the orders of some bottom series.

    Attributes:
        series: Their columns of S.
        cell: Each one's cell.
        keys: Each one's random stream.
        chance: (series, steps), of an order if the cell is open.
        may_close: (series, steps), where the cell is taken as closed if it is drawn as zero.
        sizes: (series, N_SIZES), equally likely, in units.
    """

    series: np.ndarray
    cell: np.ndarray
    keys: np.ndarray
    chance: np.ndarray
    may_close: np.ndarray
    sizes: np.ndarray

    def among(self, series: np.ndarray, cell: np.ndarray) -> "LargeOrders":
        """Those of the ascending `series`, numbered by their places there, in the cells `cell`."""
        held = np.isin(self.series, series)
        places = np.searchsorted(series, self.series[held])
        return LargeOrders(places, cell[places].astype(np.int64), *(v[held] for v in self[2:]))

    def outside(self, cells: np.ndarray) -> "LargeOrders":
        """Without those in these cells."""
        return LargeOrders(*(own[~np.isin(self.cell, cells)] for own in self))

    def by_row(self, S: sparse.csr_array) -> dict[int, list[int]]:
        """For each row of S that holds some of the series, their places here."""
        if not len(self.series):
            return {}
        held = sparse.csr_array(S[:, self.series])
        places, bounds = held.indices.tolist(), held.indptr.tolist()
        rows = np.flatnonzero(np.diff(held.indptr)).tolist()
        return {row: places[bounds[row] : bounds[row + 1]] for row in rows}

    def with_room(self, draws: np.ndarray, sums_steps: bool) -> np.ndarray:
        """The cells' draws, in a type that holds their sums with the orders added."""
        steps = draws.shape[1] if sums_steps else 1
        largest = steps * self.sizes.max(axis=1).sum(dtype=np.float64)
        return draws.astype(np.promote_types(draws.dtype, integer_type(largest)), copy=False)


NO_LARGE_ORDERS = LargeOrders(
    np.empty(0, np.int64),
    np.empty(0, np.int64),
    np.empty(0, np.uint64),
    np.empty((0, 1)),
    np.empty((0, 1), bool),
    np.empty((0, N_SIZES), np.int64),
)


@outlined
def add_to_paths(
    paths: np.ndarray, orders: LargeOrders, place: int, draws: np.ndarray, first_step: int
) -> None:
    """Add one series' orders to `paths`. Like the cells' `draws`, they begin at `first_step`.

    Each run of 1 / chance samples gets one order, at a random place. That takes time only for the
    orders, and keeps the mean steady.
    """
    for column in range(paths.shape[0]):
        step = first_step + column
        chance = np.int64(orders.chance[place, step] * 2**BITS)
        low, high = step_stream(orders.keys[place], step)
        for run in range((chance * paths.shape[1] + 2**BITS - 1) >> BITS):
            where = np.int64(hash_sample(np.uint32(2 * run), low, high))
            sample = ((run << BITS) + where) // chance
            if sample >= paths.shape[1]:
                break
            if not orders.may_close[place, step] or draws[orders.cell[place], column, sample]:
                size = np.int64(hash_sample(np.uint32(2 * run + 1), low, high)) % N_SIZES
                paths[column, sample] += orders.sizes[place, size]


@leaf_kernel
def add_large_orders(paths: np.ndarray, orders: LargeOrders, place: int, draws: np.ndarray) -> None:
    """`add_to_paths` for all steps, outside a kernel."""
    add_to_paths(paths, orders, place, draws, 0)
