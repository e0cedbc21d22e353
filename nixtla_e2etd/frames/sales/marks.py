"""Amounts that stand beside a few of the sales: the shares without stock, and the returns."""

import numpy as np

from ...hierarchy.covariate import RETURNS, Covariate


def as_marks(
    amounts: np.ndarray, series: np.ndarray, position: np.ndarray, history: np.ndarray
) -> Covariate:
    """The rows' positive `amounts`, in the shape of `history`. Series without any share a row.

    An absent row has the mark 0, and so has one whose sales are unknown. Repeated rows give their
    largest value, since a sum with a lower bound in it is a lower bound.
    """
    rows = np.flatnonzero(amounts > 0)
    rows = rows[~np.isnan(history[series[rows], position[rows]])]
    is_marked = np.bincount(series[rows], minlength=len(history)) > 0
    group = np.cumsum(is_marked) * is_marked
    values = np.zeros((is_marked.sum() + 1, history.shape[1]), np.float32)
    np.maximum.at(values, (group[series[rows]], position[rows]), amounts[rows])
    return Covariate(group, values)


def marked_returns(history: np.ndarray) -> dict[str, Covariate]:
    """`RETURNS`, if a `history` that is yet to be clipped has any."""
    if not (is_return := history < 0).any():
        return {}
    series, position = np.nonzero(is_return)
    return {RETURNS: as_marks(-history[series, position], series, position, history)}


def continued_marks(past: Covariate, previous: np.ndarray, history: np.ndarray) -> Covariate:
    """For a later `history`, whose series were at `previous`, or -1."""
    return as_marks(*_entries(past, previous), history)


def replaced_marks(
    held: Covariate | None,
    amounts: np.ndarray,
    series: np.ndarray,
    position: np.ndarray,
    history: np.ndarray,
) -> Covariate:
    """As `as_marks`, with those that are `held` wherever there is no row."""
    if held is None:
        return as_marks(amounts, series, position, history)
    old, length = _entries(held, np.arange(len(history))), np.int64(history.shape[1])
    old[0][np.isin(old[1] * length + old[2], series * length + position)] = 0
    amounts, series, position = map(
        np.concatenate, zip(old, (amounts, series, position), strict=True)
    )
    return as_marks(amounts, series, position, history)


def _entries(marks: Covariate, previous: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The amount, the series and the position of each mark."""
    held = np.flatnonzero(previous >= 0)
    row, position = np.nonzero((marks.values > 0)[marks.group[previous[held]]])
    return marks.values[marks.group[previous[held[row]]], position], held[row], position
