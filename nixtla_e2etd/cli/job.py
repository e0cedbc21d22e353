"""From flags and files to a forecaster and its frames."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..core.limits import check_output
from ..core.notices import muted, notify
from ..drivers.signs import read_signs
from ..forecaster import E2EForecaster
from ..frames.calendars.frequency import parse_step
from ..frames.calendars.timeline import read_timeline
from ..frames.columns import Names, as_frame
from ..frames.questions.periods import Period, forecast_spans
from ..hierarchy.spec import TOTAL, check_spec
from ..members.added.choose import check_members
from .decisions import TOTAL_KEY
from .files.reader import (
    ReadOptions,
    SalesFile,
    read_assortment_file,
    read_covariates_file,
    read_forecasts_file,
    read_incidents_file,
    read_sales_file,
)
from .files.reader.options import FLAGS
from .reading import Reading


@dataclass(frozen=True)
class Job:
    forecaster: E2EForecaster
    history: pd.DataFrame
    covariate_frames: list[pd.DataFrame] | None
    assortment: pd.DataFrame | None
    incidents: pd.DataFrame | None
    forecasts: pd.DataFrame | None
    reading: Reading

    @property
    def keys(self) -> list[str]:
        return check_spec(self.forecaster.spec)[-1]

    @property
    def names(self) -> Names:
        return Names(time=self.forecaster.time_col, target=self.forecaster.target_col)

    @property
    def other_frames(self) -> dict[str, Any]:
        """As `fit` and the backtests take them."""
        known = {"assortment_df": self.assortment, "incidents_df": self.incidents}
        return {"X_df": self.covariate_frames, "forecasts_df": self.forecasts, **known}

    def count_series(self) -> int:
        spec = check_spec(self.forecaster.spec)
        bottom = self.history[spec[-1]].drop_duplicates()
        if self.assortment is not None:
            named = self.assortment.reindex(columns=spec[-1]).dropna()
            bottom = pd.concat([own.astype(object) for own in (bottom, named)])
        return sum(len(bottom.drop_duplicates(list(level))) if level else 1 for level in spec)

    def count_dates(self, h: int, period: Period | None) -> int:
        """Of the forecast. A period that does not suit the data is refused, before the fit."""
        if period is None:
            return h
        check_output(1, h, 1)
        time = self.forecaster.time_col
        times = as_frame(self.history[[time]].drop_duplicates(), "df")
        with muted():
            timeline = read_timeline(times, time, self.forecaster.freq)[0]
            return len(forecast_spans(timeline, period, timeline.length, h).starts)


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
    if args.stockout_col in (*keys, *exog_vars):
        raise ValueError(f"{args.stockout_col!r} is in --by or --covariate too. Give it one role.")
    value_col = getattr(args, "value_col", None)
    columns = list(dict.fromkeys([*exog_vars, *filter(None, [value_col])]))
    signs = read_signs(dict(args.sign), exog_vars)
    if args.covariates_file and not columns:
        raise ValueError("Name the columns to use from --covariates-file with --covariate.")
    check_members(args.member)
    if args.freq is not None:
        parse_step(args.freq)
    options = ReadOptions(**{name: getattr(args, name) for name in (*FLAGS, "stockout_col")})
    sales = read_sales_file(args.file, keys, columns, options)
    frames = [
        read_covariates_file(path, keys, columns, sales.time_col, sales.periods, options)
        for path in args.covariates_file
    ]
    own_only = [name for name in exog_vars if not any(name in frame for frame in frames)]
    if absent := [name for name in own_only if name not in sales.history]:
        raise ValueError(f"No file has the columns {absent}. Correct --covariate.")
    if own_only and needs_future:
        frames.append(_future_rows(sales, keys, own_only))
    if value_col and not any(value_col in frame for frame in frames):
        if value_col not in sales.history:
            raise ValueError(f"No file has the column {value_col!r}. Correct --value-col.")
        if len(sales.future):
            frames.append(_future_rows(sales, keys, [value_col]))
    plan = read_assortment_file(args.assortment, keys, options) if args.assortment else None
    incidents, forecasts, holidays = None, None, args.holidays
    own_names = Names(time=sales.time_col, target=sales.target_col)
    if args.forecasts:
        forecasts = read_forecasts_file(args.forecasts, keys, own_names, sales.periods, options)
    if args.incidents:
        incidents = read_incidents_file(args.incidents, keys, own_names, sales.periods, options)
    spec, history = build_spec(args.by, keys), sales.history
    unsummed = sales.unsummed
    if any(len(level) == 1 and set(history[level[0]].unique()) == {TOTAL} for level in spec):
        spec.remove([])  # that level is the grand total, under the same id
    elif [TOTAL] in spec:  # a level is named after its key, and the grand total has that name
        names = {TOTAL: TOTAL_KEY}
        spec = [[names.get(key, key) for key in level] for level in spec]
        history, *frames = (frame.rename(columns=names) for frame in (history, *frames))
        plan, incidents, unsummed = (
            None if own is None else own.rename(columns=names)
            for own in (plan, incidents, unsummed)
        )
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
        stockout_col=args.stockout_col,
        members=args.member,
        signs=signs or None,
        value_col=value_col,
    )
    if args.samples:
        from ..reconciler import E2ETopDown  # hierarchicalforecast takes seconds to import

        forecaster.reconciler = E2ETopDown(num_samples=args.samples)
    reading = Reading(options, sales.periods, unsummed)
    return Job(forecaster, history, frames or None, plan, incidents, forecasts, reading)


def _future_rows(sales: SalesFile, keys: list[str], covariates: list[str]) -> pd.DataFrame:
    if sales.future.empty:
        raise ValueError(
            f"The covariates {covariates} have no future values. Add rows for the dates to "
            f"forecast with {sales.target_col!r} left empty, or pass --covariates-file."
        )
    return sales.future[[*keys, sales.time_col, *covariates]]
