"""A later file's rows that would move the end of the history: mistyped dates, and their undoing."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..core.limits import MOST_DATES
from ..frames.columns import as_frame
from ..frames.sales.cutoff import length_after_nulls, refuse_rows_far_ahead
from ..frames.sales.rows import Sales
from .known_series import locate


def refuse_far_ahead(
    sales: Sales, rows: pd.DataFrame, period_of: Callable[[pd.Series], Any], source: str
) -> None:
    """Before rows are summed by period, after which `update` could no longer show the wrong one."""
    if not len(rows):
        return
    time = sales.names.time
    positions = locate(sales, rows.assign(**{time: period_of(rows[time])}), source, None)[1]
    if sales.timeline.length < (length := positions.max() + 1) <= MOST_DATES:
        frame, timeline = as_frame(rows[positions >= 0], source), sales.timeline.until(int(length))
        refuse_rows_far_ahead(frame, source, timeline, positions[positions >= 0], sales.history)


def rows_taken_back(sales: Sales, nulls: pd.DataFrame, source: str) -> np.ndarray:
    """Which of a file's last rows, those without amounts, undo rows that lie beyond a gap.

    The others only bring covariates, and must not erase the sales of their dates.
    """
    last = sales.timeline.times(sales.timeline.length - 1, sales.timeline.length)[0]
    held = np.asarray(nulls[sales.names.time] <= last) if len(nulls) else np.zeros(0, bool)
    if not held.any():
        return held
    series, positions = locate(sales, nulls[held], source, None)
    known, history = (series >= 0) & (positions >= 0), sales.history.copy()
    history[series[known], positions[known]] = np.nan
    held[held] = positions >= length_after_nulls(sales.timeline, history, sales.history)
    return held
