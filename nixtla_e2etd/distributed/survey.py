"""Reads a distributed frame. The driver learns its structure and some sums, but no history."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import fugue.api as fa
import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from ..core.units import Magnitude, measure
from ..frames.columns import Frame, as_frame
from ..frames.covariates import (
    Categories,
    as_tables,
    covariate_values,
    shared_covariate,
    shared_levels,
)
from ..frames.inputs import Inputs, check_columns, complete_inputs
from ..frames.sales import Sales, read_structure, report_closed_dates, require_history
from ..frames.timeline import read_timeline
from ..frames.upper_history import read_early_history, upper_candidates
from ..hierarchy.covariate import Covariate
from ..hierarchy.history import report_returns
from ..hierarchy.selection import Sums, recent_sums, rows_in_question
from .cluster import PART, gather, map_rows
from .parts import count_parts
from .request import Request
from .rows import POSITION, SERIES, HeldRows, locate


@dataclass(frozen=True)
class OnWorkers(Covariate):
    """A covariate of single series, of which the driver has the cells' sums only."""

    def cell_sums(self, cell: np.ndarray) -> np.ndarray:
        return self.values.reshape(2, cell.max() + 1, -1)

    def varies_within(self, cell: np.ndarray) -> bool:
        return len(cell) > cell.max() + 1


class Survey(NamedTuple):
    """What the driver knows once the rows are read.

    Attributes:
        rows: The frame, with series and times as numbers.
        inputs: Without the history, or the covariates that stay in `rows`.
        candidates: The levels that can be forecast, if not all.
        recent_sums: Of the series that could be selected.
        magnitudes: Of each part.
    """

    rows: Any
    inputs: Inputs
    candidates: list[str] | None
    recent_sums: Sums
    magnitudes: list[Magnitude]


def survey(request: Request, df: Any, upper_df: Any, X_df: Any, first_sales: Any) -> Survey:
    """`df` is a Fugue frame; the others are local."""
    names, exog_vars = request.names, request.options.exog_vars
    tables = as_tables(X_df, names.time, exog_vars)
    check_columns(df.columns, tables, request.levels, exog_vars, names)
    sales = _read_structure(request, df)
    in_rows = [name for name in exog_vars if name in df.columns]
    kept, n_parts = [names.target, *in_rows], count_parts(len(sales.hierarchy.bottom))
    schema = df.schema.extract(kept) + f"{SERIES}:long,{POSITION}:long,{PART}:long"
    rows = fa.persist(map_rows(df, partial(locate, sales, kept, n_parts), schema), as_fugue=True)

    early = read_early_history(upper_df, sales)
    candidates = upper_candidates(sales.hierarchy, early, request.settings.upper_levels)
    eligible = rows_in_question(sales.hierarchy, request.settings, candidates)
    parts = gather(rows, partial(_inspect, sales, sales.hierarchy.S[eligible], in_rows), tell=True)
    require_history(any(part.has_values for part in parts), names)
    report_returns(np.sum([part.returns for part in parts], axis=0))
    witnesses = nw.from_native(pd.concat([part.witnesses for part in parts], ignore_index=True))
    read_column = partial(_read_covariate, sales, witnesses)
    sums = np.sum([part.recent_sums for part in parts], axis=0)
    return Survey(
        rows,
        complete_inputs(sales, witnesses, read_column, early, tables, first_sales, exog_vars),
        candidates,
        lambda wanted: sums[np.searchsorted(eligible, wanted)],
        [part.magnitude for part in parts],
    )


def _read_structure(request: Request, df: Any) -> Sales:
    """The hierarchy and the timeline, with a history of no dates."""
    names, keys = request.names, request.levels[-1]
    header = pd.DataFrame([[None] * len(df.columns)], columns=df.columns)
    as_frame(header, "df", [*keys, names.time, names.target])
    kind = df.schema[names.target].type
    if not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        raise TypeError(
            f"Column {names.target!r} of `df` must be numeric; got {kind}. Convert it first."
        )

    def distinct(columns: list[str]) -> Frame:
        return as_frame(fa.as_pandas(fa.distinct(df[columns])), "df")

    timeline, position = read_timeline(distinct([names.time]), names.time, request.freq)
    report_closed_dates(timeline, position)
    hierarchy, key_codes, _ = read_structure(distinct(keys), request.levels)
    return Sales(
        hierarchy,
        key_codes,
        timeline,
        np.empty((len(hierarchy.bottom), 0)),
        names,
        nw.Implementation.PANDAS,
    )


def _read_covariate(sales: Sales, witnesses: Frame, name: str, categories: Categories) -> Covariate:
    values = covariate_values(witnesses, name, "df", categories)
    series, position = (
        witnesses[column].to_numpy().astype(np.int64) for column in (SERIES, POSITION)
    )
    shared = shared_covariate(values, sales, series, position, categories)
    if shared is None and categories is not None:
        raise ValueError(
            f"The text covariate {name!r} differs between single series, which a distributed `df` "
            "cannot carry. Turn it into columns of 0 and 1, or pass it in `X_df`."
        )
    return shared or OnWorkers(np.empty(0), np.empty((0, 0)))


class _Findings(NamedTuple):
    """What the driver needs of some series to select levels and read covariates."""

    recent_sums: np.ndarray
    magnitude: Magnitude
    has_values: bool
    returns: np.ndarray
    witnesses: pd.DataFrame


def _inspect(
    sales: Sales, S: sparse.csr_array, covariates: list[str], _part: int, rows: pd.DataFrame
) -> _Findings:
    """`S` holds the rows that may be selected."""
    held = HeldRows(sales, rows)
    sums = recent_sums(S[:, held.series], held.history)(np.arange(S.shape[0]))
    return _Findings(
        sums,
        measure(held.history),
        bool(rows[sales.names.target].notna().any()),
        held.returns,
        _witnesses(sales, rows, covariates),
    )


def _witnesses(sales: Sales, rows: pd.DataFrame, covariates: list[str]) -> pd.DataFrame:
    """Few rows that say of each covariate what all would: where it is shared, and as what."""
    rows, chosen = rows.reset_index(drop=True), [np.zeros(1, np.int64)]
    for name in covariates:
        for group in shared_levels(sales.hierarchy):
            keys = {"group": group[rows[SERIES].to_numpy(np.int64)], "position": rows[POSITION]}
            distinct = pd.DataFrame(keys | {"value": rows[name]}).drop_duplicates()
            conflicts = distinct[distinct.duplicated(list(keys), keep=False)]
            shown = conflicts.sort_values(list(keys))[:2] if len(conflicts) else distinct
            chosen.append(shown.index.to_numpy())
    return rows.loc[np.unique(np.concatenate(chosen)), [SERIES, POSITION, *covariates]]
