"""Runs the pipeline with the bottom rows left on the workers.

The driver holds the keys, the upper series and their draws.
"""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.settings import Settings
from ..frames.inputs import Layout
from ..frames.output import Wanted, long_frame
from ..frames.sales import Sales
from ..pipeline import steps
from ..pipeline.draws import RowSummaries, summarise
from ..pipeline.log import Log
from ..upper.design import UpperOptions
from .cluster import Table
from .dask_table import DaskTable
from .survey import survey
from .workers import WorkerParts


def forecast(
    df: Any,
    upper_df: Any,
    X_df: Any,
    first_sales: Any,
    assortment_df: Any,
    layout: Layout,
    settings: Settings,
    options: UpperOptions,
    h: int,
    wanted: Wanted,
) -> Any:
    """A frame on the engine of `df`."""
    upper_df, first_sales, plan = map(_collect, (upper_df, first_sales, assortment_df))
    X_df = [_collect(table) for table in X_df] if isinstance(X_df, list | tuple) else _collect(X_df)
    with _as_table(df, layout.names.time) as table:
        inputs, bottom = survey(table, upper_df, X_df, first_sales, plan, layout, settings)
        future, log = inputs.future(h), Log()
        fitted = steps.fit(inputs.history(bottom), settings, options, log)
        summaries = summarise(
            steps.predict(fitted, future, log), wanted.quantiles, wanted.cumulative
        )
        assert isinstance(summaries, WorkerParts)
        like = _example_row(inputs.sales, wanted)
        return summaries.to_table(partial(_frame, inputs.sales, wanted), like).native()


def _is_dask(frame: Any) -> bool:
    return type(frame).__module__.startswith("dask")


def _as_table(df: Any, time_col: str) -> AbstractContextManager[Table]:
    if _is_dask(df):
        return nullcontext(DaskTable(df))
    from .fugue_table import on_its_engine  # Dask's users need not have Fugue

    return on_its_engine(df, time_col)


def _collect(frame: Any) -> Any:
    if _is_dask(frame):
        return frame.compute()
    if not type(frame).__module__.startswith(("pyspark.", "ray.", "fugue", "pyarrow.")):
        return frame
    import fugue.api as fa

    return fa.as_pandas(frame)


def _frame(sales: Sales, wanted: Wanted, part: RowSummaries) -> pd.DataFrame:
    ids, first = sales.hierarchy.ids[part.rows], sales.timeline.length
    times = sales.timeline.column(first, first + part.columns[0].shape[1])
    return long_frame(ids, sales.names.id, times, wanted.columns(part.columns))


def _example_row(sales: Sales, wanted: Wanted) -> pd.DataFrame:
    values = {name: np.zeros((1, 1)) for name in wanted.names()}
    return long_frame(sales.hierarchy.ids[:1], sales.names.id, sales.timeline.column(0, 1), values)
