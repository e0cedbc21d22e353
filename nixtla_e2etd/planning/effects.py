"""Elasticities and uplifts, measured by changing a covariate in the real forecast.

A bottom series' effect is that of changing its own value alone. A sum of whole cells gets that of
changing all its series, so what they take from each other cancels. The intervals come from how much
the history says of each slope, pooled over the series.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..core.dates import Dates
from ..core.threads import slices
from ..drivers.bottom.responses import DEPENDENCE, smooth
from ..hierarchy.covariate import HOLIDAYS, Covariate
from ..hierarchy.grouping import split_by_cell
from ..hierarchy.structure import membership
from ..pipeline.records import Fit, Future
from .factors import past_factors
from .scenarios import Scenarios, at_usual, is_flag, local_models, usual_values

ELASTICITY, UPLIFT, SLOPE = "elasticity", "uplift", "slope"
_TURNS = 4  # in which the series of a cell are changed, so that each mostly changes alone
_LOG_STEP = (0.02, 0.15)  # of a positive number: half its usual range, within these bounds
_HALF_LIFE = 14  # steps of the slow baseline, against which a slope's evidence is measured
_PRIOR_SD, _LEAST_SD = 1.0, 0.05  # of a slope that the history says nothing of; and of its size
_MOST_LABELS = 12  # of a text covariate that differs within cells: each takes five forecasts


class Effect(NamedTuple):
    """Of one covariate or label, for every row of S; NaN where nothing is forecast to sell."""

    covariate: str
    label: str | None
    kind: str
    effect: np.ndarray
    low: np.ndarray
    high: np.ndarray


class _Measured(NamedTuple):
    """The slopes of log sales, for the rows of S; and the bottom series' usual sales."""

    slopes: np.ndarray
    volume: np.ndarray


def measure_effects(
    fitted: Fit, future: Future, past: Mapping[str, Covariate], level: float
) -> Iterator[Effect]:
    """`future` has the dates to measure on, and any holidays. `level` is the interval's, in %."""
    usual = {name: usual_values(fitted, name, own, future.dates) for name, own in past.items()}
    steps, z = len(future.dates), ndtri(0.5 + level / 200)
    held = {
        name: at_usual(
            fitted, name, own, future.covariates.get(name) or _blank(past[name], own, steps)
        )
        for name, own in usual.items()
    }
    scenarios = Scenarios(fitted, replace(future, covariates=held))
    base = scenarios.run({}).mean.sum(axis=1)
    for name in (name for name in past if name != HOLIDAYS):
        for label, kind, x, measured in _variants(scenarios, name, past, usual, base):
            sd = _slope_sds(fitted, x, measured)
            ends = measured.slopes + np.array([[0], [-z], [z]]) * sd
            if sign := fitted.signs.get(name, 0):
                ends[1:] = sign * np.maximum(sign * ends[1:], np.minimum(sign * ends[0], 0))
            yield Effect(
                name, label, kind, *(np.expm1(ends.clip(max=50)) if kind == UPLIFT else ends)
            )


def _blank(past: Covariate, usual: Covariate, steps: int) -> Covariate:
    days = past.days and past.days.since(past.values.shape[1])
    return replace(usual, values=usual.values.repeat(steps, axis=1), days=days)


def _variants(
    scenarios: Scenarios,
    name: str,
    every_past: Mapping[str, Covariate],
    usual: Mapping[str, Covariate],
    base: np.ndarray,
) -> Iterator[tuple[str | None, str, Covariate, _Measured]]:
    """For the covariate or each of its labels: the kind, its past on that scale, and the slopes."""
    fitted, past, held = scenarios.fitted, every_past[name], scenarios.future.covariates[name]
    varies = past.varies_within(fitted.selection.cell)

    def measured(values: np.ndarray | float, step: np.ndarray | float) -> _Measured:
        moved = replace(held, values=np.broadcast_to(values, held.values.shape).astype(np.float32))
        step = np.broadcast_to(step, (len(held.values), 1))[held.group, 0]
        return _by_scenarios(scenarios, name, moved, step, base, varies)

    if past.categories is not None:
        codes, counts = np.unique(past.values[~np.isnan(past.values)], return_counts=True)
        codes = codes[np.argsort(-counts, kind="stable")]
        codes = codes[codes != usual[name].values[0, 0]]
        count = len(_recent(fitted))
        factors = (
            None
            if varies and not past.days
            else past_factors(fitted, every_past, usual, count)[name]
        )
        for code in sorted(codes[: _MOST_LABELS if factors is None else None]):
            x = Covariate(past.group, (past.values == code).astype(np.float32))
            found = (
                measured(code, 1.0) if factors is None else _by_factors(fitted, x, factors, base)
            )
            yield past.categories[int(code)], UPLIFT, x, found
    elif is_flag(past):
        yield None, UPLIFT, past, measured(1 - held.values, 1 - 2 * held.values[:, :1])
    else:
        on_sale = _while_on_sale(past, fitted, name)
        is_positive = bool(np.nanmin(on_sale, initial=np.inf) > 0)
        scaled = np.log(on_sale) if is_positive else on_sale
        centre = np.log(held.values[:, :1]) if is_positive else held.values[:, :1]
        low, high = np.fmin.reduce(scaled, axis=1), np.fmax.reduce(scaled, axis=1)
        step = float(np.median((high - low)[high > low])) / 2 if (high > low).any() else 1.0
        step = float(np.clip(step, *_LOG_STEP)) if is_positive else step
        if np.nanmean(centre) > np.nanmean((low + high) / 2):  # stay within what the history shows
            step = -step
        values = held.values * np.exp(step) if is_positive else held.values + step
        kind = ELASTICITY if is_positive else SLOPE
        yield None, kind, replace(past, values=scaled), measured(values, step)


def _while_on_sale(past: Covariate, fitted: Fit, name: str) -> np.ndarray:
    """Its values, with NaN for a zero that means "not on sale"."""
    encoding = fitted.shares.overview.encodings[name] if fitted.shares else None
    is_off = bool(encoding and 0.0 in encoding.off_sale_values)
    return np.where(is_off & (past.values == 0), np.nan, past.values)


def _recent(fitted: Fit) -> Dates:
    dates = local_models(fitted).part.dates
    assert dates is not None
    return dates.recent()


def _by_scenarios(
    scenarios: Scenarios,
    name: str,
    moved: Covariate,
    step: np.ndarray,
    base: np.ndarray,
    varies: bool,
) -> _Measured:
    """`step` is each bottom series' change from the usual values to those that are `moved`."""
    fitted, held = scenarios.fitted, scenarios.future.covariates[name]
    cell, S = fitted.selection.cell, fitted.hierarchy.S

    def logs_with(is_moved: np.ndarray) -> np.ndarray:
        group = held.group + len(held.values) * is_moved
        both = replace(held, group=group, values=np.vstack([held.values, moved.values]))
        mean = scenarios.run({name: moved if is_moved.all() else both}).mean.sum(axis=1)
        return np.log((mean + 1e-6 * base + 1e-300) / (base * (1 + 1e-6) + 1e-300))

    together = alone = logs_with(np.ones(len(cell), bool))
    if varies:
        order = np.lexsort((base, cell))
        turn = np.empty(len(cell), np.int64)
        turn[order] = (np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])) % _TURNS
        logs = np.array([logs_with(turn == k) for k in range(turn.max() + 1)])
        alone = logs[turn, np.arange(len(cell))]
        # Others of its cell changed in the same turn. The other turns show what that does to it.
        in_turn = np.bincount(cell * _TURNS + turn, base)[cell * _TURNS + turn]
        rest = np.bincount(cell, base)[cell] - in_turn
        alone = alone - (logs.sum(axis=0) - alone) * (in_turn - base) / (rest + 1e-300) * (rest > 0)
    row, column, is_whole = split_by_cell(S, cell)
    size = np.abs(
        np.nanmean(step)
    )  # a sum's slope is that of a move of this size in all its series
    moves = (np.where(is_whole, together[column], alone[column]) / step[column]) * size
    direction = np.sign(np.nanmean(step)) or 1
    after = np.bincount(row, base[column] * np.exp(direction * moves))
    return _Measured(_log_ratio(after, S @ base) / (direction * size), base)


def _by_factors(fitted: Fit, x: Covariate, factors: np.ndarray, base: np.ndarray) -> _Measured:
    """An event of whole cells multiplies the forecast by the factor that its past dates have."""
    is_on, S = x.values[x.group, -factors.shape[1] :], fitted.hierarchy.S
    count = is_on.sum(axis=1)
    factor, weight = (is_on * factors).sum(axis=1) / np.maximum(count, 1), base * (count > 0)
    return _Measured(_log_ratio(S @ (weight * factor), S @ weight), base)


def _log_ratio(after: np.ndarray, before: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(after / np.where(before > 1e-6, before, np.nan), 1e-6))


def _slope_sds(fitted: Fit, past: Covariate, measured: _Measured) -> np.ndarray:
    """For the rows of S. The series err on their own about a pooled slope, which errs for all."""
    panel, S = local_models(fitted).part.panel, fitted.hierarchy.S
    slopes, count = np.nan_to_num(measured.slopes[fitted.hierarchy.bottom]), len(_recent(fitted))
    information, score = np.zeros((2, len(slopes)))
    for rows in slices(len(slopes), max(1, 2**20 // count)):
        x, sales = past.values[past.group[rows], -count:], panel.observed(rows)[:, -count:]
        information[rows], score[rows] = _evidence(x, sales, slopes[rows])
    bias = score.sum() / (information.sum() + _PRIOR_SD**-2)
    left = score - bias * information
    unexplained = max((left**2 - information).sum() / ((information**2).sum() + 1e-300), 0)
    # Neighbouring dates err together, as far as the series' scores show; and so do the series.
    n_known = max(int(np.count_nonzero(information)), 1)
    dependence = np.clip(
        (left @ left) / (information.sum() + 1e-300), 1 + DEPENDENCE / n_known, None
    )
    information = information / min(dependence, DEPENDENCE)
    volume = measured.volume / (measured.volume.sum() + 1e-300)
    shared = 1 / (information.sum() / np.sqrt(n_known) + _PRIOR_SD**-2) + bias**2
    shared += (_LEAST_SD * (volume @ np.abs(slopes))) ** 2
    between = unexplained + volume @ (slopes - volume @ slopes) ** 2 + shared
    own = unexplained + 1 / (information + 1 / between)
    by_cell = membership(fitted.selection.cell) @ measured.volume
    weights = measured.volume * (by_cell[fitted.selection.cell] > 0)
    return np.sqrt(shared + S @ (weights**2 * own) / ((S @ weights) ** 2 + 1e-300))


def _evidence(
    x: np.ndarray, sales: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The information and the score of each series' slope, in a Poisson quasi-likelihood."""
    known = ~np.isnan(x + sales)
    x, sales = (
        np.where(known, x, 0).astype(np.float64),
        np.where(known, sales, 0).astype(np.float64),
    )
    x = known * (x - x.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1))
    exposure = known * np.exp((slopes[:, None] * x).clip(-4, 4))
    near = smooth(exposure, _HALF_LIFE)
    mean, x = (
        exposure * smooth(sales, _HALF_LIFE) / near,
        x - smooth(x * exposure, _HALF_LIFE) / near,
    )
    dispersion = ((sales - mean) ** 2).sum(axis=1) / (mean.sum(axis=1) + 1e-30)
    dispersion = np.maximum(dispersion, 1e-4 * mean.mean(axis=1)) + 1e-30
    return (x**2 * mean).sum(axis=1) / dispersion, (x * (sales - mean)).sum(axis=1) / dispersion
