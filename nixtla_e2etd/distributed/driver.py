"""Runs the pipeline with the bottom rows left on the workers.

The driver holds the keys, the upper series and their draws.
"""

from functools import partial
from typing import Any

import fugue.api as fa
import narwhals.stable.v2 as nw
import pandas as pd
import pyarrow as pa
from fugue import Schema

from ..core.settings import Settings
from ..frames.columns import Names
from ..frames.inputs import Layout
from ..frames.output import Wanted, long_frame
from ..frames.sales import Sales
from ..pipeline import steps
from ..pipeline.draws import RowSummaries, summarise
from ..pipeline.log import Log
from ..upper.design import UpperOptions
from .cluster import ENGINE_CONF
from .survey import survey
from .workers import WorkerParts


def forecast(
    df: Any,
    upper_df: Any,
    X_df: Any,
    first_sales: Any,
    layout: Layout,
    settings: Settings,
    options: UpperOptions,
    h: int,
    wanted: Wanted,
) -> Any:
    """A frame on the engine of `df`."""
    upper_df, first_sales = _collect(upper_df), _collect(first_sales)
    X_df = [_collect(table) for table in X_df] if isinstance(X_df, list | tuple) else _collect(X_df)
    with fa.engine_context(engine_conf=ENGINE_CONF, infer_by=[df]):
        df = fa.as_fugue_engine_df(fa.get_context_engine(), df)
        inputs, bottom = survey(df, upper_df, X_df, first_sales, layout, settings)
        future, log = inputs.future(h), Log()
        fitted = steps.fit(inputs.history(bottom), settings, options, log)
        summaries = summarise(
            steps.predict(fitted, future, log), wanted.quantiles, wanted.cumulative
        )
        assert isinstance(summaries, WorkerParts)
        output = summaries.to_frame(
            partial(_frame, inputs.sales, wanted), _output_schema(df, layout.names, wanted)
        )
        return fa.get_native_as_df(output)


def _collect(table: Any) -> Any:
    is_local = (
        table is None
        or nw.dependencies.is_polars_dataframe(table)
        or isinstance(table, pd.DataFrame)
    )
    return table if is_local else fa.as_pandas(table)


def _frame(sales: Sales, wanted: Wanted, part: RowSummaries) -> pd.DataFrame:
    ids, first = sales.hierarchy.ids[part.rows], sales.timeline.length
    times = sales.timeline.column(first, first + part.columns[0].shape[1])
    return long_frame(ids, sales.names.id, times, wanted.columns(part.columns))


def _output_schema(df: Any, names: Names, wanted: Wanted) -> Schema:
    time_type = df.schema[names.time].type
    time_type = pa.timestamp("us") if pa.types.is_string(time_type) else time_type
    values = [(name, pa.float64()) for name in wanted.names()]
    return Schema([(names.id, pa.string()), (names.time, time_type), *values])
