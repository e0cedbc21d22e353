"""The public hierarchies, and the rolling origins on which they are scored."""

import argparse
import sys
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import pandas as pd

DATA = Path("data")
BASELINES = ["empD", "S-empD", "WLS", "Long"]


@dataclass(frozen=True)
class Definition:
    """`keys` are nested by ">" and crossed by "x". The last window ends with the data."""

    keys: str
    freq: str
    season_length: int
    h: int
    n_windows: int
    step_size: int
    covariates: tuple[str, ...] = ()
    folder: str = ""

    @property
    def spec(self) -> list[list[str]]:
        chains = [chain.split(" > ") for chain in self.keys.split(" x ")]
        prefixes = [[chain[:depth] for depth in range(len(chain) + 1)] for chain in chains]
        return [[key for part in parts for key in part] for parts in product(*prefixes)]

    @property
    def exog_vars(self) -> dict[str, str]:
        return dict.fromkeys(self.covariates, "mean")


_M5_KEYS = "state_id > store_id x cat_id > dept_id"
_FRESH_COVARIATES = "discount", "holiday", "activity"
# `prepare.py` has no reader for these, so the league goes on without those that are missing.
OPTIONAL = {
    "fresh_retail": Definition(
        "group > product x store", "D", 7, 7, 4, 7, _FRESH_COVARIATES, "league"
    ),
    "gadgets": Definition("category > sku", "W-MON", 52, 8, 4, 8, ("price", "featured"), "league"),
    "vn1": Definition("client > warehouse > product", "W-MON", 52, 4, 3, 4, folder="league"),
    "raf": Definition("lead > band > part", "MS", 12, 6, 4, 6, folder="league"),
    "norway_cars": Definition("make", "MS", 12, 12, 4, 12, folder="league"),
}
LEAGUE = {
    "orange_juice": Definition(
        "brand x store", "W-THU", 52, 8, 4, 8, ("price", "deal", "feat"), "league"
    ),
    "walmart": Definition("dept x store", "W-FRI", 52, 13, 4, 13, ("holiday",), "league"),
    "stallion": Definition("sku x agency", "MS", 12, 6, 4, 6, ("price", "discount"), "league"),
    "pasta": Definition("brand > item", "D", 7, 28, 4, 91, ("promo",)),
    "m5_december": Definition(_M5_KEYS, "D", 7, 28, 3, 364, ("event", "snap"), "league"),
    "pharmacy": Definition("group > drug", "h", 24, 168, 5, 840, folder="league"),
    "pbs": Definition("concession x type x atc1 > atc2", "MS", 12, 12, 4, 12),
    "tourism_large": Definition(
        "state > zone > region x purpose", "MS", 12, 12, 4, 12, folder="league"
    ),
    "labour": Definition("state > sex > status", "MS", 12, 12, 6, 12, folder="league"),
    "traffic": Definition("half > quarter > lane", "D", 7, 7, 6, 7, folder="league"),
} | OPTIONAL
DEFINITIONS = LEAGUE | {
    "tourism": Definition("state > region x purpose", "QS", 4, 8, 4, 4),
    "online_retail": Definition(
        "market x product > stock_code", "D", 7, 28, 3, 28, ("trading_day",)
    ),
    "carparts": Definition("part", "MS", 12, 6, 3, 6),
}


def level_name(level: list[str]) -> str:
    return "/".join(level) or "total"


def add_data_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of all data sets")


def path(folder: Path, name: str) -> Path:
    return folder / DEFINITIONS[name].folder / f"{name}.parquet"


def require(file: Path) -> Path:
    if not file.exists():
        raise SystemExit(f"{file} is missing. Prepare it as benchmarks/README.md describes.")
    return file


def present(folder: Path, names: list[str]) -> list[str]:
    """`names` without the optional sets that `folder` lacks, which are reported."""
    missing = [name for name in names if name in OPTIONAL and not path(folder, name).exists()]
    if missing:
        print(f"Left out, since {folder} lacks them: {', '.join(missing)}.", file=sys.stderr)
    return [name for name in names if name not in missing]


def load(folder: Path, name: str) -> pd.DataFrame:
    """The bottom rows, with just the columns that the definition names."""
    definition = DEFINITIONS[name]
    columns = [*definition.spec[-1], "ds", "y", *definition.covariates]
    df = pd.read_parquet(require(path(folder, name)), columns=columns)
    if name == "carparts":  # with the parts that have gaps, the total is never observed
        df = df[df["y"].notna().groupby(df["part"]).transform("all")].reset_index(drop=True)
    return df
