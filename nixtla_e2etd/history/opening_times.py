"""Days of the week, or hours of the day, on which a series has stopped or begun to sell."""

from typing import NamedTuple

import numpy as np

_NONE, _SOLD, _UNSOLD = -1, 0, 1
_FEWEST_BEFORE = 3  # occasions that show how it was
_LONG_CLOSED = 8  # occasions: so many unsold ones are no run of holidays
_COMPARED, _RELIABLY = 16, 0.9  # so many occasions before a run, of which this share must have sold


class LastRuns(NamedTuple):
    """For each phase of a cycle, the occasions since it changed; 0 if it has not.

    Attributes:
        closed: (phases,) how many in a row were unsold, after it had sold reliably.
        opened: (phases,) how many in a row sold, after it had long been unsold.
        first: (phases,) the date of the first of them.
        before: (phases,) the date of the occasion before that.
    """

    closed: np.ndarray
    opened: np.ndarray
    first: np.ndarray
    before: np.ndarray


def last_runs(dates: np.ndarray, unsold: np.ndarray, phase: np.ndarray, cycle: int) -> LastRuns:
    """Among the `dates`, which are positions in `unsold` and `phase`."""
    own = phase[dates] % cycle
    order, counts = np.argsort(own, kind="stable"), np.bincount(own, minlength=cycle)
    # A column for each phase, from its latest occasion back.
    place = np.repeat(counts.cumsum(), counts) - 1 - np.arange(len(dates)), own[order]
    table, positions = np.full((2, counts.max() + 2, cycle), _NONE)
    table[place], positions[place] = unsold[dates[order]], dates[order]
    age, phases = np.arange(len(table))[:, None], np.arange(cycle)
    last = (table != table[0]).argmax(axis=0)
    previous = ((table != table[last, phases]) & (age >= last)).argmax(axis=0)

    def sold_reliably(first: np.ndarray) -> np.ndarray:
        compared = (age >= first) & (age < first + _COMPARED) & (table != _NONE)
        count = compared.sum(axis=0)
        return (count >= _FEWEST_BEFORE) & (
            (compared & (table == _SOLD)).sum(axis=0) >= _RELIABLY * count
        )

    # What has opened for a while before, as Sundays do in Advent, is no lasting change.
    was_closed = np.where(
        previous == counts,
        previous - last >= _FEWEST_BEFORE,
        (previous - last >= _LONG_CLOSED) & sold_reliably(previous),
    )
    return LastRuns(
        last * ((table[0] == _UNSOLD) & sold_reliably(last)),
        last * ((table[0] == _SOLD) & was_closed),
        positions[last - 1, phases],
        positions[last, phases],
    )
