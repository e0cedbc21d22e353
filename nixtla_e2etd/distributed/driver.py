"""Runs the pipeline with the bottom rows left on the workers.

The driver holds the keys, the upper series and their draws.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.settings import Settings, whole_number
from ..drivers.design import UpperOptions
from ..frames.inputs import Frames, InputLayout
from ..frames.output.forecasts import Wanted
from ..frames.output.windows import refitted, window_frame, window_starts
from ..frames.questions.request import Request, read_request
from ..frames.tables.x_df import listed_frames
from ..pipeline import steps
from ..pipeline.bottom import Part, Parts
from ..pipeline.draws import Portion, RowSummaries, Summariser, part_of_rows, summariser
from ..pipeline.held import with_held_ahead
from ..pipeline.log import Log
from ..pipeline.records import PartSplits
from .cluster import Table
from .portions import in_portions
from .survey import Survey, survey
from .workers import WorkerParts

_PLANS = "fixed_df", "overrides_df"


class ClusterJob(NamedTuple):
    """The frames of a call as they were given, and its checked arguments."""

    frames: Frames
    layout: InputLayout
    settings: Settings
    options: UpperOptions
    h: int
    wanted: Wanted


def forecast(job: ClusterJob) -> Any:
    """A frame on the engine of `df`."""
    small = {name: _collect(getattr(job.wanted, name)) for name in _PLANS}
    job = job._replace(wanted=replace(job.wanted, **small))
    with _surveyed(job) as found:
        return _forecast_from(job, found, found.lengths[0]).native()


def cross_validation(job: ClusterJob, n_windows: int, step_size: int, refit: bool | int) -> Any:
    """A frame on the engine of `df`."""
    if not all(refitted(refit, whole_number("n_windows", n_windows, 1))):
        raise ValueError(
            f"With a Dask, Spark or Ray frame every window is fitted anew, so `refit` cannot be "
            f"{refit!r}. Leave it at True, or pass a pandas or polars frame."
        )
    cutoffs = partial(window_starts, h=job.h, n_windows=n_windows, step_size=step_size)
    with _surveyed(job, cutoffs) as found:
        first, *others = (_forecast_from(job, found, length) for length in found.lengths)
        return first.union(others).native()


@contextmanager
def _surveyed(
    job: ClusterJob, cutoffs: Callable[[int], list[int]] | None = None
) -> Iterator[Survey]:
    df, upper_df, X_df, *small = job.frames
    X_df = listed_frames(X_df)
    upper_df, *others = map(_collect, (upper_df, *small))
    with _on_its_engine(df, job.layout.names.time) as as_table:
        tables = [as_table(x) if _engine(x) == _engine(df) else _collect(x) for x in X_df]
        frames = Frames(as_table(df), upper_df, tables, *others)
        yield survey(frames, job.layout, job.settings, job.h, cutoffs)


def _forecast_from(job: ClusterJob, found: Survey, length: int) -> Table:
    """From the first `length` dates. If `df` has more, they stand beside the forecast."""
    sales, log = found.inputs.sales, Log()
    bottom, history, future = found.window(length, job.h)
    request = read_request(found.inputs, job.wanted, job.h, length, bottom.sold_since)
    is_backtest = length < sales.timeline.length
    if is_backtest:
        bottom = replace(bottom, reader=replace(bottom.reader, spans=request.spans))
    fitted = steps.fit(replace(history, bottom=bottom), job.settings, job.options, log)
    assert isinstance(fitted.parts, WorkerParts)
    parts = fitted.parts.as_read()
    if bottom.reader.ahead:
        future = with_held_ahead(future, fitted, parts)
    prediction = request.adjusted(steps.predict(fitted, future, log))
    wanted = replace(job.wanted, fixed_df=None, overrides_df=None)  # the workers need none of them
    request = replace(request, wanted=wanted, overrides=None, prices=None)
    observed = _observed_across_parts(request, parts) if is_backtest else None
    frame = _Frame(request, summariser(prediction, request.question), observed)
    return in_portions(prediction, frame, frame.example_row())


def _engine(frame: Any) -> str:
    return type(frame).__module__.partition(".")[0].removesuffix("_expr")


def _on_its_engine(df: Any, time_col: str) -> AbstractContextManager[Callable[[Any], Table]]:
    """Dask's users need not have Fugue, nor the others Dask."""
    if _engine(df) == "dask":
        from .dask_table import DaskTable

        return nullcontext(DaskTable)
    from .fugue_table import on_its_engine

    return on_its_engine(df, time_col)


def _collect(frame: Any) -> Any:
    if _engine(frame) == "dask":
        return frame.compute()
    if not _engine(frame).startswith(("pyspark", "ray", "fugue", "pyarrow")):
        return frame
    import fugue.api as fa

    return fa.as_pandas(frame)


class _Observed(NamedTuple):
    """Some rows of S, ascending, and their sales in each span."""

    rows: np.ndarray
    values: np.ndarray


def _observed_across_parts(request: Request, parts: Parts[Part]) -> _Observed:
    """Of the series that no one part holds. Summed in one place, they are exact to the last bit."""
    S, rows = request.sales.hierarchy.S, np.sort(request.rows)
    rows = rows[part_of_rows(S[rows], parts.part_of_series) < 0]
    if not len(rows):
        return _Observed(rows, np.empty((0, len(request.spans.starts))))
    return _Observed(rows, parts.reduce(_observed, partial(_sum_observed, S[rows])))


def _observed(part: Part) -> tuple[np.ndarray, np.ndarray | None]:
    return part.series, part.other_dates.observed


def _sum_observed(S: sparse.csr_array, parts: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    series, values = map(np.concatenate, zip(*parts, strict=True))
    return S @ values[np.argsort(series)]


@dataclass(frozen=True)
class _Frame:
    """Makes a part's rows of the result. A backtest has the `observed` that the part lacks."""

    request: Request
    summariser: Summariser
    observed: _Observed | None

    def __call__(self, portion: Portion, splits: PartSplits) -> pd.DataFrame:
        summaries = self.summariser(splits, portion)
        frame = self._at_all_steps(summaries)
        if summaries.is_made.all():
            return frame
        return frame[np.tile(summaries.is_made, len(summaries.rows))].reset_index(drop=True)

    def _at_all_steps(self, summaries: RowSummaries) -> pd.DataFrame:
        request, rows, part = self.request, summaries.rows, summaries.part
        columns = request.wanted.columns(summaries.columns)
        if self.observed is None:
            return request.frame(columns, rows)
        observed = request.sales.hierarchy.S[rows][:, part.series] @ part.other_dates.observed
        across = np.isin(rows, self.observed.rows)
        observed[across] = self.observed.values[np.searchsorted(self.observed.rows, rows[across])]
        return window_frame(request, columns, observed, rows)

    def example_row(self) -> pd.DataFrame:
        request, zeros = self.request, np.zeros((1, len(self.request.spans.starts)))
        columns, rows = dict.fromkeys(request.wanted.names(), zeros), request.rows[:1]
        if self.observed is None:
            return request.frame(columns, rows).iloc[:1]
        return window_frame(request, columns, zeros, rows).iloc[:1]
