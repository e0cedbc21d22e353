"""Bottom rows to a hierarchy and a matrix, without the aggregated long frame."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...assortment.plan import Assortment
from ...core.limits import check_history_size
from ...core.notices import listing, notify
from ...hierarchy.covariate import Covariate
from ...hierarchy.spec import Key, combine_codes, hierarchy_from_keys, number_values
from ...hierarchy.structure import Hierarchy
from ..calendars.timeline import Timeline, read_timeline, read_times
from ..columns import Frame, Names, as_text, distinct, numbers, run_starts
from ..ids import find_ids, find_keys, spell_keys
from ..values import compact, refuse_infinite, report_returns, tally_returns
from .assortment import PlanRows, key_codes
from .cutoff import refuse_rows_far_ahead
from .marks import marked_returns


@dataclass(frozen=True)
class RowGroups:
    """Where a frame's rows belong.

    Attributes:
        group: For each row, the group of bottom series with its keys; -1 if there is none.
        group_of_series: For each bottom series, its group.
    """

    group: np.ndarray
    group_of_series: np.ndarray

    @property
    def n_groups(self) -> int:
        return int(self.group_of_series.max()) + 1


@dataclass(frozen=True)
class BottomRows:
    """The rows of `df`, with each one's column of S and its position in time."""

    frame: Frame
    series: np.ndarray
    position: np.ndarray


@dataclass(frozen=True)
class Sales:
    """What `df` and its plan say. `keys` and the arrays follow the columns of S.

    A series that only the plan has is not `in_df`. `marks` holds those of `MARKS` that
    apply, if the history is in memory.
    """

    hierarchy: Hierarchy
    keys: dict[str, Key]
    timeline: Timeline
    history: np.ndarray
    names: Names
    backend: Any
    assortment: Assortment
    in_df: np.ndarray
    marks: Mapping[str, Covariate] = field(default_factory=dict)

    def match(self, frame: Frame, name: str) -> RowGroups:
        """Group the bottom series by those key columns that `frame` has, or else by its ids."""
        n_series = len(self.history)
        keys = {column: key for column, key in self.keys.items() if column in frame.columns}
        by_id = self.names.id in frame.columns and len(keys) < len(self.keys)
        if by_id:
            ids = self.hierarchy.ids[self.hierarchy.bottom]
            keys = {self.names.id: Key(np.arange(n_series), ids, ids)}
        both = []
        for column, key in keys.items():
            codes, values = distinct(frame, column, name)
            known = (
                find_ids(key.names, as_text(values)) if by_id else find_keys(key, as_text(values))
            )
            both.append(np.concatenate([key.codes, known[codes]]) + 1)
        groups, _ = combine_codes(both, n_series + len(frame))
        of_series, of_rows = groups[:n_series], groups[n_series:]
        return RowGroups(np.where(of_rows > of_series.max(), -1, of_rows), of_series)

    def needs_no_covariates(self, series: np.ndarray, position: np.ndarray) -> np.ndarray:
        """Whether each series is off sale at its position, or has no history to respond with."""
        start, stop = self.assortment.start[series], self.assortment.stop[series]
        return (position < start) | (position + 1 > stop) | (start >= self.timeline.length)

    def locate(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """For each of some rows of `df`, its column of S and its position in time."""
        codes, times = read_times(frame, self.names.time, "df")
        return self.match(frame, "df").group, self.timeline.positions(times, "df")[codes]


def report_repeated_rows(count: int, name: str) -> None:
    if count:
        notify(f"{count:,} rows of `{name}` repeat the keys and date of another; they were summed.")


def add_up(
    group: np.ndarray, position: np.ndarray, values: np.ndarray, shape: tuple[int, int], name: str
) -> np.ndarray:
    """Sum rows into a matrix. Absent rows are zeros, and a null makes its sum unknown."""
    check_history_size(*shape, name)
    place, seen = group.astype(np.int64) * shape[1] + position, np.zeros(shape[0] * shape[1], bool)
    seen[place] = True
    if repeated := len(place) - np.count_nonzero(seen):
        report_repeated_rows(int(repeated), name)
        codes, examples = number_values(place)
        place, values = place[examples], np.bincount(codes, values)
    values = compact(values)
    matrix = np.zeros(shape, values.dtype)
    matrix.reshape(-1)[place] = values
    return matrix


def without_returns(history: np.ndarray, ids: np.ndarray, n_other_sales: int = 0) -> np.ndarray:
    """Check a matrix of our own, which may add to other sales, and clip it in place."""
    refuse_infinite(history, lambda rows: listing(ids[rows]))
    report_returns(tally_returns(history) + np.array([0, n_other_sales]))
    return np.maximum(history, 0, out=history)


def read_keys(
    frame: Frame, columns: list[str], name: str
) -> tuple[dict[str, Key], np.ndarray, np.ndarray]:
    """Of the distinct series; and for each run of rows, its series and its length."""
    starts = run_starts(frame, columns)
    heads = frame.select(columns)[starts]
    for column in columns:
        if heads[column].is_null().any():
            distinct(frame, column, name)  # raises, with the rows' places in the frame
    row_keys = {column: _read_key(heads, column) for column in columns}
    series, examples = combine_codes([key.codes for key in row_keys.values()], len(heads))
    keys = {column: key.of_series(examples) for column, key in row_keys.items()}
    return keys, series, np.diff(starts, append=len(frame))


class Structure(NamedTuple):
    """As in `Sales`. `given` is each column's place among the series that were given."""

    hierarchy: Hierarchy
    keys: dict[str, Key]
    assortment: Assortment
    in_df: np.ndarray
    given: np.ndarray

    def sales(self, timeline: Timeline, history: np.ndarray, names: Names, backend: Any) -> Sales:
        hierarchy, keys, assortment, in_df, _ = self
        return Sales(hierarchy, keys, timeline, history, names, backend, assortment, in_df)


def arrange_series(
    keys: dict[str, Key], levels: list[list[str]], timeline: Timeline, plan: PlanRows | None
) -> Structure:
    """The hierarchy of the series with these `keys`, and of those that the `plan` adds."""
    count = len(keys[levels[-1][0]].codes)
    keys = plan.with_new_series(keys) if plan else keys
    hierarchy, given = hierarchy_from_keys(levels, keys)
    keys = {column: key.of_series(given) for column, key in keys.items()}
    assortment = Assortment.unchanging(key_codes(keys))
    if plan:
        assortment = plan.assortment(keys, hierarchy, timeline, given < count)
    return Structure(hierarchy, keys, assortment, given < count, given)


def report_closed_dates(timeline: Timeline, position: np.ndarray, first: int = 0) -> None:
    closed = np.arange(timeline.length) >= first
    closed[position] = False
    if closed.any():
        dates = timeline.times(0, timeline.length)[closed].astype(str)
        notify(f"{len(dates):,} dates have no rows, and count as closed: {listing(dates)}.")


def known_length(history: np.ndarray) -> int:
    """The count of dates up to the last with a known value."""
    known = history.shape[1]
    while known > 1 and np.isnan(history[:, known - 1]).all():
        known -= 1
    return known


def report_unknown_end(sales: Sales, known: int | None = None) -> None:
    """Rows for the horizon with an empty target would pass for history.

    Pass the `known_length` of a history that is not in memory.
    """
    dates, known = sales.timeline.length, known or known_length(sales.history)
    if known < dates:
        last_known, *_, last = sales.timeline.times(known - 1, dates)
        notify(
            f"Column {sales.names.target!r} of `df` is null after {last_known}. Those dates count "
            f"as unknown history, and the forecast begins after {last}. To forecast them, drop "
            "their rows, and pass any covariates in `X_df`."
        )


def require_history(has_values: bool, names: Names) -> None:
    if not has_values:
        raise ValueError(
            f"Column {names.target!r} of `df` is null in every row. Pass some history."
        )


def read_sales(
    frame: Frame, levels: list[list[str]], freq: Any, names: Names, plan: PlanRows | None = None
) -> tuple[Sales, BottomRows]:
    timeline, position = read_timeline(frame, names.time, freq)
    keys, of_runs, lengths = read_keys(frame, levels[-1], "df")
    structure = arrange_series(keys, levels, timeline, plan)
    hierarchy, series = (
        structure.hierarchy,
        np.argsort(structure.given).astype(np.int32)[of_runs].repeat(lengths),
    )
    values = numbers(frame, names.target, "df")
    require_history(not np.isnan(values).all(), names)
    history = add_up(series, position, values, (len(hierarchy.bottom), timeline.length), "df")
    marks = marked_returns(history)
    history = without_returns(history, hierarchy.ids[hierarchy.bottom])
    refuse_rows_far_ahead(frame, "df", timeline, position)
    report_closed_dates(timeline, position)
    sales = structure.sales(timeline, history, names, frame.implementation)
    return replace(sales, marks=marks), BottomRows(frame, series, position)


def _read_key(frame: Frame, column: str) -> Key:
    codes, values = distinct(frame, column, "df")
    same_text, texts = pd.factorize(as_text(values))
    names = spell_keys(values)[np.unique(same_text, return_index=True)[1]]
    return Key(same_text.astype(np.min_scalar_type(-len(texts)))[codes], names, texts)
