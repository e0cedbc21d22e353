"""Brings the rows of `df` and of the workers' `X_df` together by part, in one table.

All get the same columns: numbered slots for their values, and their group of series in SERIES,
which is counted on from one frame to the next.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from ..assortment.moves import Moves
from ..frames.columns import numbers
from .cluster import PART, Table
from .rows import PLACES, POSITION, SERIES


class Source(NamedTuple):
    """The numeric `columns` that are needed of a frame, and the group of each bottom series."""

    columns: list[str]
    group_of_series: np.ndarray


def _slots(count: int) -> list[str]:
    return [f"value_{slot}" for slot in range(count)]


def _offsets(sources: Sequence[Source]) -> list[int]:
    return [k * len(source.group_of_series) for k, source in enumerate(sources)]


def route(
    tables: Sequence[Table],
    sources: Sequence[Source],
    part_of_series: np.ndarray,
    moves: Moves | None,
) -> Table:
    """A row goes to each part that has a series of its group, or the successor of one."""
    series, parts = np.arange(len(part_of_series)), part_of_series
    if moves is not None:
        series, parts = np.r_[series, moves.old], np.r_[parts, parts[moves.new]]
    slots = _slots(max(len(source.columns) for source in sources))
    like, routed = PLACES.assign(**dict.fromkeys(slots, 0.0)), []
    for table, source, offset in zip(tables, sources, _offsets(sources), strict=True):
        pairs = np.ones(len(series), bool), (source.group_of_series[series], parts)
        send = partial(_send, sparse.csr_array(pairs), offset, source.columns, slots)
        routed.append(table.map_rows(send, [], like))
    return routed[0].union(routed[1:])


def _send(
    parts_of_group: sparse.csr_array,
    offset: int,
    columns: list[str],
    slots: list[str],
    rows: pd.DataFrame,
) -> pd.DataFrame:
    group, frame = rows[SERIES].to_numpy(np.int64), nw.from_native(rows)
    copies = parts_of_group[group].tocoo()
    places = {
        SERIES: offset + group[copies.row],
        POSITION: rows[POSITION].to_numpy(np.int64)[copies.row],
        PART: copies.col.astype(np.int64),
    }
    values = dict.fromkeys(slots, np.zeros(copies.nnz))
    for slot, column in zip(slots, columns, strict=False):
        is_null = frame[column].is_null().all()  # such a column has no type to speak of
        own = np.full(len(rows), np.nan) if is_null else numbers(frame, column, "df")
        values[slot] = own[copies.row]
    return pd.DataFrame(places | values)


def unroute(sources: Sequence[Source], rows: pd.DataFrame) -> list[pd.DataFrame]:
    """A part's rows of each frame, with that frame's columns and groups."""
    found, frame_of_row = [], rows[SERIES].to_numpy(np.int64) // len(sources[0].group_of_series)
    for k, (source, offset) in enumerate(zip(sources, _offsets(sources), strict=True)):
        own = rows if len(sources) == 1 else rows[frame_of_row == k]
        values = zip(source.columns, _slots(len(source.columns)), strict=True)
        places = {SERIES: own[SERIES] - offset, POSITION: own[POSITION]}
        found.append(pd.DataFrame(places | {name: own[slot] for name, slot in values}, copy=False))
    return found
