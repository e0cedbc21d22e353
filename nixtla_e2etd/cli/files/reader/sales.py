"""A sales file of any layout as the history, and the rows that follow it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ....core.notices import notify
from .coverage import whole_periods
from .keys import report_lookalikes
from .layouts import LongRows, long_rows
from .options import ReadOptions
from .periods import Periods, at_freq, coarser_periods, one_row_per_period
from .source import read_table
from .stockouts import with_period_stockouts

_MANY_BLANKS = 0.05  # of the amounts; lost data is seldom more


@dataclass(frozen=True)
class SalesFile:
    """The rows up to the last known amount, and the later ones. Columns are named as asked.

    `periods` are those that the rows were summed by, if they were. `unsummed` then has the rows
    up to the last known amount as they were, with those of partial periods.
    """

    history: pd.DataFrame
    future: pd.DataFrame
    time_col: str
    target_col: str
    periods: Periods | None
    unsummed: pd.DataFrame | None = None


def read_sales_file(
    path: Path, keys: Sequence[str], covariates: Sequence[str], options: ReadOptions
) -> SalesFile:
    """Read the keys, the time, the target and those of the covariates that the file has."""
    table = read_table(path, [*keys, *covariates], options)
    rows, source = long_rows(table, keys, covariates, options), table.source
    frame, time_col, target_col = rows.frame, rows.time_col, rows.target_col
    keys = list(dict.fromkeys([*keys, *filter(None, [options.melt])]))
    for key in keys:
        report_lookalikes(source, key, frame[key].cat.categories)
    known = frame[target_col].notna()
    if not known.any():
        raise ValueError(f"{source} has no amounts in {target_col!r}. Check --target-col.")
    last = frame[time_col][known].max()
    times = pd.Index(frame[time_col].unique())
    periods = coarser_periods(times[times <= last], options)
    dates = at_freq(frame[time_col], periods, options)
    later = np.asarray(frame[time_col] > last if periods else dates > dates[known].max())
    if later.any() and not any(name in frame for name in covariates):
        notify(f"{source} has no amounts after {last}, so the history ends there.")
    frame[target_col] = read_amounts(rows, later, source, options)
    if periods is None:
        frame[time_col] = dates
        history = frame[~later] if later.any() else frame
        return SalesFile(history, frame[later], time_col, target_col, None)
    first, final = whole_periods(frame[time_col][~later], periods, source)
    unsummed = frame[~later]
    dated, by = frame.assign(**{time_col: dates}), [*keys, time_col]
    frame = with_period_stockouts(dated, frame[time_col], by, target_col, options.stockout_col)
    history = one_row_per_period(
        frame[~later & (dates >= first) & (dates <= final)], by, target_col
    )
    future = one_row_per_period(frame[(dates > final) & later.any()], by, target_col)
    return SalesFile(history, future, time_col, target_col, periods, unsummed)


def read_amounts(
    rows: LongRows, later: np.ndarray, source: str, options: ReadOptions
) -> np.ndarray:
    """Empty cells are zero or unknown, unless they are `later` than the history."""
    amounts, blank = rows.frame[rows.target_col].to_numpy(), rows.blank & ~later
    if options.blank == "zero":
        amounts = np.where(blank, 0.0, amounts)
    if unknown := int((np.isnan(amounts) & ~later).sum()):
        many = blank.sum() >= _MANY_BLANKS * (~later).sum()
        advice = " No amount is 0: if an empty cell means no sales, pass --blank zero."
        notify(
            f"{source}: {unknown:,} {'' if options.blank == 'zero' else 'empty '}amounts count as "
            f"unknown, not as zero.{advice * bool(many and not options.blank and amounts.all())}"
        )
    return amounts
