"""Measures the breaks that the user declared, so that earlier demand can be brought to their level.

The ratio is that of the sales after a break to those before it, allowing for the season. It is
pooled over the break's series in each cell, and shrunk towards 1 while the evidence is short.
Rescaling keeps all that the earlier dates teach of seasons, events and noise.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .explanations import Cycles
from .imputation import level_half_life
from .incidents import Incident
from .panel import Status
from .records import Records

_WINDOW = 4  # on each side, in half-lives of a level: four weeks of days, or twelve longer steps
_PRIOR_VARIANCE = 0.5  # of the ratio, about 1: the planner expects a large change


class NewLevel(NamedTuple):
    """One break, with an entry for each of its `series`.

    Attributes:
        first: The position at which it begins.
        ratio: The new level over the old.
        before: The sales that the old level would have given at `first`.
        variance: That of the ratio's relative error, beyond a full window's.
    """

    series: np.ndarray
    first: int
    ratio: np.ndarray
    before: np.ndarray
    variance: np.ndarray


def new_levels(records: Records, incidents: Sequence[Incident]) -> Iterator[NewLevel]:
    """Earliest first. A series' window ends at its neighbouring breaks."""
    breaks = sorted((own for own in incidents if own.is_break), key=lambda own: own.first)
    length, width = len(records.dates), round(_WINDOW * level_half_life(records.dates))
    done = np.zeros(len(records.cell), np.int64)  # each series' latest break so far
    for k, (series, first, _, _) in enumerate(breaks):
        series = series[done[series] < first]
        if first >= length or not len(series):
            continue
        stop = np.full(len(series), first + width)
        for later in (own for own in breaks[k + 1 :] if own.first > first):
            stop = np.where(np.isin(series, later.series), np.minimum(stop, later.first), stop)
        start = np.maximum(done[series], first - width)
        done[series] = first
        yield _measure(records, series, start, first, np.minimum(stop, length), width)


def _measure(
    records: Records,
    series: np.ndarray,
    start: np.ndarray,
    first: int,
    stop: np.ndarray,
    width: int,
) -> NewLevel:
    cell = np.unique(records.cell[series], return_inverse=True)[1]
    index, dates = records.season_index[records.cell[series]], np.arange(len(records.dates))
    exposure = index * (records.status[series] <= Status.LOWER_BOUND)
    exposure *= records.cell_sales[records.cell[series]] > 0
    sales = np.where(exposure > 0, records.sales[series] / np.float64(records.unit), 0)

    def sums(shift: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The sales after, those that the level before gives, that level, and the dispersion."""
        before = exposure * ((dates >= start[:, None] + shift) & (dates < first + shift))
        after = exposure * ((dates >= first + shift) & (dates < stop[:, None] + shift))
        level = (sales * (before > 0)).sum(axis=1) / (before.sum(axis=1) + 1e-30)
        errors = (sales - level[:, None] * before) * (before > 0)
        # What series share adds up in their cell, so each gets its part of the cell's variance.
        shared = np.zeros((cell.max() + 1, len(dates)))
        np.add.at(shared, cell, errors)
        seen = np.bincount(cell, level * before.sum(axis=1)) + 1e-30
        dispersion = ((shared**2).sum(axis=1) / seen).clip(1)[cell]
        return (sales * (after > 0)).sum(axis=1), level * after.sum(axis=1), level, dispersion

    def by_cell(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values)[cell]

    sold, expected, level, dispersion = sums(0)
    year = round(Cycles(records.dates, records.season).year or 0)
    if records.season < year / 2 < first - width - year / 2:  # what that time of year does anyway
        then, usual = (by_cell(own) + dispersion for own in sums(-year)[:2])
        change, noise = np.log(then / usual), 2 * dispersion / usual
        expected = expected * np.exp(change * (1 - 2 * noise / (change**2 + 1e-30)).clip(0))
    prior = dispersion / _PRIOR_VARIANCE
    pooled = (by_cell(sold) + prior) / (by_cell(expected) + prior)
    mean = pooled * expected
    # The series' own ratios count as far as they differ by more than noise.
    between = (
        by_cell((sold - mean) ** 2 - 2 * dispersion * mean) / (by_cell(mean**2) + 1e-30)
    ).clip(1e-9)
    ratio = pooled * (sold + dispersion / between) / (mean + dispersion / between)
    variance = dispersion / (by_cell(sold) + prior) * (1 - (stop - first) / width)
    return NewLevel(series, first, ratio, level * index[:, first] * records.unit, variance)
