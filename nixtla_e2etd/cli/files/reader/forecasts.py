"""A file of forecasts from elsewhere: the id, the date, perhaps a cutoff, and numbers."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ....frames.columns import Names
from ....frames.output.keys import LEVEL
from ....frames.sales.forecasts import CUTOFF
from .columns import read_key, read_labels
from .header import find_column, unnamed_columns
from .numbers import read_numbers
from .options import ReadOptions
from .periods import Periods, at_freq
from .source import NoRowsError, read_table
from .stretches import read_dates
from .time_column import find_time


def read_forecasts_file(
    path: Path,
    keys: Sequence[str],
    names: Names,
    periods: Periods | None,
    options: ReadOptions,
    compared: bool = False,
) -> pd.DataFrame:
    """By line, with its times named and dated as the sales'.

    One that is only `compared` may name its series by their keys, and its forecast as the target.
    """
    try:
        table = read_table(path, [names.id, names.time, CUTOFF], replace(options, sheet=None))
    except NoRowsError:
        return pd.DataFrame()
    options = options.of_other_file("forecasts")
    named = names.id, CUTOFF, LEVEL, *keys, *([] if compared else [names.target])
    found = {name: at for name in named if (at := find_column(table, name)) is not None}
    if names.id not in found and not (compared and any(key in found for key in keys)):
        raise ValueError(
            f"{path} has no column {names.id!r}. Add one that names each row's series as the "
            "forecasts do, with the keys joined by '/'."
        )
    given = names.time if find_column(table, names.time) is not None else None
    time = find_time(table, given, found.values(), options, f"the header {names.time!r}")
    if CUTOFF in found and not time.parts:
        dates = read_dates(table, [time.columns[0], found[CUTOFF]], options)
        times, cutoffs = pd.Index(dates[time.columns[0]]), dates[found[CUTOFF]]
    else:
        times = time.read(table, options)
        cutoffs = (
            read_dates(table, [found[CUTOFF]], options)[found[CUTOFF]] if CUTOFF in found else None
        )
    if times.hasnans:
        raise ValueError(f"{table.at(times.isna().nonzero()[0])}: the date is empty. Fill it in.")
    steps = at_freq(times, periods, options)
    if steps.nunique() < times.nunique():
        raise ValueError(
            f"{path} has several dates in one step of --freq. Give one forecast for each step, "
            "since the forecasts of some of its days do not say what a whole step sells."
        )
    columns: dict[str, Any] = {names.time: steps}
    if names.id in found:
        columns = {names.id: read_key(table, found[names.id], names.id, options), **columns}
    else:
        columns |= {
            key: read_labels(table, found[key], key, options) for key in keys if key in found
        }
    if cutoffs is not None:
        columns[CUTOFF] = cutoffs.to_numpy()
    taken = [*found.values(), *time.columns]
    for at in sorted({*range(len(table.columns))} - {*taken, *unnamed_columns(table, taken)}):
        if table.columns[at].filled.any():
            columns[table.name(at)] = read_numbers(table, [at], options, table.name(at))[:, 0]
    return pd.DataFrame(columns).set_axis(pd.Index(table.lines, name=table.unit))
