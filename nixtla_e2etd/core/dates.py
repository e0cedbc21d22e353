"""Consecutive steps of a timeline, as the models see them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

_CLEARLY_SMOOTHER = 2  # in typical changes from step to step: more than noise would give
_WEEKS_TO_EXCEED = 2  # a cycle must repeat to be told from noise
_WEEKS_KEPT = 8  # enough to learn each hour of the week, and recent enough to be the present
MOST_STEPS_KEPT = 40_320  # four weeks of minutes; it bounds the time and the memory
LONGEST_SHORT_SEASON = 31  # a month of days; longer ones have too many states to learn
_LONGEST_SHORT_DAY = 1440  # minutes; a day returns often enough to learn that many
LONGEST_HISTORY = 2200  # six years of days: what the default upper model reads; older say little
MOST_ITEM_DATES = 1100  # three years of days: what the models of the bottom series learn from
# NumPy 2.5 deprecates adding a bare integer to a date, and with it `pd.Timedelta(days=1)`.
ONE_DAY, ONE_MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


@dataclass(frozen=True)
class Dates:
    """Some consecutive steps.

    Attributes:
        times: Dates, or integers if there is no calendar.
        positions: Each step's place on the wall clock, so that `position % season` is its phase.
            They count up by one, but skip what is no step (the hour lost to summer time, a
            holiday) and repeat the hour that comes twice.
        lengths: Each step's length over the usual one, which its sales are proportional to.
            It is 1 except for fiscal periods.
        step_days: The usual length of a step in days; None for integers.
        season_length: The shortest usual cycle for that step, if there is one.
        week_length: The steps in a week, if that cycle is the day.
        other_lengths: Dates do not say whether they start fiscal periods or end them. These are
            the lengths by the less likely reading; see `is_misdated`.
    """

    times: pd.Index
    positions: np.ndarray
    lengths: np.ndarray
    step_days: float | None = None
    season_length: int | None = None
    week_length: int | None = None
    other_lengths: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, steps: slice | np.ndarray) -> "Dates":
        return replace(
            self,
            times=self.times[steps],
            positions=self.positions[steps],
            lengths=self.lengths[steps],
            other_lengths=None if self.other_lengths is None else self.other_lengths[steps],
        )

    def followed_by(self, later: "Dates") -> "Dates":
        return replace(
            self,
            times=self.times.append(later.times),
            positions=np.r_[self.positions, later.positions],
            lengths=np.r_[self.lengths, later.lengths],
            other_lengths=None,
        )

    @classmethod
    def counted(cls, first: int, stop: int) -> "Dates":
        """Steps of which only the order is known."""
        return cls(pd.RangeIndex(first, stop), np.arange(first, stop), np.ones(stop - first))

    def is_misdated(self, total: np.ndarray) -> bool:
        """Whether these sales run clearly smoother over `other_lengths`.

        If so, use `redated()` of this history and of its horizons.
        """
        sold = total > 0
        if self.other_lengths is None or sold.sum() < 3:
            return False
        own, other = (
            np.abs(np.diff(np.log(total[sold] / lengths[sold])))
            for lengths in (self.lengths, self.other_lengths)
        )
        return bool(own.sum() - other.sum() > _CLEARLY_SMOOTHER * np.median(other))

    def redated(self) -> "Dates":
        assert self.other_lengths is not None
        return replace(self, lengths=self.other_lengths, other_lengths=self.lengths)

    def short_season(self, season: int) -> int:
        """`season`, if it is short enough to have a state for each of its steps; else 1."""
        is_day = bool(self.week_length) and season == self.season_length
        return season if season <= (_LONGEST_SHORT_DAY if is_day else LONGEST_SHORT_SEASON) else 1

    def opening_cycle(self, season: int) -> int:
        """The steps after which closed ones recur: a week of short steps, or a short season."""
        is_day = bool(self.week_length) and season == self.season_length
        return self.full_season(season) if is_day else self.short_season(season)

    def full_season(self, season: int) -> int:
        """The week if `season` is the day and this history can show a week; else `season`."""
        week = self.week_length
        if week is None or season != self.season_length:
            return season
        return week if np.ptp(self.positions) >= _WEEKS_TO_EXCEED * week else season

    def steps_to_keep(self, most: int) -> int:
        """A model's limit on its history, raised until it holds some weeks of short steps."""
        return max(most, min(_WEEKS_KEPT * (self.week_length or 0), MOST_STEPS_KEPT))

    def recent(self) -> "Dates":
        """The last dates, from which the models of the bottom series learn."""
        return self[-self.steps_to_keep(MOST_ITEM_DATES) :]

    def year_length(self) -> int:
        """The steps in a year, if they are weeks or longer, whatever season was named; else 0."""
        count = round(365.25 / self.step_days) if self.step_days and self.step_days >= 7 else 0
        return count * (count > 1)

    def item_season(self, season: int) -> int:
        """`season`, or 1 if it is longer than any history that the bottom series' models keep.

        They could learn nothing of such a season, yet would hold a number for each of its steps.
        """
        return season if season <= self.steps_to_keep(MOST_ITEM_DATES) else 1


class Clock:
    """Some steps, laid out on ticks that are even on the wall clock.

    A model that counts its season in columns runs on the ticks. Mostly they are the steps.

    Args:
        dates: The steps.
        first: The position of the first tick. For a horizon, it is the history's `stop`.

    Attributes:
        stop: The position after the last tick.
        step_of_tick: The step that stands for each tick; for a skipped one, the next.
        tick_of_step: Each step's tick.
        dates: The ticks, with the times of the steps that stand for them.
        skipped: Whether each tick is no step.
        is_even: Whether the ticks are just the steps.
    """

    def __init__(self, dates: Dates, first: int | None = None) -> None:
        first = int(dates.positions.min()) if first is None else first
        self.tick_of_step = np.maximum(dates.positions - first, 0)
        reached = np.maximum.accumulate(self.tick_of_step)
        ticks = np.arange(reached[-1] + 1)
        self.stop = first + len(ticks)
        self.step_of_tick = np.searchsorted(reached, ticks)
        self.dates = replace(dates[self.step_of_tick], positions=first + ticks)
        self.skipped = reached[self.step_of_tick] != ticks
        self.is_even = np.array_equal(self.tick_of_step, ticks)

    @classmethod
    def after(cls, ticks: Dates, horizon: Dates) -> "Clock":
        """Of the `horizon` that follows a history's `ticks`."""
        return cls(horizon, int(ticks.positions[-1]) + 1)

    def __len__(self) -> int:
        return len(self.step_of_tick)

    def to_ticks(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        """Values on the steps, such as covariates, on the ticks."""
        return values if self.is_even else values.take(self.step_of_tick, axis)

    def sales(self, values: np.ndarray) -> np.ndarray:
        """As `to_ticks`, but unknown at a skipped tick."""
        return values if self.is_even else np.where(self.skipped, np.nan, self.to_ticks(values))

    def to_steps(self, values: np.ndarray) -> np.ndarray:
        """Values on the ticks, (..., ticks), on the steps."""
        return values if self.is_even else values.take(self.tick_of_step, -1)
