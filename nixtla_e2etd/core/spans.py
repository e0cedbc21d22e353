"""The stretches of time over which the bottom-up model looks back and ahead."""

from typing import NamedTuple

import numpy as np

from .dates import Dates

# (span, reach) for weeks, months and quarters: what a planner calls recent, and the usual horizon.
_BY_SEASON = {52: (4, 13), 26: (3, 8), 12: (6, 12), 13: (6, 13), 4: (3, 8)}
_SHORTEST_SPAN, _LONGEST_SPAN, _SPANS_AHEAD = 3, 7, 4  # for the rest, as for days: a week, and four
_WEEKS_IN_YEAR = 52
_FEWEST_HORIZONS = 4  # in the history, so that there are origins to learn from
_MOST_ORIGINS, _FEWEST_ORIGINS = 12, 3
_HORIZONS_HELD_OUT = 6
_MOST_REPLAYED_VALUES = 150_000  # about a second of work


class Spans(NamedTuple):
    """In steps.

    Attributes:
        season: The cycle that gets an index.
        span: A short stretch; levels are means over multiples of it.
        year: A longer cycle whose last rounds are features; 0 if there is none.
        reach: The longest lead that is learned. Later ones count as this one.
        week: If `season` is the day and the history shows a week, its length; otherwise 0.
    """

    season: int
    span: int
    year: int
    reach: int
    week: int = 0


def choose_spans(dates: Dates, season: int) -> Spans:
    """For a history on these `dates`."""
    if dates.week_length and dates.season_length:
        season, year = dates.season_length, dates.full_season(dates.season_length)
        span = reach = year
    else:
        season = dates.item_season(season)
        span = int(np.clip(season, _SHORTEST_SPAN, _LONGEST_SPAN))
        span, reach = _BY_SEASON.get(season, (span, _SPANS_AHEAD * span))
        is_week = season > 1 and dates.step_days is not None and dates.step_days < 3
        year = _WEEKS_IN_YEAR * season if is_week else season
        year = year if season > 1 else dates.year_length()
    reach = max(1, min(reach, len(dates) // _FEWEST_HORIZONS))
    return Spans(season, span, year, reach, year if year == dates.week_length else 0)


def trial_origins(length: int, reach: int, n_series: int) -> np.ndarray:
    """Where forecasts are replayed. The trial model learns from the dates before the first."""
    first = length - min(_HORIZONS_HELD_OUT * reach, length // _FEWEST_HORIZONS)
    count = np.clip(_MOST_REPLAYED_VALUES // (n_series * reach), _FEWEST_ORIGINS, _MOST_ORIGINS)
    return np.unique(np.linspace(first, length - (reach + 1) // 2, count).astype(np.int64))
