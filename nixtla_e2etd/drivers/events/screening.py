"""Picks the windows around events in which the sales differ from their usual values.

With d a window's dummy and z a series' standardised residuals from its seasonal median, the
window's score is (z . d)^2 / (d . d), averaged over the largest series. It is about 1 if the
window is like any other time.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ...core.gaussian import SD_PER_MEAN_DEVIATION
from ...hierarchy.event_days import Kind
from ..calendar import Calendar
from .occasions import ANY_HOLIDAY, OWN_DAY, Grid, Occasions, Window, every_pair, steps_in_a_day
from .sources import MOST_EVENTS

# Least scores: twice what chance gives, or a z-score of 2. Only a model that shrinks its
# coefficients can take weak columns, or columns that are sums of others.
WEAK, CLEAR, NEVER = 2.0, 4.0, np.inf
_SCREENED_SERIES = 30  # the largest have the least noise, and more would only cost time
# The medians' windows: short enough to follow the level, and long enough to pass over outliers.
_NEARBY_SEASONS, _NEARBY_DAYS = 9, 11
_LARGEST_Z = 4  # beyond chance; one outlier counts for no more
_CLEARLY_LIKELIER = 1.5, 8.0  # the factor and the margin by which another reading must score more
_MONTH = 28  # days

# Shopping comes more before an event than after it.
_AROUND_A_STEP = [(day, day) for day in (0, -3, -2, -1, 1, 2)]
_IN_DAYS = [(day, day) for day in (0, -1, 1, -2, 2, -3, 3, 4, -4, -5, -6, -7)]
# Runs of days show in one year what single days are too noisy for.
_IN_DAYS += [(-2, -1), (1, 2), (-7, -1), (-14, -8), (1, 7)]
_IN_WEEKS = [(0, 0), (-3, -1), (1, 3), (-7, -4), (4, 7), (-14, -8)]
_OF_ANY_EVENT = {*_AROUND_A_STEP, (-7, -1), *_IN_WEEKS[:-1]}  # the others are for feasts
_POOLED = _IN_DAYS[:4]  # public holidays share a column in these, and so are shrunk towards it


def candidate_windows(grid: Grid) -> list[Window]:
    """The first is the event's own day."""
    if not grid.by_day:
        return _AROUND_A_STEP
    return _IN_DAYS if grid.step_days < 2 else _IN_WEEKS


def lead_up(step_days: float | None) -> int:
    """How many steps before it an event that is given by the step can be felt."""
    return -min(_AROUND_A_STEP)[0] * steps_in_a_day(step_days)


class Residuals(NamedTuple):
    """The rows of the largest series, and their standardised residuals, (series, dates)."""

    series: np.ndarray
    z: np.ndarray

    @classmethod
    def of(cls, history: np.ndarray, calendar: Calendar) -> "Residuals":
        largest = np.argsort(-np.nansum(history, axis=1), kind="stable")[:_SCREENED_SERIES]
        return cls(largest, np.array([_z_scores(y, calendar) for y in history[largest]]))


def _z_scores(y: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Bounded log residuals from the median of the same phase in nearby seasons."""
    day = steps_in_a_day(calendar.step_days)
    period, z = calendar.period if calendar.period > 1 else day, np.zeros(len(y))
    for phase in range(period):
        dates = phase + period * np.flatnonzero(y[phase::period] > 0)
        if len(dates) > 2:
            logs = np.log(y[dates])
            z[dates] = logs - median_filter(logs, min(_NEARBY_SEASONS, len(dates)), mode="mirror")
    nearby = min(_NEARBY_DAYS * day, max(len(y), _NEARBY_DAYS))
    z -= (y > 0) * median_filter(z, nearby, mode="mirror")  # slower swings are not the event's
    sd = SD_PER_MEAN_DEVIATION * np.abs(z).sum() / max((y > 0).sum(), 1) + 1e-9
    return np.clip(z / sd, -_LARGEST_Z, _LARGEST_Z)


def score(occasions: Occasions, residuals: Residuals, windows: list[Window]) -> np.ndarray:
    """(events, windows)."""
    grid, columns = occasions.grid, every_pair(np.arange(len(occasions.kinds)), windows)
    total = np.zeros(len(columns))
    for series, z in zip(*residuals, strict=True):
        dummies = occasions.dummies(occasions.of_series(series), columns)
        own = (dummies @ z) ** 2 / (dummies.power(2).sum(axis=1) + 1e-12)
        if grid.by_day:  # the hours of a day err together
            total += own * min(grid.step_days, 1) ** 0.5
        else:  # it must have been seen on more than one day
            total += own * (np.diff(dummies.indptr) > steps_in_a_day(grid.step_days))
    return total.reshape(-1, len(windows)) / len(residuals.series)


def choose_reading(readings: list[Occasions], residuals: Residuals) -> int:
    """Whether periods are dated by their first day or their last: by where the events show."""
    if len(readings) == 1:
        return 0
    nearest = candidate_windows(readings[0].grid)[:3]
    likely, other = (score(own, residuals, nearest).max(axis=1) for own in readings)
    factor, margin = _CLEARLY_LIKELIER
    return int((other - likely).clip(0).sum() > factor * (likely - other).clip(0).sum() + margin)


def choose_columns(
    occasions: Occasions, residuals: Residuals, calendar: Calendar, least_score: float
) -> np.ndarray:
    """The columns, as from `every_pair`."""
    grid, kinds, shrinks = occasions.grid, occasions.kinds, least_score == WEAK
    windows = candidate_windows(grid)
    scores = score(occasions, residuals, windows)
    if scores[:, 1:].max(initial=0) <= CLEAR:  # if no window is clear, the weak ones are chance
        scores[:, 1:] = 0
    is_feast, is_optional = kinds & Kind.FEAST > 0, kinds & Kind.OPTIONAL > 0
    wanted = (scores > least_score) & (is_feast[:, None] | [w in _OF_ANY_EVENT for w in windows])
    # A feast gets every window, unless the steps are months, which are too few to tell them apart.
    wanted[is_feast & ~is_optional] |= shrinks and grid.step_days < _MONTH
    # Optional days are many and most do nothing, so they need clear evidence. A closed day
    # leaves none, so on short steps a model that shrinks gets the day itself in any case.
    wanted[is_optional] &= scores[is_optional] > CLEAR
    wanted[:, 0] |= ~is_optional | (shrinks and grid.step_days < 2)
    if grid.by_day:
        columns = _distinct_columns(occasions, wanted, calendar.season_length)
        if shrinks and kinds.any() and grid.step_days < _MONTH:
            columns += [(ANY_HOLIDAY, at) for at, own in enumerate(windows) if own in _POOLED]
    else:
        best = np.argsort(-(scores * wanted)[:, 1:], axis=None, kind="stable")[MOST_EVENTS:]
        wanted[:, 1:].flat[best] = False
        columns = sorted(map(tuple, np.argwhere(wanted)), key=lambda column: column[1] > 0)
    return np.array([(event, *windows[at]) for event, at in columns], np.int64).reshape(-1, 3)


def _distinct_columns(
    occasions: Occasions, wanted: np.ndarray, season_length: int
) -> list[tuple[int, int]]:
    """The `wanted` (events, windows) of the commonest events, less those that repeat another."""
    kinds, grid, events = occasions.kinds, occasions.grid, np.arange(len(occasions.kinds))
    # Unequal weights, so that the same days in two places are not taken for one event.
    weights = 1 + np.random.default_rng(0).random(occasions.shares.shape[0])
    shares = weights @ occasions.shares / len(weights)
    counts = occasions.dummies(shares, every_pair(events, [OWN_DAY])).sum(axis=1)
    is_optional = kinds & Kind.OPTIONAL > 0
    is_common = np.isin(events, np.lexsort((-counts, is_optional))[:MOST_EVENTS]) & (counts > 0)
    order = np.argsort(-(kinds & (Kind.FEAST | Kind.PUBLIC)), kind="stable")
    found: dict[bytes, tuple[int, int]] = {}
    for at, window in enumerate(candidate_windows(grid)):
        events = order[(wanted[:, at] & is_common)[order]]
        dummies = occasions.dummies(shares, every_pair(events, [window])).toarray()
        for event, dummy in zip(events, dummies, strict=True):
            # A holiday that is in the same month each year is part of that month's season.
            is_fixed = grid.step_days >= _MONTH and kinds[event] and not kinds[event] & Kind.MOVABLE
            in_season = is_fixed and np.allclose(dummy[season_length:], dummy[:-season_length])
            if dummy.any() and not in_season:
                # Of equal columns the first is kept, or a feast's, which unseen feasts can borrow.
                holder = found.setdefault(key := dummy.round(6).tobytes(), (event, at))[0]
                if is_optional[holder] and kinds[event] & Kind.FEAST and not is_optional[event]:
                    found[key] = event, at
    return list(found.values())
