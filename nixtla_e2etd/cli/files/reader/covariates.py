"""A file of covariates, keyed by date and any of the keys."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ....core.notices import notify
from .columns import read_covariate, read_key
from .coverage import begins_late, shown
from .header import find_column
from .options import ReadOptions
from .periods import Periods, at_freq, one_row_per_period
from .source import read_table
from .time_column import find_time
from .totals import without_footer


def read_covariates_file(
    path: Path,
    keys: Sequence[str],
    covariates: Sequence[str],
    time_col: str,
    periods: Periods | None,
    options: ReadOptions,
    last_held: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The keys and covariates that the file has, with times named and dated as the sales'.

    `last_held` is the last date for which a saved model has each covariate.
    """
    names = [*keys, *covariates]
    table = read_table(path, [*names, time_col], replace(options, sheet=None))
    found = {name: at for name in names if (at := find_column(table, name)) is not None}
    if not any(name in found for name in covariates):
        raise ValueError(
            f"{path} has none of the covariates {list(covariates)}. Name one of its columns with "
            "--covariate, or leave the file out."
        )
    held = ", ".join(sorted(name for name in covariates if name in found))
    options = options.of_other_file(f"covariates {held}")
    given = time_col if find_column(table, time_col) is not None else None
    time = find_time(table, given, found.values(), options, f"the header {time_col!r}")
    amounts = [found[name] for name in covariates if name in found]
    table = without_footer(table, time.columns, amounts, options)
    times = time.read(table, options)
    dates = at_freq(times, periods, options)
    columns = {time_col: dates}
    for name, column in found.items():
        columns[name] = (
            read_key(table, column, name, options)
            if name in keys
            else read_covariate(table, column, name, options)
        )
    frame = pd.DataFrame(columns)
    by = [time_col, *(key for key in keys if key in found)]
    options.habits.is_finer |= periods is not None and dates.nunique() < times.nunique()
    is_finer = options.habits.is_finer
    is_calendar = all(isinstance(columns[name], pd.Categorical) for name in found)
    if is_finer and is_calendar and isinstance(times, pd.DatetimeIndex) and times.is_normalized:
        return frame.assign(**{time_col: times})  # a period may hold several events
    if not is_finer or periods is None:
        return frame
    ends = [(last_held or {}).get(name) for name in covariates if name in found]
    is_held = all(end is not None and dates.min() <= end for end in ends)
    if is_held and begins_late(times, periods):
        # Or a plan that begins tomorrow would, by Saturday, give the week Sunday's price.
        notify(f"{path} begins inside the period {shown(dates.min())}, which keeps its {held}.")
        frame = frame[dates > dates.min()]
    return one_row_per_period(frame, by, None)
