"""Dates on which a series was closed, and the future ones on which it will be."""

import numpy as np
from scipy.ndimage import median_filter

# Round values, which err towards "open": a closure makes a forecast exactly zero.
_NEXT_TO_NOTHING = 0.01  # of a usual date's sales: a closed store may still book a few
_USUAL_WINDOW = 15  # the selling dates whose median is usual: a week of days on each side
_STEADY_ZEROS = 0.1  # a series with more unexplained zeros than this is intermittent
_FEWEST_BUSY = 10  # dates; with fewer, a tenth of zeros cannot be seen
_RECURRING = 0.7  # of a flag's dates closed: two of three are not enough, three of four are
_MOSTLY_BUSY = 0.7  # of the other phases' dates, or the idle phase may be idle by chance
_FEWEST_SEASONS = 3  # two idle Sundays may be two holidays
_RECENT_SEASONS = 8  # so that new opening days are learned within two months


def closed_phases(
    idle: np.ndarray, known: np.ndarray, phase: np.ndarray, period: int
) -> np.ndarray:
    """(period,): the phases that were idle in all recent seasons, while the others were busy."""
    recent = np.flatnonzero(known)[-_RECENT_SEASONS * period :]
    count = np.bincount(phase[recent], minlength=period)
    busy = np.bincount(phase[recent], ~idle[recent], minlength=period)
    shut = (count >= _FEWEST_SEASONS) & (busy == 0)
    return shut & (busy.sum() > _MOSTLY_BUSY * count[~shut].sum())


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
            usual = median_filter(y[selling], min(_USUAL_WINDOW, len(selling)), mode="mirror")
            idle[selling] = y[selling] < _NEXT_TO_NOTHING * usual
        self.phases = closed_phases(idle, known, phase, period)
        self.past = idle & (self.phases[phase] | imposed)
        self.ordinary = known & ~self.phases[phase]
        opened = np.flatnonzero(known & ~self.past)
        busy = np.flatnonzero(~idle[opened])
        self.idle_run = 0
        if (
            len(busy)
            and 1 - len(busy) / (busy[-1] + 1) <= _STEADY_ZEROS
            and len(busy) >= _FEWEST_BUSY
        ):
            self.past = idle
            self.idle_run = len(opened) - 1 - busy[-1]

    def recurring(self, flags: np.ndarray, fewest: int = 1) -> np.ndarray:
        """Which columns of `flags`, (dates, columns), nearly always fell on closed dates."""
        count = flags[self.ordinary].sum(axis=0)
        closed = flags[self.ordinary & self.past].sum(axis=0)
        return (count >= fewest) & (closed >= _RECURRING * count)
