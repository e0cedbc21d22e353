"""One frame of `X_df` on the steps: a table by the step, a daily calendar or a list of events."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.errors import InputTypeError
from ...hierarchy.covariate import Covariate
from ..calendars.days import Days
from ..calendars.step import days_and_rest
from ..calendars.timeline import Timeline
from ..columns import Frame
from ..sales.rows import RowGroups
from .in_rows import Categories, categories_of, covariate_values, scatter

ALL_DAYS = 1 - 1e-9  # of a step, as a sum of their shares
_FEWEST_ORDINARY = 0.1  # of the dates; a table that leaves out fewer has holes, and is no list


@dataclass(frozen=True)
class CovariateTable:
    """One frame of `X_df`.

    Attributes:
        frame: It.
        rows: Each row's group of bottom series.
        position: Each row's step; None for a daily calendar, whose dates are not steps.
        day: Each row's day, counted from 1970, if all are dates without a time.
        lists_events: Whether it has rows only where something happens.
        flags: Its numeric covariates that hold nothing but 0, 1 and nulls.
    """

    frame: Frame
    rows: RowGroups
    position: np.ndarray | None
    day: np.ndarray | None
    lists_events: bool
    flags: frozenset[str]

    def for_rows(self, frame: Frame, rows: RowGroups, codes: np.ndarray) -> "CovariateTable":
        """For the rows of `frame`, each with the time of the row here that its code gives."""
        position, day = (None if own is None else own[codes] for own in (self.position, self.day))
        return replace(self, frame=frame, rows=rows, position=position, day=day)

    def may_omit_dates(self, past: Mapping[str, Covariate | None]) -> bool:
        """Whether a date without a row means "no event" for each of its covariates."""
        return all(
            own is not None and _no_event(self, name, own.categories, own) is not None
            for name, own in past.items()
            if name in self.frame.columns
        )


def locate_times(
    frame: Frame,
    rows: RowGroups,
    times: pd.Index,
    counts: np.ndarray,
    names: list[str],
    timeline: Timeline,
) -> CovariateTable:
    """A table with a position and a day for each of its distinct `times`, not yet for each row.

    `counts` are its rows of known series at each time, and `names` the covariates that it holds.
    `frame` need only have a row with each kind of values.
    """
    flags = frozenset(
        name
        for name in names
        if categories_of([frame], name) is None and _is_flag(covariate_values(frame, name, "X_df"))
    )
    days, only_events = _as_days(times, timeline), _has_only_events(frame, names)
    steps = None
    if days is None or (timeline.step_days or 1) >= 1:
        try:
            steps = timeline.positions(times, "X_df", skip_closed=True)
        except (ValueError, InputTypeError):
            # Weekly rows on another weekday are a mistake, and no calendar.
            if days is None or not (only_events or (np.diff(np.sort(days)) == 1).any()):
                raise
    if only_events:  # but a label on every date, such as the weather, is no list
        if steps is not None:
            past, room = (steps >= 0) & (steps < timeline.length), timeline.length
        else:
            history = Days.of_steps(timeline, 0, timeline.length)
            counted = np.unique(history.steps.nonzero()[0]) + history.first
            past, room = np.isin(np.asarray(days), counted), len(counted)
        only_events = bool(counts[past].sum() <= (1 - _FEWEST_ORDINARY) * room * rows.n_groups)
    return CovariateTable(frame, rows, steps, days, only_events, flags)


def _as_days(times: pd.Index, timeline: Timeline) -> np.ndarray | None:
    if timeline.step_days is None or not isinstance(times, pd.DatetimeIndex):
        return None
    if times.tz is not None and getattr(timeline.start, "tz", None) is not None:
        times = times.tz_convert(timeline.start.tz)
    days, rest = days_and_rest(times)
    return None if rest.any() else days.astype(np.int64)


def _has_only_events(frame: Frame, names: list[str]) -> bool:
    """Whether each row has a label or a flag that is on."""
    happens = np.zeros(len(frame), bool)
    for name in names:
        categories = categories_of([frame], name)
        if categories is not None:
            happens |= ~np.isnan(covariate_values(frame, name, "X_df", categories))
        elif _is_flag(values := covariate_values(frame, name, "X_df")):
            happens |= values == 1
    return bool(happens.all())


def _is_flag(values: np.ndarray) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def value_kinds(values: np.ndarray) -> np.ndarray:
    """Codes from 0 to 5, for all that decides whether numbers are flags and what a gap means."""
    above = values >= 0, values > 0, values >= 1, values > 1
    return sum(above, (~np.isnan(values)).astype(np.int8))


def read_column(
    table: CovariateTable,
    column: str,
    timeline: Timeline,
    first: int,
    stop: int,
    categories: Categories,
    past: Covariate | None,
    was_daily: bool,
) -> tuple[Covariate, np.ndarray] | None:
    """The covariate, and the part of each (group, step) that lacks a row; None if rows disagree."""
    values = covariate_values(table.frame, column, "X_df", categories)
    no_event = _no_event(table, column, categories, past)
    is_list, is_text = no_event is not None, categories is not None
    by_day = table.position is None or bool(past and past.days) or (was_daily and is_list)
    read = None if by_day else _by_step(table, values, first, stop, categories)
    names_two_events = read is None and is_list and is_text and table.day is not None
    if by_day or names_two_events:
        if table.day is None:
            raise ValueError(
                f"The history of {column!r} was given by the day, so `X_df` must give dates "
                "without a time."
            )
        read = _by_day(table, values, Days.of_steps(timeline, first, stop), categories, no_event)
        flagged_steps = past and not (is_text or was_daily) and _is_flag(past.values)
        if read and flagged_steps and column in table.flags:  # as then: whether a step has any
            np.ceil(read[0].values, out=read[0].values)
    if read and is_list:
        covariate, lacking = read
        covariate.values[lacking > ALL_DAYS] = no_event
        return covariate, np.zeros_like(lacking)
    return read


def _no_event(
    table: CovariateTable, column: str, categories: Categories, past: Covariate | None
) -> float | None:
    """What the dates stand for that the table leaves out; None if it may leave out none."""
    if not table.lists_events or (categories is None and column not in table.flags):
        return None
    if past is None or past.days is not None:
        return 0.0 if categories is None else np.nan
    unknown = np.isnan(past.values)
    if categories is not None:
        return np.nan if unknown.mean() >= _FEWEST_ORDINARY else None
    if ((past.values < 0) | (past.values > 1)).any():
        return None
    return 0.0 if (past.values < 1).any() else np.nan if unknown.any() else None


def _by_step(
    table: CovariateTable, values: np.ndarray, first: int, stop: int, categories: Categories
) -> tuple[Covariate, np.ndarray] | None:
    assert table.position is not None
    found = _scatter_rows(table.rows, table.position - first, values, stop - first)
    return found and (Covariate(table.rows.group_of_series, found[0], categories), found[1])


def _by_day(
    table: CovariateTable,
    values: np.ndarray,
    days: Days,
    categories: Categories,
    no_event: float | None,
) -> tuple[Covariate, np.ndarray] | None:
    """A step gets the events of its days, or the mean of their numbers."""
    assert table.day is not None
    rows, is_text = table.rows, categories is not None
    found = _scatter_rows(
        rows, table.day - days.first, np.zeros_like(values) if is_text else values, len(days)
    )
    if found is None:
        return None
    by_day, absent = found
    if categories is not None:
        named = (rows.group >= 0) & ~np.isnan(values)
        occasions = rows.group[named], values[named], table.day[named]
        covariate = days.events(rows.group_of_series, occasions, categories)
    else:
        if no_event is not None:
            by_day[absent] = no_event
        total, count = np.nan_to_num(by_day) @ days.steps, ~np.isnan(by_day) @ days.steps
        means = total / np.where(count > 0, count, np.nan)
        covariate = Covariate(rows.group_of_series, means.astype(np.float32))
    return covariate, absent @ days.steps / days.steps.sum(axis=0)


def _scatter_rows(
    rows: RowGroups, position: np.ndarray, values: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray] | None:
    wanted = (rows.group >= 0) & (position >= 0) & (position < length)
    group, position, shape = rows.group[wanted], position[wanted], (rows.n_groups, length)
    matrix, absent = scatter(group, position, values[wanted], shape), np.ones(shape, bool)
    absent[group, position] = False
    return None if matrix is None else (matrix, absent)
