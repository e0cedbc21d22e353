"""Shapes that the upper series repeat each year, and that the year's harmonics do not give them.

Those need a year and a half, and cannot follow a season that starts or ends within days. A shape
needs only that the latest weeks have repeated the year before. It also serves a series that sells
in too few weeks or months of the year to learn a season of its own.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d, median_filter

from ..core.dates import Dates
from ..hierarchy.structure import membership
from .annual import Agreement, Year, departures, step_profile, sum_by_phase, without_season
from .calendar import Calendar, harmonics
from .columns import LARGE_EFFECT, Columns, DriverKind

_LEAST_CORRELATION, _LEAST_SIZE = 0.6, 0.1  # as in `Agreement`
_MOSTLY_UNSOLD, _CLEAR_CORRELATION = 0.5, 0.8  # the few sales of such a series coincide more easily
_SCREENED_SERIES = 16  # those whose years agree best; more would only cost time
_LEAST_SCORE = 50  # seven sds, since the shape was fitted to the same sales
_MOST_SHAPES = 4  # bounds the regression's size
_WEEK = 7  # days; what lasts less than half of it is left to the feasts and the events
_SMOOTHING = 1 / 60  # of a year: a Gaussian's sd, which evens out steps of up to a fortnight
_LEAST_NEW = 0.25  # of a shape's variance: with less, it is an earlier one but for its noise
_MEDIAN_SQUARE = 0.455  # of a standard normal
_LEAST_DISPERSION = 0.01  # of that by the mean, for a series that mostly sells nothing
_LOG_OFFSET = 0.1  # of the mean, as in the multiplicative variant


@dataclass(frozen=True)
class YearShapes:
    """`shapes` is (shapes, phases of the `year`), each the profile of one series."""

    year: Year
    shapes: np.ndarray

    @classmethod
    def of(cls, history: np.ndarray, dates: Dates, calendar: Calendar) -> "YearShapes | None":
        """From (series, dates), in which NaN is unknown. None if no series has any."""
        year, pairs = Year.of(dates), calendar.annual_pairs(len(dates))
        if year is None:
            return None
        by_day = (dates.step_days or 0) < 2
        sales, dates = history[:, year.first :], dates[year.first :]
        exposure = _exposure(sales, dates.positions % (calendar.period if by_day else 1))
        sales = np.nan_to_num(sales)
        binned = year.binned(sales), year.binned(exposure)
        correlation, rise, fall, _ = Agreement.of(departures(*binned, year.bins), year.bins)
        correlation = correlation * (np.maximum(rise, fall) > _LEAST_SIZE)
        if pairs is None:  # the season has its columns, but a series that seldom sells gets none
            unsold = ((sales == 0) & (exposure > 0)).sum(axis=1) / (exposure > 0).sum(axis=1).clip(
                1
            )
            correlation *= (unsold > _MOSTLY_UNSOLD) & (correlation > _CLEAR_CORRELATION)
        rows = np.argsort(-correlation, kind="stable")[:_SCREENED_SERIES]
        rows = rows[correlation[rows] > _LEAST_CORRELATION]
        if not len(rows):
            return None
        expected = without_season(sales[rows], exposure[rows], year.steps)
        noise = np.array(list(map(_dispersion, binned[0][rows], year.binned(expected))))[:, None]
        phase = year.phases(dates.times)
        due = sum_by_phase(expected, phase, year.n_phases) / noise
        ratio = _median_of_years(sales[rows], expected, phase, year.n_phases)
        if by_day:
            for own, seen in zip(ratio, due > 0, strict=True):
                own[seen] = median_filter(own[seen], _WEEK, mode="wrap")
        shapes = _distinct(step_profile(ratio * due, due), due.mean(axis=1), pairs or 0)
        return cls(year, shapes) if len(shapes) else None

    def columns(self, times: pd.DatetimeIndex) -> Columns:
        """Each shape as it is, in logs, and in logs without its steps, for the fit to weigh."""
        logs = np.log(self.shapes + _LOG_OFFSET)
        smooth = gaussian_filter1d(logs, _SMOOTHING * self.year.n_phases, mode="wrap")
        values = np.vstack([self.shapes, logs, smooth]).T[self.year.phases(times)]
        return Columns.of(values, "year", DriverKind.SEASON, LARGE_EFFECT)


def _exposure(sales: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Each series' mean at that `phase` of the week; 0 if unknown, or before its first sale."""
    known = ~np.isnan(sales) & np.logical_or.accumulate(sales > 0, axis=1)
    members = membership(phase).T
    return known * (np.nan_to_num(sales) @ members / (known * 1.0 @ members).clip(1))[:, phase]


def _dispersion(sales: np.ndarray, expected: np.ndarray) -> float:
    """The variance of one series' bins over their mean. Its season barely moves this median."""
    known = expected > 0
    squares = np.diff(sales[known] / expected[known], 2) ** 2 / 6 * expected[known][1:-1]
    return max(np.median(squares) / _MEDIAN_SQUARE, _LEAST_DISPERSION * squares.mean())


def _median_of_years(
    sales: np.ndarray, expected: np.ndarray, phase: np.ndarray, n_phases: int
) -> np.ndarray:
    """Of their ratio, (series, phases). A tie goes to the usual year, so no one-off gets in."""
    year = np.cumsum(np.diff(phase, prepend=0) < 0)
    places = year * n_phases + phase, (year[-1] + 2) * n_phases  # with a spare year, for ties
    sold, due = (sum_by_phase(values, *places) for values in (sales, expected))
    ratios = (sold / np.where(due > 0, due, np.nan)).reshape(len(sales), -1, n_phases)
    ratios[:, -1] = np.where(np.isfinite(ratios).sum(axis=1) % 2, np.nan, 1)
    return np.nanmedian(ratios, axis=1)


def _distinct(profiles: np.ndarray, precision: np.ndarray, pairs: int) -> np.ndarray:
    """Those that differ clearly from any sum of the harmonics and of those chosen before them."""
    length = profiles.shape[1]
    chosen: list[int] = []
    basis = np.column_stack([np.ones(length), harmonics(np.arange(length) / length, 1, pairs)])

    def unexplained() -> np.ndarray:
        columns = np.column_stack([basis, profiles[chosen].T])
        left = profiles.T - columns @ np.linalg.lstsq(columns, profiles.T, rcond=None)[0]
        return precision * (left**2).sum(axis=0)

    least = np.maximum(_LEAST_SCORE, _LEAST_NEW * unexplained())
    while len(chosen) < _MOST_SHAPES and ((scores := unexplained()) > least).any():
        chosen.append(int((scores * (scores > least)).argmax()))
    return profiles[chosen]
