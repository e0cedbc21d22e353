"""From flags and files to a saved model that is up to date."""

from argparse import Namespace
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.notices import listing
from ..forecaster import E2EForecaster, fitted_model, load_forecaster
from ..frames.calendars.timeline import read_times
from ..frames.inputs import Inputs
from ..frames.sales.rows import Sales
from ..hierarchy.spec import TOTAL, Key
from .cutoff import refuse_far_ahead, rows_taken_back
from .decisions import TOTAL_KEY, PlannerFiles, read_planner_files
from .files.reader import (
    read_assortment_file,
    read_covariates_file,
    read_forecasts_file,
    read_incidents_file,
    read_later_file,
)
from .files.reader.dates import in_zone
from .files.reader.labels import KnownLabels
from .files.reader.later import LaterRows
from .files.reader.options import FLAGS, Continued, ReadOptions
from .files.reader.periods import at_freq
from .files.reader.table import clean
from .files.reader.totals import names_a_total
from .known_series import (
    held_amounts,
    locate,
    model_labels,
    report_missing_series,
    report_new_series,
    respelt,
)
from .reading import Reading, attach, detach
from .unsummed import differ, report_corrections, sum_later


def updated(args: Namespace) -> tuple[E2EForecaster, PlannerFiles]:
    running = {"progress": not args.quiet} | ({"n_jobs": args.threads} if args.threads else {})
    model = load_forecaster(E2EForecaster, args.model, None, **running)
    fitted = fitted_model(model)
    inputs, reading = fitted.inputs, detach(fitted.attachment, str(args.model))
    sales, value_col = inputs.sales, inputs.layout.value_col
    covariates = list(dict.fromkeys([*inputs.layout.exog_vars, *filter(None, [value_col])]))
    if args.value_col not in (None, value_col):
        raise ValueError(
            f"{args.model} holds no values of {args.value_col!r}. Run forecast --save with that "
            "--value-col."
        )
    if args.covariates_file and not covariates:
        raise ValueError(f"{args.model} was fitted without covariates. Drop --covariates-file.")
    labels = model_labels(inputs)
    options, names = _options(args, reading, inputs, labels), sales.names
    if fitted.attachment is None:  # no first file has shown that a key such as "All" is no total
        held = (clean(value) for key in sales.keys.values() for value in key.values)
        options.habits.totals |= dict.fromkeys(filter(names_a_total, held), False)
    keys = [TOTAL if key == TOTAL_KEY else key for key in sales.keys]

    def as_in_model(frame: pd.DataFrame, source: Path | str) -> pd.DataFrame:
        frame = frame.rename(columns=dict(zip(keys, sales.keys, strict=True)))
        return respelt(frame, labels, str(source))

    files = read_planner_files(args, list(sales.keys), names, options)
    later = read_later_file(args.file, keys, covariates, names.time, names.target, options)
    ends = _last_dates(inputs) if reading.periods and args.covariates_file else None
    frames = [
        as_in_model(
            read_covariates_file(
                path, keys, covariates, names.time, reading.periods, options, ends
            ),
            path,
        )
        for path in args.covariates_file
    ]
    others = {}
    if path := args.assortment:
        others["assortment_df"] = as_in_model(read_assortment_file(path, keys, options), path)
    if path := args.incidents:
        incidents = read_incidents_file(path, keys, names, reading.periods, options)
        others["incidents_df"] = as_in_model(incidents, path)
    if path := args.forecasts:
        forecasts = read_forecasts_file(path, keys, names, reading.periods, options)
        others["forecasts_df"] = _in_zone_of(sales, forecasts) if len(forecasts) else forecasts
    rows = None
    if later is not None:
        past, ahead = (as_in_model(frame, later.source) for frame in later[:2])
        later = later._replace(sales=past, future=ahead)
        rows, future, reading = _as_steps(later, inputs, reading, options)
        alone = [n for n in covariates if n in future and not any(n in frame for frame in frames)]
        if alone and len(future):
            frames.append(future[[*sales.keys, names.time, *alone]])
        if reading.periods is not None:
            fitted.attachment = attach(reading)
    frames = [_in_zone_of(sales, frame) for frame in frames if len(frame)]
    if rows is not None and len(rows):
        model.update(rows, X_df=frames or None, **others)
    elif frames or others:
        model.update(pd.DataFrame(), X_df=frames or None, **others)
    return model, files


def _options(
    args: Namespace, reading: Reading, inputs: Inputs, labels: dict[str, Key]
) -> ReadOptions:
    """The flags of this run, over those of the first, over what the first file showed."""
    timeline, first = inputs.sales.timeline, reading.options
    habits = deepcopy(first.habits)  # one odd file must not change how the next is read
    if timeline.step_days == 7:
        habits.six_digits = habits.six_digits or "week"
    is_daily = timeline.has_dates and timeline.step_days and timeline.step_days >= 1
    times = (
        timeline.start if reading.unsummed is None else reading.unsummed[inputs.sales.names.time]
    )
    is_text = {
        name: covariate.categories is not None
        for name, covariate in inputs.covariates.items()
        if covariate and (covariate.categories or not np.isnan(covariate.values).all())
    }
    known = {name: KnownLabels(own.values) for name, own in labels.items()}
    usual = replace(
        first,
        time_col=first.time_col or habits.time_col,
        target_col=first.target_col or habits.target_col,
        date_format=None if args.date_order else first.date_format,
        freq=first.freq or ("D" if is_daily and timeline.start.is_normalized else None),
        stockout_col=inputs.layout.stockout_col,
        habits=habits,
        continued=Continued(timeline.has_dates, getattr(times.dtype, "tz", None), is_text, known),
    )
    return replace(usual, **{name: given for name in FLAGS if (given := getattr(args, name, None))})


def _in_zone_of(sales: Sales, frame: pd.DataFrame) -> pd.DataFrame:
    time, zone = sales.names.time, getattr(sales.timeline.start, "tz", None)
    return frame.assign(**{time: in_zone(pd.Index(frame[time]), zone)})


def _as_steps(
    later: LaterRows, inputs: Inputs, reading: Reading, options: ReadOptions
) -> tuple[pd.DataFrame, pd.DataFrame, Reading]:
    """The rows for `update`, those of the covariates' future, and what the next file needs."""
    sales = inputs.sales
    time, target, source = sales.names.time, sales.names.target, later.source
    if (later.sales[time].dtype.kind == "M") != sales.timeline.has_dates:
        kinds = ("integers", "dates")[:: 1 if sales.timeline.has_dates else -1]
        raise ValueError(f"The times in {source} are {kinds[0]}, but the model's are {kinds[1]}.")
    by, before = [*sales.keys, time], None
    if reading.periods is None or reading.unsummed is None:
        rows, future = (
            _in_zone_of(sales, own.assign(**{time: at_freq(own[time], None, options)}))
            for own in later[:2]
        )
        if (taken_back := rows_taken_back(sales, future, source)).any():
            rows, future = pd.concat([rows, future[taken_back]]), future[~taken_back]
    else:
        refuse_far_ahead(sales, later.sales, reading.periods.dates, source)
        span = tuple(sales.timeline.times(0, sales.timeline.length)[[0, -1]])
        unsummed, rows, before, future = sum_later(
            reading.unsummed, later, reading.periods, span, by, target, options.stockout_col
        )
        reading = reading._replace(unsummed=unsummed)
    if not len(rows):
        return rows, future, reading
    series, positions = locate(sales, rows, source, inputs.layout.freq)
    held, amounts = held_amounts(sales, series, positions), rows[target].to_numpy()
    if before is None:
        slots = series.astype(np.int64) * sales.timeline.length + positions
        _, examples, slot = np.unique(slots[held > 0], return_index=True, return_inverse=True)
        report_corrections(held[held > 0][examples], np.bincount(slot, amounts[held > 0]), source)
    elif (
        stale := differ(held, before) & differ(held, amounts) & (positions < sales.timeline.length)
    ).any():
        raise ValueError(
            f"{source} has rows in the periods {listing(rows[time][stale].astype(str).unique())}, "
            "whose sums were last set from Python, so their other rows are not known. Give all "
            "the rows that make those sums, correct them from Python, or fit again."
        )
    report_new_series(sales, rows, series, source)
    report_missing_series(sales, series, positions, source)
    return rows, future, reading


def _last_dates(inputs: Inputs) -> dict[str, Any]:
    """For which the model has each covariate."""
    time = inputs.sales.names.time
    return {
        name: read_times(frame, time, "X_df")[1].max()
        for frame in inputs.frames.X_df
        for name in inputs.layout.exog_vars
        if name in frame.columns
    }
