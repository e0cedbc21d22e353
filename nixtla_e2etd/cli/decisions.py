"""What a planner brings to a forecast and takes from it: overrides and stock, and three tables."""

from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..forecaster import E2EForecaster
from ..frames.columns import Names
from ..hierarchy.spec import TOTAL
from .files.reader import ReadOptions, read_overrides_file, read_stock_file

TOTAL_KEY = f"{TOTAL} (key)"  # a level is named after its key, and the grand total has that name


class PlannerFiles(NamedTuple):
    overrides: pd.DataFrame | None = None
    stock: pd.DataFrame | None = None


def check_decisions(args: Namespace) -> None:
    if bool(args.stock) != bool(args.orders):
        raise ValueError("--stock and --orders go together: one is read, and the other written.")
    if args.explain and args.cumulative:
        raise ValueError("--explain gives the parts of steps or periods. Drop --cumulative.")


def read_planner_files(
    args: Namespace, keys: list[str], names: Names, options: ReadOptions
) -> PlannerFiles:
    """`keys` are the model's."""
    in_files = [TOTAL if key == TOTAL_KEY else key for key in keys]
    frames = (
        args.overrides and read_overrides_file(args.overrides, in_files, names, options),
        args.stock and read_stock_file(args.stock, in_files, names, options),
    )
    as_in_model = dict(zip(in_files, keys, strict=True))
    return PlannerFiles(
        *(None if own is None else own.rename(columns=as_in_model) for own in frames)
    )


def asked(args: Namespace, files: PlannerFiles) -> dict[str, Any]:
    """The arguments that `predict` and `explain` share."""
    value = args.value_col is not None
    return {
        "period": args.period,
        "overrides_df": files.overrides,
        "value": value,
        "keys": args.keys,
    }


def decision_tables(model: E2EForecaster, args: Namespace, files: PlannerFiles) -> dict[Path, Any]:
    """By file. All are made before any is written."""
    tables = {}
    if args.orders:
        tables[args.orders] = model.order(files.stock, overrides_df=files.overrides, keys=args.keys)
    if args.explain:
        tables[args.explain] = model.explain(args.h, **asked(args, files))
    if args.effects:
        tables[args.effects] = model.effects(keys=args.keys)
    if args.anomalies:
        tables[args.anomalies] = model.anomalies()
    return tables
