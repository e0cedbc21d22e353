"""The rules for observed values, the same for all three ways in."""

from typing import Any

import numpy as np

from .hierarchy.structure import Hierarchy, membership
from .notices import listing
from .threads import slices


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
    """The history of all rows of S."""
    if y_insample is None:
        raise ValueError("e2eTD learns its splits from the history: pass `Y_df` or `y_insample`.")
    return check_values(check_rows(hierarchy, "y_insample", y_insample), hierarchy.ids)


def check_values(values: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Refuse values that cannot be sales."""
    wrong = (np.isinf(values) | (values < 0)).any(axis=1)
    if wrong.any():
        raise ValueError(
            f"The history of {listing(ids[wrong])} holds negative or infinite values. "
            "Correct them, or set them to null."
        )
    return values


def bottom_history(hierarchy: Hierarchy, values: np.ndarray) -> np.ndarray:
    """The bottom rows of a checked history, in float32.

    An unbalanced frame arrives with NaN for its absent rows. They are zeros where an aggregate
    above them is known and leaves nothing for them; other NaN stay unknown.
    """
    bottom = values[hierarchy.bottom]
    unknown = np.isnan(bottom)
    if unknown.any():
        known_sums = hierarchy.S @ np.where(unknown, 0.0, bottom)
        used_up = np.abs(values - known_sums) <= 1e-9 * known_sums
        bottom[unknown & (hierarchy.S.T @ used_up > 0)] = 0.0
    never_seen = unknown.all(axis=1) & np.isnan(bottom).all(axis=1)
    if never_seen.any():
        raise ValueError(
            f"The bottom series {hierarchy.describe(hierarchy.bottom[never_seen])} have no "
            "history. e2eTD learns its splits from the bottom rows: add them, if only as zeros."
        )
    return bottom.astype(np.float32)


def cell_history(cell: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Each cell's sum. An unknown member counts as its own mean, unless all are unknown."""
    cells = np.zeros((cell.max() + 1, bottom.shape[1]))
    known_members = np.zeros(cells.shape)
    for part in slices(len(bottom), max(1, 2**22 // bottom.shape[1])):
        values = bottom[part].astype(np.float64)
        known = ~np.isnan(values)
        if not known.all():
            values[~known] = 0.0
            own_mean = values.sum(axis=1) / np.maximum(known.sum(axis=1), 1)
            values += ~known * own_mean[:, None]
        members = membership(cell[part])
        cells[: members.shape[0]] += members @ values
        known_members[: members.shape[0]] += members @ known
    return np.where(known_members > 0, cells, np.nan)


def upper_history(A: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The selected series' sums of the cells; unknown where a cell is."""
    return np.where(A @ np.isnan(cells) > 0, np.nan, A @ np.nan_to_num(cells))
