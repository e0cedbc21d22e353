"""All event columns of the selected series, over the history and over a horizon."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.dates import LONGEST_HISTORY, MOST_STEPS_KEPT, Dates
from ...core.notices import listing, notify
from ...hierarchy.covariate import HOLIDAYS, Covariate
from ...hierarchy.selection import Selection
from ..calendar import Calendar
from ..columns import Columns, DriverKind
from ..table import EventRoles, Role
from .borrowing import Borrowed, borrow, side_by_side
from .feasts import can_have_feasts, choose_feasts, feast_dummies, feast_name
from .long_windows import long_windows
from .occasions import ANY_HOLIDAY, Grid, Occasions, every_pair
from .screening import WEAK, Residuals, choose_columns, choose_reading
from .sources import Runs, by_day, by_step

WHOLE_SERIES = 0.99  # a dummy above this marks an event of about all of a series' members
_DAYS_OF_HOLIDAYS = 420  # hold each holiday once, with its lead-up, however far Easter moves
_BY_STEP = "<by step>"  # the one source for all covariates that are not given by the day
_FEAST_PRIOR = 0.2  # as `Columns.prior`: less than an event's, since nobody named the day


def steps_of_holidays(calendar: Calendar) -> int:
    """How much history a model must read so as to meet every holiday."""
    return min(round(_DAYS_OF_HOLIDAYS / (calendar.step_days or 1)), MOST_STEPS_KEPT)


@dataclass(frozen=True)
class _Block:
    """The columns from one source.

    Attributes:
        columns: As from `every_pair`.
        seen: (series, events) whether the series had the event when it was fitted.
        reading: Which end of a period its date is; see `EventDays.edges`.
    """

    occasions: Occasions
    columns: np.ndarray
    seen: np.ndarray
    reading: int = 0

    def dummies(self, series: int) -> np.ndarray:
        own, pooled = self.occasions, self.columns[:, 0] == ANY_HOLIDAY
        dummies = own.dummies(own.of_series(series), self.columns).toarray()
        if own.grid.step_days < 2:  # two holidays on one day are one day off
            dummies[pooled] = dummies[pooled].clip(max=1)
        return dummies.T


class Events:
    """The dummies of events. Each is the share of a series' bottom series that have the event.

    Args:
        past: The categorical covariates, each on the runs of steps that make up the history. One
            that is given by the day has one run, whose `days` count from the history's start.
        selection: The series.
        history: Their values, (series, dates).
        dates: Those dates.
        calendar: The season and the length of a step.
        least_score: The evidence that a window before or after an event needs to get a column.
        feasts_from: The step from which on to look for events that nobody named, if at all.

    Attributes:
        names: What each column marks, as in "Christmas Day -1".
        covariates: The covariate that each came from.
        kinds: Each one's `DriverKind`.
        roles: What each says of closures.
    """

    def __init__(
        self,
        past: Runs,
        selection: Selection,
        history: np.ndarray,
        dates: Dates,
        calendar: Calendar,
        least_score: float,
        feasts_from: int | None,
    ) -> None:
        self.selection, self.calendar, self.length = selection, calendar, len(dates)
        self.blocks: dict[str, _Block] = {}
        self.dated = [name for name, runs in past.items() if runs[0].days]
        self.by_step = [name for name in past if name not in self.dated]
        if past:
            residuals = Residuals.of(history, calendar)
            first_read = self.length - max(LONGEST_HISTORY, steps_of_holidays(calendar))
            first_sales = (history > 0).argmax(axis=1).clip(first_read)
            for source in [_BY_STEP] * bool(self.by_step) + self.dated:
                readings = self._readings(source, past, dates, 0)
                own = readings[reading := choose_reading(readings, residuals)]
                columns = choose_columns(own, residuals, calendar, least_score)
                if least_score == WEAK:
                    more = long_windows(own, columns, history, residuals.series, first_read)
                    columns = np.r_[columns, more]
                seen = own.seen(first_sales * own.grid.by_day)
                self.blocks[source] = _Block(own, columns, seen, reading)
        self.names: list[str] = []
        self.covariates: list[str] = []
        roles = []
        for source, block in self.blocks.items():
            for event, first, last in block.columns.tolist():
                covariate, name = _name(source, block, event, past)
                self.names.append(name + _days(first, last))
                self.covariates.append(covariate)
                role = Role.ANY_HOLIDAY if event == ANY_HOLIDAY else Role.OWN_DAY
                roles.append(role if source in self.dated and first == last == 0 else Role.OTHER)
        self.roles = EventRoles(np.array(roles, np.int64), by_day=bool(self.dated))
        is_holiday = [name == HOLIDAYS for name in self.covariates]
        self.kinds = np.where(is_holiday, DriverKind.HOLIDAY, DriverKind.EVENT)
        self.found, self.is_unnamed = every_pair([], []), np.zeros(0, bool)
        if feasts_from is not None and can_have_feasts(calendar):
            self._find_feasts(history[:, feasts_from:], dates.times[feasts_from:])

    def _readings(self, source: str, runs: Runs, dates: Dates, first: int) -> list[Occasions]:
        """A source's occasions on `dates`, which begin at position `first`."""
        step_days, length = self.calendar.step_days or 1, len(dates)
        if source != _BY_STEP:
            return by_day(source, runs[source][0], self.selection, length, step_days)
        grid = Grid(first, np.arange(length + 1.0), length, step_days, by_day=False)
        known = self.blocks[source].occasions.event_of if source in self.blocks else {}
        return [by_step({name: runs[name] for name in self.by_step}, self.selection, grid, known)]

    def _find_feasts(self, recent: np.ndarray, times: pd.Index) -> None:
        """A feast needs no column if a named event has the same days."""
        residuals = Residuals.of(recent, self.calendar)
        self.found = choose_feasts(times, residuals, self.calendar)
        flags = self.past_dummies(residuals.series[0])[-len(times) :] > WHOLE_SERIES
        named = {(flag * 1.0).tobytes() for flag in flags.T if flag.any()}
        dummies = feast_dummies(self.found, times, self.calendar)
        self.is_unnamed = np.array([own.tobytes() not in named for own in dummies.T], bool)

    def feasts(self, times: pd.Index) -> Columns:
        """The columns of the feasts that were found, at any `times`. All series share them."""
        names = [feast_name(event) + _days(first, last) for event, first, last in self.found]
        dummies = feast_dummies(self.found, times, self.calendar)
        columns = Columns.of(dummies, names, DriverKind.HOLIDAY, _FEAST_PRIOR, rare=True)
        return columns.keeping(self.is_unnamed)

    def _blocks_on(self, runs: Runs, dates: Dates, first: int) -> dict[str, _Block]:
        return {
            source: replace(own, occasions=self._readings(source, runs, dates, first)[own.reading])
            for source, own in self.blocks.items()
        }

    def advanced(self, past: Runs, selection: Selection, dates: Dates) -> "Events":
        """The same columns, on a longer or corrected history."""
        events = copy(self)
        events.selection, events.length = selection, len(dates)
        events.blocks = events._blocks_on(past, dates, 0)
        return events

    def past_dummies(self, series: int) -> np.ndarray:
        """(dates, columns) of the named events."""
        return _dummies(self.blocks, series, self.length)

    def future(
        self, dates: Dates, covariates: Mapping[str, Covariate], beyond: Runs
    ) -> "FutureEvents":
        """On the `dates` that follow the history, which also feel the events `beyond` them."""
        runs = {name: [own, *beyond.get(name, [])] for name, own in covariates.items()}
        blocks = self._blocks_on(runs, dates, self.length)
        for source, block in blocks.items():
            own = block.occasions.after(self.blocks[source].occasions)
            seen = np.pad(block.seen, ((0, 0), (0, len(own.kinds) - block.seen.shape[1])))
            blocks[source] = replace(block, occasions=own, seen=seen)
        for name in (*self.by_step, *self.dated):
            if name != HOLIDAYS:  # a user's name may be a misspelling
                _report_unseen(
                    name, covariates[name], blocks[name if name in self.dated else _BY_STEP]
                )
        return FutureEvents(blocks, len(dates))


@dataclass(frozen=True)
class FutureEvents:
    """The columns of `Events` on the `h` steps that follow the history."""

    blocks: dict[str, _Block]
    h: int

    def dummies(self, series: int) -> np.ndarray:
        """(steps, columns) of the events that the history has."""
        return _dummies(self.blocks, series, self.h)

    def borrowed(self, series: int) -> Borrowed:
        """What the other events add to them."""
        parts = []
        for source, block in self.blocks.items():
            # An event that is given by the step is new only if no series has had it.
            known = block.seen.sum(axis=0) > 0 if source == _BY_STEP else block.seen[series]
            parts.append(borrow(block.occasions, series, block.columns, block.seen[series], ~known))
        return side_by_side(parts, self.h)


def _report_unseen(name: str, covariate: Covariate, block: _Block) -> None:
    seen, event_of = np.r_[block.seen.any(axis=0), True], block.occasions.event_of
    codes = np.unique(covariate.values[~np.isnan(covariate.values)]).astype(np.int64)
    labels = sorted((covariate.categories or ())[code] for code in codes)
    if new := [label for label in labels if not seen[event_of.get((name, label), -1)]]:
        notify(
            f"The covariate {name!r} takes the values {listing(new)} in the future, but never in "
            "the history. They get the mean effect of its other values, with wider intervals."
        )


def _dummies(blocks: dict[str, _Block], series: int, length: int) -> np.ndarray:
    return np.hstack([np.empty((length, 0)), *(own.dummies(series) for own in blocks.values())])


def _name(source: str, block: _Block, event: int, past: Runs) -> tuple[str, str]:
    """An event's covariate, and what to call it."""
    if event == ANY_HOLIDAY:
        return source, "any public holiday"
    covariate, label = next(key for key, own in block.occasions.event_of.items() if own == event)
    days = past[covariate][0].days
    return covariate, days.names[event] if days and days.names else label


def _days(first: int, last: int) -> str:
    return f" {first:+}" * bool(first or last) + f" to {last:+}" * bool(last > first)
