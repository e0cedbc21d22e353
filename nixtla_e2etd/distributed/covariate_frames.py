"""Frames of `X_df` that are about as large as the sales, and so stay on the workers."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..frames.calendars.timeline import read_times
from ..frames.columns import Frame, as_frame
from ..frames.sales.rows import RowGroups, Sales
from ..frames.tables.in_rows import categories_of, covariate_values, labels_of
from ..frames.tables.on_steps import CovariateTable, locate_times, value_kinds
from ..frames.tables.x_df import report_unmatched, unmatched_rows
from ..hierarchy.spec import combine_codes
from .cluster import Table, scan
from .rows import PLACES, POSITION, SERIES

_MOST_COLLECTED = 1000  # groups of series: their covariates are no larger than the upper series


def header(table: Table) -> pd.DataFrame:
    """Its columns, with one row that means nothing."""
    return pd.DataFrame([["?"] * len(table.columns)], columns=table.columns)


@dataclass(frozen=True)
class FrameLayout:
    """What a worker needs to read some rows of such a frame.

    Attributes:
        names: Its covariates.
        by_time: As `locate_times` gives it. The rows' POSITION is a place in its times, and
            their SERIES is their group.
    """

    names: list[str]
    by_time: CovariateTable

    @property
    def group_of_series(self) -> np.ndarray:
        return self.by_time.rows.group_of_series

    def table(self, rows: pd.DataFrame, series: np.ndarray) -> CovariateTable:
        """Of the bottom `series`, from all the `rows` of their groups."""
        groups, of_series = np.unique(self.group_of_series[series], return_inverse=True)
        place = np.full(self.by_time.rows.n_groups, -1)
        place[groups] = np.arange(len(groups))
        own = RowGroups(place[rows[SERIES].to_numpy(np.int64)], of_series)
        frame = nw.from_native(rows[self.names])
        return self.by_time.for_rows(frame, own, rows[POSITION].to_numpy(np.int64))


class _TableFindings(NamedTuple):
    times: pd.Index
    counts: np.ndarray  # of the rows of known series, at each time
    unmatched: tuple[int, list[str], list[str]]
    examples: pd.DataFrame


@dataclass(frozen=True)
class Scanned:
    """A frame that has been looked over. Its `examples` have a row with each kind of values."""

    table: Table
    names: list[str]
    groups: RowGroups
    examples: Frame
    findings: list[_TableFindings]

    def locate(self, sales: Sales) -> tuple[Table, FrameLayout]:
        """Its rows of known series, with keys and times as numbers."""
        counts, keys, examples = zip(*(part.unmatched for part in self.findings), strict=True)
        shown = list(dict.fromkeys(example for part in examples for example in part))
        report_unmatched(sum(counts), max(keys), shown)
        by_time = pd.concat([pd.Series(part.counts, part.times) for part in self.findings])
        by_time = by_time.groupby(level=0).sum()
        times, names = by_time.index, self.names
        located = locate_times(
            self.examples, self.groups, times, by_time.to_numpy(), names, sales.timeline
        )
        like = PLACES[[SERIES, POSITION]].assign(**dict.fromkeys(names, 0.0))
        rows = self.table.map_rows(partial(_locate, sales, names, times), [], like)
        return rows.persist(), FrameLayout(names, replace(located, frame=nw.from_native(like)))


def scan_if_large(table: Table, sales: Sales, exog_vars: Collection[str]) -> Scanned | None:
    """None for a frame that is better collected: its rows are each shared by many series."""
    names = [name for name in exog_vars if name in table.columns]
    groups = sales.match(nw.from_native(header(table)), "X_df")
    if not names or groups.n_groups <= min(_MOST_COLLECTED, len(groups.group_of_series) / 2):
        return None
    read = {*sales.keys, sales.names.id, sales.names.time, *names}
    table = table.select([column for column in table.columns if column in read])
    findings = scan(table, partial(_inspect, sales, names))
    if not findings:
        raise ValueError("`X_df` has no rows.")
    kinds = {name: [part.examples[name] for part in findings] for name in names}
    examples = pd.DataFrame(
        {name: pd.concat(own, ignore_index=True) for name, own in kinds.items()}
    )
    return Scanned(table, names, groups, as_frame(examples, "X_df"), findings)


def _inspect(sales: Sales, names: list[str], rows: pd.DataFrame) -> _TableFindings:
    frame = nw.from_native(rows)
    matched = sales.match(frame, "X_df")
    codes, times = read_times(frame, sales.names.time, "X_df")
    counts = np.bincount(codes[matched.group >= 0], minlength=len(times))
    kinds, values = [], {}
    for name in names:
        if categories_of([frame], name) is None:
            values[name] = covariate_values(frame, name, "X_df")
            kinds.append(value_kinds(values[name]))
        else:
            label, labels = labels_of(frame, name)
            values[name] = np.array([*labels, None], object)[label]
            kinds.append(label >= 0)
    chosen = combine_codes(kinds, len(rows))[1]
    examples = pd.DataFrame({name: own[chosen] for name, own in values.items()})
    return _TableFindings(times, counts, unmatched_rows(frame, matched, sales), examples)


def _locate(sales: Sales, names: list[str], times: pd.Index, rows: pd.DataFrame) -> pd.DataFrame:
    frame = nw.from_native(rows)
    group = sales.match(frame, "X_df").group.astype(np.int64)
    codes, own_times = read_times(frame, sales.names.time, "X_df")
    places = {SERIES: group, POSITION: times.searchsorted(own_times).astype(np.int64)[codes]}
    values = {name: covariate_values(frame, name, "X_df").astype(np.float64) for name in names}
    return pd.DataFrame(places | values)[group >= 0].reset_index(drop=True)
