"""The forecast of a young series: a prior from similar series, updated by its first sales.

Its level has a gamma prior, from its predecessor or else from its keys and from earlier launches.
A step on which it was expected to sell m adds m / (1 + noise m) to the prior's shape, as a count.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..hierarchy.spec import combine_codes
from .exposure import ReadPaths, last_stretch, period_until, read_exposed
from .key_effects import KeyEffects
from .lifecycles import Lifecycles
from .plan import Assortment
from .precedents import HALF_SALE, KeyEstimates, Precedents, learn_precedents, step_noise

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
    """Indices of how busy each date of the history was, as ratios of sales to a mean.

    Attributes:
        after_period: (periods, dates). Row p: the sales of the series that were in the range in
            period p, over their mean in that period.
        around: (cells, dates): the sales of each cell's reference cells, over their latest mean.
        lasting: Likewise, of only the series that still sell; None if none has a predecessor.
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
        noise: The dispersion k of a step's sales, whose variance is mean + k mean^2.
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


class _KeyEstimator:
    """Estimates a series' level from its keys and the series on sale before its launch."""

    def __init__(
        self, keys: np.ndarray, cell: np.ndarray, sums: np.ndarray, life: Lifecycles
    ) -> None:
        self.keys, self.cell, self.sums, self.life = np.c_[keys, cell], cell, sums, life

    def period_before(self, series: np.ndarray) -> np.ndarray:
        period = np.searchsorted(self.life.bounds, self.life.start[series], "right") - 2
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

    def estimate(self, series: np.ndarray) -> tuple[KeyEstimates, np.ndarray]:
        """The estimates for these series, and the variance of each log level."""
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
        return KeyEstimates(logs[0], kind, group, self.cell[series]), logs[1]


def _precedents(
    plan: Assortment, estimator: _KeyEstimator, activity: Activity, read: ReadPaths
) -> Precedents | None:
    life = estimator.life
    series = np.flatnonzero(life.launched & (plan.like < 0))
    series = np.sort(series[np.argsort(-life.start[series], kind="stable")[:_MOST_PRECEDENTS]])
    steps = life.start[series].astype(np.int64)[:, None] + np.arange(RAMP_PERIODS * life.period)
    on_sale = plan.on_sale(series, steps)
    on_sale[:, 0] *= np.isfinite(plan.start[series])  # a first sale is no fair draw of a first step
    period = estimator.period_before(series)
    sales, exposure = read_exposed(read, series, steps, activity.after_period, period, on_sale)
    seen = exposure.any(axis=1)
    if not sales.any():
        return None
    estimates = estimator.estimate(series[seen])[0]
    return learn_precedents(estimates, sales[seen], exposure[seen], estimator.cell.max() + 1)


def _inherited(
    series: np.ndarray,
    like: np.ndarray,
    estimator: _KeyEstimator,
    lowest: list[int],
    own: np.ndarray,
) -> np.ndarray:
    """The predecessors' `own` levels, moved to the store of a successor that is in another."""
    effects = estimator.effects(estimator.sums.shape[1] - 1)
    gaps = (effects.of(estimator.keys[series]) - effects.of(estimator.keys[like]))[:, lowest]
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
    """The level, ramp and noise of each of the young `series`.

    Args:
        series: Ascending.
        plan: In which a series that returns or moves is `like` its former self.
        lowest: The key columns that identify a series.
        life: Of all series.
        cell: Each one's cell.
        sums: Their sales in each period.
        activity: How busy each date was.
        read: Reads any series' sales by step.
    """
    age = (life.length - np.floor(plan.start[series])).astype(np.int64)
    if not len(series):
        return Launches(series, series, age, np.ones(0), np.ones(0), age > 0, np.ones(1), 0.0)
    estimator = _KeyEstimator(plan.keys, cell, sums, life)
    estimates, log_variance = estimator.estimate(series)
    level = np.exp(estimates.log_level)
    variance = np.expm1(log_variance).clip(_UNPRECEDENTED, _LARGEST_VARIANCE)
    past, ramp = _precedents(plan, estimator, activity, read), np.ones(1)
    if past is not None:
        (level, seen), ramp = past.level(estimates), past.ramp
        variance = np.maximum((past.count * seen + variance) / (past.count + 1), _LEAST_VARIANCE)
    if past is not None and past.count * life.period >= _FEWEST_FOR_NOISE:
        noise = past.noise
    else:
        usual = np.flatnonzero(sums[:, -1] > 0)
        usual = usual[:: len(usual) // _MOST_FOR_NOISE + 1]
        stop = np.minimum(life.end[usual], life.length)
        noise = step_noise(*period_until(usual, stop, life, activity.around, cell[usual], read))

    # The level is now that of the period before the launch; restate it for the last one.
    latest = activity.after_period[:, -life.period :].mean(axis=1)
    period = estimator.period_before(series)
    level *= np.where(period < len(latest) - 1, latest[period], 1.0)

    ramps, successors = np.ones(len(series), bool), np.flatnonzero(plan.like[series] >= 0)
    if activity.lasting is not None:
        own, like = series[successors], plan.like[series[successors]]
        until = np.where(like == own, plan.start[own], life.end[like]).clip(0, life.length)
        sold, exposed = last_stretch(
            like, until.astype(np.int64), life, activity.lasting, cell[like], noise, read
        )
        successors, like, sold, exposed = (v[sold > 0] for v in (successors, like, sold, exposed))
        level[successors] = _inherited(series[successors], like, estimator, lowest, sold / exposed)
        is_same = (plan.keys[series[successors]] == plan.keys[like])[:, lowest].all(axis=1)
        variance[successors] = np.where(is_same, _OF_THE_SAME_ITEM, _OF_A_SUCCESSOR)
        variance[successors] += 1 / sold + noise / np.minimum(exposed, life.period)
        ramps[successors] = ~is_same & ~np.isfinite(
            plan.stop[like]
        )  # a replacement has its shoppers
    prior = Launches(series, estimates.group, age, level, variance, ramps, ramp, noise)
    return _updated(prior, plan, life, activity.around, cell[series], read)


def _updated(
    prior: Launches,
    plan: Assortment,
    life: Lifecycles,
    activity: np.ndarray,
    cell: np.ndarray,
    read: ReadPaths,
) -> Launches:
    """The posterior given the sales so far. Levels drift, so older evidence is discounted."""
    series, steps = prior.series, np.arange(-min(life.youth, life.length), 0)
    on_sale = plan.on_sale(series, life.length + steps) * prior.maturity(steps)
    dates = np.broadcast_to(life.length + steps, on_sale.shape)
    sales, exposure = read_exposed(read, series, dates, activity, cell, on_sale)
    mean, fading = prior.level[:, None] * exposure, 0.5 ** (-steps / life.period)
    shape = 0.5 ** (prior.age.clip(0) / life.period) / prior.variance
    ratio = np.ones(len(series))
    for _ in range(3):  # the noise grows with the level that is found
        precision = fading / (1 + prior.noise * mean * ratio[:, None])
        sold = shape + (precision * sales).sum(axis=1)
        ratio = sold / (shape + (precision * mean).sum(axis=1))
    variance = np.minimum(1 / sold + _DRIFT * prior.variance, prior.variance)
    return replace(prior, level=prior.level * ratio, variance=variance)
