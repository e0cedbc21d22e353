"""The five steps with the bottom rows left on the workers.

The driver holds the keys, the upper series and their draws.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import fugue.api as fa
import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa
from fugue import Schema
from scipy import sparse

from ..core.settings import Settings
from ..core.units import choose_unit
from ..frames.inputs import Inputs
from ..hierarchy.covariate import Covariate
from ..hierarchy.grouping import group_leaves
from ..hierarchy.selection import Selection, select
from ..hierarchy.structure import membership
from ..pipeline.steps import reconcile
from ..sampling.quantiles import new_summaries, summarise
from ..topdown.shares.covariates import Encoding, choose_encoding
from ..topdown.shares.model import MOST_DATES, Learned, learn
from ..topdown.shares.training_set import TrainingSet
from ..topdown.splitter import Outlook, learns_shares, movers
from ..upper.forecaster import UpperFit, UpperOptions
from .cluster import ENGINE_CONF, PART, gather, map_parts, map_rows, reduce_on_a_worker
from .parts import assign_parts, part_of_rows
from .request import Request
from .rows import SERIES
from .survey import OnWorkers, Survey, survey
from .worker import Blocks, CellSums, Order


def forecast(request: Request, df: Any, upper_df: Any, X_df: Any, first_sales: Any) -> Any:
    """A frame on the engine of `df`."""
    upper_df, first_sales = _collect(upper_df), _collect(first_sales)
    X_df = [_collect(table) for table in X_df] if isinstance(X_df, list | tuple) else _collect(X_df)
    with fa.engine_context(engine_conf=ENGINE_CONF, infer_by=[df]):
        df = fa.as_fugue_engine_df(fa.get_context_engine(), df)
        found = survey(request, df, upper_df, X_df, first_sales)
        future = found.inputs.future(request.h, X_df)
        return fa.get_native_as_df(_five_steps(request, found, future, _output_schema(request, df)))


def _collect(table: Any) -> Any:
    is_local = (
        table is None
        or nw.dependencies.is_polars_dataframe(table)
        or isinstance(table, pd.DataFrame)
    )
    return table if is_local else fa.as_pandas(table)


def _output_schema(request: Request, df: Any) -> Schema:
    names = request.names
    time_type = df.schema[names.time].type
    time_type = pa.timestamp("us") if pa.types.is_string(time_type) else time_type
    values = [(name, pa.float64()) for name in request.columns]
    return Schema([(names.id, pa.string()), (names.time, time_type), *values])


def _five_steps(
    request: Request, found: Survey, future: dict[str, Covariate], schema: Schema
) -> Any:
    inputs, hierarchy = found.inputs, found.inputs.sales.hierarchy
    totals = np.sum([magnitude.totals for magnitude in found.magnitudes], axis=0)[None]
    season = inputs.season_length(request.settings.season_length, totals)
    settings = replace(request.settings, season_length=season)

    # I. Select the upper series, and bring each block's rows together.
    selection = select(hierarchy, found.recent_sums, settings, candidates=found.candidates)
    blocks = _plan_blocks(found, selection, settings)
    part_of_series = assign_parts(blocks.grouping)
    rows = map_rows(found.rows, partial(_in_parts, part_of_series), "*")

    # II and III. Forecast the upper series, reconcile them and draw.
    sums = gather(rows, blocks.sum_cells)
    upper = _fit_upper(inputs, sums, selection, settings, request.options)
    base = upper.forecast(request.h, future)
    gaussian = reconcile(hierarchy, selection, base, settings, blocks.unit)
    draws = gaussian.draw(slice(0, settings.num_samples), settings.seed, settings.n_jobs)

    # IV and V. Learn the shares from all blocks together, then split and sum block by block.
    roles = {
        name: choose_encoding(np.sum([part.evidence[name] for part in sums], axis=0))
        for name in blocks.movers
    }
    quantiles, place = np.unique(request.quantiles, return_inverse=True)
    part_of_row = part_of_rows(hierarchy, selection.cell, part_of_series)
    sums_of_cells = hierarchy.S[np.flatnonzero(part_of_row < 0)] @ membership(selection.cell).T
    order = Order(
        outlook=Outlook(gaussian.mean, gaussian.sd, {name: future[name] for name in blocks.movers}),
        draws=draws,
        roles=roles,
        learned=_learn_shares(rows, blocks, roles) if learns_shares(settings) else None,
        quantiles=quantiles,
        cumulative=request.cumulative,
        columns=dict(zip(request.columns, [0, *(place + 1)], strict=True)),
        part_of_row=part_of_row,
        upper_summaries=_summarise_sums(sums_of_cells, draws, quantiles, request.cumulative),
    )
    return map_parts(rows, partial(blocks.forecast, order), schema)


def _plan_blocks(found: Survey, selection: Selection, settings: Settings) -> Blocks:
    sales, covariates = found.inputs.sales, found.inputs.covariates
    own = [name for name, covariate in covariates.items() if isinstance(covariate, OnWorkers)]
    return Blocks(
        sales,
        group_leaves(sales.hierarchy, selection.cell),
        {name: covariate for name, covariate in covariates.items() if name not in own},
        own,
        movers(covariates, selection.cell, settings) if learns_shares(settings) else [],
        settings.unit or choose_unit(found.magnitudes),
        replace(settings, n_jobs=max(settings.n_jobs, 1)),  # by default the engine fills the cores
    )


def _in_parts(part_of_series: np.ndarray, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(**{PART: part_of_series[rows[SERIES].to_numpy(np.int64)]})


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
        covariates[name] = OnWorkers(np.empty(0), sums.reshape(-1, sums.shape[2]))
    return UpperFit(
        replace(inputs, covariates=covariates), cells, first_sales, selection, settings, options
    )


def _learn_shares(rows: Any, blocks: Blocks, roles: Mapping[str, Encoding]) -> Learned:
    sales, settings = blocks.sales, blocks.settings
    n_values = len(sales.hierarchy.bottom) * min(sales.timeline.length, MOST_DATES)

    def from_all(parts: list[dict[int, TrainingSet]]) -> Learned:
        by_block = {block: lessons for part in parts for block, lessons in part.items()}
        return learn([by_block[block] for block in sorted(by_block)], n_values, settings)

    return reduce_on_a_worker(rows, partial(blocks.lessons, roles), from_all)


def _summarise_sums(
    cells: sparse.csr_array, draws: np.ndarray, quantiles: np.ndarray, cumulative: bool
) -> np.ndarray:
    """Of sums of whole cells, given as (series, cells)."""
    summaries = new_summaries(
        quantiles, cumulative, (cells.shape[0], draws.shape[1], draws.shape[2])
    )
    for row, members in enumerate(np.split(cells.indices, cells.indptr[1:-1])):
        summarise(draws[members].sum(axis=0, dtype=draws.dtype), summaries, row, 0)
    return summaries.out
