"""What the sources say, and what they have earned."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...ensemble.stacking import LevelWeights, prior_weight
from ...members.added.base import AddedMember


class ForecastRows(NamedTuple):
    """The rows of `forecasts_df`, with one entry for each value.

    Attributes:
        names: Of the sources.
        source: Its place among them.
        row: Of S.
        origin: How many dates of the bottom series were known when it was made.
        position: Of its date, counted like `origin`.
        mean: The value.
        sd: NaN if it came without an interval.
    """

    names: tuple[str, ...]
    source: np.ndarray
    row: np.ndarray
    origin: np.ndarray
    position: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    def take(self, entries: np.ndarray) -> "ForecastRows":
        return ForecastRows(self.names, *(values[entries] for values in self[1:]))

    def record_before(self, length: int) -> dict[str, tuple[int, float]]:
        """For each source, how many of the first `length` dates it has forecast, and a checksum."""
        masks = ((self.source == k) & (self.position < length) for k in range(len(self.names)))
        return {
            name: (len(np.unique(self.position[own])), float(np.sort(self.mean[own]).sum()))
            for name, own in zip(self.names, masks, strict=True)
            if own.any()
        }


class Source(NamedTuple):
    """One source's forecasts of some rows of S, on the user's scale.

    Attributes:
        rows: Those rows, each once.
        mean: (rows, ..., steps); NaN is none.
        sd: Likewise.
        is_member: If so, it forecasts each level itself. If not, it also speaks of the sums and
            the parts of its series.
        leads: (rows, steps) from its own cutoffs, if those may differ from ours.
    """

    rows: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    is_member: bool
    leads: np.ndarray | None = None


@dataclass(frozen=True)
class SourceWeights:
    """What the sources earned.

    Attributes:
        names: Theirs: the members', and then those of `forecasts_df`.
        overall: (sources,), which stands in at a level without a record.
        by_level: For the levels that have one.
    """

    names: tuple[str, ...] = ()
    overall: np.ndarray = field(default_factory=lambda: np.zeros(0))
    by_level: dict[str, LevelWeights] = field(default_factory=dict)

    def at(self, level: str) -> LevelWeights:
        return self.by_level.get(level) or LevelWeights.without_record(self.overall)

    def has_record(self, name: str) -> bool:
        return any(own.trust[self.names.index(name)] > 0 for own in self.by_level.values())

    def including(self, names: tuple[str, ...]) -> "SourceWeights":
        """Those that it lacks come last, with the prior weight."""
        every = tuple(dict.fromkeys((*self.names, *names)))
        new = np.full(len(every) - len(self.names), prior_weight(len(every)))
        by_level = {level: own.with_new_sources(new) for level, own in self.by_level.items()}
        return SourceWeights(every, np.r_[self.overall, new], by_level)


@dataclass(frozen=True)
class Sources:
    """The sources of a fit.

    Attributes:
        weights: What they earned.
        members: The user's, not fitted.
        trained: By a member's name and panel, its fit to the whole history. The first forecast
            makes these, so that a model file need not hold them.
    """

    weights: SourceWeights = field(default_factory=SourceWeights)
    members: tuple[AddedMember, ...] = ()
    trained: dict[tuple[str, int], AddedMember] = field(default_factory=dict)
