"""Finds the weeks that lead up to a movable holiday or follow it, such as Ramadan and Lent.

The season cannot hold them, since they move. Each run of days that ends on a holiday's eve, or
starts on the day after it, is tried in a regression of the log sales on a trend, the seasons and
the windows chosen so far, with AR(1) errors. The best is added while it is clear without its
strongest year, so a rise in stages gets a window for each stage, and one odd year gets none.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...core.cholesky import inverse_factor
from ...hierarchy.event_days import Kind
from ..calendar import DAYS_IN_YEAR, harmonics
from .occasions import Grid, Occasions, every_pair

_SHORTEST, _LONGEST = 8, 56  # days: from where the single days end, to eight weeks
_WINDOWS = [own for days in range(_SHORTEST, _LONGEST + 1) for own in ((-days, -1), (1, days))]
_FAST = (-29, -1)  # the shorter lunar month
_MOST_WINDOWS, _MOST_SERIES = 6, 12  # they bound the time
_LEAST_SCORE = 12.0  # three and a half sds, since the best of many windows and series is taken
_ANNUAL_PAIRS = 6  # as fine as the months: a finer year would hide a holiday that moves little
_FEWEST_SPARE = 6  # values beyond the regression's size, to measure the noise


def long_windows(
    occasions: Occasions, columns: np.ndarray, history: np.ndarray, largest: np.ndarray, first: int
) -> np.ndarray:
    """What to add to `columns`, by the `largest` series of `history` from step `first` on."""
    kinds = occasions.kinds
    chosen = every_pair(np.flatnonzero(kinds & Kind.ENDS_A_FAST), [_FAST])
    movable = np.flatnonzero(kinds & (Kind.MOVABLE | Kind.EXTRA_DAY) == Kind.MOVABLE)
    if not len(movable):
        return chosen
    # Of windows that mark the same days the first is taken, so feasts come first.
    movable = movable[np.argsort(-(kinds[movable] & Kind.FEAST), kind="stable")]
    candidates, largest = every_pair(movable, _WINDOWS), largest[:_MOST_SERIES]
    sales = np.nan_to_num(history[largest]) * (np.arange(history.shape[1]) >= first)
    if (grid := occasions.grid).step_days < 1:
        sales, days = sales @ grid.steps.T, len(grid.edges) - 1
        occasions = replace(occasions, grid=Grid(grid.first, np.arange(days + 1.0), days, 1))
    elif grid.step_days >= 2:  # long steps are too few to tell the short windows from a long one
        columns = columns[~columns[:, 1:].any(axis=1)]
    while len(chosen) < _MOST_WINDOWS:
        known = np.r_[columns, chosen]
        scores = np.array(
            [
                _scores(y, occasions, own, known, candidates)
                for y, own in zip(sales, largest, strict=True)
            ]
        )
        is_clear = scores[:, 1].max(axis=0) > _LEAST_SCORE
        if not is_clear.any():
            break
        chosen = np.r_[
            chosen, candidates[[np.argmax(is_clear * scores[:, 0].sum(axis=0).round(4))]]
        ]
    return chosen


def _scores(
    y: np.ndarray, occasions: Occasions, series: int, known: np.ndarray, candidates: np.ndarray
) -> np.ndarray:
    """(2, candidates): each one's squared t-value, and that without its strongest year."""
    steps, shares, grid = np.flatnonzero(y > 0), occasions.of_series(series), occasions.grid
    days = np.interp(steps + 0.5, grid.edges, np.arange(len(grid.edges)))
    if not len(steps) or np.ptp(days) < DAYS_IN_YEAR:
        return np.zeros((2, len(candidates)))
    others = occasions.dummies(shares, known)[:, steps].toarray().T
    X = np.hstack([_trend_and_seasons(days, grid.step_days), others[:, others.any(axis=0)]])
    if (spare := len(steps) - X.shape[1]) < _FEWEST_SPARE:
        return np.zeros((2, len(candidates)))
    z = np.log(y[steps] / y[steps].mean())
    basis = _orthonormal(X)
    errors = z - basis @ (z @ basis)
    rho = max(errors[1:] @ errors[:-1] / (errors @ errors + 1e-12), 0)
    whiten = sparse.csr_array(sparse.eye(len(z)) - rho * sparse.eye(len(z), k=-1))
    basis, z = _orthonormal(whiten @ X), whiten @ z
    errors = z - basis @ (z @ basis)
    dummies = sparse.csr_array(occasions.dummies(shares, candidates)[:, steps])
    white = dummies @ whiten.T
    size = white.power(2).sum(axis=1)
    precision = np.maximum(size - ((white @ basis) ** 2).sum(axis=1), 1e-3 * size + 1e-12)
    variance = precision * (errors @ errors / spare + 1e-8)
    total, rest, count = _sums_by_year(dummies, errors @ whiten, days)
    return np.array([total**2, rest**2 * count / np.maximum(count - 1, 1)]) / variance


def _trend_and_seasons(days: np.ndarray, step_days: float) -> np.ndarray:
    """A trend that may bend once a year, the year's harmonics, and for days the weekdays."""
    years = (days - days[0]) / DAYS_IN_YEAR
    pieces = round(years[-1])
    trend = np.maximum(1 - np.abs(years[:, None] * pieces / years[-1] - np.arange(pieces + 1)), 0)
    weekdays = np.equal.outer(days.astype(np.int64) % 7, np.arange(6 * (step_days < 2)))
    return np.hstack([trend, harmonics(years, 1, _ANNUAL_PAIRS), weekdays])


def _orthonormal(X: np.ndarray) -> np.ndarray:
    """Columns that span the same space. Those that repeat others come out as about zero."""
    return X @ inverse_factor(X.T @ X, np.full(X.shape[1], 1e-6)).T


def _sums_by_year(
    dummies: sparse.csr_array, errors: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row: |dummy . errors|, that less its strongest occasion, and their number."""
    dummies.sort_indices()
    row = np.repeat(np.arange(dummies.shape[0]), np.diff(dummies.indptr))
    is_first = np.diff(row, prepend=-1) > 0
    is_first |= np.diff(days[dummies.indices], prepend=0) > DAYS_IN_YEAR / 2
    sums = np.bincount(is_first.cumsum() - 1, dummies.data * errors[dummies.indices])
    row, total, strongest = row[is_first], dummies @ errors, np.zeros(dummies.shape[0])
    np.maximum.at(strongest, row, sums * np.sign(total[row]))
    count = np.bincount(row, minlength=len(total))
    return np.abs(total), (np.abs(total) - strongest).clip(0), count
