"""Dates on which a series was closed, and the future ones on which it will be."""

import numpy as np
from scipy.ndimage import median_filter

_NEXT_TO_NOTHING = 0.01  # of a usual date's sales
_STEADY_ZEROS = 0.1  # a series with more unexplained zeros than this is intermittent
_RECURRING = 0.7
_FEWEST_SEASONS = 3
_RECENT_SEASONS = 8


def closed_phases(
    idle: np.ndarray, known: np.ndarray, phase: np.ndarray, period: int
) -> np.ndarray:
    """(period,): the phases that were idle in all recent seasons, while the others were busy."""
    recent = np.flatnonzero(known)[-_RECENT_SEASONS * period :]
    count = np.bincount(phase[recent], minlength=period)
    busy = np.bincount(phase[recent], ~idle[recent], minlength=period)
    shut = (count >= _FEWEST_SEASONS) & (busy == 0)
    return shut & (busy.sum() > 0.7 * count[~shut].sum())


class Closures:
    """Tells a closed date from a date without demand, which only a steady series can.

    Args:
        y: (dates,) from the first sale on; NaN is unknown.
        phase: (dates,) each date's place in the season.
        period: Steps in a season.
        imposed: (dates,) the dates on which everything was closed.

    Attributes:
        past: (dates,) whether each date was closed.
        phases: (period,) the places in the season that are always closed.
        idle_run: How many open dates have passed since a steady series last sold.
    """

    def __init__(self, y: np.ndarray, phase: np.ndarray, period: int, imposed: np.ndarray) -> None:
        known, selling = ~np.isnan(y), np.flatnonzero(y > 0)
        idle = y == 0
        if len(selling):
            usual = median_filter(y[selling], min(15, len(selling)), mode="mirror")
            idle[selling] = y[selling] < _NEXT_TO_NOTHING * usual
        self.phases = closed_phases(idle, known, phase, period)
        self.past = idle & (self.phases[phase] | imposed)
        self.ordinary = known & ~self.phases[phase]
        opened = np.flatnonzero(known & ~self.past)
        busy = np.flatnonzero(~idle[opened])
        self.idle_run = 0
        if len(busy) and 1 - len(busy) / (busy[-1] + 1) <= _STEADY_ZEROS and len(busy) >= 10:
            self.past = idle
            self.idle_run = len(opened) - 1 - busy[-1]

    def recurring(self, marks: np.ndarray, fewest: int = 1) -> np.ndarray:
        """Which columns of `marks`, (dates, columns), nearly always fell on closed dates."""
        count = marks[self.ordinary].sum(axis=0)
        closed = marks[self.ordinary & self.past].sum(axis=0)
        return (count >= fewest) & (closed >= _RECURRING * count)
