"""What is given by the day, on steps of any length."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...core.dates import ONE_DAY
from ...hierarchy.covariate import Covariate
from ...hierarchy.event_days import EventDays, Kind, steps_of_days
from .timeline import Timeline


@dataclass(frozen=True)
class Days:
    """The days of some steps, and a few more on either side.

    Attributes:
        first: Counted from 1970.
        edges: As in `EventDays`.
        steps: As `steps_of_days`, by the likelier reading.
    """

    first: int
    edges: np.ndarray
    steps: sparse.csr_array

    @classmethod
    def of_steps(cls, timeline: Timeline, first: int, stop: int) -> "Days":
        """Those of the positions `first` to `stop` - 1."""
        around = [timeline.dates(at, at + 1).times[0].tz_localize(None) for at in (first - 1, stop)]
        low, high = (time.to_datetime64().astype("datetime64[D]") for time in around)
        days = np.arange(low, high + 2 * ONE_DAY, ONE_DAY)
        readings = [timeline, replace(timeline, redated=True)][: 1 + timeline.may_be_misdated]
        edges = np.array([own.midnights(days) for own in readings]) - first
        return cls(int(low.astype(np.int64)), edges, steps_of_days(edges[0], stop - first))

    def __len__(self) -> int:
        return self.steps.shape[0]

    def events(
        self,
        group_of_series: np.ndarray,
        occasions: tuple[np.ndarray, np.ndarray, np.ndarray],
        categories: tuple[str, ...],
        kinds: np.ndarray | None = None,
    ) -> Covariate:
        """From each occasion's group, category and day. A step is named after its chief event.

        Items respond to only a few names, so an optional day gives none unless it is a feast.
        """
        group, code, day = np.unique(np.array(occasions, np.int64), axis=1)
        kinds = np.zeros(len(categories), np.int64) if kinds is None else kinds
        names_a_step = (kinds & (Kind.OPTIONAL | Kind.FEAST) != Kind.OPTIONAL)[code]
        inside = np.flatnonzero(names_a_step & (day >= self.first) & (day < self.first + len(self)))
        row, step = self.steps[day[inside] - self.first].nonzero()
        by_rank = np.argsort((kinds & Kind.FEAST) | (kinds & Kind.PUBLIC), kind="stable")
        ranks = np.full((group_of_series.max() + 1, self.steps.shape[1]), -1, np.int32)
        np.maximum.at(ranks, (group[inside][row], step), np.argsort(by_rank)[code[inside][row]])
        values = np.r_[by_rank, np.nan].astype(np.float32)[ranks]
        days = EventDays(group, code, day, kinds, self.first, self.edges)
        return Covariate(group_of_series, values, categories, days)
