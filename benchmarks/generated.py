"""Generated sales of a given size, for measuring speed and memory."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from nixtla_e2etd.datasets.retail import bottom_rows

HORIZON = 28
_WEEK = np.array([0.9, 0.85, 0.9, 0.8, 0.95, 1.25, 1.35])


@dataclass(frozen=True)
class Generated:
    df: pd.DataFrame
    X_df: pd.DataFrame | None
    spec: list[list[str]]


def _sales(
    keys: pd.DataFrame,
    rates: np.ndarray,
    days: int,
    places: list[str],
    products: list[str],
    promotions: bool,
) -> Generated:
    """Negative binomial sales around `rates`, with a weekly season, drift and promotions."""
    rng, weeks = np.random.default_rng(0), -(-(days + HORIZON) // 7)
    promo = np.repeat(rng.random((len(keys), weeks)) < 0.12 * promotions, 7, axis=1)
    week = np.repeat(
        np.exp(rng.normal(0, 0.06, (len(keys), weeks)).cumsum(axis=1)).astype(np.float32), 7, axis=1
    )
    footfall = np.resize(_WEEK, days) * rng.gamma(200, 1 / 200, days)
    y = np.empty((len(keys), days), np.int32)
    for day in range(days):
        y[:, day] = rng.poisson(
            rates
            * week[:, day]
            * footfall[day]
            * (1 + 0.7 * promo[:, day])
            * rng.gamma(6, 1 / 6, len(keys))
        )
    dates = pd.date_range("2017-01-02", periods=days + HORIZON)

    def long(first: int, stop: int, **values: np.ndarray) -> pd.DataFrame:
        if promotions:
            values["promo"] = promo[:, first:stop]
        return bottom_rows(keys[places + products], dates[first:stop], values)

    depths = product(range(len(places) + 1), range(len(products) + 1))
    spec = [places[:a] + products[:b] for a, b in depths]
    return Generated(long(0, days, y=y), long(days, days + HORIZON) if promotions else None, spec)


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({name: f"{name} " + table[name].astype(str) for name in table})


def favorita(folder: Path, series: int = 161_480, days: int = 227) -> Generated:
    """Favorita's real stores and items in its 16 levels, at about five units a day each."""
    rng = np.random.default_rng(0)
    stores = _labelled(pd.read_csv(folder / "stores.csv")[["state", "city", "store_nbr"]])
    items = _labelled(pd.read_csv(folder / "items.csv")[["family", "class", "item_nbr"]]).sample(
        3677, random_state=0
    )
    stores["size"], items["appeal"] = (
        rng.lognormal(0, 0.5, len(stores)),
        rng.lognormal(0.9, 1.0, len(items)),
    )
    keys = stores.merge(items, how="cross").sample(series, random_state=0).sort_index()
    rates = (keys["size"] * keys["appeal"]).to_numpy() * rng.lognormal(0, 0.4, series)
    return _sales(
        keys, rates, days, ["state", "city", "store_nbr"], ["family", "class", "item_nbr"], True
    )


def chain(series: int, days: int = 112) -> Generated:
    """A chain of 20 stores and 20 departments, at about 1.4 units a day for each item, as in M5."""
    rng = np.random.default_rng(0)
    store, item = np.divmod(np.arange(series), series // 20)
    keys = _labelled(pd.DataFrame({"store": store, "department": item % 20, "item": item}))
    rates = rng.lognormal(-0.4, 1.1, series // 20)[item] * rng.lognormal(0, 0.5, series)
    return _sales(keys, rates, days, ["store"], ["department", "item"], False)
