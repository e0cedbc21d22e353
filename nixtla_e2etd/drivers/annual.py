"""What some series do at the same time each year: whether they do, and its profile.

Sales are compared with what their level and an exposure alone would give. The years agree as far as
those departures are correlated at a lag of one year. The profile is a step function over the year,
so that a season can start or end from one day to the next.

References:
    Jackson et al. (2005), "An algorithm for optimal partitioning of data on an interval".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.dates import Dates
from .calendar import DAYS_IN_YEAR, in_years

_DAYS, _FORTNIGHTS = 365, 26
_LEAP_DAY = 60  # of the year
_FEWEST_PHASES = 4
_MOST_YEARS = 6  # older habits say little
_LEAST_OVERLAP = 0.25  # of a year
_LARGEST_SQUARE = 3  # of a usual departure; more is the work of a season of a few weeks
_MOST_GROWTH = 1.0  # in logs, a year
_PSEUDO_COUNT = 0.1  # keeps a step without sales above zero
_TINY = 1e-9


@dataclass(frozen=True)
class Year:
    """How the dates of a history, and any after it, fall into the year.

    Attributes:
        n_phases: Its days, or its longer steps.
        end: The history's last date, in years. Weeks are counted from it, so that the coming ones
            lie as near as can be to those of earlier years.
        steps: How many steps it has.
        first: The first step of the history that is read.
        length: How many are read.
        starts: Where each bin begins, counted from `first`. The years are compared in bins: steps,
            or fortnights of days.
        bins: How many of them it has.
    """

    n_phases: int
    end: float
    steps: int
    first: int
    length: int
    starts: np.ndarray
    bins: int

    @classmethod
    def of(cls, dates: Dates) -> "Year | None":
        """None unless the dates cover more than a year, in steps of a quarter at most."""
        if dates.step_days is None or round(DAYS_IN_YEAR / dates.step_days) < _FEWEST_PHASES:
            return None
        years = in_years(dates.times)
        age = years[-1] - years
        if dates.step_days < 2:
            n_phases, bins, steps = _DAYS, _FORTNIGHTS, int((age < _DAYS / DAYS_IN_YEAR).sum())
            number = ((age + 0.5 / _DAYS) * bins).astype(np.int64)
        else:
            n_phases = bins = steps = round(DAYS_IN_YEAR / dates.step_days)
            number = np.arange(len(age))[::-1]
        # The earliest fortnight may lack some days, and so the peak that its successors have.
        first = int((number >= min(_MOST_YEARS * bins, number[0] + (bins == steps))).sum())
        starts = np.flatnonzero(np.diff(number[first:], prepend=-1))
        if len(starts) <= bins or len(age) - first <= steps:
            return None
        return cls(n_phases, years[-1], steps, first, len(age) - first, starts, bins)

    def phases(self, times: pd.DatetimeIndex) -> np.ndarray:
        if self.n_phases == _DAYS:
            day = np.asarray(times.day_of_year)
            return day - 1 - (np.asarray(times.is_leap_year) & (day >= _LEAP_DAY))
        return (
            np.rint((in_years(times) - self.end) * self.n_phases).astype(np.int64) % self.n_phases
        )

    def binned(self, values: np.ndarray) -> np.ndarray:
        """From (series, steps that are read) to their sums, (series, bins)."""
        return np.add.reduceat(values, self.starts, axis=1)


def sum_by_phase(values: np.ndarray, phase: np.ndarray, n_phases: int) -> np.ndarray:
    """From (series, dates) to (series, phases); 0 at a phase that no date has."""
    entries = np.ones(len(phase)), (np.arange(len(phase)), phase)
    return values @ sparse.csr_array(entries, shape=(len(phase), n_phases))


def without_season(
    sales: np.ndarray, exposure: np.ndarray, year: int, *, shrinks_growth: bool = False
) -> np.ndarray:
    """The sales to expect from the exposure, their growth, and their level in the year around them.

    All are (series, dates), of which `year` make a year. `sales` is 0 where `exposure` is.
    With `shrinks_growth`, growth counts in full only if a whole year shows it.
    """
    known, time = exposure > 0, np.arange(sales.shape[1])
    # Growth is measured between the same dates of successive years, so no season passes for it.
    paired = known[:, year:] & known[:, :-year]
    later, earlier = (
        ((sales[:, own] * paired).sum(axis=1) + _TINY)
        / ((exposure[:, own] * paired).sum(axis=1) + _TINY)
        for own in (slice(year, None), slice(-year))
    )
    growth = np.log(later / earlier).clip(-_MOST_GROWTH, _MOST_GROWTH)
    if shrinks_growth:
        growth *= (paired.sum(axis=1) / year).clip(max=1)
    exposure = exposure * np.exp(growth[:, None] * (time / year).astype(growth.dtype))
    first = np.maximum(time - year // 2, known.argmax(axis=1)[:, None]).clip(max=len(time) - year)
    first += np.arange(len(sales))[:, None] * (len(time) + 1 - year)

    def in_window(values: np.ndarray) -> np.ndarray:
        sums = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
        return (sums[:, year:] - sums[:, :-year]).take(first)

    return exposure * in_window(sales) / (in_window(exposure) + _TINY)


class Agreement(NamedTuple):
    """For each series, between its departures from the expected sales and those a year before.

    Attributes:
        correlation: Theirs.
        rise: The largest one upwards that two successive years share.
        fall: The same downwards, as a positive number.
        overlap: How many years could be compared with the one before.
    """

    correlation: np.ndarray
    rise: np.ndarray
    fall: np.ndarray
    overlap: np.ndarray

    @classmethod
    def of(cls, departures: np.ndarray, year: int, lag: int | None = None) -> "Agreement":
        """From (series, bins). Another `lag`, on as many pairs of bins, shows what chance gives."""
        known, lag = departures != 0, lag or year
        then, now = slice(year - lag, -lag), slice(year, None)
        paired = known[:, now] & known[:, then]
        later, earlier = departures[:, now] * paired, departures[:, then] * paired
        overlap = paired.sum(axis=1) / year
        squares = (_dot(later, later) + _dot(earlier, earlier)) / 2
        # Bins that were not compared count as unrelated, so that a short overlap proves little.
        unrelated = np.maximum((_LEAST_OVERLAP - overlap) * year, 1)
        usual = _dot(departures, departures) / known.sum(axis=1).clip(1)
        squares += unrelated * usual.clip(_TINY, _LARGEST_SQUARE)
        rise, fall = np.minimum(later, earlier).max(axis=1), -np.maximum(later, earlier).min(axis=1)
        return cls(_dot(later, earlier) / squares, rise, fall, overlap)


def _dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", one, other)


def departures(sales: np.ndarray, exposure: np.ndarray, year: int) -> np.ndarray:
    """From the sales `without_season`, relative to those; less where they are few, 0 where none."""
    # Growth that was fitted to a short overlap would make the years agree in it.
    expected = without_season(sales, exposure, year, shrinks_growth=True)
    usual = expected.sum(axis=1) / (expected > 0).sum(axis=1, dtype=expected.dtype).clip(1)
    scale = np.sqrt(expected * np.maximum(expected, usual[:, None]))
    return (sales - expected) / (scale + _TINY)


def dispersion(sales: np.ndarray, expected: np.ndarray, lag: int) -> np.ndarray:
    """The variance between years over the mean, from (series, bins); 1 for Poisson sales."""
    now, then = slice(lag, None), slice(-lag)
    both = expected[:, now] + expected[:, then] + _TINY
    share, sold = expected[:, now] / both, sales[:, now] + sales[:, then]
    errors = (sales[:, now] - share * sold) ** 2
    return errors.sum(axis=1) / ((sold * share * (1 - share)).sum(axis=1) + _TINY) + _TINY


def step_penalty(n_phases: int) -> float:
    """The log likelihood that a step must gain: as BIC's, for its place and its height."""
    return float(np.log(n_phases))


def step_profile(sales: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The step function of sales over expected sales that has the highest penalised likelihood.

    All are (series, phases). Give the sales over their `dispersion`, so that they are as Poisson's.
    """
    count, length = sales.shape
    sold, due = (np.pad(values.cumsum(axis=1), ((0, 0), (1, 0))) for values in (sales, expected))
    best, starts = np.zeros((count, length + 1)), np.zeros((count, length + 1), np.int64)
    rows = np.arange(count)
    for stop in range(1, length + 1):
        own, mean = (sums[:, stop, None] - sums[:, :stop] + _TINY for sums in (sold, due))
        likelihood = best[:, :stop] + own * np.log(own / mean)
        starts[:, stop] = likelihood.argmax(axis=1)
        best[:, stop] = likelihood[rows, starts[:, stop]] - step_penalty(length)
    profile, stops = np.empty((count, length)), np.full(count, length)
    while stops.any():
        first = starts[rows, stops]
        own, mean = (sums[rows, stops] - sums[rows, first] + _PSEUDO_COUNT for sums in (sold, due))
        profile = np.where(np.arange(length) < stops[:, None], (own / mean)[:, None], profile)
        stops = first
    return profile
