"""`upper_df` and `first_sales`: what is known of the time before the bottom rows begin."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.notices import listing
from ...history.early import EarlyHistory
from ..calendars.timeline import read_times, refuse_stray_times
from ..columns import Frame, as_frame, numbers
from .rows import Sales, add_up, without_returns


@dataclass(frozen=True)
class UpperRows:
    """The rows of `upper_df` before `df`, with each one's group and position in `history`."""

    frame: Frame
    group: np.ndarray
    position: np.ndarray
    history: EarlyHistory


def read_upper_rows(upper_df: Any, sales: Sales) -> UpperRows | None:
    if upper_df is None:
        return None
    names = sales.names
    frame = as_frame(upper_df, "upper_df", [names.time, names.target])
    rows = sales.match(frame, "upper_df")
    keys = [column for column in sales.keys if column in frame.columns]
    if (rows.group < 0).any():
        raise ValueError(
            "`upper_df` must have the key columns of the lowest upper level, with values that `df` "
            "has. These rows match no "
            f"series:\n{frame[np.flatnonzero(rows.group < 0)[:5]].to_native()}"
        )
    example = np.unique(rows.group_of_series, return_index=True)[1]
    ids = np.array(
        ["/".join(sales.keys[k].names[sales.keys[k].codes[i]] for k in keys) for i in example],
        object,
    )
    absent = np.bincount(rows.group, minlength=rows.n_groups) == 0
    absent &= np.bincount(rows.group_of_series, sales.assortment.start <= 0) > 0
    if absent.any():
        raise ValueError(
            f"`upper_df` has no rows for {listing(ids[absent])}. Add them, if only as zeros."
        )
    codes, times = read_times(frame, names.time, "upper_df")
    positions = sales.timeline.positions(times, "upper_df")
    refuse_stray_times(times, positions, "upper_df")
    position = positions[codes]
    first, last = min(int(position.min()), 0), int(position.max())
    if last < -1:
        raise ValueError(
            f"`upper_df` ends at {times.max()}, but `df` begins at {sales.timeline.start[0]}. "
            "Extend it to close the gap."
        )
    shape = (rows.n_groups, max(last + 1, 0) - first)
    values = add_up(
        rows.group, position - first, numbers(frame, names.target, "upper_df"), shape, "upper_df"
    )
    values = without_returns(values, ids)
    early, overlap = values[:, :-first], values[:, -first:][:, : sales.timeline.length]
    before = np.flatnonzero(position < 0)
    history = EarlyHistory(rows.group_of_series, early, overlap)
    return UpperRows(frame[before], rows.group[before], position[before] - first, history)


def read_first_sales(first_sales: Any, sales: Sales) -> np.ndarray:
    """The position of each bottom series' first sale, or infinity where none is given."""
    frame = as_frame(first_sales, "first_sales", [sales.names.time])
    rows = sales.match(frame, "first_sales")
    codes, times = read_times(frame, sales.names.time, "first_sales")
    first = np.full(rows.n_groups + 1, np.inf)  # the last place takes rows that match no series
    np.minimum.at(first, rows.group, sales.timeline.positions(times, "first_sales")[codes])
    return first[rows.group_of_series]
