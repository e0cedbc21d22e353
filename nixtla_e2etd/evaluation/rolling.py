"""A forecaster beside the baselines, by rolling origin."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ..forecaster import E2EForecaster
from ..frames.columns import Frame
from ..frames.inputs import Inputs
from ..frames.output import requested_quantiles
from ..frames.windows import window_starts, windows_frame
from .baselines import Window, check_request
from .scorer import Scorer
from .tables import check_by

M5_QUANTILES = (0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995)


def baseline_windows(
    forecaster: E2EForecaster,
    baseline: str,
    inputs: Inputs,
    starts: list[int],
    h: int,
    quantiles: Sequence[float],
) -> Any:
    """A baseline's forecasts, shaped as those of `E2EForecaster.cross_validation`."""
    suffixes, wanted = requested_quantiles(None, quantiles)

    def forecast(length: int) -> dict[str, np.ndarray]:
        past, future = inputs.window(length, h)
        return Window(forecaster, past, length, h, future).columns(baseline, suffixes, wanted)

    return windows_frame(inputs.sales, starts, h, forecast)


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
) -> Any:
    """Score a forecaster and some baselines on the last windows of the data.

    Args:
        forecaster: The configuration to test. It need not be fitted, and is not changed.
        df: As in `E2EForecaster.cross_validation`, like `upper_df`, `X_df` and `first_sales`.
        h: The number of steps in a window.
        n_windows: The number of cutoffs.
        step_size: The steps from one cutoff to the next; by default `h`.
        baselines: Any of those of `forecast_baseline`.
        quantiles: The quantiles to score; by default the nine of M5.
        by: As in `Scorer.wspl`.
        price_col: As in `Scorer`.

    Returns:
        The WSPL in a frame like `df`: the columns `by`, "E2ETopDown", and one for each baseline.
    """
    check_request(forecaster, baselines)
    by = check_by(by, "quantile")
    suffixes, wanted = requested_quantiles(None, quantiles)
    if not len(wanted):
        raise ValueError("`quantiles` is empty, so there is nothing to score. Pass some.")
    inputs = forecaster._read(df, upper_df, X_df, first_sales, {})
    step_size = h if step_size is None else step_size
    starts = window_starts(inputs.sales.timeline.length, h, n_windows, step_size)
    scorer = Scorer._of_sales(df, inputs.sales, inputs.early, price_col)

    def score(forecast: Any) -> Frame:
        return nw.from_native(scorer.wspl(forecast, by), eager_only=True)

    # Each method's forecasts are scored and dropped at once: they can be most of the memory.
    table = score(forecaster._windows(inputs, starts, h, suffixes, wanted))
    for baseline in baselines:
        losses = score(baseline_windows(forecaster, baseline, inputs, starts, h, quantiles))
        table = table.with_columns(losses[baseline])
    return table.to_native()
