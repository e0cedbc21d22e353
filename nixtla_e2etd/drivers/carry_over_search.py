"""Finds whether covariates carry over to later steps, for how long, and in which form.

Each candidate gets a score test, in the model of `bottom.responses`, of a slope that all series
share. Series err together and errors last, so the score's variance is also measured on stretches
of time (a sandwich estimate). The best clear candidate joins the model, and the rest are tried
again: a dip that fades gets a column for each stage. The models then shrink them like any column.
"""

import numpy as np
import pandas as pd

from ..core.threads import slices
from ..hierarchy.structure import membership
from .bottom.responses import (
    DEPENDENCE,
    FEWEST_SEASONS,
    Observations,
    fit_slopes,
    linearised,
    seasonal_index,
)
from .calendar import Calendar
from .carry_over import CarryOver, carry_over_lengths

_LEAST_SCORE = 16.0  # four sds, since the best of many is taken
_WORTH = 0.005  # of the unexplained variance. Among many series, even a trifle is clear
_MOST_CHOSEN = 3
_STRETCHES = 24  # enough to measure a variance, and each longer than most runs of errors
_MOST_CELLS, _MOST_DATES = 12, 1100  # they bound the time; the largest cells have the least noise
_HALF_LIFE_IN_SEASONS, _SHORTEST_SEASON = 2.5, 4  # of their baseline, about as the bottom series'
_VALUES_AT_ONCE = 2**20


def choose_carry_overs(
    data: Observations,
    slopes: np.ndarray,
    sources: np.ndarray,
    half_life: float,
    step_days: float | None,
) -> list[tuple[int, CarryOver]]:
    """Of the (series, covariates, dates) `sources`: each one's place there, and its form.

    They are in the order of the sources. The `slopes` are those of `data` without any.
    """
    n_dates = data.sales.shape[1]
    lengths, x = carry_over_lengths(step_days, n_dates), data.columns(slice(None))
    chosen: list[tuple[int, CarryOver]] = []
    while lengths and sources.size and len(chosen) < _MOST_CHOSEN:
        if chosen:
            x = np.hstack([x, carried_over(sources, chosen[-1:])])
            data = data._replace(columns=x.__getitem__, n_columns=x.shape[1])
            slopes = fit_slopes(data, half_life)[0]
        # A deal is the direction in which a covariate raises sales.
        lifts = np.einsum("nt,njt->j", np.einsum("nkt,nk->nt", x, slopes), _centred(sources))
        candidates = [
            (at, CarryOver(steps, direction))
            for at, lift in enumerate(lifts)
            for direction in (0, 1 if lift > 0 else -1)
            for steps in lengths
        ]
        size = _VALUES_AT_ONCE // ((x.shape[1] + len(candidates)) * n_dates)
        terms = [
            _score_terms(data, slopes, half_life, rows, carried_over(sources[rows], candidates))
            for rows in slices(len(x), max(1, size))
        ]
        by_date, unexplained = zip(*terms, strict=True)
        gains = _clear_gains(*np.sum(by_date, axis=0))
        if gains.max() <= _WORTH * sum(unexplained):
            break
        chosen.append(candidates[np.argmax(gains > (1 - 1e-3) * gains.max())])
    return sorted(chosen)


def worth_trying(sources: np.ndarray, times: pd.Index, step_days: float | None) -> np.ndarray:
    """The places of the `sources`, less those that the day of the month determines.

    What follows such a day cannot be told from the month's own pattern.
    """
    if step_days != 1:
        return np.arange(sources.shape[1])
    _, first, day = np.unique(times.day, return_index=True, return_inverse=True)
    return np.flatnonzero((sources != sources[..., first[day]]).any(axis=(0, 2)))


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=-1, keepdims=True)


def carried_over(sources: np.ndarray, candidates: list[tuple[int, CarryOver]]) -> np.ndarray:
    """(series, candidates, dates), from the history of the `sources`."""
    return np.stack([own.of(sources[:, at], sources.shape[2]) for at, own in candidates], axis=1)


def _score_terms(
    data: Observations, slopes: np.ndarray, half_life: float, rows: slice, candidates: np.ndarray
) -> tuple[np.ndarray, float]:
    """The gradient and the precision, (2, candidates, dates), and the sum of squared errors."""
    both, weight, mean = linearised(data, slopes, half_life, rows, candidates)
    x, new = np.split(both, [data.n_columns], axis=1)
    products = (x * (weight * mean)[:, None]) @ both.transpose(0, 2, 1)
    own, mixed = np.split(products.astype(np.float64), [data.n_columns], axis=2)
    ridge = (1e-4 * np.einsum("nkk->nk", own) + 1e-3)[:, None] * np.eye(data.n_columns)
    new = new - np.linalg.solve(own + ridge, mixed).astype(np.float32).transpose(0, 2, 1) @ x
    errors = data.sales[rows] - mean
    gradient = np.einsum("nct,nt->ct", new, weight * errors)
    by_date = np.array([gradient, np.einsum("nct,nt->ct", new**2, weight * mean)], np.float64)
    return by_date, float((weight * errors**2 / (mean + 1e-9)).sum())


def _clear_gains(gradient: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """What each candidate adds to the likelihood; 0 if that may be chance."""
    n_dates = gradient.shape[1]
    stretches = membership(np.arange(n_dates) * min(_STRETCHES, n_dates) // n_dates).T
    total, information = gradient.sum(axis=1), precision.sum(axis=1) + 1.0  # with a weak prior
    # Each stretch against the slope of all others, so that one alone is no evidence.
    gradient, precision = gradient @ stretches, precision @ stretches
    left = gradient - precision * (total[:, None] - gradient) / (information[:, None] - precision)
    variance = np.maximum(information / DEPENDENCE, (left**2).sum(axis=1))
    return total**2 / information * (total**2 > _LEAST_SCORE * variance)


def upper_carry_overs(
    cells: np.ndarray, numbers: np.ndarray, times: pd.Index, calendar: Calendar
) -> list[tuple[int, CarryOver]]:
    """Those that the (cells, dates) sales show of their (cells, dates, covariates) `numbers`."""
    cells, numbers = np.nan_to_num(cells[:, -_MOST_DATES:]).clip(0), numbers[:, -_MOST_DATES:]
    largest = np.argsort(-cells.sum(axis=1), kind="stable")[:_MOST_CELLS]
    largest = largest[cells[largest].any(axis=1)]
    if not numbers[largest].size:
        return []
    given = np.ma.masked_invalid(numbers[largest].transpose(0, 2, 1))
    scaled = (given - given.mean(axis=2, keepdims=True)) / given.ptp(axis=2, keepdims=True)
    x = scaled.filled(0).astype(np.float32)
    tried = worth_trying(x, times[-_MOST_DATES:], calendar.step_days)
    if not len(tried):
        return []
    sales = (cells[largest] / cells[largest].mean()).astype(np.float32)
    half_life = _HALF_LIFE_IN_SEASONS * max(calendar.period, _SHORTEST_SEASON)
    exposure = np.sign(sales)  # a cell that sold nothing may have been closed
    if sales.shape[1] >= FEWEST_SEASONS * calendar.period:
        exposure *= seasonal_index(sales, exposure, calendar.period, sales.shape[1])
    data = Observations(sales, exposure, x.__getitem__, x.shape[1], np.zeros(len(x), np.int64))
    slopes = fit_slopes(data, half_life)[0]
    chosen = choose_carry_overs(data, slopes, x[:, tried], half_life, calendar.step_days)
    return [(int(tried[at]), own) for at, own in chosen]
