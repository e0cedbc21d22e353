"""What the loaders of the competition files return, and what they share."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.notices import listing


@dataclass(frozen=True)
class RetailData:
    """A competition's data, as the arguments of `E2EForecaster` and `backtest`.

    Attributes:
        df: A row for every bottom series and day. The last `h` days are the ones to forecast.
        X_df: The covariates that are not in `df`, on all its days.
        spec: The levels, in the paper's order.
        upper_levels: The levels that the paper forecasts.
        exog_vars: The paper's covariates.
        h: The horizon.
        price_col: The column of `df` that weights the loss, if any.
    """

    df: pd.DataFrame
    X_df: list[pd.DataFrame]
    spec: list[list[str]]
    upper_levels: list[str]
    exog_vars: dict[str, str]
    h: int
    price_col: str | None = None


def read_table(path: Path, columns: list[str], more: bool = False, **options: Any) -> Any:
    """These columns of a CSV file, and with `more` all the others."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} is missing. Unpack the competition's files from Kaggle.")
    found = list(pd.read_csv(path, nrows=0).columns)
    if missing := [column for column in columns if column not in found]:
        raise ValueError(
            f"{path} lacks the columns {missing}; it has {listing(found)}. "
            "Use the competition's original file."
        )
    return pd.read_csv(path, usecols=None if more else columns, **options)


def bottom_rows(
    keys: pd.DataFrame, dates: pd.DatetimeIndex, columns: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """A row for each row of `keys` and each date. Each of `columns` is (series, dates)."""
    data = {key: pd.Categorical(keys[key]).repeat(len(dates)) for key in keys}
    data["ds"] = np.tile(dates.to_numpy(), len(keys))
    return pd.DataFrame(data | {name: m.ravel() for name, m in columns.items()}, copy=False)
