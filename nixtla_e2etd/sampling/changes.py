"""Changes the paths of some bottom series once they are split: an override, or a price.

Every other series keeps its very draws. A series that is lowered keeps each unit with some chance,
and one that is raised gets a Poisson number more, so that its noise is a count's at any size.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.jit import leaf, outlined
from ..core.units import integer_type
from .uniforms import BITS, hash_sample, step_stream

KEPT, PER_OWN, PER_CELL, FIXED = range(4)
_NORMAL_FROM = 30.0  # a count with a larger mean is drawn as a symmetric one
_LOGISTIC_SD = math.pi / math.sqrt(3)


class LeafChanges(NamedTuple):
    """What becomes of the draws of some bottom series.

    Attributes:
        series: Their columns of S, ascending.
        cell: Each one's cell.
        keys: Each one's random stream.
        moves: (series, steps, 4): the chance that a unit is `KEPT`; and the mean of the units that
            are added `PER_OWN` unit, `PER_CELL` unit, and as a `FIXED` number.
        doubt: For each sample, a factor on the fixed numbers. Its mean is 1.
        worth: (series, steps), a whole number by which the result is multiplied.
    """

    series: np.ndarray
    cell: np.ndarray
    keys: np.ndarray
    moves: np.ndarray
    doubt: np.ndarray
    worth: np.ndarray

    def among(self, series: np.ndarray, cell: np.ndarray) -> "LeafChanges":
        """Those of the ascending `series`, numbered by their places there, in the cells `cell`."""
        held = np.isin(self.series, series)
        places = np.searchsorted(series, self.series[held])
        own = self.keys[held], self.moves[held], self.doubt, self.worth[held]
        return LeafChanges(places, cell[places].astype(np.int64), *own)

    def with_room(self, draws: np.ndarray, sums_steps: bool, most_ordered: float) -> np.ndarray:
        """The cells' draws, in a type that holds their sums after the changes and large orders."""
        if not len(self.series):
            return draws
        moves, worth = self.moves.max(axis=1), np.abs(self.worth).max(axis=1).astype(np.float64)
        largest, dearest = draws.max(axis=(1, 2)) + most_ordered, np.ones(len(draws))
        np.maximum.at(dearest, self.cell, worth * (1 + 2 * moves[:, PER_OWN]))
        added = moves[:, PER_CELL] * largest[self.cell] + moves[:, FIXED] * self.doubt.max()
        bound = (largest @ dearest + 2 * added @ worth) * (draws.shape[1] if sums_steps else 1)
        bound /= 2  # every unit would have to be of the dearest series, so it needs less to spare
        return draws.astype(np.promote_types(draws.dtype, integer_type(bound)), copy=False)


NO_CHANGES = LeafChanges(
    np.empty(0, np.int64),
    np.empty(0, np.int64),
    np.empty(0, np.uint64),
    np.empty((0, 1, 4)),
    np.empty(0),
    np.empty((0, 1), np.int64),
)


@leaf
def _count(mean: float, chance: float, uniform: float) -> int:
    """The quantile of a binomial with this mean and chance, or of a Poisson if that is 0."""
    if uniform < 1.0 - mean:
        return 0
    if mean > _NORMAL_FROM:
        deviate = math.log(uniform / (1.0 - uniform)) / _LOGISTIC_SD
        return max(int(mean + deviate * math.sqrt(mean * (1.0 - chance)) + 0.5), 0)
    mass = math.exp(mean * math.log1p(-chance) / chance if chance else -mean)
    count, left = 0, uniform - mass
    while left > 0 and mass > 1e-300:
        mass *= (mean - count * chance) / ((count + 1) * (1.0 - chance))
        count, left = count + (mass > 0), left - mass
    return count


@outlined
def change_paths(
    paths: np.ndarray, changes: LeafChanges, place: int, draws: np.ndarray, first_step: int
) -> None:
    """Of one series, in place. Like the cells' `draws`, they begin at `first_step`."""
    for column in range(paths.shape[0]):
        step, values, totals = (
            first_step + column,
            paths[column],
            draws[changes.cell[place], column],
        )
        move, worth = changes.moves[place, step], changes.worth[place, step]
        kept, per_own, per_cell, fixed = move[KEPT], move[PER_OWN], move[PER_CELL], move[FIXED]
        if kept < 1 or per_own + per_cell + fixed > 0:
            low, high = step_stream(changes.keys[place], step)
            chance = min(kept, 1.0 - kept)  # of the rarer outcome, which takes fewer terms
            for i in range(values.size):
                own, uniform = values[i], (hash_sample(np.uint32(i), low, high) + 0.5) / 2**BITS
                added = per_own * own + per_cell * totals[i] + fixed * changes.doubt[i]
                count = _count(chance * own + added, chance, uniform)
                if kept == 1:
                    values[i] = own + count
                else:
                    values[i] = min(count, own) if kept < 0.5 else max(own - count, 0)
        if worth != 1:
            for i in range(values.size):
                values[i] *= worth
