"""Reads a distributed frame. The driver learns its structure and some sums, but no history."""

from functools import partial
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from ..assortment.plan import SaleSpans
from ..core.settings import Settings
from ..core.units import Magnitude, measure
from ..frames.assortment import PlanRows, as_plan
from ..frames.columns import Frame, as_frame
from ..frames.covariate_tables import as_tables
from ..frames.covariates import Categories, covariate_values, shared_covariate, shared_levels
from ..frames.inputs import Inputs, Layout, OtherFrames, complete_inputs, read_categories
from ..frames.sales import (
    Sales,
    arrange_series,
    known_length,
    read_keys,
    report_closed_dates,
    report_repeated_rows,
    report_unknown_end,
    require_history,
)
from ..frames.timeline import read_timeline
from ..frames.upper_history import read_upper_rows
from ..frames.values import report_returns
from ..hierarchy.covariate import Covariate
from ..hierarchy.selection import recent_sums, rows_in_question
from ..upper.early import upper_candidates
from .cluster import PART, Table, gather
from .rows import POSITION, SERIES, HeldRows, locate
from .workers import OnWorkers, count_parts


def survey(
    df: Table,
    upper_df: Any,
    X_df: Any,
    first_sales: Any,
    assortment_df: Any,
    layout: Layout,
    settings: Settings,
) -> tuple[Inputs, OnWorkers]:
    """The inputs without their history, and the rows that hold it. Only `df` is distributed."""
    names, exog_vars = layout.names, layout.exog_vars
    tables = as_tables(X_df, names.time, exog_vars)
    layout.check_columns(df.columns, tables)
    sales = _read_structure(df, layout, as_plan(assortment_df, layout.levels[-1]))
    in_rows = [name for name in exog_vars if name in df.columns]
    kept, n_parts = [names.target, *in_rows], count_parts(len(sales.hierarchy.bottom))
    needed = df.select(list(dict.fromkeys([*layout.levels[-1], names.time, *kept])))
    rows = needed.map_rows(partial(locate, sales, kept, n_parts), kept, [SERIES, POSITION, PART])
    rows = rows.persist()

    upper_rows = read_upper_rows(upper_df, sales)
    early = upper_rows.history if upper_rows else None
    candidates = upper_candidates(sales.hierarchy, early, settings.upper_levels)
    eligible = rows_in_question(sales.hierarchy, settings, candidates)
    parts = gather(rows, partial(_inspect, sales, sales.hierarchy.S[eligible], in_rows))
    require_history(any(part.has_values for part in parts), names)
    report_repeated_rows(sum(part.repeated_rows for part in parts), "df")
    report_returns(np.sum([part.returns for part in parts], axis=0))
    report_unknown_end(sales, max(part.known_length for part in parts))
    examples = nw.from_native(pd.concat([part.example_rows for part in parts], ignore_index=True))
    categories = read_categories([examples, *tables], upper_rows, layout)
    of_rows = {name: _read_covariate(sales, examples, name, categories[name]) for name in in_rows}
    frames = OtherFrames(upper_df, tables, first_sales, assortment_df)
    inputs = complete_inputs(sales, of_rows, categories, upper_rows, frames, layout)
    magnitudes = [part.magnitude for part in parts]
    sums = np.sum([part.recent_sums for part in parts], axis=0)
    spans = SaleSpans.join([part.spans for part in parts], len(sales.hierarchy.bottom))
    return inputs, OnWorkers(rows, sales, inputs.covariates, magnitudes, eligible, sums, spans)


def _read_structure(df: Table, layout: Layout, plan: PlanRows | None) -> Sales:
    """The hierarchy and the timeline, with a history of no dates."""
    names, keys = layout.names, layout.levels[-1]
    header = pd.DataFrame([[None] * len(df.columns)], columns=df.columns)
    as_frame(header, "df", [*keys, names.time, names.target])

    def distinct(columns: list[str]) -> Frame:
        return as_frame(df.select(columns).distinct().to_pandas(), "df")

    timeline, position = read_timeline(distinct([names.time]), names.time, layout.freq)
    report_closed_dates(timeline, position)
    structure = arrange_series(
        read_keys(distinct(keys), keys, "df")[0], layout.levels, timeline, plan
    )
    history = np.empty((len(structure.given), 0))
    return structure.sales(timeline, history, names, nw.Implementation.PANDAS)


def _read_covariate(
    sales: Sales, examples: Frame, name: str, categories: Categories
) -> Covariate | None:
    """None for a covariate of single series, which stays on the workers."""
    values = covariate_values(examples, name, "df", categories)
    series, position = (
        examples[column].to_numpy().astype(np.int64) for column in (SERIES, POSITION)
    )
    shared = shared_covariate(values, sales, series, position, categories)
    if shared is None and categories is not None:
        raise ValueError(
            f"The text covariate {name!r} differs between single series, which a distributed `df` "
            "cannot carry. Turn it into columns of 0 and 1, or pass it in `X_df`."
        )
    return shared


class _Findings(NamedTuple):
    """What the driver needs of some series to select levels and read covariates."""

    recent_sums: np.ndarray
    magnitude: Magnitude
    spans: tuple[np.ndarray, SaleSpans]
    has_values: bool
    known_length: int
    repeated_rows: int
    returns: np.ndarray
    example_rows: pd.DataFrame


def _inspect(
    sales: Sales, S: sparse.csr_array, covariates: list[str], _part: int, rows: pd.DataFrame
) -> _Findings:
    """`S` holds the rows that may be selected."""
    held = HeldRows(sales, rows)
    sums = recent_sums(S[:, held.series], held.history)(np.arange(S.shape[0]))
    return _Findings(
        sums,
        measure(held.history),
        (held.series, SaleSpans.of(held.history)),
        bool(rows[sales.names.target].notna().any()),
        known_length(held.history),
        int(rows.duplicated([SERIES, POSITION]).sum()),
        held.returns,
        _example_rows(sales, rows, covariates),
    )


def _example_rows(sales: Sales, rows: pd.DataFrame, covariates: list[str]) -> pd.DataFrame:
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
