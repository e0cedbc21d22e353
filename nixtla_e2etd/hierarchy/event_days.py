"""Events that are known by the day, whatever the length of a step."""

from dataclasses import dataclass, replace
from enum import IntFlag

import numpy as np
from scipy import sparse


class Kind(IntFlag):
    """What is known of a holiday beforehand. A user's event is of no kind."""

    PUBLIC = 1  # a day off
    OBSERVANCE = 2  # a working day, such as Halloween
    FEAST = 4  # people shop for it for days, as for Christmas
    MOVABLE = 8  # by weeks from year to year, as Easter is
    EXTRA_DAY = 16  # a day in lieu, or a holiday's second day: nobody prepares for it
    OPTIONAL = 32  # kept by banks, a faith or most regions: no effect is expected until one is seen
    ENDS_A_FAST = 64  # of a month, as Eid al-Fitr ends Ramadan


@dataclass(frozen=True)
class EventDays:
    """The occasions of a covariate's categories, also those before and after its steps.

    Attributes:
        group: (occasions,) the covariate's group.
        code: (occasions,) its category.
        day: (occasions,) counted from 1970.
        kinds: (categories,) each one's `Kind`.
        first_day: That of `edges`.
        edges: (readings, days + 1), the position among the steps of each midnight. A week's date
            may be its first day or its last, and the likelier reading comes first.
        names: What to call the categories, if their labels are not for people to read.
    """

    group: np.ndarray
    code: np.ndarray
    day: np.ndarray
    kinds: np.ndarray
    first_day: int
    edges: np.ndarray
    names: tuple[str, ...] | None = None

    def since(self, first: int) -> "EventDays":
        """With the steps counted from `first`."""
        return replace(self, edges=self.edges - first)

    def of_groups(self, groups: np.ndarray) -> "EventDays":
        """With these ascending groups, numbered anew."""
        kept = np.isin(self.group, groups)
        group = np.searchsorted(groups, self.group[kept])
        return replace(self, group=group, code=self.code[kept], day=self.day[kept])


def steps_of_days(edges: np.ndarray, length: int) -> sparse.csr_array:
    """(days, steps): 1 at the step that holds a day, or the part of each step that a day covers."""
    begin, stop = edges[:-1].clip(0, length), edges[1:].clip(0, length)
    first = np.floor(begin).astype(np.int64)
    counts = np.where(stop > begin, np.ceil(stop).astype(np.int64) - first, 0)
    day = np.repeat(np.arange(len(begin)), counts)
    step = first[day] + np.arange(len(day)) - (np.cumsum(counts) - counts)[day]
    overlap = np.minimum(stop[day], step + 1) - np.maximum(begin[day], step)
    shares = overlap / np.minimum(np.diff(edges)[day], 1)
    return sparse.csr_array((shares, (day, step)), shape=(len(begin), length))
