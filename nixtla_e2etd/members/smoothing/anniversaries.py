"""The same time in other years: by its date, by Easter, or by its weekday in the month."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ...drivers.events.feasts import days_after_easter

_YEARS = 6  # older habits say little
_EASTER_CYCLE = (-48, 60)  # days: from the Monday of carnival to Corpus Christi

Rule = Callable[[pd.DatetimeIndex, int], pd.DatetimeIndex]


def _same_date(times: pd.DatetimeIndex, years: int) -> pd.DatetimeIndex:
    return times + pd.DateOffset(years=years)


def _by_easter(times: pd.DatetimeIndex, years: int) -> pd.DatetimeIndex:
    after, same = days_after_easter(times), _same_date(times, years)
    moved = same + pd.to_timedelta(after - days_after_easter(same), "D")
    return moved.where((after >= _EASTER_CYCLE[0]) & (after <= _EASTER_CYCLE[1]))


def _nth_weekday(times: pd.DatetimeIndex, years: int) -> pd.DatetimeIndex:
    """Such as the fourth Thursday of November."""
    same = _same_date(times, years)
    week_start = same - pd.to_timedelta(same.day - 1 - (times.day - 1) // 7 * 7, "D")
    moved = week_start + pd.to_timedelta((times.day_of_week - week_start.day_of_week) % 7, "D")
    return _unambiguous(times, moved.where(moved.month == times.month))


def _last_weekday(times: pd.DatetimeIndex, years: int) -> pd.DatetimeIndex:
    """Such as the last Monday of May."""
    same = _same_date(times, years)
    end = same + pd.to_timedelta(same.days_in_month - same.day, "D")
    moved = end - pd.to_timedelta((end.day_of_week - times.day_of_week) % 7, "D")
    return _unambiguous(times, moved.where(times.days_in_month - times.day < 7))


def _unambiguous(times: pd.DatetimeIndex, moved: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """A fourth Thursday that was also the last says nothing of a month that has five."""

    def is_both(days: pd.DatetimeIndex) -> np.ndarray:
        return np.asarray((days.day <= 28) & (days.days_in_month - days.day < 7))

    return moved.where(is_both(times) | ~is_both(moved))


BY_DATE: Sequence[Rule] = (_same_date,)
BY_ANY_RULE: Sequence[Rule] = (_same_date, _by_easter, _nth_weekday, _last_weekday)


def anniversaries(
    times: pd.Index, history: pd.Index, rules: Sequence[Rule] = BY_DATE
) -> np.ndarray:
    """(rules, times, years): the positions in `history` of the same time; -1 if it has none."""
    if not isinstance(history, pd.DatetimeIndex) or len(history) < 2:
        return np.empty((1, len(times), 0), np.int64)
    times, history = times.tz_localize(None), history.tz_localize(None)
    distinct = np.flatnonzero(~history.duplicated("last"))  # a skipped tick has the next one's time
    distinct = distinct[history[distinct].argsort()]
    history = history[distinct]
    half_step = (history[1:] - history[:-1]).median() / 2
    shifts = range(
        max(-_YEARS, history[0].year - times[-1].year - 1),
        min(_YEARS, history[-1].year - times[0].year + 1) + 1,
    )
    places = np.full((len(rules), len(times), len(shifts)), -1)
    for rule, own in zip(rules, places, strict=True):
        for column, years in enumerate(shifts):
            shifted = rule(times, years)
            exists = shifted.notna()
            own[exists, column] = history.get_indexer(
                shifted[exists], "nearest", tolerance=half_step
            )
    return np.where(places < 0, -1, distinct[places])
