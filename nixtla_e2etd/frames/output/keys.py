"""`keys=True`: each series' level and key columns, beside its id."""

from collections.abc import Sequence

import numpy as np

from ..sales.rows import Sales

LEVEL = "level"


def key_columns(
    sales: Sales, levels: Sequence[Sequence[str]], rows: np.ndarray
) -> dict[str, np.ndarray]:
    """As text, for some rows of S. A key that a series sums over is None."""
    hierarchy = sales.hierarchy
    level = np.empty(len(hierarchy.ids), np.int64)
    for number, own in enumerate(hierarchy.levels.values()):
        level[own] = number
    level, example = level[rows], hierarchy.S.indices[hierarchy.S.indptr[rows]]
    name = LEVEL + "_name" * (LEVEL in sales.keys)
    columns = {name: np.array(list(hierarchy.levels), object)[level]}
    for column, key in sales.keys.items():
        if column != sales.names.id:
            has_key = np.array([column in own for own in levels])[level]
            columns[column] = np.where(has_key, key.values[key.codes[example]], None)  # type: ignore[call-overload]
    return columns
