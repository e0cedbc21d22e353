"""The bottom rows on a worker."""

from collections.abc import Sequence

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..frames.columns import numbers
from ..frames.sales.marks import as_marks, marked_returns
from ..frames.sales.rows import Sales, add_up
from ..frames.sales.stockouts import stockout_shares
from ..frames.tables.in_rows import covariate_values, own_covariate
from ..frames.values import refuse_infinite, tally_returns
from ..hierarchy.covariate import Covariate
from .cluster import PART

SERIES, POSITION, NO_STOCK = "column_of_S", "position_in_time", "share_without_stock"
PLACES = pd.DataFrame({SERIES: [0], POSITION: [0], PART: [0]}, dtype=np.int64)


def locate(
    sales: Sales, kept: list[str], flags: list[str], n_parts: int, rows: pd.DataFrame
) -> pd.DataFrame:
    """Replace keys, times and any stock-out `flags` by numbers, and spread series over parts."""
    series, position = sales.locate(frame := nw.from_native(rows))
    places = {SERIES: series, POSITION: position, PART: series % n_parts}
    columns = {name: values.astype(np.int64) for name, values in places.items()}
    for column in flags:
        columns[NO_STOCK] = stockout_shares(frame, column, "df", sales).astype(np.float64)
    return rows[kept].assign(**columns)


class HeldRows:
    """All rows of some bottom series, as matrices. `others` are series that may have no rows."""

    def __init__(
        self, sales: Sales, rows: pd.DataFrame, others: Sequence[int] | np.ndarray = ()
    ) -> None:
        self.frame, self.position = nw.from_native(rows), rows[POSITION].to_numpy(np.int64)
        of_rows = rows[SERIES].to_numpy(np.int64)
        self.series = np.union1d(of_rows, np.asarray(others, np.int64))
        self.place = np.searchsorted(self.series, of_rows)
        shape = (len(self.series), sales.timeline.length)
        history = add_up(
            self.place, self.position, numbers(self.frame, sales.names.target, "df"), shape, "df"
        )
        refuse_infinite(
            history,
            lambda wrong: sales.hierarchy.describe(sales.hierarchy.bottom[self.series[wrong]]),
        )
        self.returns, self.history = tally_returns(history), np.maximum(history, 0)
        self.marks = marked_returns(history)

    def covariate(self, name: str) -> Covariate:
        values = covariate_values(self.frame, name, "df")
        if name == NO_STOCK:
            return as_marks(values, self.place, self.position, self.history)
        return own_covariate(values, self.place, self.position, self.history.shape, None)
