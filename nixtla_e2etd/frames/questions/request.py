"""The arguments of `predict`, placed in the hierarchy and on the timeline; and its frame."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...core.notices import notify
from ...history.sums import sold_since
from ...pipeline.questions import Question
from ...pipeline.records import Prediction
from ...planning.adjusted import adjusted
from ...planning.overrides import Overrides
from ..columns import Column
from ..host.aggregated import rows_of
from ..inputs import Inputs
from ..output.forecasts import Wanted, long_frame
from ..output.keys import key_columns
from ..sales.prices import prices_between
from ..sales.rows import Sales
from .fixed import read_fixed
from .overrides import read_overrides
from .periods import PeriodSpans, forecast_spans, show_times
from .stretches import Sold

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
        overrides: The planner's, if any reach the horizon.
        prices: (bottom series, steps), if value is wanted.
    """

    sales: Sales
    wanted: Wanted
    length: int
    spans: PeriodSpans
    question: Question
    overrides: Overrides | None = None
    prices: np.ndarray | None = None

    def adjusted(self, prediction: Prediction, n_samples: int | None = None) -> Prediction:
        """Given the fixed values, then overridden, and then in value."""
        hierarchy = self.sales.hierarchy
        return adjusted(
            prediction, hierarchy, self.question, self.overrides, self.prices, n_samples
        )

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
        sales, rows, levels = (
            self.sales,
            self.rows if rows is None else rows,
            self.wanted.key_levels,
        )
        times = sales.timeline.as_column(self.spans.starts)
        keys = key_columns(sales, levels, rows) if levels else None
        return long_frame(sales.hierarchy.ids[rows], sales.names.id, times, columns, cutoff, keys)

    def labelled(self, frame: Any) -> Any:
        """A pandas frame of sums says in its `attrs` what they are, for scores and plots."""
        period, cumulative = self.wanted.period, bool(self.wanted.cumulative)
        if isinstance(frame, pd.DataFrame) and (period or cumulative or self.wanted.value):
            frame.attrs[ATTRS_KEY] = {
                "period": period and period.name,
                "cumulative": cumulative,
                "start": str(self.spans.starts[0]),
                **({"value": True} if self.wanted.value else {}),
            }
        return frame


def read_request(
    inputs: Inputs, wanted: Wanted, h: int, length: int | None = None, sold: Sold | None = None
) -> Request:
    """For `h` steps after the first `length` dates, by default after all.

    Pass `sold` for a history that is not in memory.
    """
    sales = inputs.sales
    length = sales.timeline.length if length is None else length
    sold = sold or partial(sold_since, sales.history[:, :length])
    rows = asked_rows(sales, wanted)
    spans, so_far = forecast_spans(sales.timeline, wanted.period, length, h), None
    if (first := int(spans.edges[0])) < length:
        sums, nulls = sold(first)
        if wanted.value:
            sums = _value_sold(known_prices(inputs, first, length), first, sold)
        so_far = sales.hierarchy.S @ sums
        if nulls:
            notify(
                f"{nulls:,} values of the running period, from {show_times(spans.starts)[0]}, are "
                "null. Each counts as the mean of its series."
            )
    fixed, edges = None, (spans.edges - length).clip(0)
    if wanted.fixed_df is not None:
        fixed = read_fixed(wanted.fixed_df, sales, length, h, wanted.period, spans, sold)
        if fixed.periods is not None and wanted.value and so_far is not None:
            raise ValueError("With `value=True`, give `fixed_df` the columns 'start' and 'end'.")
    question = Question(wanted.quantiles, wanted.cumulative, rows, edges, so_far, fixed)
    overrides = read_overrides(wanted.overrides_df, sales, length, h, sold)
    prices = known_prices(inputs, length, length + h) if wanted.value else None
    return Request(sales, wanted, length, spans, question, overrides, prices)


def known_prices(inputs: Inputs, first: int, stop: int) -> np.ndarray:
    """As `prices_between`, for a model that has some."""
    if (column := inputs.layout.value_col) is None:
        raise ValueError(
            "`value=True` needs a price or a margin. Name its column before `fit`, as in "
            "`E2EForecaster(..., value_col='price')`."
        )
    if inputs.frames.prices is None:
        raise ValueError(f"The `value_col` {column!r} is a column of neither `df` nor `X_df`.")
    return prices_between(inputs.frames.prices, inputs.sales, first, stop)


def _value_sold(prices: np.ndarray, first: int, sold: Sold) -> np.ndarray:
    """Each change of price counts for all that was sold from then on."""
    changes = np.diff(np.nan_to_num(prices), axis=1, prepend=0)
    dates = np.flatnonzero(changes.any(axis=0)).tolist()
    return sum((changes[:, k] * sold(first + k)[0] for k in dates), np.zeros(len(prices)))


def asked_rows(sales: Sales, wanted: Wanted) -> np.ndarray | None:
    """Of S; None for all."""
    if wanted.ids is None:
        return None
    rows = pd.unique(rows_of(sales.hierarchy.ids, wanted.ids, "ids"))
    if not len(rows):
        raise ValueError("`ids` is empty. Name some series, or leave it out for all.")
    return rows
