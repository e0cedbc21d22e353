"""Turn the publishers' files in data/raw/NAME into the Parquet files that the benchmarks read."""

import argparse
import shutil
from pathlib import Path

import m5_data
import pandas as pd
import public_data
from publishers import READERS

NAMES = ["m5", "m5_december", *READERS]
FIRST_ITEM_DAY = 1495  # the item history behind the figures in the docs begins here
DECEMBER_END = "2016-01-03"  # so that the last window holds Christmas and New Year
_STORE_DEPT = m5_data.KEYS[:-1]


def prepare_m5(raw: Path, out: Path, first_item_day: int) -> str:
    """The forecasts read the items from `first_item_day`; the scorer reads the earlier days too."""
    sales = pd.read_csv(raw / "sales_train_evaluation.csv")
    if (last_window := raw / "sales_test_evaluation.csv").exists():
        series = ["store_id", "item_id"]
        later = pd.read_csv(last_window, index_col=series).filter(regex="^d_")
        sales = sales.join(later, on=series)
    units = sales.filter(regex="^d_")
    if units.isna().any(axis=None):
        raise ValueError("some series lack the sales of some days")
    if not 1 <= first_item_day <= units.shape[1]:
        raise ValueError(f"--first-item-day must be from 1 to {units.shape[1]}, its last day")
    prices = pd.read_csv(raw / "sell_prices.csv")
    sold = units.to_numpy() > 0
    # A series that never sold gets a day after every cutoff.
    first_sale = (~sold).cumprod(axis=1, dtype="int16").sum(axis=1) + 1
    keys = sales.drop(columns=units.columns).assign(first_sale_d=first_sale)
    early, late = units.iloc[:, : first_item_day - 1], units.iloc[:, first_item_day - 1 :]

    out.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(raw / "calendar.csv", out / "calendar.csv")
    prices.to_parquet(out / "sell_prices.parquet")
    keys.join(late.astype("int16")).to_parquet(out / "sales.parquet")
    keys[m5_data.KEYS].join(early.astype("int16")).to_parquet(out / m5_data.EARLY_SALES)
    sums = units.groupby([sales[key] for key in _STORE_DEPT]).sum().astype("int32")
    sums.reset_index().to_parquet(out / "store_dept_sales.parquet")
    return f"{len(sales):,} series, total {units.to_numpy().sum():,}"


def m5_december(m5: Path) -> pd.DataFrame:
    """The departments of each store, from the files that `prepare_m5` wrote."""
    calendar = pd.read_csv(m5 / "calendar.csv", parse_dates=["date"])
    calendar = calendar.rename(columns={"date": "ds", "event_name_1": "event"})
    days = calendar[calendar["ds"] <= DECEMBER_END].melt(
        ["d", "ds", "event"], ["snap_CA", "snap_TX", "snap_WI"], "state_id", "snap"
    )
    days["state_id"] = days["state_id"].str.removeprefix("snap_")
    wide = pd.read_parquet(m5 / "store_dept_sales.parquet")
    rows = wide.melt(_STORE_DEPT, var_name="d", value_name="y").astype({"y": float}).merge(days)
    return rows[[*_STORE_DEPT, "ds", "y", "event", "snap"]]


def prepare(name: str, data: Path, first_item_day: int = FIRST_ITEM_DAY) -> str:
    """Write one data set, and return the figures by which to check it."""
    if name == "m5":
        return prepare_m5(data / "raw" / "m5", data / "m5", first_item_day)
    rows = m5_december(data / "m5") if name == "m5_december" else READERS[name](data / "raw" / name)
    if rows.empty:
        raise ValueError("no rows are left of it")
    out = public_data.path(data, name)
    out.parent.mkdir(parents=True, exist_ok=True)
    keys = list(rows.loc[:, :"ds"])
    rows.astype({"ds": "datetime64[ns]"}).sort_values(keys).to_parquet(out, index=False)
    return f"{len(rows):,} rows, total {rows['y'].sum():,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=NAMES, default=NAMES)
    public_data.add_data_flag(parser)
    parser.add_argument(
        "--first-item-day", type=int, default=FIRST_ITEM_DAY, help="of M5; 1 keeps all history"
    )
    args = parser.parse_args()

    failed = []
    for name in sorted(set(args.sets), key=NAMES.index):
        try:
            print(f"{name}: {prepare(name, args.data, args.first_item_day)}", flush=True)
        except (OSError, KeyError, ValueError) as error:
            print(f"{name}: not prepared. {type(error).__name__}: {error}", flush=True)
            failed.append(name)
    if failed:
        raise SystemExit(f"See benchmarks/README.md for the files of {', '.join(failed)}.")


if __name__ == "__main__":
    main()
