"""The holidays that a model was fitted with, and which of the package's they are now.

The `holidays` package renames, adds and drops holidays from one version to the next. So a model
keeps the dates that it learned from, finds its holidays again by those, and takes only later
dates from the package.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta

from ...core.notices import listing, notify
from ...hierarchy.event_days import Kind
from .library import Holiday

Calendars = Mapping[str, list[Holiday]]  # by the place's code
_SHORTEST_YEAR = timedelta(days=350)  # from one Easter to the next


@dataclass(frozen=True)
class KnownHoliday:
    """One category of the covariate.

    Attributes:
        name: Its name when it was first read.
        kind: Its `Kind` then.
        days: Its dates in each place, to the end of the year after the history.
        history: The first and the last day of the fit.
    """

    name: str
    kind: int
    days: dict[str, list[date]]
    history: tuple[date, date]

    @property
    def label(self) -> str:
        """All of it as text, since a fit keeps nothing of a category but its label."""
        return json.dumps([self.name, self.kind, self.days, self.history], default=str)

    @classmethod
    def of_label(cls, label: str) -> "KnownHoliday":
        name, kind, days, (first, last) = json.loads(label)
        read = date.fromisoformat
        days = {place: [read(day) for day in own] for place, own in days.items()}
        return cls(name, kind, days, (read(first), read(last)))


def identify(
    known: list[KnownHoliday], calendars: Calendars, history: tuple[date, date]
) -> tuple[list[KnownHoliday], list[dict[str, list[date]]]]:
    """The `known` holidays followed by the new ones, and the dates that each now has by place."""
    found, last = list(known), history[1]
    dates: list[dict[str, list[date]]] = [{} for _ in known]
    for place, holidays in calendars.items():
        followed = _match(known, place, holidays)
        for at, own in enumerate(known):
            days = own.days.get(place, [])
            if at in followed:
                later = [day for day in followed[at].days if day > last]
                dates[at][place] = [day for day in days if day <= last] + later
            elif days and days[0] <= last:  # dropped, though the sales may have shown it
                dates[at][place] = days
        is_new_place = not any(place in own.days for own in known)
        for holiday in holidays:
            days = [day for day in holiday.days if is_new_place or day > last]
            if not days or holiday in followed.values():
                continue
            # Places share the effect of a holiday that they keep alike.
            alike = (at for at, own in enumerate(found) if _are_alike(own, holiday))
            at = next((at for at in alike if place not in found[at].days), len(found))
            if at == len(found):
                found.append(KnownHoliday(holiday.name, 0, {}, history))
                dates.append({})
            own, dates[at][place] = found[at], days
            kind = own.kind if at < len(known) else own.kind | int(holiday.kind)
            found[at] = replace(own, kind=kind, days=own.days | {place: days})
    return found, dates


def _are_alike(known: KnownHoliday, holiday: Holiday) -> bool:
    differences = (known.kind ^ holiday.kind) & (Kind.PUBLIC | Kind.OPTIONAL)
    return known.name == holiday.name and not differences


def _match(known: list[KnownHoliday], place: str, holidays: list[Holiday]) -> dict[int, Holiday]:
    """For each position in `known`, the holiday that has most of its dates, if one has.

    One date is enough if the name is the same too: estimated lunar dates get corrected.
    """
    best: dict[int, tuple[date, int]] = {}
    for at, own in enumerate(known):
        days, ranks = set(own.days.get(place, ())), []
        for number, holiday in enumerate(holidays):
            if shared := days.intersection(holiday.days):
                meanwhile = sum(min(days) <= day <= max(days) for day in holiday.days)
                is_alike = _are_alike(own, holiday)
                if is_alike or 2 * len(shared) > min(len(days), max(meanwhile, 2)):
                    ranks.append((is_alike, max(shared), len(shared), number))
        if ranks:
            _, latest, _, number = max(ranks)
            best[at] = latest, number
    # Of two that have become one, the later goes on. Both would count its effect twice.
    ends = {number: latest for latest, number in sorted(best.values())}
    return {at: holidays[number] for at, (latest, number) in best.items() if latest == ends[number]}


def report_changes(
    known: list[KnownHoliday], calendars: Calendars, first: date, last: date
) -> None:
    """Warn if the days from `first` to `last` miss an effect because the package has changed."""
    added, dropped = set(), set()
    for place, holidays in calendars.items():
        if not any(place in own.days for own in known):
            continue
        (start, end), followed = known[0].history, _match(known, place, holidays)
        learned = [own for at, own in followed.items() if known[at].days[place][0] <= end]
        had = {day for own in known for day in own.days.get(place, ())}
        for holiday in holidays:
            was_missed = any(start <= day <= end and day not in had for day in holiday.days)
            is_ahead = any(first <= day <= last for day in holiday.days)
            if was_missed and is_ahead and holiday not in learned:
                added.add(holiday.name)
        for at, own in enumerate(known):
            days = own.days.get(place, [])
            was_to_go_on = bool(days) and days[0] <= end < days[-1]
            if at not in followed and was_to_go_on and days[-1] + _SHORTEST_YEAR <= last:
                dropped.add(own.name)
    if added:
        notify(
            f"The package `holidays` has added {listing(sorted(added))} since the model was "
            "fitted. Call `fit` again to learn their effects from the history."
        )
    if dropped:
        notify(
            f"The package `holidays` has dropped {listing(sorted(dropped))} since the model was "
            "fitted, so their next dates are unknown. If they still matter, list them in `X_df` "
            "as events. Then call `fit` again."
        )
