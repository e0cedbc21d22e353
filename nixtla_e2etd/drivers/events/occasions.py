"""When events occur, and the dummies of the windows around them.

Occasions lie on a grid of slots. The slots are days if the events are known by the day, whatever
the length of a step: a week then gets its part of the days before Christmas, and each hour gets
its day's mark. Otherwise the slots are the steps themselves.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...hierarchy.event_days import Kind, steps_of_days

ANY_HOLIDAY = -1  # in place of an event's number: all public holidays together
# From the first to the last day after an event; steps, if the slots are longer than days.
Window = tuple[int, int]
OWN_DAY = (0, 0)


def steps_in_a_day(step_days: float | None) -> int:
    return max(1, round(1 / (step_days or 1)))


@dataclass(frozen=True)
class Grid:
    """Consecutive slots, laid over some steps.

    Attributes:
        first: The number of the first slot. Days count from 1970, and steps from 0.
        edges: (slots + 1,) where each slot begins, in steps.
        length: The number of steps.
        step_days: The length of a step; 1 if the times are integers.
        by_day: Whether the slots are days.
    """

    first: int
    edges: np.ndarray
    length: int
    step_days: float
    by_day: bool = True

    @cached_property
    def steps(self) -> sparse.csr_array:
        """(slots, steps), 1 where they overlap."""
        return steps_of_days(self.edges, self.length)


@dataclass(frozen=True)
class Occasions:
    """The occasions of some events, also those before and after the `grid`.

    Attributes:
        event: (occasions,) each one's event.
        slot: (occasions,) its slot.
        shares: (series, occasions), the share of each series' bottom series that have it. A
            single row stands for all series.
        kinds: (events,) each event's `Kind`.
        event_of: The event for a covariate's name and one of its labels; -1 if it has none.
    """

    event: np.ndarray
    slot: np.ndarray
    shares: sparse.csr_array
    kinds: np.ndarray
    event_of: dict[tuple[str, str], int]
    grid: Grid

    def of_series(self, series: int) -> np.ndarray:
        """(occasions,) its shares."""
        return self.shares[[series % self.shares.shape[0]]].toarray()[0]

    def seen(self, first: np.ndarray) -> np.ndarray:
        """(series, events) whether each series has had each, from its step `first` on."""
        grid, (series, occasion) = self.grid, self.shares.nonzero()
        slot = (self.slot[occasion] - grid.first + 1).clip(0, len(grid.edges))
        step = np.r_[-np.inf, grid.edges[:-1], np.inf][slot]
        seen, had = np.zeros((len(first), len(self.kinds)), bool), step >= first[series]
        had &= step < grid.length
        seen[series[had], self.event[occasion[had]]] = True
        return seen

    def after(self, past: "Occasions") -> "Occasions":
        """With the occasions before the first step taken from `past`, since they are still felt."""
        now = self.grid.first + np.searchsorted(self.grid.edges, 0, side="right") - 1
        kept = np.flatnonzero(np.r_[past.slot < now, self.slot >= now])
        return replace(
            self,
            event=np.r_[past.event, self.event][kept],
            slot=np.r_[past.slot, self.slot][kept],
            shares=sparse.csr_array(sparse.hstack([past.shares, self.shares]))[:, kept],
        )

    def dummies(self, shares: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        """(columns, steps), from the occasions' `shares`. See `every_pair` for the `columns`."""
        grid, kinds, count = self.grid, self.kinds[self.event], len(self.event)
        public = np.flatnonzero(kinds & Kind.PUBLIC)
        rows = np.r_[self.event, np.full(len(public), len(self.kinds))]  # `ANY_HOLIDAY` comes last
        own = np.r_[np.arange(count), public]
        by_event = sparse.csr_array((shares[own], (rows, own)), (len(self.kinds) + 1, count))
        column, occasion = by_event[columns[:, 0]].nonzero()
        first, last = columns[column, 1:].T
        # Nobody prepares for a day in lieu, so it has no window but its own day.
        counts = (last - first + 1) * (
            (kinds[occasion] & Kind.EXTRA_DAY == 0) | (first | last == 0)
        )
        # A long step takes its share of the window, so that the whole effect is one coefficient.
        values = shares[occasion] / (counts.clip(1) if grid.step_days >= 2 else 1)
        pair = np.repeat(np.arange(len(column)), counts)
        lags = np.arange(len(pair)) + (first - np.cumsum(counts) + counts)[pair]
        slot = self.slot[occasion[pair]] - grid.first
        slot += lags * (1 if grid.by_day else steps_in_a_day(grid.step_days))
        inside = (slot >= 0) & (slot < len(grid.edges) - 1)
        marks = (values[pair[inside]], (column[pair[inside]], slot[inside]))
        return sparse.csr_array(marks, (len(columns), len(grid.edges) - 1)) @ grid.steps


def every_pair(events: Iterable[int], windows: list[Window]) -> np.ndarray:
    """A column for each event and window: (columns, 3), its event and its first and last day."""
    return np.array([(event, *own) for event in events for own in windows], np.int64).reshape(-1, 3)
