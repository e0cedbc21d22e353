"""The `holidays` argument, as a categorical covariate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from ...core.errors import InputTypeError
from ...core.notices import listing, notify
from ...hierarchy.covariate import Covariate
from ...hierarchy.event_days import steps_of_days
from ..calendars.days import Days
from ..calendars.timeline import Timeline
from ..sales.rows import Sales
from .known import Calendars, KnownHoliday, identify, report_changes
from .library import check_code, holidays_of, report_unknown_years

_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Places:
    """The checked argument: the code for each value of `key`, or without a key, for ""."""

    key: str | None
    codes: dict[str, str | None]


def check_holidays(holidays: Any, keys: list[str]) -> Places | None:
    if holidays is None:
        return None
    if isinstance(holidays, str):
        return Places(None, {"": check_code(holidays)})
    one_key = isinstance(holidays, Mapping) and len(holidays) == 1
    if not one_key or not isinstance(codes := next(iter(holidays.values())), Mapping):
        raise InputTypeError(
            "`holidays` must be a code, as in 'US' or 'DE-BY', or the codes for one key, as in "
            f"{{'store': {{'s1': 'US-CA', 's2': 'US-TX'}}}}; got {holidays!r}."
        )
    if (key := next(iter(holidays))) not in keys:
        raise ValueError(f"`holidays` names {key!r}, which is none of the keys {keys}.")
    return Places(key, {str(v): None if c is None else check_code(c) for v, c in codes.items()})


@dataclass(frozen=True)
class Holidays:
    """Bottom series i has the holidays of `codes[group[i]]`; None stands for none."""

    group: np.ndarray
    codes: list[str | None]

    @classmethod
    def of_series(cls, places: Places, sales: Sales) -> "Holidays":
        if sales.timeline.step_days is None:
            raise ValueError(
                f"`holidays` needs dates, but column {sales.names.time!r} holds counted integers. "
                "Convert them to dates."
            )
        if places.key is None:
            return cls(np.zeros(len(sales.hierarchy.bottom), np.int64), [places.codes[""]])
        key, given = sales.keys[places.key], places.codes
        spelt = [
            value if value in given else name
            for value, name in zip(key.values, key.names, strict=True)
        ]
        if absent := [value for value in spelt if value not in given]:
            problem = f"`holidays` has no code for {places.key} = {listing(absent)}"
            if len(absent) == len(spelt):
                raise ValueError(f"{problem}, only for {listing(list(given))}. Check the spelling.")
            notify(f"{problem}, so they get no holidays. Give each a code, or None.")
        codes = list(dict.fromkeys(given.get(value) for value in sorted(spelt)))
        return cls(np.array([codes.index(given.get(value)) for value in spelt])[key.codes], codes)

    def covariate(
        self, timeline: Timeline, first: int, stop: int, past: Covariate | None = None
    ) -> Covariate:
        """At positions `first` to `stop` - 1, with the categories of `past` first."""
        days = Days.of_steps(timeline, first, stop)
        span = _span(days)
        for code in filter(None, self.codes):
            report_unknown_years(code, range(span[0].year, span[1].year + 1))
        known = [KnownHoliday.of_label(label) for label in (past and past.categories) or ()]
        calendars = self._calendars(known, span)
        report_changes(known, calendars, *span)
        return self._on_days(days, known, calendars)

    def _calendars(self, known: list[KnownHoliday], span: tuple[date, date]) -> Calendars:
        """In the years of the `span`, and in those by which the `known` holidays are found."""
        years = [day.year for day in (*span, *(known[0].history if known else ()))]
        wanted = range(min(years), max(years) + 1)
        return {code: holidays_of(code, wanted) for code in self.codes if code}

    def _on_days(self, days: Days, known: list[KnownHoliday], calendars: Calendars) -> Covariate:
        found, dates = identify(known, calendars, known[0].history if known else _span(days))
        occasions = [
            (self.codes.index(place), code, (day - _EPOCH).days)
            for code, by_place in enumerate(dates)
            for place, own in by_place.items()
            for day in own
        ]
        group, code, day = np.array(occasions, np.int64).reshape(-1, 3).T
        labels, kinds = tuple(own.label for own in found), [own.kind for own in found]
        events = days.events(self.group, (group, code, day), labels, np.array(kinds, np.int64))
        named = events.days and replace(events.days, names=tuple(own.name for own in found))
        return HolidayCovariate(events.group, events.values, labels, named, self)


@dataclass(frozen=True)
class HolidayCovariate(Covariate):
    """The holidays of a `source`. Its categories are the labels of `KnownHoliday`."""

    source: Holidays | None = None

    def relabelled(self, first: tuple[str, ...]) -> Covariate:
        """With these holidays first, which are found by their dates and not by their names."""
        assert self.days is not None and self.source is not None
        edges, known = self.days.edges, [KnownHoliday.of_label(label) for label in first]
        days = Days(self.days.first_day, edges, steps_of_days(edges[0], self.values.shape[1]))
        return self.source._on_days(days, known, self.source._calendars(known, _span(days)))


def _span(days: Days) -> tuple[date, date]:
    return _EPOCH + timedelta(days.first), _EPOCH + timedelta(days.first + len(days))
