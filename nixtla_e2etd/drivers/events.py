"""Categorical covariates as dummies: one for each event, and for the days around it that matter.

With d the dummy of a step before or after an event, and z a series' standardised gaps from its
usual values, the step's score is (z . d)^2 / (d . d), averaged over the largest series. It is
about 1 if the step is like any other.
"""

from collections.abc import Mapping
from copy import copy
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter

from ..core.gaussian import SD_PER_MEAN_DEVIATION
from ..core.notices import listing, notify
from ..hierarchy.covariate import Covariate
from ..hierarchy.selection import Selection
from .borrowing import Borrowed, borrow, nothing_unseen
from .calendar import Calendar
from .table import EventRoles

MOST_EVENTS = 100  # a round bound on the regression's size, well above a year's holidays
# Days after the event, or steps if those are longer. Shopping comes more before than after.
_OFFSETS = (-3, -2, -1, 1, 2)
_SCREENED_SERIES = 30  # the largest have the least noise, and more would only cost time
_FEWEST_IN_A_CALENDAR = 3  # names; with two, a column may be a flag such as "yes" and "no"
# Least scores: twice what chance gives, or a z-score of 2. A model that shrinks its coefficients
# can take doubtful dummies.
DOUBTFUL, CLEAR, NEVER = 2.0, 4.0, np.inf
# The medians' windows, in seasons and as the offsets: short enough to follow the level, and long
# enough to pass over a few odd dates.
_NEARBY_SEASONS, _NEARBY_DAYS = 9, 11
UNSEEN_DOUBT = 0.15  # of a day's sales: a round judgement of what an unknown event may do
_LARGEST_Z = 4  # beyond chance; one freak date counts for no more


def _steps_in_a_day(step_days: float | None) -> int:
    return max(1, round(1 / (step_days or 1)))


def lead_up(step_days: float | None) -> int:
    """How many steps before it an event can be felt."""
    return -min(_OFFSETS) * _steps_in_a_day(step_days)


class Events:
    """The events of the history, as shares of each selected series' bottom series.

    Args:
        past: The categorical covariates, each as the runs of dates that make up the history.
        selection: The series.
        history: Their values, (series, dates).
        calendar: The season and the length of a step.
        least_score: The evidence that a step before or after an event needs to get a dummy.
    """

    def __init__(
        self,
        past: Mapping[str, list[Covariate]],
        selection: Selection,
        history: np.ndarray,
        calendar: Calendar,
        least_score: float,
    ) -> None:
        self.day = _steps_in_a_day(calendar.step_days)
        self.selection, self.length = selection, history.shape[1]
        self.step_days = calendar.step_days or 1
        self.event_of = _number_events(past)
        self.seen = {name: set(_occurrences(runs)) for name, runs in past.items()}
        self.count = max(self.event_of.values(), default=-1) + 1
        self.past = self._shares(past, self.length, self.event_of)
        self.columns = [(event, 0) for event in range(self.count)]
        if least_score < NEVER and self.count:
            self.columns += self._neighbours_that_matter(history, calendar, least_score)
        self.roles = EventRoles(np.zeros(len(self.columns)))

    def advanced(
        self, past: Mapping[str, list[Covariate]], selection: Selection, length: int
    ) -> "Events":
        """The same columns, on a history of another `length`."""
        events = copy(self)
        events.selection, events.length = selection, length
        events.past = events._shares(past, length, self.event_of)
        return events

    def _shares(
        self,
        runs: Mapping[str, list[Covariate]],
        length: int,
        event_of: Mapping[tuple[str, str], int],
    ) -> sparse.csr_array:
        """(series, dates x events)."""
        count = max(event_of.values(), default=-1) + 1
        shares = sparse.csr_array((len(self.selection.A), length * count))
        for name, covariates in runs.items():
            first = 0
            for covariate in covariates:
                labels = covariate.categories or ()
                events = np.array([event_of.get((name, x), -1) for x in labels], np.int64)
                group, date = np.nonzero(~np.isnan(covariate.values))
                event = events[covariate.values[group, date].astype(np.int64)]
                place = ((first + date) * count + event)[event >= 0]
                happens = sparse.csr_array(
                    (np.ones(len(place)), (group[event >= 0], place)),
                    shape=(len(covariate.values), shares.shape[1]),
                )
                shares = shares + covariate.group_shares(self.selection) @ happens
                first += covariate.values.shape[1]
        return shares

    def _dense(self, shares: sparse.csr_array, series: int) -> np.ndarray:
        return shares[[series]].toarray().reshape(-1, self.count)

    def _neighbours_that_matter(
        self, history: np.ndarray, calendar: Calendar, least_score: float
    ) -> list[tuple[int, int]]:
        """Those on which the largest series stray from their usual values, time after time."""
        candidates = [
            (event, offset * self.day) for event in range(self.count) for offset in _OFFSETS
        ]
        largest = largest_series(history)
        scores = np.zeros(len(candidates))
        for series in largest:
            dummies = _shifted(self._dense(self.past, series), candidates)
            size = (dummies**2).sum(axis=0)
            z = z_scores(history[series], calendar)
            score = (z @ dummies) ** 2 / np.maximum(size, 1e-12)
            scores += score * ((dummies > 0).sum(axis=0) > self.day) / len(largest)
        best = np.argsort(-scores, kind="stable")[:MOST_EVENTS]
        return [candidates[i] for i in np.sort(best[scores[best] > least_score])]

    def future(
        self, future: Mapping[str, Covariate], beyond: Mapping[str, list[Covariate]], h: int
    ) -> "EventsFuture":
        """On the next `h` steps, which also feel the runs of dates `beyond`."""
        runs = {name: [covariate, *beyond.get(name, [])] for name, covariate in future.items()}
        return EventsFuture(self, runs, h)

    def first_alike(self) -> list[int]:
        """For each series, the first with the same past events. Mostly, all have the same."""
        rows = (slice(*ends) for ends in pairwise(self.past.indptr))
        keys = [(self.past.indices[r].tobytes(), self.past.data[r].tobytes()) for r in rows]
        first: dict[tuple[bytes, bytes], int] = {}
        return [first.setdefault(key, series) for series, key in enumerate(keys)]

    def past_dummies(self, series: int) -> np.ndarray:
        """(dates, columns)."""
        if not self.count:
            return np.empty((self.length, 0))
        return _shifted(self._dense(self.past, series), self.columns)


class EventsFuture:
    """The columns of `past` on `h` steps, with which the `runs` of each covariate begin."""

    def __init__(self, past: Events, runs: Mapping[str, list[Covariate]], h: int) -> None:
        self.past, self.h = past, h
        lengths = (sum(run.values.shape[1] for run in own) for own in runs.values())
        self.length = max(lengths, default=h)
        named = {label: event for (_, label), event in past.event_of.items()}
        event_of, self.unseen = dict(past.event_of), []
        for name, own in runs.items():
            new = [label for label in _occurrences(own) if label not in past.seen[name]]
            # A calendar's second column may hold what its first has taught.
            event_of |= {(name, label): named[label] for label in new if label in named}
            new = [label for label in new if label not in named]
            self.unseen += [(name, label) for label in new[:MOST_EVENTS]]
            if soon := [label for label in _occurrences(own[:1]) if label in new]:
                notify_unseen(name, soon)
        self.shares = past._shares(runs, self.length, event_of)
        numbers = {key: number for number, key in enumerate(self.unseen)}
        self.unseen_shares = past._shares(runs, self.length, numbers)

    def dummies(self, series: int) -> np.ndarray:
        """(steps, columns) of the events that the history has."""
        past = self.past
        if not past.count:
            return np.empty((self.h, 0))
        both = np.vstack([past._dense(past.past, series), past._dense(self.shares, series)])
        lead_in = min(past.length, max(_OFFSETS) * past.day)
        return _shifted(both[past.length - lead_in :], past.columns)[lead_in : lead_in + self.h]

    def borrowed(self, series: int) -> Borrowed:
        """For the others, each from those events of its covariate that the series has had."""
        past, count = self.past, len(self.unseen)
        if not count:
            return nothing_unseen(self.h, len(past.columns))
        lags = [0, *(offset * past.day for offset in _OFFSETS)]
        shares = self.unseen_shares[[series]].toarray().reshape(-1, count)
        windows = _shifted(shares, [(event, lag) for event in range(count) for lag in lags])
        windows = windows[: self.h].T.reshape(count, len(lags), self.h)
        columns = np.full((past.count, len(lags)), -1)
        for column, (event, lag) in enumerate(past.columns):
            columns[event, lags.index(lag)] = column
        donors = np.zeros((count, past.count))
        for (name, _), event in past.event_of.items():
            donors[[own == name for own, _ in self.unseen], event] = 1
        if past.count:
            donors *= past._dense(past.past, series).any(axis=0)
        weights = donors / donors.sum(axis=1, keepdims=True).clip(1)
        doubt = np.tile(UNSEEN_DOUBT * np.equal(lags, 0) / max(past.step_days, 1), (count, 1))
        return borrow(windows, weights, columns, len(past.columns), doubt)


def notify_unseen(name: str, labels: list[str]) -> None:
    notify(
        f"The covariate {name!r} takes the values {listing(labels)} in the future, but never in "
        "the history. They get the mean effect of its other values, with wider intervals."
    )


def _occurrences(runs: list[Covariate]) -> dict[str, np.ndarray]:
    """The dates on which each category occurs, for any series."""
    found: dict[str, list[np.ndarray]] = {}
    first = 0
    for run in runs:
        length = run.values.shape[1]
        group, date = np.nonzero(~np.isnan(run.values))
        codes, dates = np.divmod(
            np.unique(run.values[group, date].astype(np.int64) * length + date), max(length, 1)
        )
        distinct, starts = np.unique(codes, return_index=True)
        for code, own in zip(distinct, np.split(dates, starts[1:]), strict=False):
            found.setdefault((run.categories or ())[code], []).append(first + own)
        first += length
    return {label: np.concatenate(found[label]) for label in sorted(found)}


def _number_events(past: Mapping[str, list[Covariate]]) -> dict[tuple[str, str], int]:
    """Each category's event.

    Calendars put the second event of a date in a second column. So a name in two such columns
    is one event, unless both hold it at once.
    """
    event_of: dict[tuple[str, str], int] = {}
    named: dict[str, tuple[int, np.ndarray]] = {}
    count = 0
    for name, runs in past.items():
        dates = _occurrences(runs)
        commonest = sorted(dates, key=lambda label: -len(dates[label]))
        if len(commonest) > MOST_EVENTS:
            notify(
                f"The covariate {name!r} has {len(commonest):,} categories, and only the "
                f"{MOST_EVENTS} commonest get an effect. Merge the rare ones."
            )
        for label in sorted(commonest[:MOST_EVENTS]):
            if label in named and not np.isin(dates[label], named[label][1]).any():
                event_of[name, label] = named[label][0]
                continue
            event_of[name, label] = count
            if len(dates) >= _FEWEST_IN_A_CALENDAR:
                named[label] = count, dates[label]
            count += 1
    return event_of


def _shifted(shares: np.ndarray, columns: list[tuple[int, int]]) -> np.ndarray:
    reach = max(abs(lag) for _, lag in columns)
    padded = np.pad(shares.T, ((0, 0), (reach, reach)))
    return np.array([padded[event, reach - lag :][: len(shares)] for event, lag in columns]).T


def largest_series(history: np.ndarray) -> np.ndarray:
    """The rows on which dates are screened."""
    return np.argsort(-np.nansum(history, axis=1), kind="stable")[:_SCREENED_SERIES]


def z_scores(y: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Bounded, standardised gaps from the median of the same phase in nearby seasons."""
    day = _steps_in_a_day(calendar.step_days)
    period, gaps = calendar.period if calendar.period > 1 else day, np.zeros(len(y))
    for phase in range(period):
        dates = phase + period * np.flatnonzero(y[phase::period] > 0)
        if len(dates) > 2:
            logs = np.log(y[dates])
            gaps[dates] = logs - median_filter(
                logs, min(_NEARBY_SEASONS, len(dates)), mode="mirror"
            )
    # Slower swings are not the event's.
    gaps -= (y > 0) * median_filter(
        gaps, min(_NEARBY_DAYS * day, max(len(y), _NEARBY_DAYS)), mode="mirror"
    )
    sd = SD_PER_MEAN_DEVIATION * np.abs(gaps).sum() / max((y > 0).sum(), 1) + 1e-9
    return np.clip(gaps / sd, -_LARGEST_Z, _LARGEST_Z)
