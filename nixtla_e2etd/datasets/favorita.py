"""Corporación Favorita's sales, from the files of its Kaggle competition, as in the paper."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..core.notices import listing
from ..core.settings import whole_number
from ..hierarchy.spec import level_name
from .retail import RetailData, bottom_rows, read_table

_CHUNK_ROWS = 2_000_000
_KEYS = ["state", "city", "store", "family", "class", "item"]
_STATE, _CITY, _ = _PLACES = _KEYS[:1], _KEYS[:2], _KEYS[:3]
_FAMILY, _, _ = _PRODUCTS = _KEYS[3:4], _KEYS[3:5], _KEYS[3:]
_SPEC = [[], *_PLACES, *_PRODUCTS, *(place + product for product in _PRODUCTS for place in _PLACES)]
_UPPER = [[], _STATE, _CITY, _FAMILY, _STATE + _FAMILY, _CITY + _FAMILY]
_DAYS_OFF = ["Holiday", "Transfer", "Additional", "Bridge"]  # not "Event" or "Work Day"


def load_favorita(
    folder: str | Path, start: str = "2017-01-01", end: str = "2017-08-15", h: int = 28
) -> RetailData:
    """Read Favorita with the paper's filtering, 16 levels and regressors.

    Items with a fractional sale from `start` to `end` are dropped, and with them any class in
    which they are over half of the items. Returns count as zero. A store's item is kept if it
    sold before the last `h` days. The file has no rows for days without a sale, so on those an
    item counts as not promoted.

    Args:
        folder: Holds train.csv, items.csv, stores.csv and holidays_events.csv.
        start: The first day.
        end: The last day.
        h: The number of days, up to `end`, that are held out.
    """
    folder, dates = Path(folder), pd.date_range(start, end)
    if len(dates) <= whole_number("h", h, 1):
        raise ValueError(f"{start} to {end} leaves no history before {h} days. Move `start` back.")
    items = read_table(folder / "items.csv", ["item_nbr", "family", "class"], index_col="item_nbr")
    stores = read_table(
        folder / "stores.csv", ["store_nbr", "state", "city"], index_col="store_nbr"
    )
    calendar = _calendar(folder / "holidays_events.csv", stores, dates)
    sales = _read_window(folder / "train.csv", dates)
    for table, file in ((items, "items.csv"), (stores, "stores.csv")):
        if len(unknown := np.setdiff1d(sales[table.index.name].unique(), table.index)):
            raise ValueError(
                f"Column {table.index.name!r} of train.csv holds {listing(unknown)}, which {file} "
                "lacks. Use the competition's original files."
            )
    sales = sales[sales["item_nbr"].isin(_counted_items(sales, items))]
    pair = ["store_nbr", "item_nbr"]
    sold = sales[(sales["unit_sales"] > 0) & (sales["day"] < len(dates) - h)]
    pairs = sold[pair].drop_duplicates().sort_values(pair)
    if pairs.empty:
        raise ValueError(f"train.csv has no sales in the history from {start}. Move `start` back.")
    series = pd.MultiIndex.from_frame(pairs).get_indexer(pd.MultiIndex.from_frame(sales[pair]))
    sales, series = sales[series >= 0], series[series >= 0]
    units = np.zeros((len(pairs), len(dates)), np.int32)
    units[series, sales["day"]] = sales["unit_sales"].clip(lower=0)
    promotion = np.zeros(units.shape, bool)
    promotion[series, sales["day"]] = sales["onpromotion"]
    return RetailData(
        df=bottom_rows(_keys(pairs, stores, items), dates, {"y": units, "promotion": promotion}),
        X_df=[calendar],
        spec=[list(level) for level in _SPEC],
        upper_levels=[level_name(level) for level in _UPPER],
        exog_vars=dict.fromkeys(["promotion", "holiday", "day_before_holiday", "payday"], "mean"),
        h=h,
    )


def _read_window(path: Path, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """The rows on these dates. The whole file, 125 million rows, is never in memory."""
    types = {"store_nbr": "int16", "item_nbr": "int32", "unit_sales": "float64"}
    types |= {"date": "category", "onpromotion": "category"}
    parts = []
    with read_table(path, list(types), dtype=types, chunksize=_CHUNK_ROWS) as chunks:
        for chunk in chunks:
            date = chunk.pop("date").cat
            day = dates.get_indexer(pd.to_datetime(date.categories)).astype(np.int16)[date.codes]
            parts.append(
                chunk.assign(day=day, onpromotion=chunk["onpromotion"] == "True")[day >= 0]
            )
    return pd.concat(parts, ignore_index=True)


def _counted_items(sales: pd.DataFrame, items: pd.DataFrame) -> pd.Index:
    """The items that are sold by the piece, in classes that mostly are."""
    weighed = (sales["unit_sales"] % 1 != 0).groupby(sales["item_nbr"]).any()
    share_of_class = weighed.groupby(items["class"].reindex(weighed.index)).transform("mean")
    return weighed.index[~weighed & (share_of_class <= 0.5)]


def _keys(pairs: pd.DataFrame, stores: pd.DataFrame, items: pd.DataFrame) -> pd.DataFrame:
    """Text keys that no two levels share, and that hold no slash."""
    keys = pairs.join(stores, on="store_nbr").join(items, on="item_nbr")
    for key, number in (("store", "store_nbr"), ("class", "class"), ("item", "item_nbr")):
        keys[key] = f"{key}_" + keys[number].astype(str)
    keys["family"] = keys["family"].str.replace("/", "-")
    return keys[_KEYS]


def _calendar(path: Path, stores: pd.DataFrame, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """Each city's holidays (national, regional or local), their eves, and the paydays."""
    columns = ["date", "type", "locale", "locale_name", "transferred"]
    events = read_table(path, columns, parse_dates=["date"])
    days_off = events[events["type"].isin(_DAYS_OFF) & ~events["transferred"]]
    locale, name = days_off["locale"], days_off["locale_name"]
    cities = []
    for state, city in stores[_CITY].drop_duplicates().itertuples(index=False):
        regional = (locale == "Regional") & (name == state)
        local = (locale == "Local") & (name == city)
        holidays = days_off.loc[(locale == "National") | regional | local, "date"]
        cities.append(
            pd.DataFrame({"state": state, "city": city, "ds": dates}).assign(
                holiday=dates.isin(holidays),
                day_before_holiday=dates.shift(1).isin(holidays),
                payday=(dates.day == 15) | dates.is_month_end,
            )
        )
    return pd.concat(cities, ignore_index=True)
