"""The paper's baselines, on the data and settings of an `E2EForecaster`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.dates import Clock
from ..core.errors import InputTypeError
from ..core.limits import check_output_in_memory
from ..core.settings import Settings, one_of, whole_number
from ..drivers.design import UpperOptions
from ..forecaster import E2EForecaster, configure
from ..frames.inputs import Frames, Inputs, read_inputs
from ..frames.output.forecasts import Wanted, long_frame, read_wanted
from ..history.gaps import detect_season
from ..pipeline.upper_series import fit_upper_alone
from .empirical import empirical_summaries
from .long import long_summaries
from .observed import histories
from .wls import seasonal_naive, wls_summaries


@dataclass(frozen=True)
class BaselineWindow:
    """The `h` steps after the first `length` dates. No later sale is read."""

    inputs: Inputs
    settings: Settings
    options: UpperOptions
    length: int
    h: int

    @property
    def history(self) -> np.ndarray:
        return self.inputs.sales.history[:, : self.length]

    @property
    def season_length(self) -> int:
        dates = self.inputs.sales.timeline.dates(0, self.length)
        usual = dates.season_length and dates.full_season(dates.season_length)
        return self.settings.season_length or usual or detect_season(self.history)

    def clocks(self, n_dates: int) -> tuple[Clock, Clock]:
        """Of the last `n_dates` of the history, and of the horizon."""
        timeline = self.inputs.sales.timeline
        past = Clock(timeline.dates(self.length - n_dates, self.length))
        return past, Clock(timeline.dates(self.length, self.length + self.h), past.stop)

    def columns(self, baseline: str, wanted: Wanted) -> dict[str, np.ndarray]:
        """One baseline's output columns, each (series, h)."""
        return wanted.columns(_BASELINES[baseline](self, wanted.quantiles), baseline)


def _empirical(window: BaselineWindow, quantiles: np.ndarray, season_length: int = 1) -> np.ndarray:
    sales = window.inputs.sales
    out = np.empty((1 + len(quantiles), len(sales.hierarchy.ids), window.h))
    for rows, values in histories(sales, window.inputs.early, window.length):
        past, ahead = window.clocks(values.shape[1])
        summaries = empirical_summaries(past.sales(values), len(ahead), quantiles, season_length)
        out[:, rows] = ahead.to_steps(summaries)
    return out


def _seasonal_empirical(window: BaselineWindow, quantiles: np.ndarray) -> np.ndarray:
    return _empirical(window, quantiles, window.season_length)


def _wls(window: BaselineWindow, quantiles: np.ndarray) -> np.ndarray:
    sales, count = window.inputs.sales, len(window.inputs.sales.hierarchy.ids)
    season = window.season_length if window.length > window.season_length else 1
    past, ahead = window.clocks(window.length)
    last, variance = np.empty((count, season)), np.empty(count)
    # Without `upper_df`: variances from different years would be no weights for one another.
    for rows, values in histories(sales, None, window.length):
        last[rows], variance[rows] = seasonal_naive(past.sales(values), season)
    seed = window.settings.seed
    return ahead.to_steps(
        wls_summaries(sales.hierarchy, last, variance, len(ahead), quantiles, seed)
    )


def _long(window: BaselineWindow, quantiles: np.ndarray) -> np.ndarray:
    history, future = window.inputs.window(window.length, window.h)
    settings = window.settings
    selection, models = fit_upper_alone(history, settings, window.options)
    base = models.predict(future.dates, future.covariates, future.beyond)
    cell_means = base.expected[-selection.A.shape[1] :]
    return long_summaries(
        window.inputs.sales.hierarchy,
        window.history,
        selection.cell,
        cell_means,
        quantiles,
        settings.num_samples,
        settings.seed,
    )


_BASELINES: dict[str, Callable[[BaselineWindow, np.ndarray], np.ndarray]] = {
    "empD": _empirical,
    "S-empD": _seasonal_empirical,
    "WLS": _wls,
    "Long": _long,
}


def check_request(forecaster: E2EForecaster, baselines: Sequence[str]) -> None:
    if not isinstance(forecaster, E2EForecaster):
        raise InputTypeError(f"`forecaster` must be an E2EForecaster; got {forecaster!r}.")
    if isinstance(baselines, str):
        raise InputTypeError(f"`baselines` must be a list, as in [{baselines!r}].")
    for baseline in baselines:
        one_of("baseline", baseline, list(_BASELINES))


def forecast_baseline(
    forecaster: E2EForecaster,
    baseline: str,
    df: Any,
    h: int,
    level: Sequence[float] | None = None,
    quantiles: Sequence[float] | None = None,
    X_df: Any = None,
    *,
    upper_df: Any = None,
    first_sales: Any = None,
) -> Any:
    """Forecast every series with one of the baselines of Zambon, Azzimonti and Corani.

    Args:
        forecaster: Gives the levels, frequency, season, seed and column names, and for "Long"
            the upper models and the number of samples. It need not be fitted, and is not changed.
        baseline: "empD" (each series' past values), "S-empD" (those at the same point of the
            season), "WLS" (seasonal naive, reconciled by weighted least squares) or "Long"
            (Long et al. 2025, summed bottom-up).
        df: As in `E2EForecaster.forecast`, like all the remaining arguments.

    Returns:
        The frame of `E2EForecaster.forecast`, with `baseline` in place of "E2ETopDown".
    """
    check_request(forecaster, [baseline])
    h = whole_number("h", h, 1)
    wanted = read_wanted(level, quantiles)
    layout, settings, options = configure(forecaster)
    inputs = read_inputs(Frames(df, upper_df, X_df, first_sales), layout)
    sales, length = inputs.sales, inputs.sales.timeline.length
    check_output_in_memory(len(sales.hierarchy.ids), h, len(wanted.suffixes))
    columns = BaselineWindow(inputs, settings, options, length, h).columns(baseline, wanted)
    times = sales.timeline.column(length, length + h)
    return long_frame(sales.hierarchy.ids, sales.names.id, times, columns)
