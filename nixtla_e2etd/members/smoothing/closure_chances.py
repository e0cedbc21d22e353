"""The chance that a series will be closed: by its calendar, or because a pause goes on.

An event or a time of year that was closed c times of n has the chance (c / n) odds / (1 + odds):

    odds = prior odds (r / b)^c ((1 - r) / (1 - b))^(n - c),    r = c / n,

with b the chance of a pause at any date. A pause of k steps lasts until step m with the chance

    (N(m) + a S(m)) / (N(k) + a S(k)),

where N counts the earlier pauses at least that long, and S is a prior worth `a` pauses.

References:
    Ferguson (1973), "A Bayesian analysis of some nonparametric problems".
"""

from collections.abc import Sequence
from copy import copy

import numpy as np
from scipy.special import expit, xlogy

from ...drivers.table import Role
from ...ensemble.forecast import ClosedChances
from ...history.closures import Closures, in_long_run, runs
from ...history.opening_times import last_runs
from .features import DateFeatures

# These priors are judgements, set so that a day closed once, twice and three times is closed
# again with a chance of 0.04, 0.89 and 0.999, and an event with 0.33, 0.99 and 0.9999.
_LEAST_PAUSE_RATE = 0.005  # b: any series may lose a date or two in a year
_EVENT_ODDS = 0.0025
_ODDS_PER_DAY = 0.0002  # of a pause's length, up to an event's: long ones are more often planned
_DAYS_WORTH_TWO = 100  # an event closed for so long counts as two; the worth grows as the log
_MOSTLY = 0.5  # a flag closed less often than this only happens to cover some closed dates
_NEGLIGIBLE = 0.02  # a smaller chance counts as none, as do the lost dates that nothing foretells
_EXPLAINED = 0.85  # a closed date that was this likely needs no other cause
# Fewer closures hang on Easter or on a weekday than on a date, so one alone shows nothing.
_MOVABLE_ODDS = 0.3
# A weekday or an hour that was closed the last two or three times stays so with 0.24 or 0.98. One
# that has opened once, twice or three times is closed again with 0.71, 0.13 or 0.03.
_NEW_TIMES_ODDS = 8e-6
_OPEN_FOR_EVEN_ODDS, _OPENING_POWER = 1.25, 4
_LONGEST_FEAST = 5  # days; a longer break covers the same weekdays each year only by its length

# S sums Lomax curves, (1 + days / scale)^-2, and a constant. With no earlier pause, a series unsold
# for 7 hours, 7 days or 30 days is still closed a week later with a chance of 0.07, 0.52 or 0.95.
_PRIOR_PAUSES = 4
_PERMANENT = 0.02  # the share of pauses that never end
_PAUSE_DAYS, _PAUSE_STEPS = 2, 0.25  # the scale is the longer: a lost month may be one lost record
_GLITCH_DAYS, _GLITCHES_PER_PAUSE = 1 / 8, 2  # brief outages, which only steps of hours show


def _chance(
    closed: np.ndarray, seen: np.ndarray, prior_odds: np.ndarray | float, rate: np.ndarray
) -> np.ndarray:
    """That the next occasion is closed, if `closed` of `seen` were, and by chance `rate` are."""
    share, rate = closed / np.maximum(seen, 1), np.clip(rate, _LEAST_PAUSE_RATE, _MOSTLY)
    evidence = xlogy(closed, share / rate) + xlogy(seen - closed, (1 - share) / (1 - rate))
    chance = share * expit(np.log(prior_odds) + evidence)
    return np.where((share > rate) & (chance >= _NEGLIGIBLE), chance, 0.0)


def _prior_survival(days: np.ndarray, step_days: float) -> np.ndarray:
    scale = max(_PAUSE_DAYS, _PAUSE_STEPS * step_days)
    glitches = _GLITCHES_PER_PAUSE * (1 + days / _GLITCH_DAYS) ** -2.0
    return _PERMANENT + (1 - _PERMANENT) * (1 + days / scale) ** -2.0 + glitches


class ClosureModel:
    """What one series' closed dates say of the coming ones.

    Args:
        closures: The closed dates.
        features: Those of all dates. The first rule of their `same_dates` is the date.

    Attributes:
        modelled: (dates,) the closed dates of the kinds that `predict` gives a chance, and breaks.
        pause_start: The position at which a pause that goes on began; -1 if there is none.
    """

    def __init__(self, closures: Closures, features: DateFeatures) -> None:
        flags, roles, same_dates = features.flags, features.roles, features.same_dates
        self.closures, ordinary = closures, closures.ordinary
        self.earlier, self.current = closures.pauses()
        # The current pause is no evidence for the calendar, since it may be the end.
        dates, pause = np.split(ordinary, [len(ordinary) - self.current])
        hits, counts = flags[dates[closures.closed[dates]]].sum(axis=0), flags[dates].sum(axis=0)
        # What holidays do together counts however few were closed, but not for one seen open.
        self.pooled, rarely = roles == Role.ANY_HOLIDAY, hits < _MOSTLY * counts
        self.stays_open = (roles == Role.OWN_DAY) & rarely
        telling = (hits > 0) & (self.pooled | ~rarely)
        self.flag_chances = np.zeros(flags.shape[1])
        for column in np.flatnonzero(telling):
            self.flag_chances[column] = self._weigh_flag(
                flags[dates, column], closures.closed[dates]
            )

        # By date, with one more place for the position -1.
        self.seen, self.pause_days = np.zeros((2, len(flags) + 1))
        dates = dates[self._by_flags(flags[dates]) < _EXPLAINED]
        closed = closures.closed[dates]
        lengths = runs(closed)[1]
        self.seen[dates] = 1
        self.pause_days[dates[closed]] = np.repeat(lengths, lengths) * closures.open_step_days
        self.n_pauses = len(lengths)

        self.modelled = np.zeros(len(flags), bool)
        shut = ordinary[closures.closed[ordinary]]
        by_calendar = self._scheduled(flags[shut], same_dates[:, shut])
        self.phase_chances = self._weigh_phases(
            np.setdiff1d(ordinary, shut[by_calendar > _MOSTLY], True)
        )
        by_phase = self.phase_chances[closures.phase] > 0
        self.modelled[shut] = (by_calendar > 0) | by_phase[shut]
        self.modelled[ordinary[in_long_run(closures.closed[ordinary], closures.break_steps)]] = True
        self.modelled[pause] = True
        expected = self._scheduled(flags[pause], same_dates[:, pause]) >= _EXPLAINED
        self.pause_start = -1 if (expected | by_phase[pause]).all() else int(pause[0])
        # Where it repeats an earlier year's pause, as an item's off-season does, it confirms that.
        again = pause[(self.pause_days[same_dates[0, pause]] > 0).any(axis=1)]
        self.seen[again], self.pause_days[again] = 1, len(pause) * closures.open_step_days

    def while_open(self, closures: Closures, flags: np.ndarray) -> "ClosureModel | None":
        """With later dates, the last of which have these `flags`; None if they are news."""
        old, new = self.closures, closures.ordinary[len(self.closures.ordinary) :]
        is_same = (
            np.array_equal(old.phases, closures.phases)
            and np.array_equal(old.formerly, closures.formerly[: len(old.formerly)])
            and np.array_equal(old.known, closures.known[: len(old.known)])
            and np.array_equal(old.closed, closures.closed[: len(old.closed)])
        )
        if not is_same or self.current or self.phase_chances.any() or closures.closed[new].any():
            return None
        if self._by_flags(flags[new - len(closures.closed)]).any():
            return None
        model, more = copy(self), (0, len(closures.closed) - len(old.closed))
        model.closures, model.modelled = closures, np.pad(self.modelled, more)
        model.seen, model.pause_days = np.pad(self.seen, more), np.pad(self.pause_days, more)
        model.seen[new] = 1
        return model

    def _weigh_flag(self, on: np.ndarray, closed: np.ndarray) -> np.ndarray:
        """A flag's consecutive dates are one occasion, be they an event's hours or its days."""
        days = np.maximum(runs(on)[1] * min(self.closures.open_step_days, 1), 1)
        seen = (1 + np.log(days) / np.log(_DAYS_WORTH_TWO)).sum()
        rate = closed[~on].sum() / max((~on).sum(), 1)
        return _chance(closed[on].mean() * seen, seen, _EVENT_ODDS, rate)

    def _weigh_phases(self, dates: np.ndarray) -> np.ndarray:
        """(full season,) the chances that new opening times give, from these unexplained dates."""
        closures = self.closures
        chances = (closures.opened > 0) / (
            1 + (closures.opened / _OPEN_FOR_EVEN_ODDS) ** _OPENING_POWER
        )
        for cycle in closures.cycles if closures.closed[dates].sum() > 1 else ():
            own = closures.outside_long_pauses(dates, cycle)
            count = last_runs(own, closures.closed, closures.phase, cycle).closed
            rate = (closures.closed[own].sum() - count[count > 1].sum()) / max(len(own), 1)
            closing = _chance(count, count, _NEW_TIMES_ODDS, rate)
            chances = np.maximum(chances, np.resize(closing, len(chances)))
        return np.where(chances >= _NEGLIGIBLE, chances, 0.0)

    def _by_flags(self, flags: np.ndarray) -> np.ndarray:
        telling = self.flag_chances > 0
        overruled = np.outer(flags[:, self.stays_open].any(axis=1), self.pooled[telling])
        return ((flags[:, telling] & ~overruled) * self.flag_chances[telling]).max(
            axis=1, initial=0
        )

    def _scheduled(self, flags: np.ndarray, same_dates: np.ndarray) -> np.ndarray:
        days = self.pause_days[same_dates]
        days[1:] *= days[1:] <= _LONGEST_FEAST
        closed, seen = (days > 0).sum(axis=2), self.seen[same_dates].sum(axis=2)
        prior_odds = np.minimum(_ODDS_PER_DAY * days.max(axis=2, initial=1), _EVENT_ODDS)
        prior_odds[1:] = _MOVABLE_ODDS * _ODDS_PER_DAY
        rate = (self.n_pauses - closed) / max(self.seen.sum(), 1)
        by_rules = _chance(closed, seen, prior_odds, rate).max(axis=0)
        return np.maximum(self._by_flags(flags), by_rules)

    def _lasting(self, steps: np.ndarray) -> np.ndarray:
        """The weight of the pauses that last for at least so many steps."""
        step_days = self.closures.open_step_days
        count = len(self.earlier) - np.searchsorted(np.sort(self.earlier), steps)
        return count + _PRIOR_PAUSES * _prior_survival(steps * step_days, step_days)

    def _still_paused(self, steps: np.ndarray) -> np.ndarray:
        """The chance that the current pause lasts for so many more ordinary steps."""
        if self.pause_start < 0:
            return np.zeros(len(steps))
        return self._lasting(self.current + steps) / self._lasting(np.array(self.current))

    def has_stopped(self) -> bool:
        """Whether the current pause is likelier to go on than to end."""
        return bool(self._still_paused(np.ones(1))[0] > 1 / 2)

    def predict(self, features: DateFeatures) -> tuple[np.ndarray, np.ndarray]:
        """`scheduled` and `paused` of `ClosedChances`, on the steps that follow the history."""
        closures, usually_open = self.closures, ~self.closures.phases
        unknown = usually_open[closures.phase[closures.ordinary.max(initial=0) + 1 :]].sum()
        phase = features.positions % len(usually_open)
        scheduled = self._scheduled(features.flags, features.same_dates)
        scheduled = np.maximum(scheduled, self.phase_chances[phase])
        return (
            np.where(usually_open[phase], scheduled, 1.0),
            self._still_paused(unknown + np.cumsum(usually_open[phase])),
        )


def closing_together(own: ClosedChances, leaders: Sequence[np.ndarray]) -> ClosedChances:
    """Each series is closed whenever one of its `leaders` is, and shares the widest one's pause."""
    starts = (own.pause_start[rows] for rows in leaders)
    return ClosedChances(
        np.array([own.scheduled[rows].max(axis=0) for rows in leaders]),
        np.array([own.paused[rows].max(axis=0) for rows in leaders]),
        np.array([start[(start >= 0).argmax()] for start in starts]),
    )
