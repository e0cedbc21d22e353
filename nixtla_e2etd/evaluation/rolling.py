"""A forecaster beside the baselines, by rolling origin."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ..core.notices import notify
from ..forecaster import E2EForecaster, configure
from ..frames.backtest import forecast_windows
from ..frames.columns import Frame, as_frame
from ..frames.inputs import Frames, read_inputs
from ..frames.output.forecasts import read_wanted
from ..frames.output.windows import window_starts, windows_frame
from ..frames.sales.rows import Sales
from ..hierarchy.covariate import STOCKOUTS
from ..pipeline.questions import Question
from .baselines import BaselineWindow, check_request
from .scorer import scorer_of
from .tables import check_by

M5_QUANTILES = (0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995)


def backtest(
    forecaster: E2EForecaster,
    df: Any,
    h: int,
    n_windows: int = 1,
    step_size: int | None = None,
    baselines: Sequence[str] = ("S-empD",),
    *,
    quantiles: Sequence[float] = M5_QUANTILES,
    by: str | Sequence[str] = "level",
    price_col: str | None = None,
    upper_df: Any = None,
    X_df: Any = None,
    first_sales: Any = None,
    assortment_df: Any = None,
    incidents_df: Any = None,
    forecasts_df: Any = None,
) -> Any:
    """Score a forecaster and some baselines on the last windows of the data.

    Args:
        forecaster: The configuration to test. It need not be fitted, and is not changed.
        df: As in `E2EForecaster.cross_validation`, like the other frames.
        h: The number of steps in a window.
        n_windows: The number of cutoffs.
        step_size: The steps from one cutoff to the next; by default `h`.
        baselines: Any of those of `forecast_baseline`.
        quantiles: The quantiles to score; by default the nine of M5.
        by: As in `Scorer.wspl`.
        price_col: As in `Scorer`.

    Returns:
        The weighted scaled pinball loss (WSPL) in a frame like `df`: the columns `by`,
        "E2ETopDown", and one for each baseline.
    """
    check_request(forecaster, baselines)
    by = check_by(by, "quantile")
    wanted = read_wanted(None, quantiles)
    if not len(wanted.quantiles):
        raise ValueError("`quantiles` is empty, so there is nothing to score. Pass some.")
    layout, settings, options = configure(forecaster)
    as_frame(df, "df", [] if price_col is None else [price_col])
    frames = Frames(df, upper_df, X_df, first_sales, assortment_df, incidents_df, forecasts_df)
    inputs = read_inputs(frames, layout)
    step_size = h if step_size is None else step_size
    starts = window_starts(inputs.sales.timeline.length, h, n_windows, step_size)
    scorer = scorer_of(inputs, price_col)
    report_stockouts(inputs.sales, starts[0])

    def forecast(baseline: str, length: int, _: Question) -> dict[str, np.ndarray]:
        return BaselineWindow(inputs, settings, options, length, h).columns(baseline, wanted)

    def score(forecast: Any) -> Frame:
        return nw.from_native(scorer.wspl(forecast, by, period=False, cumulative=False))

    # Each method's forecasts are scored and dropped at once: they can be most of the memory.
    table = score(forecast_windows(inputs, settings, options, starts, h, wanted))
    for baseline in baselines:
        losses = score(windows_frame(inputs, starts, h, partial(forecast, baseline), wanted))
        table = table.with_columns(losses[baseline])
    return table.to_native()


def report_stockouts(sales: Sales, first: int) -> None:
    if (flags := sales.marks.get(STOCKOUTS)) and flags.values[:, first:].any():
        notify(
            "The windows hold stock-outs. Forecasts of demand are scored against the sales as "
            "recorded, which favours a forecast that is too low."
        )
