"""A planner's rows: each names a series, and a stretch from "start" through "end"."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.errors import InputTypeError
from ...core.notices import listing, notify
from ...history.sums import SoldSince
from ..calendars.timeline import Timeline
from ..columns import Frame, as_text, refuse_named_rows
from ..ids import find_ids
from ..sales.assortment import given_values
from ..sales.rows import Sales

Sold = Callable[[int], SoldSince]  # the bottom series' sales from a position up to the cutoff
_HAIR = 1e-6  # of a step
_LEAST_COVERED = 0.75  # of its steps, by a stretch whose total is to stand for theirs


def _texts(frame: Frame, column: str) -> np.ndarray:
    codes, values = given_values(frame[column])
    return np.array([*as_text(values), ""], object)[codes]


def named_series(frame: Frame, sales: Sales, name: str) -> np.ndarray:
    """Each row's row of S: by its id, or else by the key columns that it fills."""
    hierarchy, id_col = sales.hierarchy, sales.names.id
    keys = [key for key in sales.keys if key in frame.columns]
    if id_col not in frame.columns and not keys:
        raise ValueError(
            f"`{name}` needs the column {id_col!r}, or the keys {list(sales.keys)}; it has "
            f"{listing(frame.columns)}."
        )
    texts = [_texts(frame, column) for column in ([id_col] if id_col in frame.columns else keys)]
    if len(texts) == len(sales.keys) and id_col not in frame.columns and all(map(np.all, texts)):
        found = sales.match(frame, name)
        rows = np.r_[hierarchy.bottom[np.argsort(found.group_of_series)], -1][found.group]
    else:
        rows = find_ids(
            hierarchy.ids, ["/".join(filter(None, own)) for own in zip(*texts, strict=True)]
        )
    problem = f"name series that the hierarchy lacks. Its ids look like {listing(hierarchy.ids)}"
    refuse_named_rows(frame, name, rows < 0, problem)
    return rows


def covered_by(frame: Frame, column: str, timeline: Timeline, name: str) -> np.ndarray:
    """(2, rows), as `Timeline.covered`; NaN if the column is blank or absent."""
    found = np.full((2, len(frame)), np.nan)
    if column not in frame.columns:
        return found
    dated = np.flatnonzero(given_values(frame[column])[0] >= 0)
    try:
        found[:, dated] = timeline.covered(frame[column][dated], name)
    except (InputTypeError, ValueError):
        for row in dated[:, None]:  # to show the first row at fault
            try:
                timeline.covered(frame[column][row], name)
            except (InputTypeError, ValueError) as error:
                raise type(error)(f"{error}\n{frame[row].to_native()}") from None
        raise
    return found


def refuse_reversed(frame: Frame, name: str, start: np.ndarray, end: np.ndarray) -> None:
    """`start` and `end` are as `covered_by` gives them."""
    in_no_step = (start[0] == start[1]) & (end[0] == end[1])  # as a weekend among business days
    is_reversed = (end[1] < start[0]) | ((end[1] == start[0]) & ~in_no_step)
    refuse_named_rows(frame, name, is_reversed, "end before their start")


class Stretches(NamedTuple):
    """For each row of a frame.

    Attributes:
        rows: Its row of S.
        begin: In steps from the first date of the history. It may lie within a step.
        end: The same.
        labels: Its series and dates, for messages.
    """

    rows: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    labels: np.ndarray


def read_stretches(frame: Frame, sales: Sales, name: str) -> Stretches:
    """A row without an end lasts for its start. The time column may stand in for that."""
    column = "start" if "start" in frame.columns else sales.names.time
    if column not in frame.columns:
        raise ValueError(f"`{name}` lacks the column 'start'; it has {listing(frame.columns)}.")
    rows = named_series(frame, sales, name)
    start, end = (covered_by(frame, own, sales.timeline, name) for own in (column, "end"))
    refuse_named_rows(frame, name, np.isnan(start[0]), "have no start")
    refuse_reversed(frame, name, start, end)
    first = _texts(frame, column)
    last = _texts(frame, "end") if "end" in frame.columns else first
    labels = [
        f"'{series}' " + (f"from {one} to {other}" if other not in ("", one) else f"on {one}")
        for series, one, other in zip(sales.hierarchy.ids[rows], first, last, strict=True)
    ]
    shown = np.array([label.replace(" 00:00:00", "") for label in labels], object)
    return Stretches(rows, start[0], np.where(np.isnan(end[1]), start[1], end[1]), shown)


def steps_of_totals(
    frame: Frame, name: str, stretches: Stretches, is_total: np.ndarray, timeline: Timeline
) -> tuple[np.ndarray, np.ndarray]:
    """The first position and the one after the last. As in a `period`, a step goes by its date."""
    bounds = np.array([stretches.begin, stretches.end])
    is_dated_by_end = timeline.has_dates and timeline.extents(0, 1)[0][0] < timeline.times(0, 1)[0]
    steps = np.floor(bounds + _HAIR) if is_dated_by_end else np.ceil(bounds - _HAIR)
    days, count = bounds[1] - bounds[0], steps[1] - steps[0]
    problem = (
        f"give a total for a stretch that steps of {str(timeline.step)!r} cannot make up. Let it "
        "begin and end with a step"
    )
    is_apart = np.minimum(days, count) <= _LEAST_COVERED * np.maximum(days, count)
    refuse_named_rows(frame, name, is_total & is_apart, problem)
    refuse_named_rows(frame, name, is_total & (steps[0] < 0), "begin before the history does")
    if (moved := is_total & (np.abs(steps - bounds) > _HAIR).any(axis=0)).any():
        notify(
            f"In `{name}`, {listing(stretches.labels[moved])} begin or end within a step of "
            f"{str(timeline.step)!r}. Each total is for the steps whose dates lie in its stretch."
        )
    return steps[0].astype(np.int64), steps[1].astype(np.int64)


def sold_within(
    sales: Sales, rows: np.ndarray, first: np.ndarray, length: int, sold: Sold
) -> np.ndarray:
    """What each row of S has sold from its `first` position, if that is before `length`."""
    so_far = np.zeros(len(rows))
    for position in np.unique(first[first < length]).tolist():
        own = first == position
        so_far[own] = sales.hierarchy.S[rows[own]] @ sold(position)[0]
    return so_far
