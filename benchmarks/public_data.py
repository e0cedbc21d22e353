"""Five public data sets, and the rolling origins on which they are scored."""

from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import pandas as pd


@dataclass(frozen=True)
class DataSet:
    df: pd.DataFrame
    spec: list[list[str]]
    freq: str
    season_length: int
    h: int
    n_windows: int
    step_size: int
    exog_vars: dict[str, str] = field(default_factory=dict)


def _crossed(*chains: list[str]) -> list[list[str]]:
    """Every level of the product of these nested keys."""
    prefixes = [[chain[:depth] for depth in range(len(chain) + 1)] for chain in chains]
    return [[key for part in parts for key in part] for parts in product(*prefixes)]


def _pasta(df: pd.DataFrame) -> DataSet:
    """Four weeks in each quarter of the last year. The absent dates count as no sales."""
    spec = _crossed(["brand", "item"])
    return DataSet(df, spec, "D", 7, h=28, n_windows=4, step_size=91, exog_vars={"promo": "mean"})


def _online_retail(df: pd.DataFrame) -> DataSet:
    spec, exog_vars = _crossed(["market"], ["product", "stock_code"]), {"trading_day": "mean"}
    return DataSet(df, spec, "D", 7, h=28, n_windows=3, step_size=28, exog_vars=exog_vars)


def _pbs(df: pd.DataFrame) -> DataSet:
    spec = _crossed(["concession"], ["type"], ["atc1", "atc2"])
    return DataSet(df, spec, "MS", 12, h=12, n_windows=4, step_size=12)


def _tourism(df: pd.DataFrame) -> DataSet:
    spec = _crossed(["state", "region"], ["purpose"])
    return DataSet(df, spec, "QS", 4, h=8, n_windows=4, step_size=4)


def _carparts(df: pd.DataFrame) -> DataSet:
    """The 2,509 parts with a whole history: with the others, the total is never observed."""
    whole = df[df["y"].notna().groupby(df["part"]).transform("all")].reset_index(drop=True)
    return DataSet(whole, _crossed(["part"]), "MS", 12, h=6, n_windows=3, step_size=6)


_DEFINITIONS = {
    "pasta": _pasta,
    "online_retail": _online_retail,
    "pbs": _pbs,
    "tourism": _tourism,
    "carparts": _carparts,
}
NAMES = list(_DEFINITIONS)


def load(folder: Path, name: str) -> DataSet:
    """The data set `name`, from `name.parquet` in `folder`."""
    return _DEFINITIONS[name](pd.read_parquet(folder / f"{name}.parquet"))
