"""The forecast of a young series: from what is like it, and then from its own first sales.

Its level has a gamma prior, from its predecessor or else from its keys and from earlier launches.
A step on which it was expected to sell m adds m / (1 + noise m) to the prior's shape, as a count.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..hierarchy.spec import combine_codes
from .inheritance import ReadPaths, last_stretch
from .key_effects import KeyEffects
from .lifecycles import Lifecycles
from .plan import Assortment
from .precedents import HALF_SALE, Guesses, Precedents, learn_precedents, step_noise

RAMP_PERIODS = 3
_MOST_PRECEDENTS, _MOST_FOR_NOISE = 3000, 200  # series: more would cost time, and add little
_PERIODS_LOOKED_BACK = 3  # for the sizes of the other series
_FEWEST_STEPS = 0.1  # of a period: a series with fewer on sale shows no size
# Least squared coefficients of variation of a level. Series that all sell alike do not make a new
# item as predictable, nor does a predecessor.
_LEAST_VARIANCE, _UNPRECEDENTED, _OF_A_SUCCESSOR, _OF_THE_SAME_ITEM = 0.04, 0.25, 0.09, 0.02
_LARGEST_VARIANCE = 4.0  # without precedents: a gamma with more is mostly zeros
_DRIFT = 0.1  # of the prior's variance: it stays, whatever the first sales were
_FEWEST_FOR_NOISE = 50  # steps of earlier launches


class Activity(NamedTuple):
    """How busy the dates of the history were.

    Attributes:
        after_period: (periods, dates), for all series, over their mean in each period.
        around: (cells, dates), for those in and near each cell, over their mean in the last period.
        lasting: Likewise for just those that still sell; None if no series has a predecessor.
    """

    after_period: np.ndarray
    around: np.ndarray
    lasting: np.ndarray | None


@dataclass(frozen=True)
class Launches:
    """The young series, some of which are yet to start. Sales are in units, at an activity of 1.

    Attributes:
        series: Their columns of S, ascending.
        group: Those of one group, such as a new item in all stores, succeed or fail together.
        age: Its steps on sale by the cutoff; negative if it starts later.
        level: Its mean sales a step, once it is mature.
        variance: The level's squared coefficient of variation.
        ramps: Whether it follows the `ramp`.
        ramp: The part of the level that sells at each age. Later ages count as the last.
        noise: The excess of a step's sales about the level.
    """

    series: np.ndarray
    group: np.ndarray
    age: np.ndarray
    level: np.ndarray
    variance: np.ndarray
    ramps: np.ndarray
    ramp: np.ndarray
    noise: float

    def maturity(self, steps: np.ndarray) -> np.ndarray:
        """The ramp at some steps after the cutoff, (series, steps)."""
        ages = (self.age[:, None] + steps).clip(0, len(self.ramp) - 1)
        return np.where(self.ramps[:, None], self.ramp[ages], 1.0)


class _Guesser:
    """Guesses a series' level from those that were on sale in the periods before its launch."""

    def __init__(
        self, keys: np.ndarray, cell: np.ndarray, sums: np.ndarray, life: Lifecycles
    ) -> None:
        self.keys, self.cell, self.sums, self.life = np.c_[keys, cell], cell, sums, life

    def period_before(self, series: np.ndarray) -> np.ndarray:
        period = np.searchsorted(self.life.bounds, self.life.birth[series], "right") - 2
        return period.clip(0)

    def effects(self, period: int) -> KeyEffects:
        life, (sold, steps) = self.life, np.zeros((2, len(self.sums)))
        latest = np.nansum(self.sums[:, period]) / max(life.on_sale_in(period).sum(), 1)
        for earlier in range(max(0, period + 1 - _PERIODS_LOOKED_BACK), period + 1):
            on_sale = life.on_sale_in(earlier) * ~np.isnan(self.sums[:, earlier])
            sales = np.nan_to_num(self.sums[:, earlier]).astype(np.float64) * (on_sale > 0)
            busy = sales.sum() / max(on_sale.sum(), 1) / latest if latest else 1.0
            weight = 0.5 ** (period - earlier)
            sold, steps = sold + weight * sales, steps + weight * busy * on_sale
        known = steps >= _FEWEST_STEPS * life.period
        if not known.any():
            raise ValueError(
                "No series was on sale in the last dates of `df`, so nothing shows what the new "
                "series of `assortment_df` will sell. Add history, or correct the dates."
            )
        logs = np.log((sold[known] + HALF_SALE) / steps[known])
        return KeyEffects.fit(self.keys[known], logs, self.keys.max(axis=0) + 1)

    def guess(self, series: np.ndarray) -> tuple[Guesses, np.ndarray]:
        """With the variance of each log level."""
        periods, keys = self.period_before(series), self.keys[series]
        logs, unseen = np.zeros((2, len(series))), np.zeros(keys.shape, bool)
        for period in np.unique(periods):
            rows, last = periods == period, self.sums.shape[1] - 1
            effects = self.effects(period if np.nansum(self.sums[:, period]) else last)
            logs[:, rows] = effects.predict(keys[rows])
            unseen[rows] = np.isnan(effects.of(keys[rows]))
        unseen = unseen[:, :-1]
        # A known item that enters a known store is in a group of its own.
        new_keys = np.where(unseen | ~unseen.any(axis=1, keepdims=True), keys[:, :-1] + 1, 0)
        group = combine_codes([*new_keys.T, periods], len(series))[0]
        kind = unseen @ 2 ** np.arange(unseen.shape[1])
        return Guesses(logs[0], kind, group, self.cell[series]), logs[1]


def _exposed(
    read: ReadPaths,
    series: np.ndarray,
    first: np.ndarray,
    activity: np.ndarray,
    on_sale: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Sales and exposure from `first` on. `activity` has a row for each series, on those steps."""
    sales = read(series, first, on_sale.shape[1]).astype(np.float64)
    exposure = np.nan_to_num(activity) * on_sale * ~np.isnan(sales)
    return np.where(exposure > 0, sales, 0), exposure


def _steps(first: np.ndarray, width: int, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Runs of steps, and the same moved into the history to index it."""
    steps = first[:, None] + np.arange(width)
    return steps, steps.clip(0, length - 1)


def _precedents(
    plan: Assortment, guesser: _Guesser, activity: Activity, read: ReadPaths
) -> Precedents | None:
    life = guesser.life
    series = np.flatnonzero(life.launched & (plan.like < 0))
    series = np.sort(series[np.argsort(-life.birth[series], kind="stable")[:_MOST_PRECEDENTS]])
    first = life.birth[series].astype(np.int64)
    steps, places = _steps(first, RAMP_PERIODS * life.period, life.length)
    on_sale = plan.on_sale(series, steps)
    on_sale[:, 0] *= np.isfinite(plan.start[series])  # a first sale is no fair draw of a first step
    busy = activity.after_period[guesser.period_before(series)[:, None], places]
    sales, exposure = _exposed(read, series, first, busy, on_sale)
    seen = exposure.any(axis=1)
    if not sales.any():
        return None
    guesses = guesser.guess(series[seen])[0]
    return learn_precedents(guesses, sales[seen], exposure[seen], guesser.cell.max() + 1)


def _last_period(
    series: np.ndarray, cell: np.ndarray, life: Lifecycles, activity: Activity, read: ReadPaths
) -> tuple[np.ndarray, np.ndarray]:
    """The sales and exposure of some series in the last period of their lives."""
    first = np.minimum(life.end[series], life.length).astype(np.int64) - life.period
    steps, places = _steps(first, life.period, life.length)
    busy = activity.around[cell[:, None], places]
    return _exposed(read, series, first, busy, steps >= life.birth[series, None])


def _inherited(
    series: np.ndarray, like: np.ndarray, guesser: _Guesser, lowest: list[int], own: np.ndarray
) -> np.ndarray:
    """The predecessors' `own` levels, moved to the store of a successor that is in another."""
    effects = guesser.effects(guesser.sums.shape[1] - 1)
    gaps = (effects.of(guesser.keys[series]) - effects.of(guesser.keys[like]))[:, lowest]
    return own * np.exp(np.nansum(gaps, axis=1))


def fit_launches(
    series: np.ndarray,
    plan: Assortment,
    lowest: list[int],
    life: Lifecycles,
    cell: np.ndarray,
    sums: np.ndarray,
    activity: Activity,
    read: ReadPaths,
) -> Launches:
    """Of the young `series`.

    Args:
        series: Ascending.
        plan: In which a series that returns or moves is `like` its former self.
        lowest: The key columns that identify a series.
        life: Of all series.
        cell: Each one's cell.
        sums: Their sales in each period.
        activity: Of the dates.
        read: Their sales.
    """
    age = (life.length - np.floor(plan.start[series])).astype(np.int64)
    if not len(series):
        return Launches(series, series, age, np.ones(0), np.ones(0), age > 0, np.ones(1), 0.0)
    guesser = _Guesser(plan.keys, cell, sums, life)
    guesses, log_variance = guesser.guess(series)
    level = np.exp(guesses.log_level)
    variance = np.expm1(log_variance).clip(_UNPRECEDENTED, _LARGEST_VARIANCE)
    past, ramp = _precedents(plan, guesser, activity, read), np.ones(1)
    if past is not None:
        (level, seen), ramp = past.level(guesses), past.ramp
        variance = np.maximum((past.count * seen + variance) / (past.count + 1), _LEAST_VARIANCE)
    if past is not None and past.count * life.period >= _FEWEST_FOR_NOISE:
        noise = past.noise
    else:
        usual = np.flatnonzero(sums[:, -1] > 0)
        usual = usual[:: len(usual) // _MOST_FOR_NOISE + 1]
        noise = step_noise(*_last_period(usual, cell[usual], life, activity, read))

    # The level is now that of the period before the launch; restate it for the last one.
    latest = activity.after_period[:, -life.period :].mean(axis=1)
    period = guesser.period_before(series)
    level *= np.where(period < len(latest) - 1, latest[period], 1.0)

    ramps, heirs = np.ones(len(series), bool), np.flatnonzero(plan.like[series] >= 0)
    if activity.lasting is not None:
        own, like = series[heirs], plan.like[series[heirs]]
        until = np.where(like == own, plan.start[own], life.end[like]).clip(0, life.length)
        sold, exposed = last_stretch(
            like, until.astype(np.int64), life, activity.lasting, cell[like], noise, read
        )
        heirs, like, sold, exposed = (v[sold > 0] for v in (heirs, like, sold, exposed))
        level[heirs] = _inherited(series[heirs], like, guesser, lowest, sold / exposed)
        is_same = (plan.keys[series[heirs]] == plan.keys[like])[:, lowest].all(axis=1)
        variance[heirs] = np.where(is_same, _OF_THE_SAME_ITEM, _OF_A_SUCCESSOR)
        variance[heirs] += 1 / sold + noise / np.minimum(exposed, life.period)
        ramps[heirs] = ~is_same & ~np.isfinite(plan.stop[like])  # a replacement has its shoppers
    prior = Launches(series, guesses.group, age, level, variance, ramps, ramp, noise)
    return _updated(prior, plan, life, activity.around[:, -life.youth :][cell[series]], read)


def _updated(
    prior: Launches, plan: Assortment, life: Lifecycles, activity: np.ndarray, read: ReadPaths
) -> Launches:
    """With the sales so far. A level drifts, so the prior and earlier steps count for less."""
    series, steps = prior.series, np.arange(-activity.shape[1], 0)
    first = np.full(len(series), life.length + steps[0])
    on_sale = plan.on_sale(series, life.length + steps) * prior.maturity(steps)
    sales, exposure = _exposed(read, series, first, activity, on_sale)
    mean, fading = prior.level[:, None] * exposure, 0.5 ** (-steps / life.period)
    shape = 0.5 ** (prior.age.clip(0) / life.period) / prior.variance
    ratio = np.ones(len(series))
    for _ in range(3):  # the noise grows with the level that is found
        precision = fading / (1 + prior.noise * mean * ratio[:, None])
        sold = shape + (precision * sales).sum(axis=1)
        ratio = sold / (shape + (precision * mean).sum(axis=1))
    variance = np.minimum(1 / sold + _DRIFT * prior.variance, prior.variance)
    return replace(prior, level=prior.level * ratio, variance=variance)
