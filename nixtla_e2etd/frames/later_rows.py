"""What `update` is given, added to the inputs that a model holds."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.limits import MOST_DATES
from ..core.notices import muted, not_repeating, notify
from ..core.threads import slices
from ..hierarchy.covariate import RETURNS, STOCKOUTS, Covariate
from ..hierarchy.spec import combine_codes
from .calendars.timeline import Timeline, read_times, refuse_stray_times
from .columns import Frame, as_frame, is_empty_frame, numbers
from .ids import extend_keys
from .inputs import Inputs, kept_copy
from .ledger import Entries, Ledger, continued, laid_out, needs_no_past, read_ledger, read_rest
from .sales.cutoff import length_after_nulls, refuse_rows_far_ahead
from .sales.marks import replaced_marks
from .sales.rows import (
    BottomRows,
    Sales,
    add_up,
    read_keys,
    report_closed_dates,
    report_unknown_end,
    without_returns,
)
from .sales.stockouts import stockout_shares
from .tables.in_rows import categories_of, covariate_values
from .tables.later import lay_over
from .tables.on_steps import ALL_DAYS, read_column
from .tables.x_df import from_tables, locate_tables, no_events, split_off_empty

_NAME = "new_rows"


class _Tables(NamedTuple):
    """The frames of `X_df`: those that were held, those of this update, and both as one."""

    earlier: list[Frame]
    later: list[Frame]
    joined: list[Frame]


def add_rows(
    inputs: Inputs, new_rows: Any, X_df: Any, forecasts_df: Any = None, **replacing: Any
) -> Inputs:
    """The `inputs`, which are left as they are, with rows that add to theirs or replace them.

    The frames in `replacing`, unless None, take the place of those `OtherFrames`.
    """
    layout, ledger, names = inputs.layout, Ledger.of(inputs), inputs.layout.names
    labels = {name: own.categories for name, own in inputs.covariates.items() if own}
    replacing = {name: kept_copy(own) for name, own in replacing.items() if own is not None}
    if is_empty_frame(new_rows) and (X_df is not None or forecasts_df is not None or replacing):
        new_rows = _a_held_row(inputs.sales)
    frame = as_frame(new_rows, _NAME, [*ledger.keys, names.time, names.target])
    with not_repeating(()):  # what is said of tonight's rows is news, however like last night's
        timeline, position = _place_in_time(frame, ledger, layout.freq, names.time)

    later, empty = split_off_empty(layout.covariate_frames(X_df), names.time, layout.exog_vars)
    elsewhere = [name for name in layout.exog_vars if name not in ledger.covariates]
    carried = [name for name in elsewhere if name in frame.columns]
    of_frame = [frame.select(*ledger.keys, names.time, *carried)] if carried else []
    frames = inputs.frames._replace(X_df=lay_over(inputs, later + of_frame), **replacing)

    keys = extend_keys(ledger.keys, read_keys(frame, list(ledger.keys), _NAME)[0])
    sales, previous = laid_out(ledger, keys, timeline, frames, layout)
    rows = BottomRows(frame, sales.match(frame, _NAME).group, position)
    with not_repeating(()):
        sales = _with_sales(sales, rows)
        length = length_after_nulls(timeline, sales.history, ledger.history)
        if length == timeline.length:
            report_closed_dates(timeline, position, ledger.timeline.length)
            report_unknown_end(sales)
        else:
            notify(
                f"The dates after {timeline.times(length - 1, length)[0]} hold no sales, "
                "and some nulls. They were taken back, and the history ends there."
            )
    if length < timeline.length:
        shorter = read_ledger(ledger.until(length), inputs.frames, layout, labels)
        kept = np.flatnonzero(position < length)
        new_rows = frame[kept].to_native() if len(kept) else _a_held_row(shorter.sales)
        return add_rows(shorter, new_rows, X_df, forecasts_df, **replacing)

    unheld = [name for name in empty if not any(name in own.columns for own in frames.X_df)]
    tables = _Tables(
        inputs.frames.X_df, later, frames.X_df + no_events(unheld, sales, inputs.covariates)
    )
    of_rows = {
        name: _later_covariate(name, past, previous, sales, rows, tables)
        for name, past in ledger.covariates.items()
    }
    if (column := layout.stockout_col) is not None:
        sales = _with_flags(sales, rows, column, ledger.timeline.length)
    with_sales = read_rest(sales, of_rows, frames, layout, labels)
    with not_repeating(()):
        return with_sales.with_forecasts(forecasts_df).with_prices(X_df, rows, _NAME)


def _with_flags(sales: Sales, rows: BottomRows, column: str, first: int) -> Sales:
    """Without the column, the stock-outs that are held stand, and the new dates have none."""
    if column in rows.frame.columns:
        shares = stockout_shares(rows.frame, column, _NAME, sales)
        return _marked(sales, STOCKOUTS, shares, rows.series, rows.position)
    if rows.position.max() >= first:
        with not_repeating(()):
            notify(f"`{_NAME}` has no column {column!r}, so its new dates count as in stock.")
    return sales


def _marked(
    sales: Sales, name: str, amounts: np.ndarray, series: np.ndarray, position: np.ndarray
) -> Sales:
    marks = replaced_marks(sales.marks.get(name), amounts, series, position, sales.history)
    return replace(sales, marks={**sales.marks, name: marks})


def _a_held_row(sales: Sales) -> pd.DataFrame:
    """One that changes nothing, for an update that brings only the other frames."""
    series, length = int(sales.in_df.argmax()), sales.timeline.length
    row = {name: key.values[key.codes[series]] for name, key in sales.keys.items()}
    row[sales.names.time] = sales.timeline.times(length - 1, length)
    returns = sales.marks.get(RETURNS)
    returned = returns.values[returns.group[series], -1] if returns else 0
    return pd.DataFrame(row | {sales.names.target: sales.history[series, -1] - returned})


def _place_in_time(
    frame: Frame, ledger: Ledger, freq: Any, column: str
) -> tuple[Timeline, np.ndarray]:
    codes, times = read_times(frame, column, _NAME)
    timeline = ledger.timeline.admitting(times, freq)
    positions = timeline.positions(times, _NAME)
    if positions.min() < 0:
        raise ValueError(
            f"`{_NAME}` begins at {times.min()}, before the model's history at "
            f"{timeline.start[0]}. Drop those rows, or call `fit` with the longer history."
            f"\n{frame[np.flatnonzero(positions[codes] < 0)[:5]].to_native()}"
        )
    later = np.unique(np.r_[np.arange(timeline.length), positions])
    timeline = timeline.until(int(later[-1]) + 1)
    if timeline.length <= MOST_DATES:
        refuse_rows_far_ahead(frame, _NAME, timeline, positions[codes], ledger.history)
    refuse_stray_times(timeline.step.times(timeline.start, later), later, _NAME)
    return timeline, positions[codes]


def _with_sales(sales: Sales, rows: BottomRows) -> Sales:
    """Repeated rows are summed and returns clipped, as in `df`. Then they replace what was held."""
    slot, examples = combine_codes([rows.series, rows.position], len(rows.series))
    values, series = numbers(rows.frame, sales.names.target, _NAME), rows.series[examples]
    sums = add_up(slot, np.zeros_like(slot), values, (len(examples), 1), _NAME)
    ids = sales.hierarchy.ids[sales.hierarchy.bottom[series]]
    returned, position = -sums[:, 0], rows.position[examples]
    sums = without_returns(
        sums, ids, int(np.count_nonzero(sales.history)) if (sums < 0).any() else 0
    )
    history = sales.history.astype(np.promote_types(sales.history.dtype, sums.dtype), copy=False)
    history[series, position] = sums[:, 0]
    sales = replace(sales, history=history)
    if RETURNS in sales.marks or (returned > 0).any():
        return _marked(sales, RETURNS, returned, series, position)
    return sales


def _later_covariate(
    name: str,
    past: Covariate,
    previous: np.ndarray,
    sales: Sales,
    rows: BottomRows,
    tables: _Tables,
) -> Covariate:
    """A covariate that was a column of `df`. Its column of the new rows comes before `X_df`."""
    first, stop = past.values.shape[1], sales.timeline.length
    labels = categories_of([rows.frame, *tables.later], name)
    if labels is not None and (past.categories is not None or np.isnan(past.values).all()):
        past = replace(past, categories=tuple(dict.fromkeys((*(past.categories or ()), *labels))))
    corrected, news = _corrections(name, past, previous, sales, tables), []
    if name in rows.frame.columns:
        values = covariate_values(rows.frame, name, _NAME, past.categories)
        places = rows.series.astype(np.int64) * stop + rows.position
        elsewhere = ~np.isin(corrected.series * stop + corrected.position, places)
        corrected = Entries(*(part[elsewhere] for part in corrected))
        news.append(Entries(rows.series, rows.position, values))
    elif stop > first:
        holders = locate_tables(tables.joined, sales, [name])
        if not holders:
            raise ValueError(
                f"The covariate {name!r} is in neither `{_NAME}` nor `X_df`. Add it to one."
            )
        excused = partial(needs_no_past, sales)
        new = from_tables(holders, name, sales, first, stop, first, past.categories, excused, past)
        series, date = np.indices((len(previous), stop - first)).reshape(2, -1)
        news.append(Entries(series, first + date, new.values[new.group].ravel()))
        past = replace(past, categories=new.categories)
    entries = Entries(*map(np.concatenate, zip(corrected, *news, strict=True)))
    return continued(past, previous, sales, entries)


def _corrections(
    name: str, past: Covariate, previous: np.ndarray, sales: Sales, tables: _Tables
) -> Entries:
    """Where the later `X_df` differs from `past`.

    A row that only repeats an earlier `X_df` is an old plan, and what the sales' rows said stands.
    """
    later = _past_values(tables.later, name, past, sales)
    if later is None or not later.is_given.any():
        return Entries.none()
    earlier, found = _past_values(tables.earlier, name, past, sales), []
    for rows in slices(len(previous), max(1, 2**22 // past.values.shape[1])):
        values, is_new = later.of(rows)
        held = past.values[past.group[previous[rows]]]
        is_new &= _differ(values, np.where((previous[rows] >= 0)[:, None], held, np.nan))
        if earlier is not None:
            planned, was_planned = earlier.of(rows)
            is_new &= ~was_planned | _differ(values, planned)
        series, position = np.nonzero(is_new)
        found.append(Entries(rows.start + series, position, values[series, position]))
    return Entries(*map(np.concatenate, zip(*found, strict=True)))


def _differ(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    return (values != others) & ~(np.isnan(values) & np.isnan(others))


class _PastValues(NamedTuple):
    """What some frames say of past dates, and where they say anything: both are by group."""

    covariate: Covariate
    is_given: np.ndarray

    def of(self, series: slice) -> tuple[np.ndarray, np.ndarray]:
        group = self.covariate.group[series]
        return self.covariate.values[group], self.is_given[group]


def _past_values(
    frames: list[Frame], name: str, past: Covariate, sales: Sales
) -> _PastValues | None:
    length = past.values.shape[1]
    with muted():  # the joined frames get the same notices
        holders = locate_tables(frames, sales, [name])
    for table in holders:
        if table.position is not None and table.position.min() >= length:
            continue
        by_row = replace(table, lists_events=False)  # a date that a list leaves out is unchanged
        read = read_column(by_row, name, sales.timeline, 0, length, past.categories, past, False)
        if read is None:
            raise ValueError(
                f"`X_df` has different values of {name!r} for the same keys and past date. Add "
                "the key that it varies by, or drop the repeated rows."
            )
        covariate, lacking = read
        is_given = lacking <= (ALL_DAYS if table.lists_events else 1 - ALL_DAYS)
        return _PastValues(covariate, is_given)
    return None
