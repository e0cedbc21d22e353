"""When each bottom series was launched and when it ended, from the plan and from its sales."""

from dataclasses import dataclass

import numpy as np

from ..core.dates import Dates
from ..core.spans import choose_spans
from .plan import Assortment, SaleSpans

_PERIOD_DAYS, _FEWEST_STEPS = 28, 6
_MOST_PERIODS = 26  # two years of days: older launches say little
YOUNG_PERIODS = 2  # after these, a series' own history forecasts it, as any other's
_CLEAR_ZERO_RUN = 10  # minus its log probability: chance gives it once in 20,000 times
# A slow seller's first sale may come late by chance. It is a launch if the zeros before it are
# clearly no chance, or, after the first part of the history, if most late first sales are unlikely.
_UNLIKELY, _FIRST_PART = 3, 1 / 6
_FEWEST_EARLIER_SALES = 3  # before its stated start; with fewer, they were a trial or a slip


@dataclass(frozen=True)
class Lifecycles:
    """Each series' time on sale, and the equal periods into which the history is cut.

    Attributes:
        bounds: Where each period begins, and the cutoff.
        start: Each series' first step on sale, as stated or as its first sale shows.
        end: The step after its last; inf if it goes on.
        after_last_sale: The step after its last sale; -inf if there is none.
        launched: Whether its start was a launch, with a whole period before it.
        returns: Whether it had sold before its stated start.
    """

    bounds: np.ndarray
    start: np.ndarray
    end: np.ndarray
    after_last_sale: np.ndarray
    launched: np.ndarray
    returns: np.ndarray

    @classmethod
    def of(cls, plan: Assortment, spans: SaleSpans, length: int, period: int) -> "Lifecycles":
        bounds = length - period * np.arange(min(_MOST_PERIODS, length // period), -1, -1)
        start, stated = np.floor(plan.start), np.isfinite(plan.start)
        returns = np.minimum(start - spans.first, spans.n_sales) >= _FEWEST_EARLIER_SALES
        first = np.where(stated & ~returns, start, spans.first)
        surprisal, is_late = (
            spans.surprisal(first),
            (first >= _FIRST_PART * length) & (first < length),
        )
        are_usual = 2 * np.count_nonzero(is_late & (surprisal >= _UNLIKELY)) > is_late.sum()
        is_clear = (surprisal >= _CLEAR_ZERO_RUN) | is_late & are_usual
        launched = (first >= bounds[1]) & (first < length) & (is_clear | stated & ~returns)
        is_over = spans.surprisal(length - spans.stop) >= _CLEAR_ZERO_RUN
        end = np.where(plan.stop <= length, np.maximum(np.ceil(plan.stop), spans.stop), np.inf)
        end = np.where(is_over, spans.stop, end)
        return cls(bounds, first, end, spans.stop, launched, returns)

    @property
    def period(self) -> int:
        return int(self.bounds[1] - self.bounds[0])

    @property
    def periods(self) -> list[slice]:
        return [slice(first, first + self.period) for first in self.bounds[:-1]]

    @property
    def length(self) -> int:
        return int(self.bounds[-1])

    @property
    def youth(self) -> int:
        """The steps for which a series is young."""
        return YOUNG_PERIODS * self.period

    def on_sale_in(self, period: int) -> np.ndarray:
        """The number of that period's steps for which each series was on sale."""
        first, stop = self.bounds[period : period + 2]
        return (np.minimum(self.end, stop) - np.maximum(self.start, first)).clip(0)

    def in_range(self, series: np.ndarray) -> np.ndarray:
        """(periods, series): 1 unless it was launched after that period began."""
        return 1.0 * ~(self.launched[series] & (self.start[series] > self.bounds[:-1, None]))


def choose_period(dates: Dates, season: int) -> int:
    """The steps in a period: four weeks, at least six steps, and at most the usual horizon."""
    steps = max(_FEWEST_STEPS, round(_PERIOD_DAYS / (dates.step_days or 1)))
    return min(steps, choose_spans(dates, season).reach)
