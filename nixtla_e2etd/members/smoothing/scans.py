"""Quick searches for a step, the end of a trend, and a new pattern, in what a regression leaves.

Each reads log sales, with NaN for an unknown date. It scores its best find against the same
statistic at the series' other dates, so a series that has often moved that much has no break.

References:
    de Jong and Penzer (1998), "Diagnosing shocks in time series".
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import lfilter

from ...core.medians import known_median

SURE = 6.0  # the score of a break. It is high since every date is tried, and tails are heavy
WEAKEST = 0.4 * SURE  # a lower score is not worth completing
SURE_DEVIANCE = 20.0  # and what it must gain on the best other reading: odds of 20,000
_FEWEST_BEFORE, _FEWEST_AFTER = 3, 2  # one odd value is an outlier
_ALPHAS = (0.02, 0.12, 0.4, 1.0)  # of the level that wanders in both readings
_MOST_STEPS = 3
_NEARBY = 20  # dates that show the noise of the time
_LARGEST_SPIKE = 3.0  # in typical changes from date to date
_LEAST_NOISE = 0.003  # of the sales: a series without noise has no break at each rounding
_FEWEST_FLAT, _FEWEST_TURNED = 4, 8  # the dates that show no slope, and a new one
_N_LENGTHS = 24  # of the stretch since a trend ended, that are tried
# Shares of the earlier slope. Growth in a straight line keeps more than either, even in logs.
_LEVELLED, _SLOWED = 0.25, 0.5
_STEEP = 0.2  # in logs, over a usual horizon; the filter follows the end of a milder trend
_LIKELIER_END = 1.3  # on the score: a steep trend must end some time, while a level need not jump
_UNSURE = 0.7 * SURE  # the most that a trend scores if it has only slowed
_SQUARED_BEND = 2.7  # the median square of white noise's second differences, over its variance
_LARGE_CHANGE, _CHANGED_SHARE = 0.7, 0.15  # priors of a phase: its change in logs, and its chance


class Candidate(NamedTuple):
    """Breaks of one kind.

    Attributes:
        score: In sds, of the weakest.
        positions: (breaks,) the first date of each.
        columns: (breaks, dates, columns) regressors for what each outdates, so 0 from it on.
            The end of a trend has the new slope as its last.
        cycle: The steps after which the change repeats; 0 for the end of a trend.
        error: The sd of the new level in logs; for the end of a trend, of the new slope.
        change: The old level and the new, or the two slopes; a trend that has just stopped has 0.
    """

    score: float
    positions: np.ndarray
    columns: np.ndarray
    cycle: int
    error: float
    change: tuple[float, float] = (0.0, 0.0)


def _recent(z: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Twice as many known dates as are searched; their values without spikes; and the spikes."""
    dates = np.flatnonzero(~np.isnan(z))[-2 * reach :]
    values = z[dates]
    apart = values - median_filter(values, 3, mode="mirror")
    cap = _LARGEST_SPIKE * np.median(np.abs(np.diff(values)))
    spikes = apart - apart.clip(-cap, cap)
    return dates, values - spikes, spikes


def _largest_of(count: float) -> float:
    """About the largest of so many standard Gaussian values."""
    return np.sqrt(2 * np.log(max(count, 3)))


def _usual_size(statistics: np.ndarray, n_independent: float) -> float:
    """Their sd, or more if the largest is too large for Gaussian ones."""
    largest = np.abs(statistics).max() / _largest_of(n_independent)
    return max(np.sqrt(np.mean(statistics**2)), largest)


class _Step(NamedTuple):
    squares: float  # of the errors, with the step
    squares_without: float
    first: int
    size: float
    alpha: float


def _step_sums(errors: np.ndarray, alpha: float) -> np.ndarray:
    """Their products with a unit step at each date, which adds (1 - alpha)^j to the j-th error."""
    return lfilter([1], [1, alpha - 1], errors[..., ::-1])[..., ::-1]


@lru_cache(64)
def _line_and_steps(n: int, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """A basis of the errors that a straight line causes, and the squares left of each step's."""
    decay = np.maximum(1 - alpha, 1e-3) ** np.arange(n).clip(0, 30 / alpha)
    basis = np.linalg.qr(np.column_stack([decay, np.ones(n)]))[0].T
    norms = np.cumsum(decay**2)[::-1] - (_step_sums(basis, alpha) ** 2).sum(axis=0)
    return basis, norms


def _level_errors(values: np.ndarray, alpha: float) -> np.ndarray:
    """Of simple exponential smoothing, with the first level and the drift that fit best."""
    errors, basis = lfilter([1, -1], [1, alpha - 1], values), _line_and_steps(len(values), alpha)[0]
    return errors - (basis @ errors) @ basis


def _best_step(values: np.ndarray, reach: int) -> _Step:
    n, steps = len(values), []
    firsts = slice(max(_FEWEST_BEFORE, n - reach), n - _FEWEST_AFTER + 1)
    for alpha in _ALPHAS:
        errors, norms = _level_errors(values, alpha), _line_and_steps(n, alpha)[1][firsts]
        sizes = _step_sums(errors, alpha)[firsts] / norms
        gains = sizes**2 * norms
        best, total = gains.argmax(), errors @ errors + n * _LEAST_NOISE**2
        steps.append(_Step(total - gains[best], total, firsts.start + best, sizes[best], alpha))
    return min(steps)._replace(squares_without=min(step.squares_without for step in steps))


def _step_score(values: np.ndarray, step: _Step, alpha: float) -> tuple[float, float]:
    """Its size over the sd of its size, and that sd. `values` are without the steps."""
    n, errors = len(values), _level_errors(values, alpha)
    length = min(n - step.first, step.first, max(_FEWEST_AFTER, n // 4), int(3 / alpha))
    response = (1 - alpha) ** np.arange(length)
    norm = float(response @ response)
    others = np.correlate(errors, response) / norm
    near = errors[
        max(0, step.first - length - _NEARBY) : step.first + length
    ]  # noise may have grown
    sd = max(_usual_size(others, n / norm), np.sqrt(np.mean(near**2) / norm), _LEAST_NOISE)
    # A return to the usual level ends an episode, and begins nothing.
    rise = np.mean(values[step.first :][:length]) + step.size - np.median(values[: step.first])
    return abs(step.size) / sd * (rise / step.size > 1 / 2), sd


def find_steps(z: np.ndarray, reach: int) -> Candidate | None:
    """Lasting changes of level among the last `reach` dates. Several must all go one way."""
    dates, values, spikes = _recent(z, reach)
    n, steps, best = len(dates), list[_Step](), None
    while len(steps) < _MOST_STEPS and n >= _FEWEST_BEFORE + _FEWEST_AFTER:
        step = _best_step(values, reach)
        deviance = n * np.log(step.squares_without / step.squares)
        if deviance < SURE_DEVIANCE / (2 if steps else 4):
            break
        if any(step.size * other.size <= 0 or step.first == other.first for other in steps):
            break
        steps.append(step)
        values = values - step.size * (np.arange(n) >= step.first)
        rest = values + spikes.clip(-abs(step.size), abs(step.size))
        scores, sds = zip(*(_step_score(rest, own, step.alpha) for own in steps), strict=True)
        score = min(*scores, SURE * np.sqrt(deviance / SURE_DEVIANCE))
        if best is None or score > min(best.score, SURE):
            positions = dates[sorted(own.first for own in steps)]
            columns = np.arange(len(z))[:, None] < positions[:, None, None]
            best = Candidate(
                score, positions, columns * 1.0, 1, max(sds), (0, sum(own.size for own in steps))
            )
        if deviance < SURE_DEVIANCE / 2:
            break
    return best


class _Lines:
    """Straight lines through any stretches of some values."""

    def __init__(self, dates: np.ndarray, values: np.ndarray) -> None:
        t, v = (dates - dates[-1]) * 1.0, values - values[-1]
        self.sums = np.zeros((6, len(t) + 1))
        self.sums[:, 1:] = np.cumsum([np.ones(len(t)), t, v, t * t, t * v, v * v], axis=1)

    def __call__(self, first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each one's slope, and the sums of squares of its residuals and of its times."""
        first, stop = np.broadcast_arrays(first, stop)
        count, t, v, tt, tv, vv = self.sums[:, stop] - self.sums[:, first]
        spread, product = tt - t**2 / count, tv - t * v / count
        return product / spread, (vv - v**2 / count - product**2 / spread).clip(0), spread


def _variance_about_lines(
    values: np.ndarray, squares: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Of the last `lengths` values, whose lines leave these `squares`."""
    bends = np.diff(values[-max(len(values) // 3, 2 * _FEWEST_FLAT) :], 2)
    noise = np.median(bends**2) / _SQUARED_BEND + _LEAST_NOISE**2
    # A short stretch may be smooth by chance, so the noise of the dates before it counts too.
    variance = (squares + _FEWEST_FLAT * noise) / (lengths - 2 + _FEWEST_FLAT)
    return variance * np.maximum(variance / noise, 1)  # a slow wobble tilts a line more than noise


def find_trend_end(z: np.ndarray, reach: int, lead: float) -> Candidate | None:
    """A rise or a fall that would matter `lead` steps ahead, and has stopped or turned."""
    dates, values, _ = _recent(z, reach)
    n, lines = len(dates), _Lines(dates, values)
    longest = min(reach, 3 * n // 4)
    if longest <= _FEWEST_FLAT:
        return None
    lengths = np.unique(np.geomspace(_FEWEST_FLAT, longest, _N_LENGTHS).round().astype(np.int64))
    firsts = n - lengths
    slope, squares, spread = lines(firsts, np.array(n))
    variance = _variance_about_lines(values, squares, lengths)
    backs = np.maximum([lengths, 2 * lengths, firsts // 2], lengths).clip(int(lead), firsts)
    earlier, _, earlier_spread = lines(firsts - backs, firsts + 1)

    sd, onward, rate = np.sqrt(variance / spread), slope * np.sign(earlier), np.abs(earlier)
    is_steep = (rate * lead > _STEEP) & (onward < _SLOWED * rate)
    gaps = _LIKELIER_END * (rate - onward.clip(0)) * is_steep
    scores = gaps / np.sqrt(variance / spread + variance / earlier_spread)
    is_flat = np.abs(onward) < np.clip(2 * sd, _LEVELLED * rate / 4, _LEVELLED * rate)
    has_turned = (onward < -SURE / 2 * sd) & (lengths >= _FEWEST_TURNED)
    scores = np.where(is_flat | has_turned, scores, np.minimum(scores * (onward > 0), _UNSURE))
    back, best = np.unravel_index(scores.argmax(), scores.shape)
    if scores[back, best] < WEAKEST:
        return None

    # A series that has moved against its trend before may only be wandering.
    first, former = int(firsts[best]), float(earlier[back, best])
    window = min(n - first, first)
    starts = np.arange(first - window + 1)
    setback = (-np.sign(former) * lines(starts, starts + window)[0]).max().clip(1e-12)
    score = min(scores[back, best], gaps[back, best] * _largest_of(n / window) / setback)
    slopes = former, slope[best] * has_turned[back, best]
    return Candidate(score, dates[[first]], _bend(len(z), dates, first)[None], 0, sd[best], slopes)


def _bend(n_dates: int, dates: np.ndarray, first: int) -> np.ndarray:
    """(dates, columns) for any path before `dates[first]`, finest near it, and a line after it."""
    length, time = len(dates) - first, np.arange(n_dates)
    ages = np.minimum(length * 2.0 ** np.arange(-1, np.log2(first / length) + 1), first)
    knots = np.unique(np.r_[0, dates[first - ages.astype(np.int64)], dates[first]])
    tents = [np.interp(time, knots, own) for own in np.eye(len(knots))[:-1]]
    return np.column_stack([*tents, (time - dates[first]).clip(0) / length])


def find_pattern(z: np.ndarray, phase: np.ndarray, cycle: int, reach: int) -> Candidate | None:
    """Days of the week, or hours of the day, that have become busier or quieter than the others.

    Args:
        z: (dates,).
        phase: (dates,) from 0 up, the day or the hour. It repeats after `cycle` steps.
        cycle: The steps in the week or the day.
        reach: How many of the last dates are searched.
    """
    n_rounds = min(len(z), 2 * reach) // cycle
    if n_rounds < _FEWEST_BEFORE + _FEWEST_AFTER:
        return None
    table, seen = _by_round(z[-n_rounds * cycle :], phase[-n_rounds * cycle :], n_rounds)
    old, change, variance = _changes(table, seen)
    variance[: max(0, n_rounds - 1 - reach // cycle)] = np.nan
    log_odds = np.nan_to_num(_log_odds(change, variance), nan=-np.inf)
    best = np.logaddexp(0, log_odds).sum(axis=1).argmax()
    changed, n_new = np.flatnonzero(log_odds[best] > 0), n_rounds - 1 - best
    if not len(changed):
        return None

    # The sd of the whole change as a share of itself: by other rounds, and by the noise near it.
    size, length = change[best, changed], min(n_new, max(_FEWEST_AFTER, n_rounds // 4))
    rest = (table - old[best] - np.outer(np.arange(n_rounds) > best, change[best])) * seen
    running = np.r_[0, (rest[:, changed] @ size).cumsum()] / (size @ size)
    others = (running[length:] - running[:-length]) / length
    sd = max(
        _usual_size(others, n_rounds / length), np.sum(size**2 / variance[best, changed]) ** -0.5
    )
    near = slice(max(0, best - length), best + 1 + length)
    local, usual = (np.sum(rest[own] ** 2) / max(seen[own].sum(), 1) for own in (near, slice(None)))
    sd *= np.sqrt(max(1, local / (usual + 1e-30)))
    # Each phase that was picked had its own chance to stand out.
    score = np.sqrt(max(sd**-2 - 2 * np.log(table.shape[1]) * (len(changed) - 1), 0))

    first = len(z) - n_new * cycle
    first += np.isin(phase[first:], changed).argmax()
    columns = np.equal.outer(phase, changed) & (np.arange(len(z)) < first)[:, None]
    error = np.sqrt(variance[best, changed].mean())
    return Candidate(score, np.array([first]), columns[None] * 1.0, cycle, error)


def _by_round(z: np.ndarray, phase: np.ndarray, n_rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """(rounds, phases): the means less their round's median, and whether each is known."""
    n_phases, known = phase.max() + 1, ~np.isnan(z)
    place = (np.arange(n_rounds).repeat(len(z) // n_rounds) * n_phases + phase)[known]
    counts, sums = (
        np.bincount(place, own, n_rounds * n_phases).reshape(n_rounds, n_phases)
        for own in (None, z[known])
    )
    means = sums / np.where(counts > 0, counts, np.nan)
    return np.nan_to_num(means - known_median(means)[:, None]), counts > 0


def _changes(table: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each phase's mean up to each round, its change after that, and the variance of the change.

    The variance is NaN where either side has too few rounds.
    """
    count, total, square = (own.cumsum(axis=0) for own in (seen * 1.0, table, table**2))
    before, after = count[:-1], count[-1] - count[:-1]
    old = total[:-1] / before.clip(1)
    change = (total[-1] - total[:-1]) / after.clip(1) - old
    share, freedom = 1 / before.clip(1) + 1 / after.clip(1), (count[-1] - 2).clip(0)
    squares = (square[-1] - total[-1] ** 2 / count[-1].clip(1) - change**2 / share).clip(0)
    pooled = squares.sum(axis=1, keepdims=True) / max(freedom.sum(), 1) + _LEAST_NOISE**2
    variance = share * (squares + _FEWEST_BEFORE * pooled) / (freedom + _FEWEST_BEFORE)
    is_possible = (before >= _FEWEST_BEFORE) & (after >= _FEWEST_AFTER)
    return old, change, np.where(is_possible, variance, np.nan)


def _log_odds(change: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """That a phase has changed, given the change that it shows and that estimate's variance."""
    wider = variance + _LARGE_CHANGE**2
    evidence = (change**2 * (1 / variance - 1 / wider) + np.log(variance / wider)) / 2
    return evidence + np.log(_CHANGED_SHARE / (1 - _CHANGED_SHARE))
