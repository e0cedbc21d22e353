"""Lasting changes of a series' level, trend or weekly pattern, and the history without them.

What a scan suspects joins the regression as columns, and is scanned for again in what that leaves.
If it stands, the dates before it are rescaled to the present, so the model never sees the change.

The forecast then mixes two readings. A new level or pattern that is k steps old is an episode,
which will end, with odds of (k0 / k)^4. A trend goes on after all with odds of (SURE / score)^4.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...drivers.calendar import Calendar
from ...drivers.columns import Columns, DriverKind
from .scans import SURE, SURE_DEVIANCE, WEAKEST, Candidate, find_pattern, find_steps, find_trend_end
from .variant import VariantFit

_REACH, _SEASONS_OF_REACH = 400, 4  # dates, or weeks of short steps; older breaks are forgotten
_LEAD_OF_DAYS, _LEAD = 28, 12  # steps: a usual horizon, over which a trend must matter
_FREE = 1e4  # as `Columns.prior`: next to no penalty
_SUSPECTED = 0.9  # of SURE: worth a second regression. Less, the more coefficients a date has
_OVERFITTED = 0.3  # with more of those, a season can mimic any break, so the sales are scanned too
_OLD = 0.25  # of the history: over so many dates, the season averages out
_LEAST_DAYS = 1 / 3  # k0 is the age at which it is seen a second time, but hours prove little
_ODDS_POWER = 4  # a judgement: three steps last with a chance of 0.84, and five with 0.98
_MOST_CARRIED_BACK = 3  # in logs: a new trend rescales the earlier dates by at most 20 times
_LONGEST_CYCLE = 8  # days; a longer season comes round too seldom to show a new pattern

Scan = Callable[[np.ndarray], Candidate | None]


class Shift(NamedTuple):
    """A new level, on all dates or on some of each cycle. Dates count from the first sale.

    Attributes:
        position: Its first date.
        former: (cycle,) the old level over the new one, by date modulo the cycle.
        even_odds: k0.
        error: The sd of the new level, as a share of it.
    """

    position: int
    former: np.ndarray
    even_odds: float
    error: float

    def chance(self, origin: np.ndarray | int, dates: np.ndarray | float) -> np.ndarray:
        """That it holds at the `dates`, given those before the `origin`."""
        ages = origin - self.position, dates + 1 - self.position
        now, then = (1 + (self.even_odds / np.maximum(age, 1)) ** _ODDS_POWER for age in ages)
        return then / now * (ages[0] > 1)

    def otherwise(self, origin: np.ndarray | int, dates: np.ndarray) -> tuple[np.ndarray, ...]:
        """As shares of a forecast: how much more sells without the break, and the sd with it."""
        gap = (self.former[dates % len(self.former)] - 1) * (dates >= self.position)
        return gap, self.error * (gap != 0)


class TrendEnd(NamedTuple):
    """As `Shift`, for a trend that has stopped or turned.

    Attributes:
        position: Its first date.
        former: The old slope less the new one, in logs.
        odds: That it has ended.
        error: The sd of the new slope.
    """

    position: int
    former: float
    odds: float
    error: float

    def chance(self, origin: np.ndarray | int, dates: np.ndarray | float) -> np.ndarray:
        return np.where(origin > self.position + 1, self.odds / (1 + self.odds), 0.0)

    def otherwise(self, origin: np.ndarray | int, dates: np.ndarray) -> tuple[np.ndarray, ...]:
        """Growth would go on in a straight line, and no trend for longer than it was seen."""
        steps = (dates + 1 - np.maximum(origin, self.position)).clip(0, self.position)
        change = self.former * steps
        return np.expm1(change) if self.former < 0 else change, self.error * steps


Break = Shift | TrendEnd


def either_reading(
    own: Break, mean: np.ndarray, sd: np.ndarray, origin: np.ndarray | int
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd of the steps from `origin` on, from those that take the break for certain."""
    dates = origin + np.arange(mean.shape[-1])
    chance, (gap, error) = own.chance(origin, dates), own.otherwise(origin, dates)
    factor, variance = 1 + (1 - chance) * gap, chance * ((1 - chance) * gap**2 + error**2)
    return mean * factor, np.sqrt((sd * factor) ** 2 + variance * mean**2)


class BreakSearch:
    """For one series, whose first date has the place `first_position` on the wall clock."""

    def __init__(self, calendar: Calendar, first_position: int) -> None:
        self.first_position, self.step_days = first_position, calendar.step_days or 1.0
        self.reach = max(_REACH, _SEASONS_OF_REACH * calendar.full_season)
        # Each is a cycle of at most a week, and the steps in one of its phases.
        is_short = 1 < calendar.period < _LONGEST_CYCLE / self.step_days
        self.cycles = [(calendar.period, 1)] if is_short else []
        if calendar.full_season > calendar.period > 1:
            self.cycles.append((calendar.full_season, calendar.period))

    def _scans(self, length: int) -> Iterator[Scan]:
        yield partial(find_steps, reach=self.reach)
        for cycle, width in self.cycles:
            phase = (self.first_position + np.arange(length)) % cycle // width
            yield partial(find_pattern, phase=phase, cycle=cycle, reach=self.reach)
        lead = _LEAD if self.step_days > 2 else _LEAD_OF_DAYS / min(self.step_days, 1)
        yield partial(find_trend_end, reach=self.reach, lead=min(lead, length / 3))

    def suspects(self, fit: VariantFit) -> list[tuple[Candidate, Scan]]:
        """The simplest first. The freer the regression, the more of a break it may hide."""
        freedom = fit.n_parameters / np.count_nonzero(fit.weights)
        least, readings = (
            max(WEAKEST, SURE * (_SUSPECTED - 2 * freedom)),
            [fit.unexplained()],
        )
        if freedom > _OVERFITTED:
            readings.append(np.where(fit.weights > 0, fit.z, np.nan))
        pairs = ((scan(z), scan) for scan in self._scans(fit.length) for z in readings)
        return [(found, scan) for found, scan in pairs if found and found.score > least]

    def confirm(
        self, fit: VariantFit, refit: Callable[[Columns, bool], VariantFit]
    ) -> tuple[list[Break], np.ndarray] | None:
        """The first breaks that stand, and the (dates,) factors that undo them.

        Args:
            fit: The log variant.
            refit: Fits it again, with more columns and with or without a drift.
        """
        for found, scan in self.suspects(fit):
            for is_last_try in (False, True):  # the better regression may move it
                values = np.hstack(list(found.columns))
                trial = refit(
                    Columns.of(values, "break", DriverKind.CALENDAR, _FREE), found.cycle > 0
                )
                sizes = trial.coefficients[-values.shape[1] :]
                again = scan(trial.unexplained() + values @ sizes)
                if again is None or (score := _score(again, fit, trial)) < SURE:
                    break
                if is_last_try or np.array_equal(again.positions, found.positions):
                    if not found.cycle:
                        return _trend_end(again._replace(score=score), found, trial, sizes)
                    return self._shifts(found, trial, sizes)
                found = again
        return None

    def _shifts(
        self, found: Candidate, trial: VariantFit, sizes: np.ndarray
    ) -> tuple[list[Break], np.ndarray]:
        cycle, shifts = found.cycle, list[Break]()
        effects = np.einsum("bdc,bc->bd", found.columns, sizes.reshape(len(found.columns), -1))
        even_odds = max(cycle + 1, _LEAST_DAYS / self.step_days)
        for at, effect in zip(found.positions, effects, strict=True):
            former = np.roll(1 / trial.factors(-effect)[at - cycle : at], at)
            shifts.append(Shift(at, former, even_odds, found.error))
        return shifts, trial.factors(-effects.sum(axis=0))


def _trend_end(
    verdict: Candidate, found: Candidate, trial: VariantFit, sizes: np.ndarray
) -> tuple[list[Break], np.ndarray]:
    """The earlier dates lose their trend. If it has turned, they get the new one."""
    at, (former, slope) = found.positions[0], verdict.change
    since = (np.arange(trial.length) - at).clip(None, 0)
    carried = np.clip(slope * since, -_MOST_CARRIED_BACK, _MOST_CARRIED_BACK)
    factors = trial.factors(carried - found.columns[0, :, :-1] @ sizes[:-1])
    odds = (verdict.score / SURE) ** _ODDS_POWER
    return [TrendEnd(at, former - slope, odds, verdict.error)], factors


def _score(found: Candidate, fit: VariantFit, trial: VariantFit) -> float:
    """What is left of its score, given the regressions without it and with it."""
    first, last = found.positions[[0, -1]]
    n_dates = np.count_nonzero(fit.weights)
    if found.cycle == 1 and fit.length - last > _OLD * fit.length and not _shows(found, fit):
        return 0.0
    # Residuals understate the noise. Rolling origins show by how much, but cannot follow a bend.
    optimism = trial.optimism(first, last + 2) if found.cycle else fit.optimism(fit.length, 0)
    spare = max(n_dates - trial.n_parameters, 1)
    score = found.score / max(optimism, np.sqrt(n_dates / spare))
    return score if spare * np.log1p(score**2 / spare) > SURE_DEVIANCE else 0.0


def _shows(steps: Candidate, fit: VariantFit) -> bool:
    """Whether the sales themselves have moved. If not, a season seen once has a sharp edge."""
    known, dates = fit.weights > 0, np.arange(fit.length)
    before, after = (
        fit.z[known & own] for own in (dates < steps.positions[0], dates >= steps.positions[-1])
    )
    return (np.median(after) - np.median(before)) / steps.change[1] > 1 / 2
