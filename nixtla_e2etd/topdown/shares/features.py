"""What a series' past says of its share, at any origin, in one pass that never looks ahead.

A series' share is its sales over its exposure, the sales of its cell. Dates before its first
sale, unknown dates and dates on which the cell sold nothing add to neither.

At each half-life, with d its decay per step,

    share = sum_t d^age(t) sales[t] / sum_t d^age(t) exposure[t].

Each such estimate enters as a log ratio to the usual share: log((sold + k) / (expected + k)), with
k = _PSEUDO_COUNT.

For steps shorter than a day, the seasonal index is that of the time of day, times a factor for the
step of the week. Each is shrunk towards 1 as far as its noise warrants.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.jit import leaf, leaf_kernel

# The constants are round values. They need not be exact, as the network learns what each feature
# is worth.
N_HALF_LIVES = 6  # on a long daily history, each is about three times the one before
_SHORT, _USUAL = 2, 3  # the half-lives behind the one-step forecast and the usual share
_MOST_SEASONS = 52  # in the longest half-life: a year of weeks
_PSEUDO_COUNT = 0.5  # Jeffreys' prior for a Poisson mean; it keeps the log of no sales finite
_LEAST_SOLD = 0.1  # added to a share's sales, so that a long pause leaves it above zero
# So many expected sales without one mean out of stock: a Poisson's chance of that is 2%.
MISSED_WHEN_OUT = 4.0
_FIRST_EXPECTED = 0.75  # of a first sale: a guess, so that the first error is not zero

_SEASON_DECAY, _RECENT_SEASON_DECAY = 0.97, 0.75  # per season: half-lives of 23 and of 2.4
_NOISE_MARGIN = 1.2  # seasonal swings count only where they exceed noise by a fifth
_LEAST_SEASONAL_VARIANCE = 0.002  # an sd of 4.5%, so that enough data can always show a season
_RECENT_SEASON_PRIOR = 2.0  # sales, times the dispersion, that hold a recent index to the long one
_YEAR_PARTS = 36  # last year's share is read over one such part on each side: ten days

_LARGEST_EFFECT = 3.0  # in logs: covariates move a share at most twentyfold
_SLOPE_DECAY = 0.998  # per date: a half-life of about a year of days
# A slope's ridge is so many sales at the covariate's furthest value, so that one odd date cannot
# set it, plus a floor for a covariate that has hardly moved.
_SLOPE_PRIOR_SALES, _LEAST_SLOPE_RIDGE = 8.0, 0.3

# Columns of the output. Ratios are logs of rival estimates over the usual share.
SHARE, LEVEL, NOISE, SPREAD = range(4)
RECENT_NOISE, MISSED, ZERO_RUN, OUT_OF_STOCK, AGE, ZEROS, DISPERSION, HAS_YEAR = range(4, 12)
FIRST_RATIO = 12
IN_STOCK = FIRST_RATIO + _USUAL  # in place of the usual share over itself
SEASON, RECENT_SEASON, YEAR, EFFECT = range(
    FIRST_RATIO + N_HALF_LIVES, FIRST_RATIO + N_HALF_LIVES + 4
)
N_COLUMNS = EFFECT + 1  # then two for each covariate: its distance from a long and a short mean


class TimeScales(NamedTuple):
    """Time scales, in steps."""

    decay: np.ndarray  # per step, of each half-life from the shortest to the longest
    season: int
    year: int  # a longer cycle whose last round gives a ratio; 0 if there is none
    week: int = 0  # a multiple of `season` whose steps may depart from it; 0 if there is none


def time_scales(dates: int, season: int, full_season: int = 0) -> TimeScales:
    """Half-lives from one step to half the history, but at most 52 seasons."""
    longest = np.clip(dates / 2, 4, _MOST_SEASONS * max(season, 2))
    decay = 0.5 ** (1 / np.geomspace(1, longest, N_HALF_LIVES))
    if full_season > season:
        return TimeScales(decay, season, full_season, full_season)
    year = {1: 0, 5: 260, 6: 312, 7: 364, 24: 168, 48: 336}.get(season, season)
    return TimeScales(decay, season, year)


# A series' running state is a table of weighted sums. The first rows have a column for each
# half-life; the last has the sums that need only one.
_SOLD, _EXPOSED, _OTHER = range(3)
_WEIGHT, _NO_SALE, _LOST, _LONG_WEIGHT, _ERROR, _SQUARED, _SIZE, _RECENT_ERROR, _RECENT_SIZE = (
    range(9)
)


@leaf
def _log_ratio(sold: float, expected: float) -> float:
    return math.log((sold + _PSEUDO_COUNT) / (expected + _PSEUDO_COUNT))


@leaf
def _dispersion(sums: np.ndarray) -> float:
    """Squared one-step errors over sales; 1 for a Poisson series."""
    return (sums[_OTHER, _SQUARED] + 1.0) / (sums[_OTHER, _SIZE] + 1.0)


@leaf
def _update_sums(
    sums: np.ndarray, decay: np.ndarray, sold: float, exposed: float, expected: float, lost: bool
) -> None:
    for k in range(N_HALF_LIVES):
        sums[_SOLD, k] = decay[k] * sums[_SOLD, k] + sold
        sums[_EXPOSED, k] = decay[k] * sums[_EXPOSED, k] + exposed
    other, error, size = sums[_OTHER], abs(sold - expected), 0.5 * (sold + expected)
    short, usual, long, longest = decay[_SHORT], decay[_USUAL], decay[_USUAL + 1], decay[_USUAL + 2]
    other[_WEIGHT] = usual * other[_WEIGHT] + 1.0
    other[_NO_SALE] = usual * other[_NO_SALE] + (sold == 0)
    other[_LOST] = longest * other[_LOST] + lost
    other[_LONG_WEIGHT] = longest * other[_LONG_WEIGHT] + 1.0
    other[_ERROR] = long * other[_ERROR] + error
    other[_SQUARED] = long * other[_SQUARED] + error * error
    other[_SIZE] = long * other[_SIZE] + size
    other[_RECENT_ERROR] = short * other[_RECENT_ERROR] + error
    other[_RECENT_SIZE] = short * other[_RECENT_SIZE] + size


@leaf
def _track_stock(stock: np.ndarray, decay: float, sold: float, exposed: float) -> None:
    """Keep the share while in stock: sold, exposed, then a pause's exposure, length and decay.

    A pause counts against the share only if chance explains it.
    """
    if sold == 0:
        stock[2] += exposed
        stock[3] += 1.0
        stock[4] *= decay
        return
    by_chance = not _is_out(stock)
    fade = decay * stock[4] if by_chance else decay
    stock[0] = fade * stock[0] + sold
    stock[1] = fade * stock[1] + exposed + (stock[2] if by_chance else 0.0)
    stock[2], stock[3], stock[4] = 0.0, 0.0, 1.0


@leaf
def _is_out(stock: np.ndarray) -> bool:
    return stock[2] * stock[0] > MISSED_WHEN_OUT * stock[1]


@leaf
def _describe(sums: np.ndarray, stock: np.ndarray, age: int, out: np.ndarray) -> None:
    """The columns that depend on the origin alone."""
    other, exposed = sums[_OTHER], sums[_EXPOSED, _USUAL]
    share, in_stock = (sums[_SOLD, _USUAL] + _LEAST_SOLD) / exposed, stock[0] / stock[1]
    out[SHARE], out[LEVEL] = math.log(share), math.log(share * exposed / other[_WEIGHT])
    out[NOISE] = math.log((other[_ERROR] + 1.0) / (other[_SIZE] + 1.0))
    out[RECENT_NOISE] = (
        math.log((other[_RECENT_ERROR] + 1.0) / (other[_RECENT_SIZE] + 1.0)) - out[NOISE]
    )
    out[DISPERSION] = math.log(_dispersion(sums))
    out[SPREAD] = out[DISPERSION] - out[LEVEL]
    out[MISSED], out[ZERO_RUN] = math.log(1.0 + stock[2] * in_stock), math.log(1.0 + stock[3])
    out[AGE] = 1.0 / math.sqrt(age)
    out[OUT_OF_STOCK] = other[_LOST] / other[_LONG_WEIGHT]
    out[ZEROS] = other[_NO_SALE] / other[_WEIGHT]
    for k in range(N_HALF_LIVES):
        sold = stock[0] if k == _USUAL else sums[_SOLD, k]
        out[FIRST_RATIO + k] = _log_ratio(
            sold, share * (stock[1] if k == _USUAL else sums[_EXPOSED, k])
        )


@leaf
def _seasonal_strength(phases: np.ndarray, dispersion: float) -> float:
    """The pseudo-count that shrinks the seasonal indices as far as their noise warrants."""
    signal, expected = 0.0, 0.0
    for p in range(phases.shape[1]):
        signal += (phases[0, p] - phases[1, p]) ** 2 / (phases[1, p] + 1.0)
        expected += phases[1, p]
    variance = max(signal - _NOISE_MARGIN * dispersion * phases.shape[1], 0.0) / (expected + 1.0)
    return dispersion / (variance + _LEAST_SEASONAL_VARIANCE)


@leaf
def _index(phases: np.ndarray, p: int, strength: float) -> float:
    return (phases[0, p] + strength) / (phases[1, p] + strength)


@leaf
def _weekly_strength(
    week: np.ndarray, phases: np.ndarray, strength: float, dispersion: float
) -> float:
    """As `_seasonal_strength`, for what the time of day leaves. Closed steps add no noise."""
    signal, noise, total = 0.0, 0.0, 0.0
    for w in range(week.shape[1]):
        expected = week[1, w] * _index(phases, w % phases.shape[1], strength)
        signal += (week[0, w] - expected) ** 2 / (expected + 1.0)
        noise += expected / (expected + 1.0)
        total += expected
    variance = max(signal - _NOISE_MARGIN * dispersion * noise, 0.0) / (total + 1.0)
    return dispersion / (variance + _LEAST_SEASONAL_VARIANCE)


@leaf
def _weekly_factor(week: np.ndarray, t: int, index: float, strength: float) -> float:
    """How date t's step of the week departs from `index`, that of its time of day."""
    if week.shape[1] == 0:
        return 1.0
    w = t % week.shape[1]
    return (week[0, w] + strength) / (week[1, w] * index + strength)


@leaf
def _describe_season(
    phase: np.ndarray, index: float, weekly: float, dispersion: float, out: np.ndarray
) -> None:
    prior = _RECENT_SEASON_PRIOR * dispersion
    out[SEASON] = math.log(index * weekly)
    out[RECENT_SEASON] = _log_ratio(phase[2] + prior * index, (phase[3] + prior) * index)


@leaf
def _describe_year(
    so_far: np.ndarray, year: int, origin: int, target: int, out: np.ndarray
) -> None:
    """The share around the target's date in the last year that is known."""
    out[YEAR] = out[HAS_YEAR] = 0.0
    if year:
        reach = year // _YEAR_PARTS
        then = target - year * ((target - origin + reach) // year + 1)
        first, stop = max(then - reach, 0), max(then + reach + 1, 0)
        exposed = so_far[1, stop] - so_far[1, first]
        if exposed > 0:
            out[HAS_YEAR] = 1.0
            out[YEAR] = _log_ratio(
                so_far[0, stop] - so_far[0, first], exposed * math.exp(out[SHARE])
            )


@leaf
def _effect(x: np.ndarray, t: int, slopes: np.ndarray) -> float:
    """The log effect of the covariates at date t, by the slopes learned so far."""
    effect = 0.0
    for j in range(x.shape[0]):
        if not math.isnan(x[j, t]) and not math.isnan(slopes[1, j]):
            effect += slopes[0, j] * (x[j, t] - slopes[1, j])
    return min(max(effect, -_LARGEST_EFFECT), _LARGEST_EFFECT)


@leaf
def _learn_slopes(
    x: np.ndarray,
    t: int,
    sold: float,
    expected: float,
    dispersion: float,
    slopes: np.ndarray,
    decay: np.ndarray,
) -> None:
    """One Newton step of a Poisson regression on each covariate, with a ridge.

    The rows of `slopes`: the slope, the covariate's long and short mean, the information, the
    largest squared distance from the mean, and the count.
    """
    for j in range(x.shape[0]):
        if math.isnan(x[j, t]):
            continue
        if math.isnan(slopes[1, j]):
            slopes[1, j] = slopes[2, j] = x[j, t]
        gap = x[j, t] - slopes[1, j]
        slopes[5, j] += 1.0
        slopes[2, j] += (x[j, t] - slopes[2, j]) * (1.0 - decay[_SHORT])
        slopes[3, j] = _SLOPE_DECAY * slopes[3, j] + gap * gap * 0.5 * (sold + expected)
        slopes[4, j] = max(slopes[4, j], gap * gap)
        slopes[0, j] += (
            gap
            * (sold - expected)
            / (slopes[3, j] + dispersion * (_SLOPE_PRIOR_SALES * slopes[4, j] + _LEAST_SLOPE_RIDGE))
        )
        slopes[1, j] += gap * max(1.0 / slopes[5, j], 1.0 - decay[N_HALF_LIVES - 1])


class _State(NamedTuple):
    """Of the series that is being read."""

    sums: np.ndarray
    stock: np.ndarray
    phases: np.ndarray  # sold and expected, with a long and a short half-life
    week: np.ndarray  # the same, with the long one
    slopes: np.ndarray
    so_far: np.ndarray  # sold and exposed, without decay
    memory: np.ndarray  # of which the first five are views


def compute_features(
    sales: np.ndarray,
    exposure: np.ndarray,
    covariates: np.ndarray,
    scales: TimeScales,
    queries: np.ndarray,
    out: np.ndarray,
) -> None:
    """Describe series at origins, for steps ahead.

    Args:
        sales: (series, dates); NaN is unknown.
        exposure: The same shape.
        covariates: (series, covariates, dates and steps after them); NaN is unknown.
        scales: The time scales.
        queries: (queries, 3): a series, how many dates are known, and the date asked about.
            Sorted by series, then by origin.
        out: (queries, N_COLUMNS + 2 x covariates). SHARE is NaN for a series that has not sold.
    """
    shapes = (3, 9), (5,), (4, scales.season), (2, scales.week), (6, covariates.shape[1])
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    memory = np.zeros(ends[-1])
    parts = (part.reshape(s) for part, s in zip(np.split(memory, ends[:-1]), shapes, strict=True))
    state = _State._make([*parts, np.zeros((2, sales.shape[1] + 1)), memory])
    _compute_features(sales, exposure, covariates, scales, queries, state, out)


@leaf_kernel
def _compute_features(
    sales: np.ndarray,
    exposure: np.ndarray,
    covariates: np.ndarray,
    scales: TimeScales,
    queries: np.ndarray,
    state: _State,
    out: np.ndarray,
) -> None:
    n_covariates, decay, season = covariates.shape[1], scales.decay, scales.season
    sums, stock, phases, week, slopes, so_far, memory = state
    series, t, p, age, strength = -1, 0, 0, 0, np.inf
    weekly_strength, last_season = np.inf, -1
    for q in range(queries.shape[0]):
        origin, target = queries[q, 1], queries[q, 2]
        if queries[q, 0] != series:
            series, t, p, age, strength = queries[q, 0], 0, 0, 0, 1e30
            weekly_strength, last_season = 1e30, -1
            for k in range(memory.size):
                memory[k] = 0.0
            for j in range(n_covariates):
                slopes[1, j] = np.nan
        x, moved = covariates[series], t < origin
        while t < origin:
            sold, exposed = np.float64(sales[series, t]), np.float64(exposure[series, t])
            counts = exposed > 0 and (sold > 0 or (age > 0 and sold == 0))
            if counts:
                index = _index(phases, p, strength)
                weekly = _weekly_factor(week, t, index, weekly_strength)
                if n_covariates:
                    exposed *= math.exp(_effect(x, t, slopes))
                plain, exposed = exposed, exposed * index * weekly
                expected = _FIRST_EXPECTED * sold
                if age:
                    expected = (
                        exposed * (sums[_SOLD, _SHORT] + _LEAST_SOLD) / sums[_EXPOSED, _SHORT]
                    )
                out_of_stock = sold == 0 and _is_out(stock)
                _update_sums(sums, decay, sold, exposed, expected, out_of_stock)
                _track_stock(stock, decay[_USUAL], sold, exposed)
                if not out_of_stock:
                    usual = plain * sums[_SOLD, _USUAL] / sums[_EXPOSED, _USUAL]
                    for row, fade in ((0, _SEASON_DECAY), (2, _RECENT_SEASON_DECAY)):
                        phases[row, p] = fade * phases[row, p] + sold
                        phases[row + 1, p] = fade * phases[row + 1, p] + usual * (
                            weekly if row else 1.0
                        )
                    if scales.week:
                        w = t % scales.week
                        week[0, w] = _SEASON_DECAY * week[0, w] + sold
                        week[1, w] = _SEASON_DECAY * week[1, w] + usual
                    if n_covariates:
                        _learn_slopes(x, t, sold, expected, _dispersion(sums), slopes, decay)
                age += 1
                # Once a season, on its first open step: a shop is never open at midnight.
                if t - p > last_season and age > season > 1:
                    dispersion = _dispersion(sums)
                    strength = _seasonal_strength(phases, dispersion)
                    weekly_strength = _weekly_strength(week, phases, strength, dispersion)
                last_season = t - p
            so_far[0, t + 1] = so_far[0, t] + (sold if counts else 0.0)
            so_far[1, t + 1] = so_far[1, t] + (plain if counts else 0.0)
            t, p = t + 1, p + 1 if p + 1 < season else 0

        row_out = out[q]
        if age == 0:
            for column in range(row_out.size):
                row_out[column] = np.nan if column == SHARE else 0.0
            continue
        if moved:
            _describe(sums, stock, age, row_out)
        else:
            for column in range(SEASON):
                row_out[column] = out[q - 1, column]
        index = _index(phases, target % season, strength)
        weekly = _weekly_factor(week, target, index, weekly_strength)
        _describe_season(phases[:, target % season], index, weekly, _dispersion(sums), row_out)
        _describe_year(so_far, scales.year, origin, target, row_out)
        row_out[EFFECT] = _effect(x, target, slopes)
        for j in range(n_covariates):
            unknown = math.isnan(x[j, target]) or math.isnan(slopes[1, j])
            for k in range(2):
                gap = x[j, target] - slopes[1 + k, j]
                row_out[N_COLUMNS + 2 * j + k] = 0.0 if unknown else gap
