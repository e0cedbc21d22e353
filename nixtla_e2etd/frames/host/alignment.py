"""The times of `Y_df` and `Y_hat_df` on one calendar, so that an absent date shifts no season."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.dates import Dates
from ...core.limits import check_history_size
from ..calendars.inference import infer_coded, infer_step
from ..calendars.step import Step

_FEWEST_TO_SHOW_A_STEP = 8  # a week could still hide a closed weekday
_MOST_STEPS_PER_TIME = 20  # a shop open two hours a day passes; irregular timestamps do not


class Alignment(NamedTuple):
    """A history with columns for its absent dates, and the steps ahead.

    Attributes:
        history: The columns' dates.
        future: Those of the forecasts.
        columns: The column of each time that has rows.
    """

    history: Dates
    future: Dates
    columns: np.ndarray

    @classmethod
    def counted(cls, n_dates: int, h: int) -> "Alignment":
        """For steps that follow one another, as far as is known."""
        return cls(
            Dates.counted(0, n_dates), Dates.counted(n_dates, n_dates + h), np.arange(n_dates)
        )


def align(past: pd.Index, ahead: pd.Index, n_series: int, fill_within: bool) -> Alignment:
    """Place two runs of ascending times.

    A date that the history lacks gets a column, unless its step of the season is always absent,
    as a closed weekday is. Without `fill_within`, only dates after the history get one.
    """
    step = _step_of(past)
    if step is None:
        return Alignment.counted(len(past), len(ahead))
    start = past[:1]
    seen = step.locate(start, past)[0]
    if seen[-1] >= _MOST_STEPS_PER_TIME * len(past):
        return Alignment.counted(len(past), len(ahead))
    zone = getattr(past, "tz", None)
    wanted, stray = step.locate(start, ahead if zone is None else ahead.tz_convert(zone))
    if stray.any():  # as when weeks that were dated by Monday are forecast by Sunday
        wanted = seen[-1] + 1 + np.arange(len(ahead))
    check_history_size(n_series, int(wanted[0]), "Y_df")
    grid, future = step.dates(start, np.arange(wanted[0])), step.dates(start, wanted)
    if len(grid) == len(past) and grid.week_length is None and _are_consecutive(grid, future):
        return Alignment.counted(len(past), len(ahead))  # as through `hierarchicalforecast`
    phase = grid.positions % _cycle_of_closures(grid)
    kept = np.isin(phase, phase[seen])
    if not fill_within:
        kept[: seen[-1]] = False
        kept[seen] = True
        grid = replace(grid, season_length=None)
    return Alignment(grid[np.flatnonzero(kept)], future, np.cumsum(kept)[seen] - 1)


def _step_of(times: pd.Index) -> Step | None:
    if len(times) < _FEWEST_TO_SHOW_A_STEP or not times.is_unique:
        return None
    if isinstance(times, pd.DatetimeIndex):
        return infer_step(times, week_masks=False)
    try:
        return infer_coded(times, None, week_masks=False) or infer_step(times, week_masks=False)
    except ValueError:  # weeks of an unknown calendar, which can only be taken in order
        return None


def _are_consecutive(history: Dates, future: Dates) -> bool:
    return bool((np.diff(np.r_[history.positions, future.positions]) == 1).all())


def _cycle_of_closures(dates: Dates) -> int:
    return dates.full_season(dates.season_length or 1)
