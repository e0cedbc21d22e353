"""From flags and files to a forecaster and its frames."""

from argparse import Namespace
from dataclasses import dataclass, fields

import pandas as pd

from ..core.notices import notify
from ..forecaster import E2EForecaster
from ..frames.frequency import parse_step
from ..hierarchy.spec import TOTAL, check_spec
from .files.reader import (
    ReadOptions,
    SalesFile,
    read_assortment_file,
    read_covariates_file,
    read_sales_file,
)


@dataclass(frozen=True)
class Job:
    forecaster: E2EForecaster
    history: pd.DataFrame
    covariate_frames: list[pd.DataFrame] | None
    assortment: pd.DataFrame | None

    def count_series(self) -> int:
        spec = check_spec(self.forecaster.spec)
        bottom = self.history[spec[-1]].drop_duplicates()
        if self.assortment is not None:
            named = self.assortment.reindex(columns=spec[-1]).dropna()
            bottom = pd.concat([own.astype(object) for own in (bottom, named)])
        return sum(len(bottom.drop_duplicates(list(level))) if level else 1 for level in spec)


def build_spec(by: list[list[str]], keys: list[str]) -> list[list[str]]:
    levels: dict[frozenset[str], list[str]] = {frozenset(): []}
    for level in by:
        levels.setdefault(frozenset(level), level)
    if frozenset(keys) not in levels:
        notify(f"No --by holds every key, so --by {','.join(keys)} was added as the bottom level.")
        levels[frozenset(keys)] = keys
    return list(levels.values())


def prepare(args: Namespace, needs_future: bool) -> Job:
    keys = list(dict.fromkeys(key for level in args.by for key in level))
    exog_vars: dict[str, list[str]] = {}
    for name, way in dict.fromkeys(args.covariate):
        if name in keys:
            raise ValueError(f"{name!r} is in both --by and --covariate. Give it one role.")
        exog_vars.setdefault(name, []).append(way)
    if args.covariates_file and not exog_vars:
        raise ValueError("Name the columns to use from --covariates-file with --covariate.")
    if args.freq is not None:
        parse_step(args.freq)
    options = ReadOptions(**{own.name: getattr(args, own.name) for own in fields(ReadOptions)})
    sales = read_sales_file(args.file, keys, list(exog_vars), options)
    frames = [
        read_covariates_file(path, keys, list(exog_vars), sales, options)
        for path in args.covariates_file
    ]
    own_only = [name for name in exog_vars if not any(name in frame for frame in frames)]
    if absent := [name for name in own_only if name not in sales.history]:
        raise ValueError(f"No file has the columns {absent}. Correct --covariate.")
    if own_only and needs_future:
        frames.append(_future_rows(sales, keys, own_only))
    plan = read_assortment_file(args.assortment, keys, options) if args.assortment else None
    holidays = args.holidays
    spec, history = build_spec(args.by, keys), sales.history
    if any(len(level) == 1 and set(history[level[0]].unique()) == {TOTAL} for level in spec):
        spec.remove([])  # that level is the grand total, under the same id
    elif [TOTAL] in spec:  # a level is named after its key, and the grand total has that name
        names = {TOTAL: f"{TOTAL} (key)"}
        spec = [[names.get(key, key) for key in level] for level in spec]
        history, *frames = (frame.rename(columns=names) for frame in (history, *frames))
        plan = None if plan is None else plan.rename(columns=names)
        if isinstance(holidays, dict):
            holidays = {names.get(key, key): codes for key, codes in holidays.items()}
    forecaster = E2EForecaster(
        spec,
        freq=args.freq,
        season_length=args.season_length,
        exog_vars=exog_vars or None,
        holidays=holidays,
        seed=args.seed,
        n_jobs=args.threads,
        progress=not args.quiet,
        time_col=sales.time_col,
        target_col=sales.target_col,
    )
    if args.samples:
        from ..reconciler import E2ETopDown  # hierarchicalforecast takes seconds to import

        forecaster.reconciler = E2ETopDown(num_samples=args.samples)
    return Job(forecaster, history, frames or None, plan)


def _future_rows(sales: SalesFile, keys: list[str], covariates: list[str]) -> pd.DataFrame:
    if sales.future.empty:
        raise ValueError(
            f"The covariates {covariates} have no future values. Add rows for the dates to "
            f"forecast with {sales.target_col!r} left empty, or pass --covariates-file."
        )
    return sales.future[[*keys, sales.time_col, *covariates]]
