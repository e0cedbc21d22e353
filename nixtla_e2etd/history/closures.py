"""The dates on which each series was closed, as against open and without demand."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter

from ..core.dates import Dates
from .opening_times import last_runs

# Round values, which err towards "open".
_NEXT_TO_NOTHING = 0.01  # of a usual date's sales: a closed store may still book a few
_USUAL_DAYS = 15  # the selling days, or longer steps, whose median is usual: a week on each side
_STEADY_ZEROS = 0.1  # a series with more unexplained zeros than this is intermittent
_FEW_ZEROS, _LONGEST_BY_CHANCE = 0.01, 3  # a smaller share biases no mean; a run of zeros, in steps
_FEWEST_TIES = 4  # at the smallest sale; fewer happen to large counts too
_FEWEST_BUSY = 10  # dates; with fewer, a tenth of zeros cannot be seen
_FEWEST_STEADY_DAYS = 2  # within less, a pause may be a night
_BREAK_DAYS = 7  # a pause this long is no weekend and no chance, and counts as a single zero
_MOSTLY_BUSY = 0.7  # of the other phases' dates, or the unsold phase may be unsold by chance
_FEWEST_SEASONS = 3  # two unsold Sundays may be two holidays
_RECENT_SEASONS = 8  # so that new opening days are learned within two months, by any series
_NEWLY_CLOSED = 4  # occasions, for a steady one: three unsold Mondays may yet be holidays
_ENDED_DAYS, _ENDED_STEPS = 366, 4  # a pause this long has let every season pass
_STILL_TRADING = 0.1  # of its mean: a series that sells more while a sum is closed stays open
_DAYS_BY_SEASON = {4: 91.3, 12: 30.4, 24: 1 / 24, 52: 7.0}  # what integer times likely count


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The start and the length of each run of True."""
    edges = np.flatnonzero(np.diff(np.r_[False, mask, False]))
    return edges[::2], edges[1::2] - edges[::2]


def in_long_run(mask: np.ndarray, shortest: float) -> np.ndarray:
    lengths = runs(mask)[1]
    long = mask.copy()
    long[mask] = np.repeat(lengths >= shortest, lengths)
    return long


def _closed_phases(
    unsold: np.ndarray, known: np.ndarray, phase: np.ndarray, season: int, full_season: int
) -> np.ndarray:
    """(full season,): the phases that were unsold in all recent seasons, while others were busy."""
    dates, period = np.flatnonzero(known), full_season
    if period > season:  # until each hour of the week is seen often, use the days
        seen = np.bincount(phase[dates[~in_long_run(unsold[dates], period)]])
        if seen[seen > 0].min(initial=_FEWEST_SEASONS) < _FEWEST_SEASONS:
            period = season
    phase = phase % period
    # A whole unsold season says nothing of any one phase.
    recent = dates[~in_long_run(unsold[dates], period)][-_RECENT_SEASONS * period :]
    count = np.bincount(phase[recent], minlength=period)
    busy = np.bincount(phase[recent], ~unsold[recent], minlength=period)
    shut = (count >= _FEWEST_SEASONS) & (busy == 0)
    shut &= busy.sum() > _MOSTLY_BUSY * count[~shut].sum()
    return np.resize(shut, full_season)


@dataclass(frozen=True)
class Closures:
    """One series' closed dates.

    Attributes:
        known: (dates,) from the first sale on, whether there is a value.
        unsold: (dates,) whether it sold next to nothing.
        closed: (dates,) whether it was closed.
        phase: (dates,) each date's place in the season.
        phases: (full season,) the places in the season that are always closed.
        step_days: The length of a step.
        cycles: The full season, and the day if that is a week of shorter steps.
        formerly: (dates,) whether its place was closed at the time, and has opened since.
        opened: (full season,) the occasions since a place opened; 0 for any other.
        changes: The first date of each change of opening times, and the sales a cycle before.
        leaders: The series with which it closes: widest first, itself included.
    """

    known: np.ndarray
    unsold: np.ndarray
    closed: np.ndarray
    phase: np.ndarray
    phases: np.ndarray
    step_days: float
    cycles: tuple[int, ...]
    formerly: np.ndarray
    opened: np.ndarray
    changes: tuple[tuple[int, float], ...] = ()
    leaders: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))

    @property
    def ordinary(self) -> np.ndarray:
        """The positions of the known dates on which it is usually open."""
        return np.flatnonzero(self.known & ~self.phases[self.phase] & ~self.formerly)

    @property
    def open_step_days(self) -> float:
        """The days that pass for each of them."""
        return self.step_days / max(1 - self.phases.mean(), 1 / len(self.phases))

    @property
    def break_steps(self) -> float:
        """So many of them make a pause a break."""
        return max(2, round(_BREAK_DAYS / self.open_step_days))

    def pauses(self) -> tuple[np.ndarray, int]:
        """In ordinary dates, the lengths of the pauses that ended, and of one that has not."""
        closed = self.closed[self.ordinary]
        lengths = runs(closed)[1]
        return (lengths[:-1], lengths[-1]) if closed[-1:].any() else (lengths, 0)

    def outside_long_pauses(self, dates: np.ndarray, cycle: int) -> np.ndarray:
        """Those `dates` that say something of their phase, as a whole unsold cycle does not."""
        known = np.flatnonzero(self.known)
        is_off = np.zeros(len(self.known), bool)
        is_off[known] = in_long_run(self.unsold[known], cycle)
        return dates[~is_off[dates]]

    def has_ended(self) -> bool:
        """Whether it has been closed for over a year, and for longer than ever before."""
        earlier, current = self.pauses()
        longest = max(_ENDED_DAYS / self.open_step_days, earlier.max(initial=_ENDED_STEPS - 1))
        return bool(current > longest)

    def is_steady(self) -> bool:
        """Whether it sells so regularly that any unsold date is a closed one."""
        unsold = self.unsold[self.ordinary]
        busy = np.flatnonzero(~unsold)
        if len(busy) < max(_FEWEST_BUSY, _FEWEST_STEADY_DAYS / self.open_step_days):
            return False
        lengths = runs(unsold[: busy[-1]])[1]
        zeros = np.where(lengths < self.break_steps, lengths, 1).sum()
        return bool(zeros <= _STEADY_ZEROS * (zeros + len(busy)))


def _own_closures(y: np.ndarray, dates: Dates, season: int) -> Closures:
    step_days = dates.step_days or _DAYS_BY_SEASON.get(season, 1.0)
    full_season = dates.opening_cycle(season)
    phase = dates.positions % full_season
    known = ~np.isnan(y) & np.logical_or.accumulate(y > 0)
    unsold, selling = known & (y == 0), np.flatnonzero(y > 0)
    if len(selling):
        window = min(round(_USUAL_DAYS / min(step_days, 1)), len(selling))
        usual = median_filter(y[selling], window, mode="mirror")
        unsold[selling] = y[selling] < _NEXT_TO_NOTHING * usual
    phases = _closed_phases(unsold, known, phase, season, full_season)
    cycles = tuple(cycle for cycle in sorted({full_season, min(season, full_season)}) if cycle > 1)
    never = np.zeros(len(y), bool), np.zeros(full_season, np.int64)
    closures = Closures(
        known, unsold, unsold & phases[phase], phase, phases, step_days, cycles, *never
    )
    recurs = any((unsold[cycle:] & unsold[:-cycle]).any() for cycle in cycles)
    if recurs and (changed := _with_changes(closures, y)).is_steady():
        closures = changed
    elif not closures.is_steady():
        return closures
    return replace(closures, closed=unsold & ~_chance_zeros(closures, y))


def _chance_zeros(closures: Closures, y: np.ndarray) -> np.ndarray:
    """The brief pauses of a series that sells so little that its smallest sale is as common."""
    dates, brief = closures.ordinary, np.zeros(len(y), bool)
    unsold = closures.unsold[dates]
    brief[dates] = unsold & ~in_long_run(unsold, min(closures.break_steps, _LONGEST_BY_CHANCE + 1))
    sales = y[dates[~unsold]]
    n_smallest = np.count_nonzero(sales == sales.min())  # if that is most, it is a standing order
    fewest = max(_FEW_ZEROS * len(dates), _FEWEST_TIES)
    return brief & (fewest <= brief.sum() <= n_smallest < len(sales) / 2)


def _with_changes(closures: Closures, y: np.ndarray) -> Closures:
    """With the latest opening times, as they would be read if the series is steady."""
    known, unsold, phase = np.flatnonzero(closures.known), closures.unsold, closures.phase
    phases, formerly, opened = closures.phases.copy(), closures.formerly, closures.opened
    changes: dict[int, float] = {}
    for cycle in closures.cycles:
        dates = closures.outside_long_pauses(known, cycle)
        found, place = last_runs(dates, unsold, phase, cycle), np.arange(len(phases)) % cycle
        # An hour closes on all days once a whole week has shown it. It opens on the open days.
        is_closed = found.closed >= max(_NEWLY_CLOSED, len(phases) // cycle)
        in_open_cycle = np.repeat(~closures.phases.reshape(-1, cycle).all(axis=1), cycle)
        counts = found.opened * (found.opened >= min(2, len(phases) // cycle))
        phases = (phases | is_closed[place]) & ~((counts[place] > 0) & in_open_cycle)
        is_before = np.arange(len(y)) < np.where(counts, found.first, 0)[phase % cycle]
        formerly = formerly | (unsold & is_before)
        opened = np.maximum(opened, counts[place] * in_open_cycle)
        likely = (found.closed >= _FEWEST_SEASONS) | (counts > 1)
        changes |= zip(found.first[likely].tolist(), y[found.before[likely]].tolist(), strict=True)
    firsts = np.array(sorted(changes))
    distinct = firsts[np.diff(firsts, prepend=-np.inf) > len(phases)]
    listed = tuple((int(at), changes[at]) for at in distinct)
    return replace(closures, phases=phases, formerly=formerly, opened=opened, changes=listed)


def find_closures(history: np.ndarray, A: np.ndarray, dates: Dates, season: int) -> list[Closures]:
    """Each series' closures. Only a steady series shows its own; others learn them from their sums.

    Args:
        history: (series, dates); NaN is unknown.
        A: (series, cells), ending in the identity.
        dates: Those dates, which are even on the wall clock.
        season: Its length in steps.
    """
    total = history[-A.shape[1] :].sum(axis=0)  # it need not be among the series
    own = [_own_closures(y, dates, season) for y in (*history, total)]
    closed = np.array([closures.closed for closures in own])
    phases = np.array([closures.phases for closures in own])
    formerly = np.array([closures.formerly for closures in own])
    members = sparse.csr_array(np.vstack([A, np.ones(A.shape[1])]))
    sizes, shared = members.sum(axis=1), (members @ members.T).tolil()
    found = []
    for series, (y, closures) in enumerate(zip(history, own, strict=False)):
        sums = np.array(shared.rows[series])[np.array(shared.data[series]) == sizes[series]]
        sales = np.where(closures.known, y, 0)
        usual = sales.sum() / max(closures.known.sum(), 1)
        follows = closed[sums] @ sales <= _STILL_TRADING * usual * closed[sums].sum(axis=1)
        sums = sums[follows | (sums == series)]
        leaders = sums[sums < len(history)]
        found.append(
            replace(
                closures,
                closed=closures.unsold & closed[sums].any(axis=0),
                phases=phases[sums].any(axis=0),
                formerly=closures.unsold & formerly[sums].any(axis=0),
                leaders=leaders[np.argsort(-sizes[leaders], kind="stable")],
            )
        )
    return found
