"""`incidents_df`: the one-offs and breaks that the user declares."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ...core.notices import listing
from ...history.incidents import Incident
from ..columns import (
    Frame,
    Names,
    as_frame,
    as_text,
    is_empty_frame,
    refuse_named_rows,
    refuse_rows,
)
from ..ids import find_ids
from ..questions.stretches import covered_by, refuse_reversed
from .assortment import given_values, key_codes, matches, row_codes
from .rows import Sales

_NAME, _OWN_COLUMNS = "incidents_df", ("start", "end", "kind")


def as_incidents(incidents_df: Any, keys: list[str], names: Names) -> Frame | None:
    """With its columns checked; None if it has no rows. Rows of `anomalies` serve as they are."""
    if incidents_df is None or is_empty_frame(incidents_df):
        return None
    frame = as_frame(incidents_df, _NAME)
    if "start" not in frame.columns and names.time in frame.columns:
        frame = frame.rename({names.time: "start"})
    known, every = (*keys, names.id, *_OWN_COLUMNS), np.arange(len(frame))
    if unknown := [c for c in frame.columns if c not in (*known, names.target, "expected")]:
        problem = (
            f"`{_NAME}` has the columns {listing(unknown)}, which are neither the keys {keys} nor "
            f"{names.id!r}, 'start', 'end' or 'kind'. Rename or drop them:"
        )
        refuse_rows(frame, every, problem)
    if missing := [column for column in ("start", "kind") if column not in frame.columns]:
        problem = f"`{_NAME}` lacks the columns {missing}. Give each row its first date and kind:"
        refuse_rows(frame, every, problem)
    return frame.select([column for column in frame.columns if column in known])


def read_incidents(incidents_df: Any, sales: Sales) -> tuple[Incident, ...]:
    """Each one once, in an order that the frame's cannot change."""
    frame = as_incidents(incidents_df, list(sales.keys), sales.names)
    if frame is None:
        return ()
    codes, values = given_values(frame["kind"])
    kinds = np.array([*(text.strip().lower() for text in as_text(values)), ""])[codes]
    is_break = kinds == "break"
    refuse_named_rows(
        frame, _NAME, ~is_break & (kinds != "one-off"), "need the kind 'one-off' or 'break'"
    )

    start, end = (covered_by(frame, column, sales.timeline, _NAME) for column in ("start", "end"))
    has_end = ~np.isnan(end[0])
    refuse_named_rows(frame, _NAME, np.isnan(start[0]), "have no start")
    refuse_named_rows(
        frame,
        _NAME,
        is_break & has_end,
        "are breaks, which have no end. Drop it, or call them one-offs",
    )
    refuse_reversed(frame, _NAME, start, end)
    first, stop = np.floor(start[0]), np.ceil(np.where(has_end, end[1], start[1]))

    series = _series(frame, sales)
    refuse_named_rows(frame, _NAME, np.array([not len(own) for own in series]), "match no series")
    rows = zip(series, map(int, first), map(int, stop), map(bool, is_break), strict=True)
    distinct = {(*row[1:], row[0].tobytes()): Incident(*row) for row in rows}
    ordered = (distinct[key] for key in sorted(distinct))
    return tuple(own for own in ordered if own.is_break or own.first < own.stop)


def _series(frame: Frame, sales: Sales) -> list[np.ndarray]:
    """For each row, the bottom series that have its keys and lie under its id."""
    series = [np.zeros(0, np.int64)] * len(frame)
    keys = sales.keys  # one that is called "kind", say, can be named only through the id
    codes = row_codes(frame.with_columns(**{name: nw.lit("") for name in _OWN_COLUMNS}), keys)
    for rows, of_rows, of_series in matches(codes, key_codes(keys)):
        order = np.argsort(of_series, kind="stable")
        bounds = (np.searchsorted(of_series[order], of_rows, side) for side in ("left", "right"))
        for row, first, stop in zip(rows, *bounds, strict=True):
            series[row] = order[first:stop]
    if sales.names.id in frame.columns and sales.names.id not in keys:
        (codes, ids), S = given_values(frame[sales.names.id]), sales.hierarchy.S
        found = find_ids(sales.hierarchy.ids, as_text(ids))
        for row in np.flatnonzero(codes >= 0):
            own = found[codes[row]]
            under = np.sort(S.indices[S.indptr[own] : S.indptr[own + 1]] if own >= 0 else [])
            if len(series[row]) < S.shape[1]:
                under = np.intersect1d(under, series[row])
            series[row] = under.astype(np.int64)
    return series
