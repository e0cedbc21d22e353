"""Each publisher's files as bottom rows: the keys, `ds`, `y` and any covariates."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

_DOMINICKS_FIRST_WEEK = pd.Timestamp("1989-09-14")
_ORANGE_JUICE_SCORED_WEEKS = 32  # four windows of eight: a null there could not be scored
_PHARMACY_HOURS = slice("2018-10-01", "2019-10-06")  # the last 53 whole weeks
_LABOUR_END = "2019-12-01"  # before the pandemic
_CARPARTS_START = "1998-01-01"


def _long(wide: pd.DataFrame, key: str, value: str = "y") -> pd.DataFrame:
    """From a row for each date and a column for each series."""
    return wide.rename_axis("ds").reset_index().melt("ds", var_name=key, value_name=value)


def _named(table: pd.DataFrame, **names: str) -> pd.DataFrame:
    """Just the columns given as `ours="theirs"`."""
    return pd.DataFrame({ours: table[theirs] for ours, theirs in names.items()})


def _complete(rows: pd.DataFrame, keys: list[str], freq: str) -> pd.DataFrame:
    """A row for every series and date, null where there was none."""
    dates = pd.DataFrame({"ds": pd.date_range(rows["ds"].min(), rows["ds"].max(), freq=freq)})
    return rows[keys].drop_duplicates().merge(dates, how="cross").merge(rows, how="left")


def _bottom_series(folder: Path) -> pd.DataFrame:
    """Of Rangapuram et al.'s files, whose summing matrix has a column for each bottom series."""
    bottom = pd.read_csv(folder / "agg_mat.csv", index_col=0, nrows=0).columns
    return pd.read_csv(folder / "data.csv", index_col=0, parse_dates=True)[bottom]


def _keys_in(names: pd.Series, pattern: str) -> pd.DataFrame:
    keys = names.str.extract(pattern)
    if (unread := keys.isna().any(axis=1)).any():
        raise ValueError(f"the series {names[unread].iloc[0]!r} is not named like {pattern!r}")
    return keys


def orange_juice(folder: Path) -> pd.DataFrame:
    table = pd.read_csv(folder / "orange_juice.csv")
    late = table[table["week"] > table["week"].max() - _ORANGE_JUICE_SCORED_WEEKS]
    whole = late.groupby("store").size() == _ORANGE_JUICE_SCORED_WEEKS * table["brand"].nunique()
    table = table[table["store"].isin(whole.index[whole])]
    # Each row has the prices of all brands.
    own_price = table.columns.get_indexer("price" + table["brand"].astype(str))
    if (own_price < 0).any():
        raise ValueError("a brand has no column like 'price1'")
    rows = pd.DataFrame(
        {
            "brand": "b" + table["brand"].astype(str),
            "store": "s" + table["store"].astype(str),
            "ds": _DOMINICKS_FIRST_WEEK + pd.to_timedelta(7 * (table["week"] - 1), unit="D"),
            "y": np.exp(table["logmove"]).round(),
            "price": table.to_numpy(float)[np.arange(len(table)), own_price],
        }
    )
    return _complete(rows.join(table[["deal", "feat"]].astype(float)), ["brand", "store"], "7D")


def walmart(folder: Path) -> pd.DataFrame:
    sales, features = (
        pd.read_csv(folder / name, parse_dates=["Date"]) for name in ("train.csv", "features.csv")
    )
    table = sales.merge(features[["Store", "Date", "MarkDown1"]], how="left")
    return pd.DataFrame(
        {
            "dept": "d" + table["Dept"].astype(str),
            "store": "s" + table["Store"].astype(str),
            "ds": table["Date"],
            "y": table["Weekly_Sales"].clip(lower=0),
            "holiday": table["IsHoliday"].astype(float),
            "markdown": table["MarkDown1"],
        }
    )


def stallion(folder: Path) -> pd.DataFrame:
    table = pd.read_parquet(folder / "stallion.parquet").astype({"sku": str, "agency": str})
    covariates = {"price": "price_actual", "discount": "discount_in_percent"}
    return _named(table, sku="sku", agency="agency", ds="date", y="volume", **covariates)


def pasta(folder: Path) -> pd.DataFrame:
    wide = pd.read_csv(folder / "hierarchical_sales_data.csv", index_col="DATE", parse_dates=True)

    def columns(prefix: str, value: str) -> pd.DataFrame:
        part = wide.filter(regex=f"^{prefix}").rename(columns=lambda name: name[len(prefix) :])
        return _long(part, "item", value)

    rows = columns("QTY_", "y").merge(columns("PROMO_", "promo").astype({"promo": "int8"}))
    return _keys_in(rows["item"], r"^(?P<brand>B\d+)_").join(rows[["item", "ds", "y", "promo"]])


def pharmacy(folder: Path) -> pd.DataFrame:
    wide = pd.read_csv(folder / "saleshourly.csv", index_col="datum").filter(regex=r"^[A-Z]\d\d")
    wide.index = pd.to_datetime(wide.index, format="%m/%d/%Y %H:%M")
    rows = _long(wide.sort_index().loc[_PHARMACY_HOURS].astype(float), "drug")
    return rows.assign(group=rows["drug"].str[0])[["group", "drug", "ds", "y"]]


def pbs(folder: Path) -> pd.DataFrame:
    table = pd.read_csv(folder / "pbs.csv", parse_dates=["Month"])
    keys = {"atc1": "ATC1", "concession": "Concession", "type": "Type", "atc2": "ATC2"}
    return _named(table, **keys, ds="Month", y="Scripts").astype({"y": "int64"})


def tourism_large(folder: Path) -> pd.DataFrame:
    rows = _long(_bottom_series(folder), "name")
    pattern = r"^(?P<region>(?P<zone>(?P<state>[A-Z])[A-Z])[A-Z])(?P<purpose>Bus|Hol|Oth|Vis)$"
    keys = _keys_in(rows["name"], pattern)[["state", "zone", "region", "purpose"]]
    return keys.join(rows[["ds", "y"]])


def labour(folder: Path) -> pd.DataFrame:
    """A name lists the state, sex and status, each in quotes, in any order."""
    rows = _long(_bottom_series(folder).loc[:_LABOUR_END], "name")
    patterns = (
        r"'(?P<state>(?!Males|Females|Employed)[A-Z][A-Za-z ]+)'",
        r"'(?P<sex>Males|Females)'",
        r"'(?P<status>Employed [a-z-]+)'",
    )
    return pd.concat(
        [*(_keys_in(rows["name"], key) for key in patterns), rows[["ds", "y"]]], axis=1
    )


def traffic(folder: Path) -> pd.DataFrame:
    """The lanes are summed in the order of their columns, into quarters and halves."""
    wide = _bottom_series(folder)
    lanes = wide.shape[1]
    rows = _long(wide.set_axis(range(lanes), axis=1), "lane")
    lane = rows["lane"].astype(int)
    keys = pd.DataFrame({"half": 2 * lane // lanes, "quarter": 4 * lane // lanes, "lane": lane})
    return keys.astype(str).join(rows[["ds", "y"]])


def tourism(folder: Path) -> pd.DataFrame:
    table = pd.read_csv(folder / "tourism.csv", parse_dates=["Quarter"])
    return _named(table, state="State", region="Region", purpose="Purpose", ds="Quarter", y="Trips")


def online_retail(folder: Path) -> pd.DataFrame:
    """Daily units of goods that were paid for: no returns, postage, fees or write-offs."""
    table = pd.read_excel(folder / "Online Retail.xlsx", engine="calamine")
    code = table["StockCode"].astype(str).str.upper()
    lines = pd.DataFrame(
        {
            "product": code.str[:5],
            "market": np.where(table["Country"] == "United Kingdom", "UK", "Export"),
            "stock_code": code,
            "ds": table["InvoiceDate"].dt.normalize(),
            "y": table["Quantity"],
        }
    )[code.str.match(r"\d{5}") & (table["Quantity"] > 0) & (table["UnitPrice"] > 0)]
    keys = ["product", "market", "stock_code"]
    rows = _complete(lines.groupby([*keys, "ds"], as_index=False).sum(), keys, "D")
    return rows.assign(y=rows["y"].fillna(0).astype(int), trading_day=rows["ds"].isin(lines["ds"]))


def carparts(folder: Path) -> pd.DataFrame:
    wide = pd.read_csv(folder / "carparts.csv", dtype=float)
    wide.index = pd.date_range(_CARPARTS_START, periods=len(wide), freq="MS")
    return _long(wide, "part")[["part", "ds", "y"]]


READERS: dict[str, Callable[[Path], pd.DataFrame]] = {
    reader.__name__: reader
    for reader in (
        *(orange_juice, walmart, stallion, pasta, pharmacy, pbs, tourism_large, labour, traffic),
        *(tourism, online_retail, carparts),
    )
}
