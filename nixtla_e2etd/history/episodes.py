"""Finds the upper series' episodes: stretches far from the usual that have ended, as a lockdown.

The logs of a series are parted by medians into a trend, a short season and what the other years
show at that time of year. An episode is a run of the residuals, by step, by day or by week, that
peaks far beyond their robust sd, and after which the sales came back. It is spared if a driver may
have caused it, if the year before or after has its like, or if such runs are common.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import stdtrit

from ..core.dates import Dates
from ..core.medians import known_median
from .closures import runs
from .explanations import DAYS_IN_YEAR, ECHO, Cycles, may_be_caused, move_precedents, moves

_OFFSET = 0.02  # of the mean, so that a zero has a log
_FEWEST_VALUES = 12  # to tell a scale
_SHORTEST_TREND = 13  # blocks in its window; an episode can be up to half as long
_BULK, _BULK_IN_SDS = 0.7, 1.04  # the quantile of the residuals' sizes that gives their sd
_CHANCE, _MOST_DEGREES = 1e-7, 30  # of the peak, in a Student's t
_EDGE = 2  # sds, or a fifth of the peak, within which a run ends
_LEAST_DEPTH = np.log(1.4)  # the models bear less without harm
_MOST_ALIKE = 3  # runs of half its size or more, and one more for each year
_DATES_ASKED = 9  # of an episode, for a cause


class _Episode(NamedTuple):
    """`depth` is its median residual, and `shift` what the other years and its sides add."""

    series: int
    dates: slice
    depth: float
    shift: np.ndarray


def _in_blocks(values: np.ndarray, size: int) -> np.ndarray:
    """(series, blocks, size). The last block is padded with NaN."""
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % size)), constant_values=np.nan)
    return padded.reshape(len(values), -1, size)


def _trend_and_season(
    logs: np.ndarray, week: int, year: float, period: int
) -> tuple[np.ndarray, np.ndarray]:
    """A running median over a year, which keeps a step as it is, and the medians by phase."""
    length, season = logs.shape[1], np.zeros(logs.shape)
    trend = np.zeros(logs.shape)
    for _ in range(1 + (period > 1)):
        for row, weeks in zip(trend, known_median(_in_blocks(logs - season, week)), strict=True):
            if len(known := np.flatnonzero(~np.isnan(weeks))):
                window = min(max(round(year / week), _SHORTEST_TREND), len(known)) | 1
                smooth = median_filter(weeks[known], window, mode="reflect")
                row[:] = np.interp(np.arange(length), week * known + week // 2, smooth)
        if period > 1:
            by_phase = known_median(_in_blocks(logs - trend, period).swapaxes(1, 2))
            season = np.nan_to_num(by_phase)[:, np.arange(length) % period]
    return trend, season


def _other_years(residuals: np.ndarray, year: float) -> np.ndarray:
    """The median at the same time in the other years; NaN if they do not show it."""
    length = residuals.shape[1]
    shifts = [round(k * year) for k in range(-6, 7) if k and abs(k) * year < length]
    places = np.arange(length)[:, None] + np.array(shifts or [length], np.int64)
    padded = np.pad(residuals, ((0, 0), (0, 1)), constant_values=np.nan)
    return known_median(padded[:, np.where((places < 0) | (places >= length), length, places)])


def _far_runs(
    residuals: np.ndarray, trend: np.ndarray, size: int, year: float
) -> Iterator[_Episode]:
    """Among the medians of blocks of `size` steps."""
    blocks, trends = (known_median(_in_blocks(own, size)) for own in (residuals, trend))
    annual = np.nan_to_num(_other_years(blocks, year / size))
    for series in np.flatnonzero((np.abs(blocks) > _LEAST_DEPTH).any(axis=1)).tolist():
        known = np.flatnonzero(~np.isnan(blocks[series]))
        if len(known) < _FEWEST_VALUES:
            continue
        raw, unusual = blocks[series, known], (blocks[series] - annual[series])[known]
        sd = np.quantile(np.abs(unusual), _BULK) / _BULK_IN_SDS
        limit = max(sd * stdtrit(min(len(known) / 2, _MOST_DEGREES), 1 - _CHANCE), _LEAST_DEPTH)
        for sign in (1, -1):
            # Both must be far, or one year's episode would make the same time odd in all others.
            far = np.minimum(sign * raw, sign * unusual)
            most_alike = _MOST_ALIKE + len(known) * size / year
            level = sign * (unusual + trends[series, known])
            for run, sides in _ended_runs(
                far, level, max(_EDGE * sd, limit / 5), limit, most_alike
            ):
                stop = min((known[run.stop - 1] + 1) * size, residuals.shape[1])
                dates = slice(known[run.start] * size, stop)
                shift = annual[series].repeat(size)[dates] + np.median(unusual[sides])
                yield _Episode(series, dates, sign * np.median(far[run]), shift)


def _ended_runs(
    far: np.ndarray, level: np.ndarray, edge: float, limit: float, most_alike: float
) -> Iterator[tuple[slice, np.ndarray]]:
    """The rare runs of `far` above `edge` that pass `limit`, each with the places on its sides.

    `level`, which holds the trend, must be lower on both sides: a step is no episode.
    """
    if far.max() <= limit:
        return
    starts, lengths = runs(far > edge)
    peaks = np.maximum.reduceat(far, starts)
    for first, length, peak in zip(starts, lengths, peaks, strict=True):
        run = slice(first, first + length)
        before = np.arange(max(first - length - 2, 0), first)
        after = np.arange(run.stop, min(run.stop + length + 2, len(far)))
        if peak > limit and (peaks > peak / 2).sum() <= most_alike and len(before) and len(after):
            height = np.median(level[run]) - max(np.median(level[before]), np.median(level[after]))
            if height > (1 - ECHO) * np.median(far[run]):
                yield run, np.r_[before, after]


def _is_one_off(
    episode: _Episode, residuals: np.ndarray, cycles: Cycles, drivers: Callable[[int], np.ndarray]
) -> bool:
    """`residuals` are those of its series."""
    first, stop, depth = episode.dates.start, episode.dates.stop, abs(episode.depth)
    signed = np.sign(episode.depth) * residuals
    dates = first + np.flatnonzero(signed[first:stop] > ECHO * depth)
    if not len(dates) or cycles.recurs_yearly(signed > depth / 2, dates[0], dates[-1] + 1):
        return False
    if cycles.recurs_in_short_cycle(signed, dates[len(dates) // 2]):
        return False
    # Seen in no other year, it may be the season. Keep it if that is the nearer concern.
    is_seen = any(not np.isnan(signed[own]).all() for own in cycles.a_year_apart(first, stop))
    if cycles.year and not is_seen and len(signed) - stop > cycles.year / 2:
        return False
    asked = dates[np.linspace(0, len(dates) - 1, min(len(dates), _DATES_ASKED)).astype(np.int64)]
    signed[first:stop], caused = np.nan, np.zeros(len(asked), bool)
    columns = drivers(episode.series)
    # Most are the dummies of other days.
    may_move = (columns[asked] != 0).any(axis=0) | (np.mean(columns != 0, axis=0) > 1 / 2)
    for values in columns[:, may_move].T:
        caused |= may_be_caused(move_precedents(moves(values), asked), signed, np.array(depth))
    return bool(caused.mean() < 1 / 2)


def find_episodes(
    observed: np.ndarray,
    A: np.ndarray,
    dates: Dates,
    season: int,
    unit: float,
    drivers: Callable[[int], np.ndarray],
    shortest: int = 1,
) -> np.ndarray:
    """(cells, dates): the usual sales on the dates of an episode, and NaN on all others.

    Args:
        observed: (series, dates); NaN is unknown or closed.
        A: (series, cells), ending in the identity.
        dates: Those dates, which are even on the wall clock.
        season: Its length in steps.
        unit: The step between possible values.
        drivers: Gives a series' events and covariates, (dates, columns).
        shortest: The fewest steps of an episode.
    """
    cycles, n_sums = Cycles(dates, season), len(A) - A.shape[1]
    # Without a calendar there is no other year to ask.
    year, day = cycles.year or len(dates), 1 / (dates.step_days or DAYS_IN_YEAR)
    sizes = sorted({1, max(1, round(day)), max(1, round(7 * day))})
    period = dates.full_season(season)
    period = period if 3 * period <= len(dates) and period < year / 2 else 1
    offset = unit + _OFFSET * np.nansum(observed, axis=1, keepdims=True) / len(dates)
    is_intermittent = np.mean(observed == 0, axis=1, keepdims=True) > 1 - _BULK
    logs = np.log(np.where(is_intermittent, np.nan, observed + offset))  # its zeros are no dips
    trend, seasonal = _trend_and_season(logs, sizes[-1], year, period)
    residuals, expected = logs - trend - seasonal, np.full(observed.shape, np.nan)
    for size in sizes:  # a longer block then overwrites the parts that were found of it
        for episode in _far_runs(residuals, trend, size, year):
            is_long = len(episode.shift) >= shortest
            if is_long and _is_one_off(episode, residuals[episode.series], cycles, drivers):
                # A noisy cell may not show by itself what its sum does.
                cells, when = n_sums + np.flatnonzero(A[episode.series]), episode.dates
                excess = residuals[cells, when] - episode.shift
                is_hit = known_median(excess) / episode.depth > 1 / 2
                usual = np.exp(logs[cells, when] - excess) - offset[cells]
                # A block at either end may hold steps from outside the episode.
                shows = residuals[episode.series, when] - episode.shift
                inside = np.flatnonzero(shows / episode.depth > ECHO)
                usual[:, : inside.min(initial=len(shows))] = np.nan
                usual[:, inside.max(initial=-1) + 1 :] = np.nan
                expected[cells[is_hit], when] = usual[is_hit].clip(0)
    return expected[n_sums:]
