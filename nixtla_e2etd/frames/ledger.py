"""`df` as arrays, to which later rows are added, and from which all inputs are read again."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.limits import check_history_size
from ..hierarchy.covariate import Covariate
from ..hierarchy.spec import Key, combine_codes
from .assortment import as_plan
from .columns import Frame, as_frame, numbers
from .covariate_tables import as_tables, from_tables, locate_tables
from .covariates import (
    Categories,
    categories_of,
    covariate_values,
    own_covariate,
    scatter,
    shared_levels,
)
from .ids import extend_keys
from .inputs import Inputs, Layout, OtherFrames, complete_inputs, read_categories
from .later_tables import lay_over
from .sales import (
    BottomRows,
    Sales,
    add_up,
    arrange_series,
    read_keys,
    report_closed_dates,
    report_unknown_end,
    without_returns,
)
from .timeline import Timeline, read_times, refuse_stray_times
from .upper_history import read_upper_rows

_NAME = "new_rows"


class Ledger(NamedTuple):
    """The series that have had rows.

    Attributes:
        keys: Theirs.
        timeline: The dates.
        history: (series, dates).
        covariates: Those that were columns of `df`.
        backend: The library of `df`.
    """

    keys: dict[str, Key]
    timeline: Timeline
    history: np.ndarray
    covariates: Mapping[str, Covariate]
    backend: Any

    @classmethod
    def of(cls, inputs: Inputs) -> "Ledger":
        sales = inputs.sales
        held = {name: c for name, c in inputs.covariates.items() if c and name in inputs.in_rows}
        if sales.in_df.all():
            return cls(sales.keys, sales.timeline, sales.history, held, sales.backend)
        series = np.flatnonzero(sales.in_df)
        keys = {column: key.of_series(series) for column, key in sales.keys.items()}
        held = {name: covariate.of_series(series) for name, covariate in held.items()}
        return cls(keys, sales.timeline, sales.history[series], held, sales.backend)


def _laid_out(
    ledger: Ledger, keys: dict[str, Key], timeline: Timeline, frames: OtherFrames, layout: Layout
) -> tuple[Sales, np.ndarray]:
    """With the further series of `keys` and of the plan, and each one's row of the ledger or -1."""
    plan = as_plan(frames.assortment_df, layout.levels[-1])
    structure = arrange_series(keys, layout.levels, timeline, plan)
    check_history_size(len(structure.given), timeline.length, _NAME)
    previous = np.where(structure.given < len(ledger.history), structure.given, -1)
    history = _rows(ledger.history, previous, timeline.length, 0)
    return structure.sales(timeline, history, layout.names, ledger.backend), previous


def _rows(values: np.ndarray, rows: np.ndarray, length: int, blank: float) -> np.ndarray:
    """A longer copy of some rows; -1 is a blank one."""
    longer = np.empty((len(rows), length), values.dtype)
    is_same = np.array_equal(rows, np.arange(len(values)))
    longer[:, : values.shape[1]] = values if is_same else values[rows]
    longer[:, values.shape[1] :] = longer[rows < 0] = blank
    return longer


def _continued(
    past: Covariate, previous: np.ndarray, sales: Sales, rows: tuple[np.ndarray, ...]
) -> Covariate:
    """With later `rows` (series, position, value), at the coarsest level on which all agree."""
    (series, position, values), kept = rows, previous >= 0
    dates, date = np.unique(position, return_inverse=True)
    for group in [*(shared_levels(sales.hierarchy) if len(past.values) < kept.sum() else []), None]:
        group, is_own = (np.arange(len(kept)), True) if group is None else (group, False)
        source, shape = np.full(group.max() + 1, -1), (group.max() + 1, len(dates))
        source[group[kept]] = past.group[previous[kept]]
        if (source[group[kept]] != past.group[previous[kept]]).any():
            continue
        later = (
            own_covariate(values, series, date, shape, past.categories).values
            if is_own
            else (scatter(group[series], date, values, shape))
        )
        matrix, place = (
            _rows(past.values, source, sales.timeline.length, np.nan),
            (group[series], position),
        )
        # A correction for one series must not reach the others of its group.
        if later is not None and (
            is_own or (np.isnan(matrix[place]) | (matrix[place] == values)).all()
        ):
            matrix[place] = later[group[series], date]
            return Covariate(group, matrix, past.categories)
    raise AssertionError("every series can have values of its own")


def _needs_no_past(sales: Sales, series: np.ndarray, position: np.ndarray) -> np.ndarray:
    """A series that an update brought had no covariates before it sold."""
    distinct, place = np.unique(series, return_inverse=True)
    has_sold = np.logical_or.accumulate(sales.history[distinct] > 0, axis=1)
    is_early = (position < 0) | ~has_sold[place, position.clip(0)]
    return is_early | sales.needs_no_covariates(series, position)


def _read_rest(
    sales: Sales,
    of_rows: Mapping[str, Covariate],
    frames: OtherFrames,
    layout: Layout,
    labels: Mapping[str, Categories],
) -> Inputs:
    upper_rows = read_upper_rows(frames.upper_df, sales)
    categories = read_categories(frames.X_df, upper_rows, layout)
    categories |= {name: covariate.categories for name, covariate in of_rows.items()}
    excused = partial(_needs_no_past, sales)
    inputs = complete_inputs(sales, of_rows, categories, upper_rows, frames, layout, excused)
    covariates = {
        name: c.relabelled(first) if c and c.categories and (first := labels.get(name)) else c
        for name, c in inputs.covariates.items()
    }
    return replace(inputs, covariates=covariates)


def read_ledger(
    ledger: Ledger, frames: OtherFrames, layout: Layout, labels: Mapping[str, Categories]
) -> Inputs:
    """As `read_inputs`. The covariates' categories begin with their `labels`."""
    sales, previous = _laid_out(ledger, ledger.keys, ledger.timeline, frames, layout)
    no_rows = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.float32)
    of_rows = {n: _continued(c, previous, sales, no_rows) for n, c in ledger.covariates.items()}
    return _read_rest(sales, of_rows, frames, layout, labels)


def add_rows(inputs: Inputs, new_rows: Any, X_df: Any, assortment_df: Any) -> Inputs:
    """The `inputs`, which are left as they are, with rows that add to theirs or replace them."""
    layout, ledger, names = inputs.layout, Ledger.of(inputs), inputs.layout.names
    frame = as_frame(new_rows, _NAME, [*ledger.keys, names.time, names.target])
    timeline, position = _place_in_time(frame, ledger.timeline, names.time)

    elsewhere = [name for name in layout.exog_vars if name not in ledger.covariates]
    later = as_tables(X_df, names.time, layout.exog_vars)
    if carried := [name for name in elsewhere if name in frame.columns]:
        later.append(frame.select(*ledger.keys, names.time, *carried))
    frames = inputs.frames._replace(
        X_df=lay_over(inputs.frames.X_df, later, layout, inputs.covariates)
    )
    if assortment_df is not None:
        frames = frames._replace(assortment_df=assortment_df)

    keys = extend_keys(ledger.keys, read_keys(frame, list(ledger.keys), _NAME)[0])
    sales, previous = _laid_out(ledger, keys, timeline, frames, layout)
    rows = BottomRows(frame, sales.match(frame, _NAME).group, position)
    sales = _with_sales(sales, rows)
    report_closed_dates(timeline, position, ledger.timeline.length)
    report_unknown_end(sales)
    of_rows = {
        name: _later_covariate(name, past, previous, sales, rows, frames.X_df)
        for name, past in ledger.covariates.items()
    }
    labels = {name: c.categories for name, c in inputs.covariates.items() if c}
    return _read_rest(sales, of_rows, frames, layout, labels)


def _place_in_time(frame: Frame, timeline: Timeline, column: str) -> tuple[Timeline, np.ndarray]:
    codes, times = read_times(frame, column, _NAME)
    positions = timeline.positions(times, _NAME)
    if positions.min() < 0:
        raise ValueError(
            f"`{_NAME}` begins at {times.min()}, before the model's history at "
            f"{timeline.start[0]}. Drop those rows, or call `fit` with the longer history."
        )
    later = np.unique(np.r_[np.arange(timeline.length), positions])
    refuse_stray_times(timeline.step.times(timeline.start, later), later, _NAME)
    return timeline.until(int(later[-1]) + 1), positions[codes]


def _with_sales(sales: Sales, rows: BottomRows) -> Sales:
    """Repeated rows are summed and returns clipped, as in `df`. Then they replace what was held."""
    slot, examples = combine_codes([rows.series, rows.position], len(rows.series))
    values, series = numbers(rows.frame, sales.names.target, _NAME), rows.series[examples]
    sums = add_up(slot, np.zeros_like(slot), values, (len(examples), 1), _NAME)
    ids = sales.hierarchy.ids[sales.hierarchy.bottom[series]]
    sums = without_returns(
        sums, ids, int(np.count_nonzero(sales.history)) if (sums < 0).any() else 0
    )
    history = sales.history.astype(np.promote_types(sales.history.dtype, sums.dtype), copy=False)
    history[series, rows.position[examples]] = sums[:, 0]
    return replace(sales, history=history)


def _later_covariate(
    name: str,
    past: Covariate,
    previous: np.ndarray,
    sales: Sales,
    rows: BottomRows,
    X_df: list[Frame],
) -> Covariate:
    """From its column of the new rows; or else, on new dates, from `X_df`."""
    first, stop = past.values.shape[1], sales.timeline.length
    series, position, values = rows.series[:0], rows.position[:0], np.zeros(0, np.float32)
    if name in rows.frame.columns:
        labels = categories_of([rows.frame], name)
        if labels is not None and (past.categories is not None or np.isnan(past.values).all()):
            past = replace(
                past, categories=tuple(dict.fromkeys((*(past.categories or ()), *labels)))
            )
        series, position = rows.series, rows.position
        values = covariate_values(rows.frame, name, _NAME, past.categories)
    elif stop > first:
        tables = locate_tables(X_df, sales, [name])
        if not tables:
            raise ValueError(
                f"The covariate {name!r} is in neither `{_NAME}` nor `X_df`. Add it to one."
            )
        later = from_tables(
            tables,
            name,
            sales,
            first,
            stop,
            first,
            past.categories,
            partial(_needs_no_past, sales),
            past,
        )
        series, date = np.indices((len(previous), stop - first)).reshape(2, -1)
        position, values = first + date, later.values[later.group].ravel()
        past = replace(past, categories=later.categories)
    return _continued(past, previous, sales, (series, position, values))
