"""Events that are known by the day as dummies: holidays, and a daily calendar on other steps.

A column is an event and a window of days around it. The days are marked first and then put on the
steps, so a week gets its part of the days before Christmas, and each hour gets its day's mark.
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core.dates import LONGEST_HISTORY, MOST_STEPS_KEPT
from ..hierarchy.covariate import Covariate
from ..hierarchy.event_days import EventDays, Kind, steps_of_days
from ..hierarchy.selection import Selection
from .borrowing import Borrowed, borrow, donor_weights, nothing_unseen
from .calendar import Calendar
from .events import (
    CLEAR,
    DOUBTFUL,
    MOST_EVENTS,
    NEVER,
    UNSEEN_DOUBT,
    largest_series,
    notify_unseen,
    z_scores,
)
from .table import EventRoles, Role

_WEEK, _MONTH = 7, 28
_TRAITS = Kind.PUBLIC, Kind.FEAST, Kind.OBSERVANCE
_REACH = 14  # days before an event on which it can be felt, and more than those after it
_DAYS_OF_HOLIDAYS = 420  # hold each holiday once, with its lead-up, however far Easter moves
_CLEARLY_LIKELIER = 1.5, 8.0  # the factor and the margin by which another reading must score more
# What an unseen feast may do to the sales of a day within two of it, and of the others in its week.
# Round judgements: a third or more is usual for the great feasts.
_FEAST_DOUBT, _FEAST_WEEK_DOUBT = 0.35, 0.12


class Window(NamedTuple):
    """The days from `first` to `last` after an event.

    Attributes:
        for_all: Whether any event may have it, given evidence. A feast has them all.
        pooled: Whether public holidays also share one column, towards which they are shrunk.
    """

    first: int
    last: int
    for_all: bool = False
    pooled: bool = False


_OWN_DAY = Window(0, 0, True, True)
_SHORT_STEPS = (
    _OWN_DAY,
    *(Window(day, day, True, True) for day in (-1, 1, -2)),
    *(Window(day, day, True) for day in (2, -3)),
    *(Window(day, day) for day in (3, 4, -4, -5, -6, -7)),
    # Runs of days show in one year what single days are too noisy for.
    Window(-2, -1),
    Window(1, 2),
    Window(-7, -1, True),
    Window(-14, -8),
    Window(1, 7),
)
_LONG_STEPS = (
    _OWN_DAY,
    Window(-3, -1, True),
    Window(1, 3, True),
    Window(-7, -4, True),
    Window(4, 7, True),
    Window(-14, -8),
)


def steps_of_holidays(calendar: Calendar) -> int:
    """How much history a model must read so as to meet every holiday."""
    return min(round(_DAYS_OF_HOLIDAYS / (calendar.step_days or 1)), MOST_STEPS_KEPT)


class DatedEvents:
    """One covariate's events, as shares of each selected series' bottom series.

    Args:
        past: It, with its `days` counted from the first date of `history`.
        selection: The series.
        history: Their values, (series, dates).
        calendar: The season and the length of a step.
        least_score: As in `Events`.

    Attributes:
        roles: Those of the columns.
    """

    def __init__(
        self,
        past: Covariate,
        selection: Selection,
        history: np.ndarray,
        calendar: Calendar,
        least_score: float,
    ) -> None:
        assert past.days is not None and calendar.step_days is not None
        self.selection, self.calendar, self.length = selection, calendar, history.shape[1]
        self.fitted_length = self.length
        self.step_days, self.kinds = calendar.step_days, past.days.kinds
        self.windows = _SHORT_STEPS if self.step_days < 2 else _LONG_STEPS
        self.days, self.shares = past.days, past.group_shares(selection)
        first_read = self.length - max(LONGEST_HISTORY, steps_of_holidays(calendar))
        self.first_sales = (history > 0).argmax(axis=1).clip(first_read)
        largest = largest_series(history)
        z = np.array([z_scores(history[series], calendar) for series in largest])
        self.reading = self._choose_reading(largest, z)
        self.steps = steps_of_days(self.days.edges[self.reading], self.length)
        self.events, self.window_of = self._choose_columns(largest, z, least_score)
        # Only a model that shrinks its coefficients can take columns that are sums of others.
        pools = least_score == DOUBTFUL and self.kinds.any() and self.step_days < _MONTH
        self.pools = [at for at, window in enumerate(self.windows) if window.pooled and pools]
        own = np.where(self.window_of == 0, Role.OWN_DAY, Role.OTHER)
        pooled = [Role.ANY_HOLIDAY if at == 0 else Role.OTHER for at in self.pools]
        self.roles = EventRoles(np.r_[own, pooled], by_day=True)

    def advanced(self, past: Covariate, selection: Selection, length: int) -> "DatedEvents":
        """The same columns, on a history of another `length`. New categories come last."""
        assert past.days is not None
        events = copy(self)
        events.selection, events.length, events.kinds = selection, length, past.days.kinds
        events.days, events.shares = past.days, past.group_shares(selection)
        events.steps = steps_of_days(past.days.edges[self.reading], length)
        return events

    def _marks(self, days: EventDays, shares: np.ndarray) -> np.ndarray:
        """(events, days) running totals of a series' events, from before `edges` to after them."""
        day = days.day - days.first_day + _REACH + 1
        marks = np.zeros((len(days.kinds), days.edges.shape[1] + 2 * _REACH))
        inside = (day > 0) & (day < marks.shape[1])
        np.add.at(marks, (days.code[inside], day[inside]), shares[days.group[inside]])
        return marks.cumsum(axis=1)

    def _past_marks(self, series: int) -> np.ndarray:
        return self._marks(self.days, self.shares[[series]].toarray()[0])

    def _on_steps(self, marks: np.ndarray, at: int, steps: sparse.csr_array) -> np.ndarray:
        """(events, steps), the dummies of one window."""
        window, n_days = self.windows[at], steps.shape[0]
        until, before = (
            marks[:, _REACH + 1 - lag :][:, :n_days] for lag in (window.first, window.last + 1)
        )
        # A long step takes its share of the window, so that the whole effect is one coefficient.
        size = window.last - window.first + 1 if self.step_days >= 2 else 1
        return ((until - before).round(9) / size) @ steps

    def _all_windows(self, marks: np.ndarray, steps: sparse.csr_array) -> np.ndarray:
        """(events, windows, steps)."""
        return np.stack([self._on_steps(marks, at, steps) for at in range(len(self.windows))], 1)

    def _scores(self, series: np.ndarray, z: np.ndarray, steps: sparse.csr_array) -> np.ndarray:
        """(events, windows), as in `Events`."""
        scores = np.zeros((len(self.kinds), len(self.windows)))
        for row, gaps in zip(series, z, strict=True):
            marks = self._past_marks(row)
            for at in range(len(self.windows)):
                dummies = self._on_steps(marks, at, steps)
                scores[:, at] += (dummies @ gaps) ** 2 / ((dummies**2).sum(axis=1) + 1e-12)
        # The hours of a day err together.
        return scores / len(series) * min(self.step_days, 1) ** 0.5

    def _choose_reading(self, series: np.ndarray, z: np.ndarray) -> int:
        """Whether periods are dated by their first day or their last: by where the events show."""
        if len(self.days.edges) == 1:
            return 0
        likely, other = (
            self._scores(series, z, steps_of_days(edges, self.length))[:, :3].max(axis=1)
            for edges in self.days.edges
        )
        factor, margin = _CLEARLY_LIKELIER
        gains, losses = (other - likely).clip(0).sum(), (likely - other).clip(0).sum()
        return int(gains > factor * losses + margin)

    def _choose_columns(
        self, series: np.ndarray, z: np.ndarray, least_score: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each one's event and window."""
        # Weighed by group, so that the same days in two places are not taken for one event.
        weights = 1 + np.random.default_rng(0).random(self.shares.shape[1])
        marks = self._marks(self.days, weights)
        counts = self._on_steps(marks, 0, self.steps).sum(axis=1)
        common = np.zeros(len(counts), bool)
        is_optional = self.kinds & Kind.OPTIONAL > 0
        common[np.lexsort((-counts, is_optional))[:MOST_EVENTS]] = True
        common &= counts > 0
        scores = self._scores(series, z, self.steps)
        is_feast = (self.kinds & Kind.FEAST > 0)[:, None]
        for_all = np.array([window.for_all for window in self.windows])
        wanted = (scores > least_score) & (for_all | is_feast)
        wanted[self.kinds & Kind.EXTRA_DAY > 0, 1:] = False
        # Months are too few to tell a feast's windows apart.
        is_main_feast = is_feast[:, 0] & ~is_optional
        wanted[is_main_feast] |= least_score == DOUBTFUL and self.step_days < _MONTH
        wanted[:, 1:] &= least_score < NEVER
        # Optional days are many and most do nothing, so they need clear evidence. A closed day
        # leaves none, so on short steps a model that shrinks gets the day itself in any case.
        wanted[is_optional] &= scores[is_optional] > CLEAR
        wanted[:, 0] |= ~is_optional | (least_score == DOUBTFUL and self.step_days < 2)
        order = np.argsort(-((self.kinds & Kind.FEAST) | (self.kinds & Kind.PUBLIC)), kind="stable")
        found: dict[bytes, tuple[int, int]] = {}
        for at in range(len(self.windows)):  # of equal columns, as Good Friday's, the first is kept
            events = order[(wanted[:, at] & common)[order]]
            for event, dummy in zip(
                events, self._on_steps(marks[events], at, self.steps), strict=True
            ):
                if dummy.any() and not self._is_in_the_season(event, dummy):
                    holder = found.setdefault(key := dummy.round(6).tobytes(), (event, at))[0]
                    if is_optional[holder] and is_main_feast[event]:  # which lends it to others
                        found[key] = event, at
        events, windows = np.array(list(found.values()), np.int64).reshape(-1, 2).T
        return events, windows

    def _is_in_the_season(self, event: int, dummy: np.ndarray) -> bool:
        """A holiday that is in the same month each year is part of that month's season."""
        kind, year = self.kinds[event], self.calendar.season_length
        if self.step_days < _MONTH or not kind or kind & Kind.MOVABLE:
            return False
        return bool(np.allclose(dummy[year:], dummy[:-year]))

    def _dummies(self, marks: np.ndarray, kinds: np.ndarray, steps: sparse.csr_array) -> np.ndarray:
        dummies = np.empty((len(self.roles), steps.shape[1]))
        for at in np.unique(self.window_of):
            own = np.flatnonzero(self.window_of == at)
            dummies[own] = self._on_steps(marks[self.events[own]], at, steps)
        for column, at in enumerate(self.pools, len(self.events)):
            members = (kinds & Kind.PUBLIC > 0) & ((kinds & Kind.EXTRA_DAY == 0) | (at == 0))
            dummy = self._on_steps(marks[members].sum(axis=0, keepdims=True), at, steps)[0]
            dummies[column] = dummy if self.step_days >= 2 else dummy.clip(max=1)
        return dummies.T

    def in_history(self, first: int) -> np.ndarray:
        """Whether each occasion lies between position `first` and the end of the fit."""
        edges = self.days.edges[self.reading]
        begins = np.r_[-np.inf, edges[:-1], np.inf]
        at = begins[(self.days.day - self.days.first_day + 1).clip(0, len(edges))]
        return (at >= first) & (at < self.fitted_length)

    def past_dummies(self, series: int) -> np.ndarray:
        """(dates, columns)."""
        return self._dummies(self._past_marks(series), self.kinds, self.steps)

    def future(self, name: str, covariate: Covariate) -> "DatedFuture":
        if not self.kinds.any():  # a user's name may be a misspelling
            codes = np.unique(covariate.values[~np.isnan(covariate.values)]).astype(np.int64)
            new = np.setdiff1d(codes, self.days.code[self.in_history(0)])
            if len(new):
                notify_unseen(name, [(covariate.categories or ())[code] for code in new])
        return DatedFuture(self, covariate)


class DatedFuture:
    """The same columns on the steps that follow, which also feel the history's last events."""

    def __init__(self, events: DatedEvents, covariate: Covariate) -> None:
        assert covariate.days is not None
        self.past, self.h, ahead = events, covariate.values.shape[1], covariate.days
        edges = ahead.edges[events.reading]
        self.steps, self.kinds = steps_of_days(edges, self.h), ahead.kinds
        self.shares = covariate.group_shares(events.selection)
        today = ahead.first_day + np.searchsorted(edges, 0, side="right") - 1
        self.ahead = _only(ahead, ahead, ahead.day >= today)
        self.behind = _only(events.days, ahead, events.days.day < today)

    def _marks(self, series: int) -> np.ndarray:
        both = (self.ahead, self.shares), (self.behind, self.past.shares)
        return np.sum([self.past._marks(d, s[[series]].toarray()[0]) for d, s in both], axis=0)

    def dummies(self, series: int) -> np.ndarray:
        """(steps, columns) of the events that the history has."""
        return self.past._dummies(self._marks(series), self.kinds, self.steps)

    def borrowed(self, series: int) -> Borrowed:
        """For those that this series has not seen since its first sale."""
        past, kinds, marks = self.past, self.kinds, self._marks(series)
        seen = np.zeros(len(kinds), bool)
        own = past.shares[[series]].toarray()[0][past.days.group] > 0
        seen[past.days.code[own & past.in_history(past.first_sales[series])]] = True
        is_expected = kinds & (Kind.OPTIONAL | Kind.FEAST) != Kind.OPTIONAL
        unseen = np.flatnonzero(~seen & is_expected & (marks[:, -1] > 0))
        windows = past._all_windows(marks[unseen], self.steps) if len(unseen) else np.zeros(0)
        if not windows.any():
            return nothing_unseen(self.h, len(past.roles))
        near = windows.any(axis=(1, 2))
        unseen, windows = unseen[near], windows[near]
        windows[kinds[unseen] & Kind.EXTRA_DAY > 0, 1:] = 0
        columns = np.full((len(kinds), len(past.windows)), -1)
        columns[past.events, past.window_of] = np.arange(len(past.events))
        donors = seen & (columns >= 0).any(axis=1) & (kinds & (Kind.EXTRA_DAY | Kind.OPTIONAL) == 0)
        traits = np.column_stack([kinds == 0, *(kinds & kind > 0 for kind in _TRAITS)])
        traits[:, -1] &= ~traits[
            :, -2
        ]  # a feast that is no day off has nothing else of a Halloween
        weights = donor_weights(traits[unseen], traits[donors])
        return borrow(windows, weights, columns[donors], len(past.roles), self._doubt(unseen))

    def _doubt(self, events: np.ndarray) -> np.ndarray:
        """(events, windows), per unit of each window's dummy."""
        first, last = np.array([window[:2] for window in self.past.windows]).T
        of_feast = np.where((first >= -2) & (last <= 2), _FEAST_DOUBT, _FEAST_WEEK_DOUBT)
        if self.past.step_days < 2:
            of_feast, days = of_feast * (first == last), 1.0
        else:
            of_feast, days = of_feast * (last - first + 1) * (first >= -_WEEK), self.past.step_days
        of_others = UNSEEN_DOUBT * ((first == 0) & (last == 0))
        return np.where((self.kinds[events] & Kind.FEAST > 0)[:, None], of_feast, of_others) / days


def _only(days: EventDays, like: EventDays, kept: np.ndarray) -> EventDays:
    """Some occasions, on the days and with the categories of `like`."""
    return replace(like, group=days.group[kept], code=days.code[kept], day=days.day[kept])
