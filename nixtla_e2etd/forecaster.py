"""e2eTD from bottom rows to forecasts of every series."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .core.limits import check_draws, check_output
from .core.notices import collecting
from .core.settings import Settings, whole_number
from .distributed.request import Request
from .fitted import Fitted
from .frames.aggregated import rows_of
from .frames.columns import Names
from .frames.covariates import check_exog_vars
from .frames.inputs import Inputs, read_inputs
from .frames.output import long_frame, name_columns, requested_quantiles
from .frames.sales import report_unknown_end
from .frames.windows import window_starts, windows_frame
from .hierarchy.covariate import Covariate
from .hierarchy.spec import check_spec
from .pipeline.fit_summary import report, short_repr
from .upper.forecaster import UpperOptions
from .upper.outside import check_model

if TYPE_CHECKING:  # the host takes seconds to import, and a forecast does not need it
    from hierarchicalforecast.utils import SMatrix

    from .reconciler import E2ETopDown

_COLUMN = "E2ETopDown"
_ENGINES = ("dask", "dask_expr", "pyspark", "ray")


class E2EForecaster:
    """Coherent probabilistic forecasts of a whole hierarchy, from its bottom rows.

    Args:
        spec: The levels, each a list of key columns, as `aggregate` takes them. `[]` is the
            grand total, with the id "total".
        freq: The frequency, spelt for pandas or polars; None infers it.
        season_length: Steps in a season. By default the usual one for `freq`.
        model: The statsforecast model of the upper series. By default, ours.
        reconciler: An `E2ETopDown` with the options of the other steps.
        exog_vars: Each covariate and how it goes upward: "sum", "mean" or a list of both.
        seed: Fixes every draw.
        n_jobs: Threads; -1 leaves it to `reconciler`, which by default takes all cores.
        fourier_pairs: Pairs of annual Fourier terms to give the model as regressors.
        on_sale_count: Give the model the count of bottom series that have sold so far.
        progress: Show a progress bar on standard error during long runs.
        id_col: The column of ids in the output.
        time_col: The column of times.
        target_col: The column of observed values.

    Attributes:
        S_: The summing matrix, an `SMatrix`.
        tags_: The ids of each level.
        upper_levels_: The levels that were forecast.
        timings_: The seconds that each step of the last `fit` and `predict` took.

    Examples:
        >>> import pandas as pd
        >>> df = pd.DataFrame({
        ...     "item": np.repeat(["tea", "rice"], 70),
        ...     "ds": np.tile(pd.date_range("2024-01-01", periods=70), 2),
        ...     "y": np.random.default_rng(0).poisson(5, 140),
        ... })
        >>> forecast = E2EForecaster([[], ["item"]]).fit(df).predict(h=7, level=[80])
        >>> list(forecast.columns)
        ['unique_id', 'ds', 'E2ETopDown', 'E2ETopDown-lo-80', 'E2ETopDown-hi-80']
    """

    def __init__(
        self,
        spec: Sequence[Sequence[str]],
        freq: Any = "D",
        season_length: int | None = None,
        model: Any = None,
        reconciler: "E2ETopDown | None" = None,
        exog_vars: Mapping[str, str | Sequence[str]] | None = None,
        seed: int = 0,
        n_jobs: int = -1,
        *,
        fourier_pairs: int = 0,
        on_sale_count: bool = False,
        progress: bool = True,
        id_col: str = "unique_id",
        time_col: str = "ds",
        target_col: str = "y",
    ) -> None:
        self.spec = spec
        self.freq = freq
        self.season_length = season_length
        self.model = model
        self.reconciler = reconciler
        self.exog_vars = exog_vars
        self.seed = seed
        self.n_jobs = n_jobs
        self.fourier_pairs = fourier_pairs
        self.on_sale_count = on_sale_count
        self.progress = progress
        self.id_col = id_col
        self.time_col = time_col
        self.target_col = target_col

    def __repr__(self) -> str:
        try:
            levels = check_spec(self.spec)
        except (TypeError, ValueError):
            return short_repr(self)
        return short_repr(self, {"spec": f"<{len(levels)} levels of {', '.join(levels[-1])}>"})

    def _settings(self) -> Settings:
        if self.reconciler is not None and (
            isinstance(self.reconciler, type) or not hasattr(self.reconciler, "_without")
        ):
            raise TypeError(f"`reconciler` must be an E2ETopDown or None; got {self.reconciler!r}.")
        settings = (
            self.reconciler._settings(self.seed) if self.reconciler else Settings(seed=self.seed)
        )
        settings = replace(settings, progress=settings.progress and self.progress)
        if settings.bottom_weight:
            raise ValueError("E2EForecaster makes no bottom forecasts: leave `bottom_weight` at 0.")
        if self.season_length is not None:
            settings = replace(settings, season_length=self.season_length)
        return settings if self.n_jobs == -1 else replace(settings, n_jobs=self.n_jobs)

    def _upper_options(self) -> UpperOptions:
        exog_vars = check_exog_vars(self.exog_vars)
        pairs = whole_number("fourier_pairs", self.fourier_pairs, 0)
        if self.model is not None:
            extras = [name for name in ("fourier_pairs", "on_sale_count") if getattr(self, name)]
            check_model(self.model, [*exog_vars, *extras])
        return UpperOptions(self.model, exog_vars, pairs, bool(self.on_sale_count))

    def _names(self, columns: Mapping[str, str]) -> Names:
        names = {"id_col": self.id_col, "time_col": self.time_col, "target_col": self.target_col}
        if unknown := [name for name in columns if name not in names]:
            raise TypeError(f"Unexpected keyword arguments {unknown}.")
        return Names(*(names | dict(columns)).values())

    def _read(
        self, df: Any, upper_df: Any, X_df: Any, first_sales: Any, columns: Mapping[str, str]
    ) -> Inputs:
        self._settings()  # bad options fail before the reading
        levels, exog_vars = check_spec(self.spec), self._upper_options().exog_vars
        return read_inputs(
            df, upper_df, X_df, first_sales, levels, self.freq, exog_vars, self._names(columns)
        )

    def fit(
        self,
        df: Any,
        upper_df: Any = None,
        *,
        X_df: Any = None,
        first_sales: Any = None,
        **columns: str,
    ) -> "E2EForecaster":
        """Select the upper series, fit their models, and learn the splits.

        Args:
            df: Bottom rows, pandas or polars: the key columns, time, target and any covariates.
            upper_df: A longer history of the lowest upper level, with that level's key columns.
            X_df: Covariates that are not in `df`: a frame, or a list of frames, each with the
                time and any of the key columns. Later dates in it serve `predict`.
            first_sales: The keys and time of each bottom series' first sale, if before `df`.
            **columns: `id_col`, `time_col` or `target_col`, in place of the constructor's.
        """
        return self._fit(df, upper_df, X_df, first_sales, columns, h=0)

    def _fit(
        self,
        df: Any,
        upper_df: Any,
        X_df: Any,
        first_sales: Any,
        columns: Mapping[str, str],
        h: int,
    ) -> "E2EForecaster":
        for learned in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, learned)
        settings, options, start = self._settings(), self._upper_options(), time.perf_counter()
        check_draws(1, h, settings.num_samples)
        with collecting() as self._notices_:
            inputs = replace(self._read(df, upper_df, X_df, first_sales, columns), reread=None)
            report_unknown_end(inputs.sales)
            if h:
                check_output(len(inputs.sales.hierarchy.ids), h, 1)
                inputs.future(h, X_df)  # a short `X_df` fails before the heavy work
            reading = time.perf_counter() - start
            self._fit_ = Fitted(inputs, inputs.sales.timeline.length, settings, options)
        _ = self._fit_.method.splitter  # learn the splits now, not in the first `predict`
        self._X_df_ = X_df
        hierarchy = inputs.sales.hierarchy
        self.tags_ = {name: hierarchy.ids[rows] for name, rows in hierarchy.levels.items()}
        self.upper_levels_ = self._fit_.method.selection.levels
        self.timings_ = self._fit_.method.seconds = {
            "reading": reading,
            **self._fit_.method.seconds,
        }
        return self

    @cached_property
    def S_(self) -> "SMatrix":
        """The summing matrix."""
        from hierarchicalforecast.utils import SMatrix

        if not hasattr(self, "_fit_"):
            raise AttributeError("`S_` is set by `fit`.")
        sales = self._fit_.inputs.sales
        S, ids = sales.hierarchy.S.astype(np.float64), sales.hierarchy.ids.copy()
        return SMatrix(S, ids, ids[sales.hierarchy.bottom], sales.names.id, sales.backend)

    def _fitted(self) -> Fitted:
        if not hasattr(self, "_fit_"):
            raise ValueError("This E2EForecaster is not fitted yet. Call `fit` first.")
        return self._fit_

    def _future(self, h: int, X_df: Any) -> dict[str, Covariate]:
        inputs = self._fitted().inputs
        check_output(len(inputs.sales.hierarchy.ids), whole_number("h", h, 1), 1)
        return inputs.future(h, self._X_df_ if X_df is None else X_df)

    def predict(
        self,
        h: int,
        level: Sequence[float] | None = None,
        quantiles: Sequence[float] | None = None,
        X_df: Any = None,
        cumulative: bool = False,
    ) -> Any:
        """Forecast every series.

        Args:
            h: The number of steps.
            level: Interval levels, as in [80, 95].
            quantiles: Quantiles, as in [0.5, 0.99], instead of `level`.
            X_df: The covariates on those steps, shaped as in `fit`.
            cumulative: Forecast, at each date, the total from the first step to that date.

        Returns:
            A frame like `df` with the id, the time, "E2ETopDown" (the mean),
            "E2ETopDown-lo-80" and so on, in the order of `S_`.
        """
        fitted = self._fitted()
        suffixes, wanted = requested_quantiles(level, quantiles)
        sampler, sales = fitted.sampler(h, self._future(h, X_df)), fitted.inputs.sales
        with fitted.method.timing("splits, sums and quantiles"):
            summaries = sampler._summaries(wanted, cumulative)
        columns = name_columns(_COLUMN, suffixes, summaries)
        times = sales.timeline.column(fitted.length, fitted.length + h)
        return long_frame(sales.hierarchy.ids, sales.names.id, times, columns)

    def forecast(
        self,
        df: Any,
        h: int,
        level: Sequence[float] | None = None,
        quantiles: Sequence[float] | None = None,
        X_df: Any = None,
        *,
        cumulative: bool = False,
        upper_df: Any = None,
        first_sales: Any = None,
        **columns: str,
    ) -> Any:
        """`fit`, then `predict`. `X_df` serves both.

        `df` may also be a Dask, Spark or Ray frame. The result is then one too, with the same
        numbers in any row order, and the forecaster is left as it was.
        """
        suffixes, wanted = requested_quantiles(level, quantiles)
        if type(df).__module__.partition(".")[0] in _ENGINES:
            from .distributed import driver  # Fugue is slow to import

            request = Request(
                check_spec(self.spec),
                self.freq,
                self._names(columns),
                self._settings(),
                self._upper_options(),
                whole_number("h", h, 1),
                [_COLUMN + suffix for suffix in suffixes],
                wanted,
                cumulative,
            )
            return driver.forecast(request, df, upper_df, X_df, first_sales)
        self._fit(df, upper_df, X_df, first_sales, columns, whole_number("h", h, 1))
        return self.predict(h, level, quantiles, cumulative=cumulative)

    def cross_validation(
        self,
        df: Any,
        h: int,
        n_windows: int = 1,
        step_size: int = 1,
        level: Sequence[float] | None = None,
        *,
        quantiles: Sequence[float] | None = None,
        cumulative: bool = False,
        upper_df: Any = None,
        X_df: Any = None,
        first_sales: Any = None,
        **columns: str,
    ) -> Any:
        """Backtest: fit up to each of several cutoffs, and forecast the `h` steps after it.

        The last window ends with `df`. Covariates count as known ahead. A fit that the
        forecaster already holds is left as it is.

        Args:
            df: As in `fit`, like `upper_df`, `X_df`, `first_sales` and `columns`.
            h: The number of steps in a window.
            n_windows: The number of cutoffs.
            step_size: The steps from one cutoff to the next.
            level: As in `predict`, like `quantiles`.
            cumulative: As in `predict`. The observed values are then running totals too.

        Returns:
            The columns of `predict`, with "cutoff" and the observed values, as statsforecast's.
        """
        suffixes, wanted = requested_quantiles(level, quantiles)
        inputs = self._read(df, upper_df, X_df, first_sales, columns)
        starts = window_starts(inputs.sales.timeline.length, h, n_windows, step_size)
        return self._windows(inputs, starts, h, suffixes, wanted, cumulative)

    def _windows(
        self,
        inputs: Inputs,
        starts: list[int],
        h: int,
        suffixes: list[str],
        quantiles: np.ndarray,
        cumulative: bool = False,
    ) -> Any:
        settings, options = self._settings(), self._upper_options()

        def forecast(length: int) -> dict[str, np.ndarray]:
            past, future = inputs.window(length, h)
            sampler = Fitted(past, length, settings, options).sampler(h, future)
            return name_columns(_COLUMN, suffixes, sampler._summaries(quantiles, cumulative))

        return windows_frame(inputs.sales, starts, h, forecast, cumulative)

    def sample(
        self,
        h: int,
        ids: Sequence[str] | None = None,
        num_samples: int | None = None,
        *,
        X_df: Any = None,
    ) -> np.ndarray:
        """The sample paths that `predict` summarises, (series, h, samples).

        Args:
            h: The number of steps.
            ids: The series, in the order wanted. By default all, in the order of `S_`.
            num_samples: By default the reconciler's. Fewer are the first of those.
            X_df: As in `predict`.
        """
        fitted = self._fitted()
        rows = None if ids is None else rows_of(fitted.method.hierarchy.ids, ids, "ids")
        return fitted.sampler(h, self._future(h, X_df)).get_samples(num_samples, rows)

    def summary(self) -> str:
        """The levels selected and why, the upper models, how far reconciliation moved the last
        forecast, the input that was repaired, and the time that each step took.
        """
        fitted = self._fitted()
        return report(fitted.method, fitted.upper.models.describe(), self._notices_)
