"""The table of drivers that a member is given, on the dates of a history or of a horizon."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from ..core.dates import Dates
from .calendar import Calendar
from .columns import Columns, DriverKind
from .events.borrowing import Borrowed

# As `Columns.prior`. An event is rare and may be as large as the noise. A numeric covariate acts on
# every date, so its data soon overrule a prior of next to no effect.
_EVENT_PRIOR, COVARIATE_PRIOR = 0.5, 0.001


class Drivers(ABC):
    """What is known of some series' `dates`, apart from their sales."""

    dates: Dates

    @abstractmethod
    def of_series(self, series: int) -> Columns:
        """All columns of one series, which is counted as in the panel."""

    @abstractmethod
    def between(self, first: int, stop: int) -> "Drivers":
        """On some of the dates."""


class Role(IntEnum):
    """What an event's dummy marks."""

    OTHER = 0
    OWN_DAY = 1  # of an event that is known by the day
    ANY_HOLIDAY = 2  # the days of all public holidays


@dataclass(frozen=True)
class EventRoles:
    """Each dummy's `Role`, and whether any is known by the day, and so may come once a year."""

    of_columns: np.ndarray = field(default_factory=lambda: np.zeros(0))
    by_day: bool = False

    def __len__(self) -> int:
        return len(self.of_columns)


@dataclass(frozen=True)
class UpperDrivers(Drivers):
    """Those of the upper series. Events are made for one series at a time, to spare memory.

    Attributes:
        dates: Ticks of the wall clock.
        calendar: Their seasons.
        fourier: The terms that the user asked for.
        dated: What else the dates determine: seasons, calendar days and feasts.
        numbers: The numeric covariates and then their carry-overs, (series, dates, columns); NaN
            is unknown.
        number_names: Theirs.
        stand_ins: (series, 1, covariates), for a model that takes no unknown number.
        dummies: Gives a series' events, (dates, columns).
        event_names: Those of the dummies, like `event_kinds` and `roles`.
        borrowed: In a horizon, gives what a series' unseen events add to its dummies.
        directions: Of the numbers, as `Columns.direction`.
        n_unchanged: In an update, for how many dates the drivers are those of the last one.
    """

    dates: Dates
    calendar: Calendar
    fourier: Columns
    dated: Columns
    numbers: np.ndarray
    number_names: list[str]
    stand_ins: np.ndarray
    dummies: Callable[[int], np.ndarray]
    event_names: np.ndarray
    event_kinds: np.ndarray
    roles: EventRoles
    borrowed: Callable[[int], Borrowed] | None = None
    directions: np.ndarray | float = 0.0
    n_unchanged: int = 0

    def covariates(self, series: int) -> Columns:
        values, kind = self.numbers[series], DriverKind.COVARIATE
        return Columns.of(
            values, self.number_names, kind, COVARIATE_PRIOR, direction=self.directions
        )

    def events(self, series: int) -> Columns:
        """The dummies of the events that the history has."""
        values = self.dummies(series)
        return Columns.of(values, self.event_names, self.event_kinds, _EVENT_PRIOR, rare=True)

    def of_series(self, series: int) -> Columns:
        events = self.events(series)
        if self.borrowed:
            events = replace(events, values=events.values + self.borrowed(series).dummies)
        return Columns.join([self.covariates(series), self.fourier, events, self.dated])

    def regressors(self, series: int) -> np.ndarray | None:
        """The `X` of a statsforecast model: what the user gave, without unknown values."""
        numbers = self.numbers[series, :, : self.stand_ins.shape[2]]
        events = self.dummies(series) + (self.borrowed(series).dummies if self.borrowed else 0)
        filled = np.where(np.isnan(numbers), self.stand_ins[series], numbers)
        columns = np.hstack([filled, self.fourier.values, events])
        return columns if columns.shape[1] else None

    def between(self, first: int, stop: int) -> "UpperDrivers":
        """Of a history."""
        return replace(
            self,
            dates=self.dates[first:stop],
            fourier=self.fourier.between(first, stop),
            dated=self.dated.between(first, stop),
            numbers=self.numbers[:, first:stop],
            dummies=lambda series: self.dummies(series)[first:stop],
            n_unchanged=0,
        )


def first_difference(before: np.ndarray, after: np.ndarray) -> int:
    """Along the second axis, the first place at which `after` differs, or goes on."""
    after = after[:, : before.shape[1]]
    differs = (before != after) & ((before == before) | (after == after))
    by_date = differs.swapaxes(0, 1).reshape(before.shape[1], -1).any(axis=1)
    return int(np.argmax(np.r_[by_date, True]))
