"""Scores of forecasts, from the bottom rows of the history and the actuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..frames.calendars.timeline import Infer
from ..frames.columns import Names, as_frame, numbers
from ..frames.inputs import Inputs
from ..frames.questions.periods import Period
from ..frames.sales.rows import BottomRows, Sales, read_sales
from ..frames.sales.upper_history import read_upper_rows
from ..hierarchy.spec import check_spec
from ..history.early import EarlyHistory
from .forecasts import Forecasts, read_forecasts
from .observed import histories
from .pinball import naive_scale, pinball_loss, ratio
from .points import relative_errors
from .sums import Sums
from .tables import tabulate


class Scorer:
    """Reads the sales once, then scores any number of forecasts of their hierarchy.

    A forecast is a frame from `predict` or `cross_validation`, or any other with the id, the time,
    columns like "model-lo-80", "model-hi-80" and "model-median" for one or more models, and
    "cutoff" if it holds several windows. Scores come back in its type, a column for each model.
    `wape` and `bias` need only a column of point forecasts, for any of the series.

    A forecast made with `period` is scored as one of data summed to those periods, and one made
    with `cumulative` against running totals. The frame shows which it is; if only by its size, a
    warning says how it was read.

    Null actuals are left out. An aggregate is null when one of its bottom series is.

    Args:
        df: Bottom rows, as in `E2EForecaster.fit`, of the history and of the forecast dates.
        spec: The levels, as in `E2EForecaster`.
        freq: The frequency; None infers it.
        upper_df: A longer history of aggregates, for the scales of the levels that it determines.
        price_col: A column of `df` with unit prices. With it, a series weighs its revenue over
            the last h dates up to the cutoff, as in M5. Without it, all weigh the same.
        id_col: The column of ids in the forecasts.
        time_col: The column of times.
        target_col: The column of observed values.

    Examples:
        >>> import pandas as pd
        >>> df = pd.DataFrame({"item": "tea", "ds": [1, 2, 3, 4], "y": [1, 3, 1, 5]})
        >>> forecast = pd.DataFrame({"unique_id": ["tea"], "ds": [4], "guess-median": [2]})
        >>> Scorer(df, [["item"]]).wspl(forecast)
          level  guess
        0  item   0.75
    """

    def __init__(
        self,
        df: Any,
        spec: Sequence[Sequence[str]],
        freq: Any = None,
        *,
        upper_df: Any = None,
        price_col: str | None = None,
        id_col: str = "unique_id",
        time_col: str = "ds",
        target_col: str = "y",
    ) -> None:
        levels, names = check_spec(spec), Names(id_col, time_col, target_col)
        prices = [] if price_col is None else [price_col]
        frame = as_frame(df, "df", [*levels[-1], time_col, target_col, *prices])
        freq = Infer.WITHOUT_WEEK_MASK if freq is None else freq
        sales, rows = read_sales(frame, levels, freq, names)
        upper_rows = read_upper_rows(upper_df, sales)
        self._hold(rows, sales, upper_rows.history if upper_rows else None, price_col)

    def _hold(
        self, rows: BottomRows, sales: Sales, early: EarlyHistory | None, price_col: str | None
    ) -> None:
        self._sales, self._early, self._price_col = sales, early, price_col
        self._revenue = None if price_col is None else _revenue(rows, sales, price_col)
        self._scales: dict[tuple[Period | None, int], np.ndarray] = {}

    def wspl(
        self,
        forecast: Any,
        by: str | Sequence[str] = "level",
        *,
        period: str | bool | None = None,
        cumulative: bool | None = None,
    ) -> Any:
        """The weighted scaled pinball loss of M5 (Makridakis et al. 2022). Lower is better.

        A series' loss is divided by its mean absolute one-step change, from its first sale to the
        cutoff. Where that is zero (no sale yet, or never a change) the series is left out, and
        the weights of the rest of its level sum to one. A level with none left has no row.

        Args:
            forecast: The forecasts.
            by: Any of "cutoff", "level", "horizon" and "quantile". The loss is the plain mean
                over the others, so `[]` gives M5's one figure.
            period: That of `predict`, or False for none. By default it is read off the frame.
            cumulative: Likewise.
        """
        forecasts = read_forecasts(forecast, self._sales, period, cumulative)
        actual, known = self._actuals(forecasts)
        sums, h = forecasts.sums, forecasts.shape[-1]
        rows, windows = (sums.window, forecasts.series), range(len(sums.lengths))
        scale = np.stack([self._scale(sums, window) for window in windows])
        weight = np.stack([self._weight(sums, window, h) for window in windows]) * (scale > 0)
        factor = np.nan_to_num(ratio(weight, scale))[rows] * known
        total_weight = forecasts.total(weight[rows] * known)

        def loss(model: str, quantile: float) -> np.ndarray:
            losses = pinball_loss(actual, forecasts.values(model, quantile), quantile)
            return ratio(forecasts.total(losses * factor), total_weight)

        return tabulate(self._sales, forecasts, by, "quantile", forecasts.quantiles, loss)

    def coverage(
        self,
        forecast: Any,
        by: str | Sequence[str] = ("level", "interval"),
        *,
        period: str | bool | None = None,
        cumulative: bool | None = None,
    ) -> Any:
        """The unweighted share of actuals inside each central interval, its ends included.

        Args:
            forecast: The forecasts.
            by: Any of "cutoff", "level", "horizon" and "interval" (80 for "-lo-80" to "-hi-80").
            period: As in `wspl`, like `cumulative`.
        """
        forecasts = read_forecasts(forecast, self._sales, period, cumulative)
        ends = {
            round(100 - 200 * low, 8): (low, round(1 - low, 10))
            for low in reversed(forecasts.quantiles)
            if low < 0.5 and round(1 - low, 10) in forecasts.quantiles
        }
        if not ends:
            raise ValueError(
                "`forecast` has no pair of columns like 'model-lo-80' and 'model-hi-80'. "
                "Forecast with `level`, or use `exceedance`."
            )
        actual, known = self._actuals(forecasts)
        count = forecasts.total(known)

        def inside(model: str, interval: float) -> np.ndarray:
            low, high = (forecasts.values(model, end) for end in ends[interval])
            return ratio(forecasts.total(known & (low <= actual) & (actual <= high)), count)

        return tabulate(self._sales, forecasts, by, "interval", list(ends), inside)

    def exceedance(
        self,
        forecast: Any,
        by: str | Sequence[str] = ("level", "quantile"),
        *,
        period: str | bool | None = None,
        cumulative: bool | None = None,
    ) -> Any:
        """The unweighted share of actuals above each quantile: how often that stock runs out.

        Args:
            forecast: The forecasts.
            by: As in `wspl`, like `period` and `cumulative`.
        """
        forecasts = read_forecasts(forecast, self._sales, period, cumulative)
        actual, known = self._actuals(forecasts)
        count = forecasts.total(known)

        def above(model: str, quantile: float) -> np.ndarray:
            higher = actual > forecasts.values(model, quantile)
            return ratio(forecasts.total(known & higher), count)

        return tabulate(self._sales, forecasts, by, "quantile", forecasts.quantiles, above)

    def wape(
        self,
        forecast: Any,
        by: str | Sequence[str] = "level",
        *,
        naive: bool = False,
        period: str | bool | None = None,
        cumulative: bool | None = None,
    ) -> Any:
        """The point forecasts' summed absolute errors over the summed sales; null without sales.

        Args:
            forecast: The forecasts. A row in which a model has none is left out for all.
            by: Any of "cutoff", "level", "horizon" and the id column.
            naive: Add the score of repeating the last season.
            period: As in `wspl`, like `cumulative`.
        """
        return self._relative_errors(np.abs, forecast, by, naive, period, cumulative)

    def bias(
        self,
        forecast: Any,
        by: str | Sequence[str] = "level",
        *,
        naive: bool = False,
        period: str | bool | None = None,
        cumulative: bool | None = None,
    ) -> Any:
        """The summed point forecasts over the summed sales, less one: 0.1 is a tenth too high.

        Args:
            forecast: As in `wape`, like the other arguments.
        """
        return self._relative_errors(np.positive, forecast, by, naive, period, cumulative)

    def _relative_errors(
        self, size: np.ufunc, forecast: Any, by: Any, naive: bool, period: Any, cumulative: Any
    ) -> Any:
        forecasts = read_forecasts(forecast, self._sales, period, cumulative, as_points=True)
        actual, known = self._actuals(forecasts)
        return relative_errors(
            self._sales, forecasts, np.where(known, actual, np.nan), by, size, naive
        )

    def _actuals(self, forecasts: Forecasts) -> tuple[np.ndarray, np.ndarray]:
        """For each row, what was observed (0 for a null) and whether it is known."""
        actual = forecasts.sums.observed(self._sales, forecasts.series)
        forecasts.check_observed(actual, self._sales.names.target)
        return np.nan_to_num(actual), ~np.isnan(actual)

    def _scale(self, sums: Sums, window: int) -> np.ndarray:
        sales, length = self._sales, int(sums.spans.edges[sums.first[window]])
        if (sums.period, length) not in self._scales:
            scale = np.empty(len(sales.hierarchy.ids))
            past = sums.before(sales.timeline, window, -self._early.length if self._early else 0)
            for rows, values in histories(sales, self._early, length):
                first = length - values.shape[1]
                summed = past.between(first, length).sums(values, first) if sums.period else values
                scale[rows] = naive_scale(summed)
            self._scales[sums.period, length] = scale
        return self._scales[sums.period, length]

    def _weight(self, sums: Sums, window: int, h: int) -> np.ndarray:
        hierarchy = self._sales.hierarchy
        if self._revenue is None:
            return np.ones(len(hierarchy.ids))
        first, stop = sums.before(self._sales.timeline, window).edges[-h - 1 :][[0, -1]]
        revenue = self._revenue[:, first:stop].sum(axis=1, dtype=np.float64)
        if (unpriced := np.isnan(revenue)).any():
            raise ValueError(
                f"Column {self._price_col!r} of `df` is null for sales of "
                f"{hierarchy.describe(hierarchy.bottom[unpriced])} in the {stop - first} dates "
                "up to a cutoff. Fill it in, or leave out `price_col`."
            )
        return hierarchy.S @ revenue


def scorer_of(inputs: Inputs, price_col: str | None) -> Scorer:
    """A scorer of frames that have already been read."""
    assert inputs.rows is not None
    scorer = Scorer.__new__(Scorer)
    scorer._hold(inputs.rows, inputs.sales, inputs.early, price_col)
    return scorer


def _revenue(rows: BottomRows, sales: Sales, price_col: str) -> np.ndarray:
    """The takings, shaped as the history: NaN for a sale without a price."""
    frame = rows.frame
    price, units = numbers(frame, price_col, "df"), numbers(frame, sales.names.target, "df")
    if (np.isinf(price) | (price < 0)).any():
        raise ValueError(
            f"Column {price_col!r} of `df` holds negative or infinite prices. Correct them."
        )
    takings = np.multiply(units, price, out=np.zeros(len(units), np.float32), where=units > 0)
    revenue = np.zeros(sales.history.shape, np.float32)
    np.add.at(revenue, (rows.series, rows.position), takings)
    return revenue
