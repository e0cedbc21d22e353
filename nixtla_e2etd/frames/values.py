"""The rules for observed values, the same for all ways in."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.notices import notify
from ..hierarchy.structure import Hierarchy

_MOST_RETURNS = 0.2  # of the nonzero values
_LARGEST_VALUE = 1e30


def check_rows(
    hierarchy: Hierarchy, name: str, values: Any, columns: int | None = None
) -> np.ndarray:
    """`values` as floats with one row for each row of S."""
    values = np.asarray(values, np.float64)
    rows = hierarchy.S.shape[0]
    if values.ndim != 2 or values.shape != (rows, columns or values.shape[1] or 1):
        raise ValueError(
            f"`{name}` must have shape ({rows}, {columns or 'n'}), a row for each row of S; "
            f"got {values.shape}."
        )
    return values


def check_history(hierarchy: Hierarchy, y_insample: Any) -> np.ndarray:
    """The history of all rows of S, without returns."""
    if y_insample is None:
        raise ValueError("e2eTD learns its splits from the history: pass `Y_df` or `y_insample`.")
    values = check_rows(hierarchy, "y_insample", y_insample)
    refuse_infinite(values, hierarchy.describe)
    report_returns(tally_returns(values[hierarchy.bottom]))
    return np.maximum(values, 0)


def refuse_infinite(values: np.ndarray, describe: Callable[[np.ndarray], str]) -> None:
    wrong = np.flatnonzero((np.abs(values) > _LARGEST_VALUE).any(axis=1))
    if len(wrong):
        raise ValueError(
            f"The history of the series {describe(wrong)} holds infinite values, or ones above "
            f"{_LARGEST_VALUE:.0e}. Correct them, or set them to null."
        )


def tally_returns(values: np.ndarray) -> np.ndarray:
    """The counts of negative and of positive values. Tallies of parts add up."""
    return np.array([np.count_nonzero(values < 0), np.count_nonzero(values > 0)])


def report_returns(tally: np.ndarray) -> None:
    """A few negative values are returns, which count as zero. Many are not sales at all."""
    negative, positive = tally
    if negative > _MOST_RETURNS * (negative + positive):
        raise ValueError(
            f"{negative:,} of the {negative + positive:,} nonzero values of the history are "
            "negative, too many to be returns. e2eTD splits amounts that cannot be negative: "
            "forecast the positive and the negative flows apart."
        )
    if negative:
        notify(f"{negative:,} negative values (returns) were clipped to zero.")


def compact(values: np.ndarray) -> np.ndarray:
    """In float32, if that loses nothing."""
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32, copy=False)
    return values if ((narrow < values) | (narrow > values)).any() else narrow


def bottom_history(
    hierarchy: Hierarchy, values: np.ndarray, absent: np.ndarray | None = None
) -> np.ndarray:
    """The bottom rows of a checked history.

    hierarchicalforecast gives NaN for absent rows and for nulls alike. They are zeros where an
    aggregate above them is known and leaves nothing for them. Where no aggregate is known, those
    that `absent` marks are zeros. The others stay unknown.
    """
    bottom = values[hierarchy.bottom]
    unknown = np.isnan(bottom)
    if unknown.any():
        known_sums = hierarchy.S @ np.where(unknown, 0.0, bottom)
        zero = hierarchy.S.T @ (values - known_sums <= 1e-9 * known_sums) > 0
        if absent is not None:
            no_aggregate = hierarchy.S.T @ ~np.isnan(values) == 0
            zero |= absent[hierarchy.bottom] & no_aggregate & ~unknown.all(axis=1, keepdims=True)
        bottom[unknown & zero] = 0.0
    never_seen = unknown.all(axis=1) & np.isnan(bottom).all(axis=1)
    if never_seen.any():
        raise ValueError(
            f"The bottom series {hierarchy.describe(hierarchy.bottom[never_seen])} have no "
            "history. e2eTD learns its splits from the bottom rows: add them, if only as zeros."
        )
    return compact(bottom)
