"""Walmart's sales, from the files of the M5 competition (Makridakis et al. 2022)."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.notices import listing
from ..core.settings import whole_number
from ..hierarchy.spec import level_name
from .retail import RetailData, bottom_rows, read_table

HORIZON = 28
KEYS = ["state_id", "store_id", "cat_id", "dept_id", "item_id"]
_SERIES = ["store_id", "item_id"]
_STATE, _STORE = KEYS[:1], KEYS[:2]
_CATEGORY, _DEPARTMENT, _ITEM = KEYS[2:3], KEYS[2:4], KEYS[2:]
_UPPER = [
    [],
    _STATE,
    _STORE,
    _CATEGORY,
    _DEPARTMENT,
    *(place + product for place in (_STATE, _STORE) for product in (_CATEGORY, _DEPARTMENT)),
]
SPEC = [*_UPPER, _ITEM, _STATE + _ITEM, _STORE + _ITEM]


def load_m5(folder: str | Path, cutoff: int | None = None) -> RetailData:
    """Read M5 with its 12 levels, prices, and the paper's event and SNAP indicators.

    Args:
        folder: Holds sales_train_evaluation.csv, calendar.csv and sell_prices.csv, and for the
            competition's last window the organisers' sales_test_evaluation.csv.
        cutoff: The last day of the history, as in 1913 for d_1913; `df` ends 28 days later.
            By default the latest that the files allow.
    """
    folder = Path(folder)
    sales = _read_sales(folder / "sales_train_evaluation.csv")
    if (test_file := folder / "sales_test_evaluation.csv").exists():
        later = _read_sales(test_file).filter(regex="^d_")
        if len(absent := sales.index.difference(later.index)):
            raise ValueError(f"{test_file} lacks {listing(absent)}. Use the original file.")
        sales = pd.concat([sales, later.reindex(sales.index)], axis=1)
    days = [column for column in sales if column.startswith("d_")]
    latest = len(days) - HORIZON
    if cutoff is not None and whole_number("cutoff", cutoff, 2) > latest:
        raise ValueError(
            f"`cutoff` can be at most {latest}, since the sales end at {days[-1]}; got {cutoff}. "
            "The days after d_1941 are in sales_test_evaluation.csv."
        )
    days = days[: (cutoff or latest) + HORIZON]
    snap_columns = [f"snap_{state}" for state in sales["state_id"].unique()]
    calendar = _read_calendar(folder / "calendar.csv", days, snap_columns)
    snap = calendar.melt("ds", snap_columns, "state_id", "snap")
    snap["state_id"] = snap["state_id"].str.removeprefix("snap_")
    prices = _daily_prices(folder / "sell_prices.csv", sales.index, calendar["wm_yr_wk"])
    return RetailData(
        df=bottom_rows(
            sales[KEYS],
            pd.DatetimeIndex(calendar["ds"]),
            {"y": sales[days].to_numpy(), "price": prices},
        ),
        X_df=[calendar[["ds"]].assign(event=calendar["event_name_1"].notna()), snap],
        spec=[list(level) for level in SPEC],
        upper_levels=[level_name(level) for level in _UPPER],
        exog_vars={"event": "mean", "snap": "mean"},
        h=HORIZON,
        price_col="price",
    )


def _read_sales(path: Path) -> pd.DataFrame:
    types = defaultdict(lambda: "int32", dict.fromkeys(["id", *KEYS], "str"))
    return read_table(path, KEYS, more=True, dtype=types).set_index(_SERIES, drop=False)


def _read_calendar(path: Path, days: list[str], snap_columns: list[str]) -> pd.DataFrame:
    """A row for each of `days`. Kaggle's file names them; in the organisers', the first is d_1."""
    columns = ["date", "wm_yr_wk", "event_name_1", *snap_columns]
    calendar = read_table(path, columns, more=True, parse_dates=["date"])
    if "d" not in calendar:
        numbers = (calendar["date"] - calendar["date"].min()).dt.days + 1
        calendar["d"] = "d_" + numbers.astype(str)
    calendar = calendar.set_index("d")
    if absent := [day for day in days if day not in calendar.index]:
        raise ValueError(f"{path} lacks the days {listing(absent)}. Use the original file.")
    return calendar.loc[days, columns].rename(columns={"date": "ds"}).reset_index(drop=True)


def _daily_prices(path: Path, series: pd.MultiIndex, weeks: pd.Series) -> np.ndarray:
    """(series, days), with NaN while an item is not on sale."""
    types = dict.fromkeys(_SERIES, "category") | {"sell_price": "float32"}
    prices = read_table(path, [*_SERIES, "wm_yr_wk", "sell_price"], dtype=types)
    weekly = prices.pivot(index=_SERIES, columns="wm_yr_wk", values="sell_price")
    return weekly.reindex(series).reindex(columns=weeks).to_numpy(np.float32)
