"""The arguments of `predict`, placed in the hierarchy and on the timeline; and its frame."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...core.notices import notify
from ...history.sums import SoldSince, sold_since
from ...pipeline.questions import Question
from ..columns import Column
from ..host.aggregated import rows_of
from ..output.forecasts import Wanted, long_frame
from ..sales.rows import Sales
from .fixed import read_fixed
from .periods import PeriodSpans, forecast_spans, show_times

ATTRS_KEY = "nixtla_e2etd"  # of a pandas frame's `attrs`


@dataclass(frozen=True)
class Request:
    """One forecast that is asked for.

    Attributes:
        sales: The data.
        wanted: The arguments.
        length: The dates of `sales` up to the cutoff.
        spans: The periods or steps to report.
        question: The same, for the pipeline.
    """

    sales: Sales
    wanted: Wanted
    length: int
    spans: PeriodSpans
    question: Question

    @property
    def rows(self) -> np.ndarray:
        """Of S."""
        rows = self.question.rows
        return np.arange(len(self.sales.hierarchy.ids)) if rows is None else rows

    def frame(
        self,
        columns: Mapping[str, np.ndarray],
        rows: np.ndarray | None = None,
        cutoff: Column | None = None,
    ) -> Any:
        """From `columns` of (series, spans), for some `rows` of S or for all that were asked."""
        sales = self.sales
        ids = sales.hierarchy.ids[self.rows if rows is None else rows]
        times = sales.timeline.as_column(self.spans.starts)
        return long_frame(ids, sales.names.id, times, columns, cutoff)

    def labelled(self, frame: Any) -> Any:
        """A pandas frame of sums says in its `attrs` what they are, for scores and plots."""
        period, cumulative = self.wanted.period, bool(self.wanted.cumulative)
        if isinstance(frame, pd.DataFrame) and (period or cumulative):
            frame.attrs[ATTRS_KEY] = {
                "period": period and period.name,
                "cumulative": cumulative,
                "start": str(self.spans.starts[0]),
            }
        return frame


def read_request(
    sales: Sales,
    wanted: Wanted,
    h: int,
    length: int | None = None,
    sold: Callable[[int], SoldSince] | None = None,
) -> Request:
    """For `h` steps after the first `length` dates, by default after all.

    Pass `sold`, a function of a position, for a history that is not in memory.
    """
    length = sales.timeline.length if length is None else length
    rows = None if wanted.ids is None else _rows(sales, wanted.ids)
    spans, so_far = forecast_spans(sales.timeline, wanted.period, length, h), None
    if (first := int(spans.edges[0])) < length:
        sums, nulls = sold(first) if sold else sold_since(sales.history[:, :length], first)
        so_far = sales.hierarchy.S @ sums
        if nulls:
            notify(
                f"{nulls:,} values of the running period, from {show_times(spans.starts)[0]}, are "
                "null. Each counts as the mean of its series."
            )
    fixed = None
    if wanted.fixed_df is not None:
        fixed = read_fixed(wanted.fixed_df, sales, length, h, wanted.period, spans)
    edges = (spans.edges - length).clip(0)
    question = Question(wanted.quantiles, wanted.cumulative, rows, edges, so_far, fixed)
    return Request(sales, wanted, length, spans, question)


def _rows(sales: Sales, ids: Any) -> np.ndarray:
    rows = pd.unique(rows_of(sales.hierarchy.ids, ids, "ids"))
    if not len(rows):
        raise ValueError("`ids` is empty. Name some series, or leave it out for all.")
    return rows
