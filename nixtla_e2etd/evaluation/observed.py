"""The history of every series of a hierarchy, a block at a time."""

from collections.abc import Iterator

import numpy as np

from ..core.threads import slices
from ..frames.sales.rows import Sales
from ..history.early import EarlyHistory

_BLOCK_VALUES = 2**21


def histories(
    sales: Sales, early: EarlyHistory | None, length: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows of S and their values up to the `length`-th date of `df`.

    Levels that are sums of the series in `upper_df` begin where it does.
    """
    hierarchy, bottom = sales.hierarchy, sales.history[:, :length].astype(np.float64)
    for rows in hierarchy.levels.values():
        groups = None if early is None else hierarchy.over_cells(rows, early.group_of_series)
        for part in slices(len(rows), max(1, _BLOCK_VALUES // length)):
            values = hierarchy.S[rows[part]] @ bottom
            if early is not None and groups is not None:
                values = np.hstack([groups[part] @ early.values, values])
            yield rows[part], values
