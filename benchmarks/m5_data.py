"""The M5 data as the frames that `E2EForecaster` takes, with no sales after a cutoff."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from public_data import DATA, require

from nixtla_e2etd.datasets.m5 import HORIZON, KEYS, SPEC
from nixtla_e2etd.datasets.retail import bottom_rows

__all__ = ["HORIZON", "KEYS", "M5", "QUANTILES", "SPEC", "load"]

QUANTILES = [0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995]
EARLY_SALES = "early_sales.parquet"


@dataclass(frozen=True)
class M5:
    df: pd.DataFrame
    upper_df: pd.DataFrame
    first_sales: pd.DataFrame
    calendar: pd.DataFrame
    snap: pd.DataFrame
    prices: pd.DataFrame  # of the days after the cutoff; those before it are in `df`


def add_data_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data", type=Path, default=DATA / "m5", help="the folder of M5 files")


def _read_until(path: Path, cutoff: int) -> pd.DataFrame:
    names = pq.read_schema(require(path)).names
    wanted = [name for name in names if not name.startswith("d_") or int(name[2:]) <= cutoff]
    return pd.read_parquet(path, columns=wanted)


def _long(wide: pd.DataFrame, dates: pd.Series) -> pd.DataFrame:
    days = [name for name in wide if name.startswith("d_")]
    keys = wide[[key for key in KEYS if key in wide]]
    return bottom_rows(keys, pd.DatetimeIndex(dates[days]), {"y": wide[days].to_numpy()})


def _weekly_prices(path: Path, series: pd.DataFrame, weeks: pd.Series) -> np.ndarray:
    """(series, days), with NaN where an item was not on sale."""
    keys = ["store_id", "item_id"]
    wanted = [("wm_yr_wk", ">=", weeks.min()), ("wm_yr_wk", "<=", weeks.max())]
    prices = pq.read_table(path, filters=wanted, read_dictionary=keys).to_pandas()
    row = pd.MultiIndex.from_frame(series[keys]).get_indexer(pd.MultiIndex.from_frame(prices[keys]))
    distinct, week = np.unique(weeks, return_inverse=True)
    table = np.full((len(series), len(distinct)), np.nan, np.float32)
    table[row, np.searchsorted(distinct, prices["wm_yr_wk"])] = prices["sell_price"]
    return table[:, week]


def load(folder: Path, cutoff: int, early_sales: bool = False) -> M5:
    """With `early_sales`, the items begin at d_1."""
    sales = _read_until(folder / "sales.parquet", cutoff)
    if f"d_{cutoff}" not in sales:
        raise SystemExit(
            f"{folder} has no item sales of d_{cutoff}. Choose another cutoff, or see "
            "benchmarks/README.md for the earlier and the later days."
        )
    if early_sales:
        sales = pd.read_parquet(folder / EARLY_SALES).merge(sales, on=KEYS, validate="1:1")
    calendar = pd.read_csv(folder / "calendar.csv", parse_dates=["date"], index_col="d")
    calendar = calendar.rename(columns={"date": "ds"}).iloc[: cutoff + HORIZON]
    calendar["event"] = calendar["event_name_1"].notna()
    snap = calendar.melt("ds", ["snap_CA", "snap_TX", "snap_WI"], "state_id", "snap")
    snap["state_id"] = snap["state_id"].str.removeprefix("snap_")
    launched = sales[sales["first_sale_d"] <= cutoff]
    weeks = calendar.loc[next(name for name in sales if name.startswith("d_")) :, "wm_yr_wk"]
    prices = _weekly_prices(folder / "sell_prices.parquet", sales, weeks)
    df = _long(sales, calendar["ds"])
    days = len(df) // len(sales)
    df["price"] = prices[:, :days].ravel()
    later = pd.DataFrame(prices[:, days:], columns=weeks.index[days:]).join(sales[KEYS])
    return M5(
        df=df,
        prices=_long(later, calendar["ds"]).rename(columns={"y": "price"}),
        upper_df=_long(_read_until(folder / "store_dept_sales.parquet", cutoff), calendar["ds"]),
        first_sales=launched[KEYS].assign(
            ds=calendar["ds"].to_numpy()[launched["first_sale_d"] - 1]
        ),
        calendar=calendar,
        snap=snap,
    )
