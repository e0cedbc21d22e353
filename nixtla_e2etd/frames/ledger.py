"""`df` as arrays, from which all inputs are read again: on loading, and with later rows."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.limits import check_history_size
from ..hierarchy.covariate import Covariate
from ..hierarchy.spec import Key
from .calendars.timeline import Timeline
from .inputs import InputLayout, Inputs, OtherFrames, complete_inputs, read_categories
from .sales.assortment import as_plan
from .sales.marks import continued_marks
from .sales.rows import (
    Sales,
    arrange_series,
)
from .sales.upper_history import read_upper_rows
from .tables.in_rows import (
    Categories,
    own_covariate,
    scatter,
    shared_levels,
)


class Ledger(NamedTuple):
    """The series that have had rows.

    Attributes:
        keys: Theirs.
        timeline: The dates.
        history: (series, dates).
        covariates: Those that were columns of `df`.
        backend: The library of `df`.
        marks: The stock-outs and the returns, if there are any.
    """

    keys: dict[str, Key]
    timeline: Timeline
    history: np.ndarray
    covariates: Mapping[str, Covariate]
    backend: Any
    marks: Mapping[str, Covariate]

    @classmethod
    def of(cls, inputs: Inputs) -> "Ledger":
        sales = inputs.sales
        held = {name: c for name, c in inputs.covariates.items() if c and name in inputs.in_rows}
        if sales.in_df.all():
            return cls(sales.keys, sales.timeline, sales.history, held, sales.backend, sales.marks)
        series = np.flatnonzero(sales.in_df)
        keys = {column: key.of_series(series) for column, key in sales.keys.items()}
        held = {name: covariate.of_series(series) for name, covariate in held.items()}
        marks = {name: own.of_series(series) for name, own in sales.marks.items()}
        return cls(keys, sales.timeline, sales.history[series], held, sales.backend, marks)

    def until(self, length: int) -> "Ledger":
        """Without the dates from position `length` on."""
        return self._replace(
            timeline=self.timeline.until(min(length, self.timeline.length)),
            history=self.history[:, :length].copy(),
            covariates={name: own.between(0, length) for name, own in self.covariates.items()},
            marks={name: own.between(0, length) for name, own in self.marks.items()},
        )


def laid_out(
    ledger: Ledger,
    keys: dict[str, Key],
    timeline: Timeline,
    frames: OtherFrames,
    layout: InputLayout,
) -> tuple[Sales, np.ndarray]:
    """With the further series of `keys` and of the plan, and each one's row of the ledger or -1."""
    plan = as_plan(frames.assortment_df, layout.levels[-1])
    structure = arrange_series(keys, layout.levels, timeline, plan)
    check_history_size(len(structure.given), timeline.length, "new_rows")
    previous = np.where(structure.given < len(ledger.history), structure.given, -1)
    history = _rows(ledger.history, previous, timeline.length, 0)
    sales = structure.sales(timeline, history, layout.names, ledger.backend)
    marks = {name: continued_marks(own, previous, history) for name, own in ledger.marks.items()}
    return replace(sales, marks=marks), previous


def _rows(values: np.ndarray, rows: np.ndarray, length: int, blank: float) -> np.ndarray:
    """A longer copy of some rows; -1 is a blank one."""
    longer = np.empty((len(rows), length), values.dtype)
    is_same = np.array_equal(rows, np.arange(len(values)))
    longer[:, : values.shape[1]] = values if is_same else values[rows]
    longer[:, values.shape[1] :] = longer[rows < 0] = blank
    return longer


class Entries(NamedTuple):
    """Values of a covariate, each with its column of S and its position in time."""

    series: np.ndarray
    position: np.ndarray
    values: np.ndarray

    @classmethod
    def none(cls) -> "Entries":
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.float32))


def continued(past: Covariate, previous: np.ndarray, sales: Sales, later: Entries) -> Covariate:
    """With the `later` values, at the coarsest level on which all its series agree."""
    (series, position, values), kept = later, previous >= 0
    dates, date = np.unique(position, return_inverse=True)
    for group in shared_levels(sales.hierarchy) if len(past.values) < kept.sum() else []:
        source, shape = np.full(group.max() + 1, -1), (group.max() + 1, len(dates))
        source[group[kept]] = past.group[previous[kept]]
        shared = scatter(group[series], date, values, shape)
        if shared is None or (source[group[kept]] != past.group[previous[kept]]).any():
            continue
        matrix = _rows(past.values, source, sales.timeline.length, np.nan)
        held, reached = matrix[group[series], position], np.zeros(shape, np.int64)
        distinct = np.unique(series.astype(np.int64) * len(dates) + date)
        np.add.at(reached, (group[distinct // len(dates)], distinct % len(dates)), 1)
        # A correction for one series must not reach the others of its group.
        is_for_all = reached[group[series], date] == np.bincount(group)[group[series]]
        if (np.isnan(held) | (held == values) | is_for_all).all():
            matrix[group[series], position] = shared[group[series], date]
            return Covariate(group, matrix, past.categories)
    source = np.where(kept, past.group[previous], -1)
    matrix = _rows(past.values, source, sales.timeline.length, np.nan)
    own = own_covariate(values, series, date, (len(kept), len(dates)), past.categories)
    matrix[series, position] = own.values[series, date]
    return Covariate(own.group, matrix, past.categories)


def needs_no_past(sales: Sales, series: np.ndarray, position: np.ndarray) -> np.ndarray:
    """A series that an update brought had no covariates before it sold."""
    distinct, place = np.unique(series, return_inverse=True)
    has_sold = np.logical_or.accumulate(sales.history[distinct] > 0, axis=1)
    is_early = (position < 0) | ~has_sold[place, position.clip(0)]
    return is_early | sales.needs_no_covariates(series, position)


def read_rest(
    sales: Sales,
    of_rows: Mapping[str, Covariate],
    frames: OtherFrames,
    layout: InputLayout,
    labels: Mapping[str, Categories],
) -> Inputs:
    upper_rows = read_upper_rows(frames.upper_df, sales)
    categories = read_categories(frames.X_df, upper_rows, layout)
    categories |= {name: covariate.categories for name, covariate in of_rows.items()}
    excused = partial(needs_no_past, sales)
    inputs = complete_inputs(sales, of_rows, categories, upper_rows, frames, layout, excused)
    covariates = {
        name: c.relabelled(first) if c and c.categories and (first := labels.get(name)) else c
        for name, c in inputs.covariates.items()
    }
    return replace(inputs, covariates=covariates)


def read_ledger(
    ledger: Ledger, frames: OtherFrames, layout: InputLayout, labels: Mapping[str, Categories]
) -> Inputs:
    """As `read_inputs`. The covariates' categories begin with their `labels`."""
    sales, previous = laid_out(ledger, ledger.keys, ledger.timeline, frames, layout)
    of_rows = {
        n: continued(c, previous, sales, Entries.none()) for n, c in ledger.covariates.items()
    }
    return read_rest(sales, of_rows, frames, layout, labels)
