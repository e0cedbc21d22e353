"""Categorical covariates as dummies: one for each event, and for the days around it that matter.

With d the dummy of a step before or after an event, and z a series' standardised gaps from its
usual values, the step's score is (z . d)^2 / (d . d), averaged over the largest series. It is
about 1 if the step is like any other.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter

from ..core.notices import listing, notify
from ..hierarchy.covariate import Covariate
from ..hierarchy.selection import Selection
from .base import SD_PER_MEAN_DEVIATION
from .calendar import Calendar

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
        self.event_of = _number_events(past)
        self.count = max(self.event_of.values(), default=-1) + 1
        self.past = self._shares(past, self.length)
        self.columns = [(event, 0) for event in range(self.count)]
        if least_score < NEVER and self.count:
            self.columns += self._neighbours_that_matter(history, calendar, least_score)

    def _shares(self, runs: Mapping[str, list[Covariate]], length: int) -> sparse.csr_array:
        """(series, dates x events)."""
        shares = sparse.csr_array((len(self.selection.A), length * self.count))
        for name, covariates in runs.items():
            first = 0
            for covariate in covariates:
                labels = covariate.categories or ()
                events = np.array([self.event_of.get((name, x), -1) for x in labels], np.int64)
                group, date = np.nonzero(~np.isnan(covariate.values))
                event = events[covariate.values[group, date].astype(np.int64)]
                place = ((first + date) * self.count + event)[event >= 0]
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
    ) -> sparse.csr_array:
        """The shares on the next `h` steps and on the runs of dates `beyond`, for `dummies`."""
        for name, covariate in future.items():
            unseen = [x for x in _occurrences([covariate]) if (name, x) not in self.event_of]
            if unseen:
                notify_unseen(name, unseen)
        runs = {name: [covariate, *beyond.get(name, [])] for name, covariate in future.items()}
        lengths = (sum(run.values.shape[1] for run in own) for own in runs.values())
        return self._shares(runs, max(lengths, default=h))

    def dummies(self, series: int, future: sparse.csr_array, h: int) -> np.ndarray:
        """(steps, columns) on the next `h` steps, which feel the events on either side of them."""
        both = np.vstack([self._dense(self.past, series), self._dense(future, series)])
        lead_in = min(self.length, max(_OFFSETS) * self.day)
        return _shifted(both[self.length - lead_in :], self.columns)[lead_in : lead_in + h]

    def past_dummies(self, series: int) -> np.ndarray:
        """(dates, columns)."""
        return _shifted(self._dense(self.past, series), self.columns)


def notify_unseen(name: str, labels: list[str]) -> None:
    notify(
        f"The covariate {name!r} takes the values {listing(labels)} in the future, but no effect "
        "was learned for them from the history. They count as no event."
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
