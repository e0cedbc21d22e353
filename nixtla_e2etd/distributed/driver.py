"""Runs the pipeline with the bottom rows left on the workers.

The driver holds the keys, the upper series and their draws.
"""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.settings import Settings
from ..frames.inputs import Layout
from ..frames.output import Wanted
from ..frames.questions import Request, read_request
from ..pipeline import steps
from ..pipeline.draws import RowSummaries, summarise
from ..pipeline.fixed import given_fixed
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
    wanted = replace(wanted, fixed_df=_collect(wanted.fixed_df))
    X_df = [_collect(table) for table in X_df] if isinstance(X_df, list | tuple) else _collect(X_df)
    with _as_table(df, layout.names.time) as table:
        inputs, bottom = survey(table, upper_df, X_df, first_sales, plan, layout, settings)
        future, log = inputs.future(h), Log()
        request = read_request(inputs.sales, wanted, h, sold=bottom.sold_since)
        fitted = steps.fit(inputs.history(bottom), settings, options, log)
        prediction = steps.predict(fitted, future, log)
        prediction = given_fixed(prediction, fitted.hierarchy, request.question)
        summaries = summarise(prediction, request.question)
        assert isinstance(summaries, WorkerParts)
        request = replace(request, wanted=replace(wanted, fixed_df=None))  # workers need none
        return summaries.to_table(partial(_frame, request), _example_row(request)).native()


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


def _frame(request: Request, part: RowSummaries) -> pd.DataFrame:
    return request.frame(request.wanted.columns(part.columns), part.rows)


def _example_row(request: Request) -> pd.DataFrame:
    values = {name: np.zeros((1, len(request.spans.starts))) for name in request.wanted.names()}
    return request.frame(values, request.rows[:1]).iloc[:1]
