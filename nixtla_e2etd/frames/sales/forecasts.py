"""`forecasts_df`: forecasts from elsewhere, such as an ERP's or a sales team's, for any series.

The model keeps them as one plain table, with a row for each value: the `COLUMNS` below. Times are
positions there, which stay the same as the history grows.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...core.notices import listing, notify
from ...pipeline.sources.records import ForecastRows
from ..calendars.timeline import read_times
from ..columns import Frame, as_frame, as_text, distinct, is_empty_frame, numbers, refuse_named_rows
from ..ids import find_ids
from ..output.keys import LEVEL
from .assortment import given_values
from .rows import Sales

NAME, CUTOFF = "forecasts_df", "cutoff"
COLUMNS = "source", "id", "origin", "position", "mean", "sd"
_QUANTILE = re.compile(r"(?P<source>.+)-(?:(?P<end>lo|hi)-(?P<level>[\d.]+)|median|q-[\d.]+)")
_BEST_LEVEL = 80  # the interval that gives the sd; a central one depends least on the tails' shape


def add_forecasts(
    held: pd.DataFrame | None, forecasts_df: Any, sales: Sales
) -> pd.DataFrame | None:
    """The `held` table with the frame's values, which replace any of the same date and cutoff."""
    if forecasts_df is None or is_empty_frame(forecasts_df):
        return held
    table = _read(as_frame(forecasts_df, NAME, [sales.names.id, sales.names.time]), sales)
    if held is not None:
        table = pd.concat([held, table]).drop_duplicates(list(COLUMNS[:4]), keep="last")
    names = pd.Index(sorted(table["source"].unique()), dtype=object)
    kinds = {"source": pd.CategoricalDtype(names), "id": "category"}
    return table.astype(kinds).reset_index(drop=True) if len(table) else held


def known_by(table: pd.DataFrame | None, sales: Sales, length: int) -> ForecastRows | None:
    """The forecasts that had been made when `length` dates were known."""
    if table is None:
        return None
    sources, ids = table["source"].cat, table["id"].cat
    row = find_ids(sales.hierarchy.ids, ids.categories)[ids.codes]
    values = (table[name].to_numpy() for name in COLUMNS[2:])
    rows = ForecastRows(tuple(sources.categories), sources.codes.to_numpy(), row, *values)
    return rows.take((rows.origin <= length) & (row >= 0))


def on_horizon(
    table: pd.DataFrame | None, sales: Sales, length: int, h: int
) -> ForecastRows | None:
    """Those of the `h` steps after `length` dates, with their times counted from the first."""
    if (rows := known_by(table, sales, length)) is None:
        return None
    rows = rows._replace(origin=rows.origin - length, position=rows.position - length)
    return rows.take((rows.position >= 0) & (rows.position < h))


def _read(frame: Frame, sales: Sales) -> pd.DataFrame:
    timeline, sources = sales.timeline, _sources(frame, sales)
    codes, times = read_times(frame, sales.names.time, NAME)
    position = timeline.positions(times, NAME, skip_closed=True)[codes].astype(np.int64)
    origin, is_dated = _origins(frame, sales)
    is_kept = (position >= 0) & (is_dated | (position >= origin))
    refuse_named_rows(frame, NAME, is_kept & (position < origin), "are not after their cutoff")
    if n_undated := np.count_nonzero(~is_dated & (position >= 0) & (position < origin)):
        notify(
            f"{n_undated:,} rows of `{NAME}` are for past dates but have no {CUTOFF!r}. They may "
            "have been made with hindsight, and are left out. Give each the last date whose sales "
            "were known when it was made."
        )
    if n_later := np.count_nonzero(origin > timeline.length):
        notify(
            f"{n_later:,} rows of `{NAME}` have a {CUTOFF!r} after the last date of the sales, "
            f"{timeline.times(timeline.length - 1, timeline.length)[0]}. They are not used until "
            "the sales reach it."
        )
    row = _rows(frame, sales)
    tables = []
    for name, interval in sources.items():
        mean, sd = _values(frame, name, interval)
        columns = name, row, origin, position, mean.clip(0), sd
        table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
        table = table[is_kept & (row >= 0) & ~np.isnan(mean)].drop_duplicates()
        repeated = table.index[table.duplicated(list(COLUMNS[:4]), keep=False)]
        problem = f"give {name!r} different values for one series, date and cutoff. Keep one"
        refuse_named_rows(frame, NAME, np.isin(np.arange(len(frame)), repeated), problem)
        tables.append(table)
    table = pd.concat(tables)
    return table.assign(id=sales.hierarchy.ids[table["id"]])


def _sources(frame: Frame, sales: Sales) -> dict[str, str | None]:
    """Each source's column, and the level of the interval that gives its sd, if it has any."""
    names = sales.names
    others = names.id, names.time, names.target, CUTOFF, LEVEL, *sales.keys
    columns = [column for column in frame.columns if column not in others]
    quantiles = {column: found for column in columns if (found := _QUANTILE.fullmatch(str(column)))}
    sources = [column for column in columns if column not in quantiles]
    if lone := [column for column, found in quantiles.items() if found["source"] not in sources]:
        raise ValueError(
            f"`{NAME}` has the columns {listing(lone)}, but none with the forecast itself. Add "
            f"its mean as {quantiles[lone[0]]['source']!r}."
        )
    if not sources:
        raise ValueError(
            f"`{NAME}` has no column of forecasts, only {listing(frame.columns)}. Name each after "
            f"its source, as in 'erp'; {names.target!r} is taken for the sales."
        )

    def best_level(source: str) -> str | None:
        levels = (own["level"] for own in quantiles.values() if own["source"] == source)
        whole = [
            level
            for level in levels
            if {f"{source}-lo-{level}", f"{source}-hi-{level}"} <= {*columns}
            and 0 < float(level) < 100
        ]
        return min(whole, key=lambda level: abs(float(level) - _BEST_LEVEL), default=None)

    return {source: best_level(source) for source in sources}


def _values(frame: Frame, source: str, level: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Its means and sds."""
    if frame[source].is_null().all():
        return np.full(len(frame), np.nan), np.full(len(frame), np.nan)
    mean = numbers(frame, source, NAME)
    refuse_named_rows(frame, NAME, np.isinf(mean), f"have an infinite {source!r}")
    if level is None:
        return mean, np.full(len(frame), np.nan)
    low, high = (numbers(frame, f"{source}-{end}-{level}", NAME) for end in ("lo", "hi"))
    problem = f"have an interval of {source!r} that is reversed or endless"
    refuse_named_rows(frame, NAME, (low > high) | np.isinf(low) | np.isinf(high), problem)
    return mean, (high - low) / (2 * ndtri(0.5 + float(level) / 200))


def _origins(frame: Frame, sales: Sales) -> tuple[np.ndarray, np.ndarray]:
    """How many whole steps each row knew, and whether it says so. If not, it was made just now."""
    origin, is_dated = np.full(len(frame), sales.timeline.length), np.zeros(len(frame), bool)
    if CUTOFF in frame.columns:
        is_dated = given_values(frame[CUTOFF])[0] >= 0
        if is_dated.any():
            stop = sales.timeline.covered(frame[CUTOFF][np.flatnonzero(is_dated)], NAME)[1]
            origin[is_dated] = np.floor(stop + 1e-9)
    return origin, is_dated


def _rows(frame: Frame, sales: Sales) -> np.ndarray:
    """Of S; -1 for an unknown id. Another system may well list items that these sales lack."""
    codes, ids = distinct(frame, sales.names.id, NAME)
    rows = find_ids(sales.hierarchy.ids, texts := as_text(ids))
    if (rows < 0).all():
        raise ValueError(
            f"None of the ids in `{NAME}`, such as {listing(texts)}, is a series of the hierarchy. "
            f"Spell them as the forecasts do: {listing(sales.hierarchy.ids[[0, -1]])}."
        )
    if (rows < 0).any():
        notify(
            f"The ids {listing(texts[rows < 0])} in `{NAME}` are no series of the hierarchy, so "
            f"their {np.count_nonzero(rows[codes] < 0):,} rows are left out."
        )
    return rows[codes]
