"""The five steps with the bottom rows left on the workers.

The driver holds the keys, the upper series and their draws. Work is divided by block, so that
every series below the selection is summed on one worker.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import fugue.api as fa
import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa
from fugue import Schema

from ..covariate import Covariate
from ..frames.columns import Frame, Names, as_frame
from ..frames.covariates import Categories, as_tables, covariate_values, shared_covariate
from ..frames.inputs import Inputs, check_columns, complete_inputs
from ..frames.sales import Sales, read_structure, report_closed_dates
from ..frames.timeline import read_timeline
from ..hierarchy.grouping import Grouping, group_leaves, split_by_cell
from ..hierarchy.selection import Selection, select
from ..hierarchy.structure import Hierarchy, membership
from ..history import report_returns
from ..method import reconcile
from ..settings import Settings
from ..summary import new_summaries, summarise
from ..topdown.shares.drivers import read_role
from ..topdown.shares.model import MOST_DATES, learn
from ..topdown.splitter import Outlook, learns_shares, movers
from ..units import choose_unit
from ..upper_fit import UpperFit, UpperOptions
from .cluster import ENGINE_CONF, PART, gather, map_parts, map_rows, reduce_on_a_worker
from .worker import POSITION, SERIES, Blocks, CellSums, Order, locate, survey

_SERIES_PER_PART = 20_000
_FEWEST_PARTS = 8


@dataclass(frozen=True)
class Request:
    """The checked arguments of a forecast. `columns` names the mean, then the `quantiles`."""

    levels: list[list[str]]
    freq: Any
    names: Names
    settings: Settings
    options: UpperOptions
    h: int
    columns: list[str]
    quantiles: np.ndarray
    cumulative: bool


@dataclass(frozen=True)
class _OnWorkers(Covariate):
    """A covariate of single series, of which the driver has the cells' sums only."""

    def cell_sums(self, cell: np.ndarray) -> np.ndarray:
        return self.values.reshape(2, cell.max() + 1, -1)

    def varies_within(self, cell: np.ndarray) -> bool:
        return len(cell) > cell.max() + 1


def forecast(request: Request, df: Any, upper_df: Any, X_df: Any, first_sales: Any) -> Any:
    """A frame on the engine of `df`."""
    upper_df, first_sales = _collect(upper_df), _collect(first_sales)
    X_df = [_collect(table) for table in X_df] if isinstance(X_df, list | tuple) else _collect(X_df)
    with fa.engine_context(engine_conf=ENGINE_CONF, infer_by=[df]):
        return fa.get_native_as_df(
            _forecast(
                request,
                fa.as_fugue_engine_df(fa.get_context_engine(), df),
                upper_df,
                X_df,
                first_sales,
            )
        )


def _collect(table: Any) -> Any:
    is_local = (
        table is None
        or nw.dependencies.is_polars_dataframe(table)
        or isinstance(table, pd.DataFrame)
    )
    return table if is_local else fa.as_pandas(table)


def _forecast(request: Request, df: Any, upper_df: Any, X_df: Any, first_sales: Any) -> Any:
    names, exog_vars, settings = request.names, request.options.exog_vars, request.settings
    tables = as_tables(X_df, names.time, exog_vars)
    check_columns(df.columns, tables, request.levels, exog_vars, names)
    sales = _read_structure(request, df)
    hierarchy, n_series = sales.hierarchy, len(sales.history)
    n_parts = max(_FEWEST_PARTS, n_series // _SERIES_PER_PART)
    in_rows = [name for name in exog_vars if name in df.columns]
    kept = [names.target, *in_rows]
    schema = df.schema.extract(kept) + f"{SERIES}:long,{POSITION}:long,{PART}:long"
    rows = fa.persist(map_rows(df, partial(locate, sales, kept, n_parts), schema), as_fugue=True)

    # I. Select, from the recent sums of the levels that could be chosen.
    eligible = _eligible_rows(hierarchy, settings)
    surveys = gather(rows, partial(survey, sales, hierarchy.S[eligible], in_rows), tell=True)
    report_returns(np.sum([part.returns for part in surveys], axis=0))
    witnesses = nw.from_native(pd.concat([part.witnesses for part in surveys], ignore_index=True))
    inputs = complete_inputs(
        sales,
        witnesses,
        partial(_read_covariate, sales, witnesses),
        upper_df,
        tables,
        first_sales,
        exog_vars,
    )
    future = inputs.future(request.h, X_df)
    sums = np.sum([part.recent_sums for part in surveys], axis=0)
    candidates = inputs.upper_candidates(settings.upper_levels)
    selection = select(
        hierarchy,
        lambda wanted: sums[np.searchsorted(eligible, wanted)],
        settings,
        candidates=candidates,
    )

    totals = np.sum([part.magnitude.totals for part in surveys], axis=0)[None]
    season = inputs.season_length(settings.season_length, totals)
    settings = replace(settings, season_length=season)
    grouping = group_leaves(hierarchy, selection.cell)
    part_of_series = _assign_parts(grouping, n_parts)
    rows = map_rows(
        rows, lambda r: r.assign(**{PART: part_of_series[r[SERIES].to_numpy(np.int64)]}), "*"
    )
    own = [name for name, c in inputs.covariates.items() if isinstance(c, _OnWorkers)]
    blocks = Blocks(
        sales,
        grouping,
        {name: c for name, c in inputs.covariates.items() if name not in own},
        own,
        movers(inputs.covariates, selection.cell, settings) if learns_shares(settings) else [],
        settings.unit or choose_unit([part.magnitude for part in surveys]),
        replace(settings, n_jobs=max(settings.n_jobs, 1)),  # by default the engine fills the cores
    )

    # II and III. Forecast the upper series, reconcile them and draw.
    parts = gather(rows, blocks.sum_cells)
    base = _fit_upper(inputs, parts, selection, settings, request.options).forecast(
        request.h, future
    )
    gaussian = reconcile(hierarchy, selection, base, settings, blocks.unit)
    draws = gaussian.draw(slice(0, settings.num_samples), settings.seed, settings.n_jobs)

    # IV and V. Learn the shares from all blocks together, then split and sum block by block.
    roles = {
        name: read_role(np.sum([p.evidence[name] for p in parts], axis=0)) for name in blocks.movers
    }
    learned = None
    if learns_shares(settings):
        n_values = n_series * min(sales.timeline.length, MOST_DATES)
        learned = reduce_on_a_worker(
            rows, partial(blocks.lessons, roles), partial(_learn, n_values, settings)
        )
    quantiles, place = np.unique(request.quantiles, return_inverse=True)
    part_of_row = _part_of_rows(hierarchy, selection.cell, part_of_series)
    order = Order(
        Outlook(gaussian.mean, gaussian.sd, {name: future[name] for name in blocks.movers}),
        draws,
        roles,
        learned,
        quantiles,
        request.cumulative,
        dict(zip(request.columns, [0, *(place + 1)], strict=True)),
        part_of_row,
        _summarise_sums(
            hierarchy.S[np.flatnonzero(part_of_row < 0)],
            selection.cell,
            draws,
            quantiles,
            request.cumulative,
        ),
    )
    time_type = df.schema[names.time].type
    fields = [
        (names.id, pa.string()),
        (names.time, pa.timestamp("us") if pa.types.is_string(time_type) else time_type),
    ]
    return map_parts(
        rows,
        partial(blocks.forecast, order),
        Schema(fields + [(name, pa.float64()) for name in request.columns]),
    )


def _read_structure(request: Request, df: Any) -> Sales:
    """The hierarchy and the timeline, with a history that takes no memory and is never read."""
    names, keys = request.names, request.levels[-1]
    as_frame(
        pd.DataFrame([[None] * len(df.columns)], columns=df.columns),
        "df",
        [*keys, names.time, names.target],
    )
    if not (
        pa.types.is_integer(kind := df.schema[names.target].type) or pa.types.is_floating(kind)
    ):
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


def _eligible_rows(hierarchy: Hierarchy, settings: Settings) -> np.ndarray:
    levels = hierarchy.levels
    if settings.upper_levels is not None:
        names = [name for name in levels if name in settings.upper_levels]
    else:
        names = [name for name in levels if not hierarchy.is_bottom(name)] or list(levels)
        most = max(settings.max_upper_series, min(len(levels[name]) for name in names))
        names = [name for name in names if len(levels[name]) <= most]
    return np.unique(np.concatenate([[0], *(levels[name] for name in names)]))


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
    return shared or _OnWorkers(np.empty(0), np.empty((0, 0)))


def _assign_parts(grouping: Grouping, n_parts: int) -> np.ndarray:
    """Each series' part: the largest block left goes to the emptiest part."""
    sizes = np.bincount(grouping.block)
    part_of_block, loads = np.zeros(len(sizes), np.int64), np.zeros(n_parts)
    for block in np.argsort(-sizes, kind="stable"):
        part_of_block[block] = part = loads.argmin()
        loads[part] += sizes[block]
    return part_of_block[grouping.block]


def _part_of_rows(hierarchy: Hierarchy, cell: np.ndarray, part_of_series: np.ndarray) -> np.ndarray:
    row, column, whole = split_by_cell(hierarchy.S, cell)
    part = np.full(len(hierarchy.ids), -1)
    part[row[~whole]] = part_of_series[column[~whole]]
    return part


def _fit_upper(
    inputs: Inputs,
    parts: list[CellSums],
    selection: Selection,
    settings: Settings,
    options: UpperOptions,
) -> UpperFit:
    by_cell = np.argsort(np.concatenate([part.cells for part in parts]))
    by_series = np.argsort(np.concatenate([part.series for part in parts]))
    cells = np.concatenate([part.history for part in parts])[by_cell]
    first_sales = np.concatenate([part.first_sales for part in parts])[by_series]
    covariates: dict[str, Covariate] = dict(inputs.covariates)
    for name in parts[0].covariates:
        sums = np.concatenate([part.covariates[name] for part in parts], axis=1)[:, by_cell]
        covariates[name] = _OnWorkers(np.empty(0), sums.reshape(-1, sums.shape[2]))
    return UpperFit(
        replace(inputs, covariates=covariates), cells, first_sales, selection, settings, options
    )


def _learn(n_values: int, settings: Settings, parts: list[Mapping[int, Any]]) -> Any:
    by_block = {block: lessons for part in parts for block, lessons in part.items()}
    return learn([by_block[block] for block in sorted(by_block)], n_values, settings)


def _summarise_sums(
    S: Any, cell: np.ndarray, draws: np.ndarray, quantiles: np.ndarray, cumulative: bool
) -> np.ndarray:
    """Of rows that are sums of whole cells."""
    cells = S @ membership(cell).T
    summaries = new_summaries(quantiles, cumulative, (S.shape[0], draws.shape[1], draws.shape[2]))
    for row, members in enumerate(np.split(cells.indices, cells.indptr[1:-1])):
        summarise(draws[members].sum(axis=0, dtype=draws.dtype), summaries, row, 0)
    return summaries.out
