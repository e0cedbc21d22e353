"""The column of --stockout-col, and what it says of a period that rows are summed to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ....frames.sales.stockouts import FLAG_WORDS
from .numbers import is_number, read_numbers
from .options import ReadOptions
from .table import FileCells, FileTable, as_text


def read_stockouts(table: FileTable, column: int, name: str, options: ReadOptions) -> np.ndarray:
    """Each row's share of its step without stock. An empty cell or a dash is 0."""
    cells, columns = table.columns[column], list(table.columns)
    values = [FLAG_WORDS.get(as_text(value).lower(), value) for value in cells.values]
    is_wrong = cells.spread([not is_number(value) for value in values], False)
    if not is_wrong.any():
        columns[column] = FileCells(cells.codes, pd.Index(values, dtype=object))
        read = read_numbers(
            replace(table, columns=columns), [column], replace(options, dash="zero"), name
        )
        shares = np.nan_to_num(read[:, 0])
        if not (is_wrong := (shares < 0) | (shares > 1)).any():
            return shares
    raise ValueError(
        f"{table.cell(column, cells.codes[is_wrong.argmax()])} is no stock-out flag. Write 0 or no "
        "if in stock, 1 or yes if sold out, or else the share of the step without stock."
    )


def with_period_stockouts(
    dated: pd.DataFrame, times: pd.Series, by: Sequence[str], target: str, flag: str | None
) -> pd.DataFrame:
    """Rows that are `dated` by period, each with its series' share of that period without stock.

    A period has as many steps as any one series has `times` in it, so absent rows are in stock.
    A step that sold and was sold out is a lower bound, and makes its period one: for how long it
    lacked stock is not known.
    """
    if flag is None or dated.empty:
        return dated
    slot = dated.groupby(list(by), observed=True, sort=False).ngroup().to_numpy()
    steps = dated.groupby([slot, times.array]).agg({flag: "max", target: "sum"})
    shares = steps[flag].groupby(level=0)
    is_bound = ((steps[flag] == 1) & (steps[target] > 0)).groupby(level=0).any().to_numpy()
    counts = pd.Series(shares.size().to_numpy()[slot]).groupby(dated[by[-1]].array).transform("max")
    share = shares.sum().to_numpy()[slot] / counts.to_numpy()
    return dated.assign(**{flag: np.where(is_bound[slot], 1, share)})
