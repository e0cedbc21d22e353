"""The weighted scaled pinball loss (WSPL) of M5's twelve levels, with its scales and weights."""

import argparse
import importlib.util
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import m5_data
import numpy as np
import pandas as pd
from public_data import level_name

from nixtla_e2etd.evaluation import Scorer

CUTOFFS = [1829, 1857, 1885, 1913]


def add_flags(parser: argparse.ArgumentParser) -> None:
    m5_data.add_data_flag(parser)
    parser.add_argument(
        "--scorer", type=Path, help="an outside scorer, for a copy with short item histories"
    )


def own_scorer(folder: Path, last_cutoff: int) -> Scorer:
    """Reads the items' whole history if the folder has it."""
    whole = (folder / m5_data.EARLY_SALES).exists()
    data = m5_data.load(folder, last_cutoff + m5_data.HORIZON, early_sales=whole)
    upper_df = None if whole else data.upper_df
    return Scorer(data.df, m5_data.SPEC, upper_df=upper_df, price_col="price")


def wspl_by_level(
    args: argparse.Namespace, last_cutoff: int, scorer: Scorer | None = None
) -> Callable[[pd.DataFrame], np.ndarray]:
    """A function from a forecast to the WSPL of L1 to L12, by the scorer that the flags choose."""
    if args.scorer:
        return _outside_scorer(args.scorer)
    own = scorer or own_scorer(args.data, last_cutoff)
    if not (args.data / m5_data.EARLY_SALES).exists():
        print(
            f"{args.data} has no {m5_data.EARLY_SALES}, so L10 to L12 are scaled by short "
            "histories, and are not comparable with the competition's.",
            file=sys.stderr,
        )
    levels = [level_name(level) for level in m5_data.SPEC]
    return lambda forecast: own.wspl(forecast).set_index("level").iloc[:, 0][levels].to_numpy()


def _outside_scorer(script: Path) -> Callable[[pd.DataFrame], np.ndarray]:
    """`script` defines a class `Scorer`, as benchmarks/README.md describes."""
    spec = importlib.util.spec_from_file_location("outside_scorer", script)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    scorer = module.Scorer()

    def score(forecast: pd.DataFrame) -> np.ndarray:
        with tempfile.TemporaryDirectory() as folder:
            forecast.to_parquet(Path(folder, "forecast.parquet"))
            return scorer.wspl(*scorer.read(Path(folder, "forecast.parquet"), None))

    return score
