"""Each series' place in the changing range: when it came and went, and what it counts as now."""

from dataclasses import dataclass

import numpy as np

from .plan import Assortment, SaleSpans

_MOST_PERIODS = 26  # two years of days: older launches say little
YOUNG_PERIODS = 2  # after these, a series' own history forecasts it, as any other's
_CLEAR_SILENCE = 10  # in surprise: chance gives it once in 20,000 times
_FIRST_PART = 1 / 6  # of the history: in it, a slow seller's first sale may well be no launch
_FEWEST_EARLIER_SALES = 3  # before its stated start; with fewer, they were a trial or a slip
_LEAST_ESTABLISHED = 0.2  # of the recent sales: a smaller part cannot carry the forecast


@dataclass(frozen=True)
class Lives:
    """The history is cut into periods that end at the cutoff.

    Attributes:
        bounds: Where each period begins, and the cutoff.
        birth: Each series' first step on sale, as stated or as its first sale shows.
        end: The step after its last; inf if it goes on.
        launched: Whether its birth was a launch, with a whole period before it.
        returns: Whether it had sold before its stated start.
    """

    bounds: np.ndarray
    birth: np.ndarray
    end: np.ndarray
    launched: np.ndarray
    returns: np.ndarray

    @classmethod
    def of(cls, plan: Assortment, spans: SaleSpans, length: int, period: int) -> "Lives":
        bounds = length - period * np.arange(min(_MOST_PERIODS, length // period), -1, -1)
        start, stated = np.floor(plan.start), np.isfinite(plan.start)
        returns = np.minimum(start - spans.first, spans.n_sales) >= _FEWEST_EARLIER_SALES
        birth = np.where(stated & ~returns, start, spans.first)
        is_clear = (birth >= _FIRST_PART * length) | (spans.surprise(birth) >= _CLEAR_SILENCE)
        launched = (birth >= bounds[1]) & (birth < length) & (is_clear | stated & ~returns)
        is_over = spans.surprise(length - spans.stop) >= _CLEAR_SILENCE
        end = np.where(plan.stop <= length, np.maximum(np.ceil(plan.stop), spans.stop), np.inf)
        return cls(bounds, birth, np.where(is_over, spans.stop, end), launched, returns)

    @property
    def period(self) -> int:
        return int(self.bounds[1] - self.bounds[0])

    @property
    def length(self) -> int:
        return int(self.bounds[-1])

    @property
    def youth(self) -> int:
        """The steps for which a series is young."""
        return YOUNG_PERIODS * self.period

    def on_sale_in(self, period: int) -> np.ndarray:
        """The number of that period's steps for which each series lived."""
        first, stop = self.bounds[period : period + 2]
        return (np.minimum(self.end, stop) - np.maximum(self.birth, first)).clip(0)

    def young_and_ended(self, plan: Assortment, recent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The series that are not established, by the plan. `recent` are their latest sales."""
        ended = (plan.stop <= self.length) | (plan.stop <= plan.start)
        young = (plan.start > max(self.length - self.youth, 0)) & ~ended
        if recent[~young & ~ended].sum() < _LEAST_ESTABLISHED * recent[~ended].sum():
            young &= recent == 0
        return young, ended
