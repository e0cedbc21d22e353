"""The one interface of whatever forecasts."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from ..core.settings import Settings
from ..drivers.columns import Columns
from ..drivers.table import Drivers
from ..history.panel import Panel
from .forecast import Forecast, Replay

Result = TypeVar("Result")


class Blocks(Protocol):
    """All bottom series, block by block. On a cluster, they stay on the workers."""

    def reduce(
        self, work: Callable[[Panel, Any], Any], combine: Callable[[list[Any]], Result]
    ) -> Result:
        """`combine` of what `work` makes of each block's panel and drivers, in a fixed order."""


class Member(ABC):
    """Forecasts the series of a panel: the upper series, or the bottom series of one block.

    A new member needs just `fit` and `predict`, and a line in `pipeline/method.py`. It is then
    replayed, weighed by its errors, saved and updated like any other.

    Each call of `fit` or `advance` is made on a shallow copy of the member. So they may set its
    attributes, but must not change in place what those hold.

    Attributes:
        settings: The options, with a season length.
        name: For the summary.
        knows_rare_days: Whether a member of the bottom series forecasts events and holidays
            itself. If not, its forecasts are multiplied by the effects that its cell has.
    """

    name = "another member"
    knows_rare_days = False

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def fit(self, panel: Panel, drivers: Drivers) -> "Member":
        """Learns from the history and its drivers, and returns the fitted member."""

    @abstractmethod
    def predict(self, drivers: Drivers) -> Forecast:
        """Forecasts the dates of `drivers`, which follow the history."""

    def advance(self, panel: Panel, drivers: Drivers) -> "Member":
        """As `fit`, on a longer or corrected history. It may keep its parameters to save time."""
        return self.fit(panel, drivers)

    def pool(self, blocks: Blocks) -> "Member | None":
        """Learns what all bottom series teach together, before any block is fitted.

        Returns None if there is too little to learn from.
        """
        return self

    def replay(self, origins: np.ndarray, reach: int) -> Replay | None:
        """A shortcut to what `ensemble.replay` would find by refitting; None if it has none."""
        return None

    def day_effects(self) -> np.ndarray | None:
        """(series, dates): the factor of events and holidays in the history, and 0 where closed."""
        return None

    def factors(
        self, drivers: Drivers, series: range, choose: Callable[[Columns], np.ndarray]
    ) -> np.ndarray | None:
        """(series, dates): the factor of the columns that `choose` marks; None if it cannot say."""
        return None

    def breaks(self) -> list[tuple[int, int, float]]:
        """The lasting changes that are more likely than not.

        Each is a series of the panel, a position among its dates, and the value that was expected
        there without the change.
        """
        return []

    def describe(self) -> list[str]:
        """For the summary: the model of each series, or one line for all."""
        return [self.name]

    def for_storage(self) -> "Member":
        """Without what neither `advance` nor a `predict` after it needs."""
        return self
