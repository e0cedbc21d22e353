"""e2eTD from bottom rows to forecasts of every series."""

import inspect
import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .core.errors import InputTypeError
from .core.limits import check_draws
from .core.settings import Settings, interval_quantiles, whole_number
from .drivers.design import UpperOptions
from .drivers.signs import read_signs
from .fitted import Configuration, FittedModel, read_future
from .frames.backtest import forecast_windows
from .frames.columns import Names
from .frames.holidays.places import check_holidays
from .frames.inputs import Frames, InputLayout, Inputs, read_inputs
from .frames.output.forecasts import read_wanted
from .frames.output.windows import window_starts
from .frames.tables.in_rows import check_exog_vars
from .hierarchy.spec import check_spec
from .members.added.choose import check_members
from .members.outside.models import check_model
from .pipeline.fit_summary import short_repr
from .pipeline.records import Fit, Future
from .storage import model_file

if TYPE_CHECKING:  # hierarchicalforecast takes seconds to import, and a forecast does not need it
    from hierarchicalforecast.utils import SMatrix

    from .reconciler import E2ETopDown

_ENGINES = ("dask", "dask_expr", "pyspark", "ray")


class E2EForecaster:
    """Coherent probabilistic forecasts of a whole hierarchy, from its bottom rows.

    It selects a few smooth upper series, forecasts them, reconciles them as a Gaussian, and splits
    each draw down to the bottom series; `E2ETopDown` gives the formulas.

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
        holidays: A country ("US"), a subdivision ("DE-BY"), or one for each value of a key, as in
            {"store": {"s1": "US-CA"}}. Its holidays and the shopping days around them are learned.
        fourier_pairs: Pairs of annual Fourier terms to give the model as regressors.
        on_sale_count: Give the model the count of bottom series that have sold so far.
        progress: Show a progress bar on standard error during long runs.
        id_col: The column of ids in the output.
        time_col: The column of times.
        target_col: The column of observed values.
        stockout_col: A column of `df` that marks stock-outs, so that demand is forecast and not
            sales. 0, false or null: in stock. 1 or true: the sales are a lower bound of demand.
            Between: the share of the step without stock.
        members: Models that join ours: statsforecast's, an `MLForecast`, a `NeuralForecast`, or
            "chronos-2" ("chronos-2:FOLDER" for weights on disk). Each is replayed on past dates,
            and weighed by level and horizon. `summary` shows what it earned.
        signs: The direction in which a covariate can move a series' own sales, as in
            {"price": -1}. Our own models hold to it, whatever the history suggests.
        value_col: The column of `df` or `X_df` with a price or a margin, for `value=True`. A date
            that `X_df` does not price has its series' latest.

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

    References:
        Zambon, Azzimonti and Corani, "End-to-end probabilistic hierarchical forecasting of large
        hierarchies via probabilistic top-down".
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
        holidays: str | Mapping[str, Mapping[Any, str | None]] | None = None,
        fourier_pairs: int = 0,
        on_sale_count: bool = False,
        progress: bool = True,
        id_col: str = "unique_id",
        time_col: str = "ds",
        target_col: str = "y",
        stockout_col: str | None = None,
        members: Sequence[Any] | None = None,
        signs: Mapping[str, int] | None = None,
        value_col: str | None = None,
    ) -> None:
        self.spec = spec
        self.freq = freq
        self.season_length = season_length
        self.model = model
        self.reconciler = reconciler
        self.exog_vars = exog_vars
        self.seed = seed
        self.n_jobs = n_jobs
        self.holidays = holidays
        self.fourier_pairs = fourier_pairs
        self.on_sale_count = on_sale_count
        self.progress = progress
        self.id_col = id_col
        self.time_col = time_col
        self.target_col = target_col
        self.stockout_col = stockout_col
        self.members = members
        self.signs = signs
        self.value_col = value_col

    def __repr__(self) -> str:
        try:
            levels = check_spec(self.spec)
        except (TypeError, ValueError):
            return short_repr(self)
        return short_repr(self, {"spec": f"<{len(levels)} levels of {', '.join(levels[-1])}>"})

    def _configure(self, columns: Mapping[str, str]) -> Configuration:
        return configure(self, **columns)

    def _fitted(self) -> tuple[Inputs, Fit]:
        model = fitted_model(self)
        return model.inputs, model.fit

    def fit(
        self,
        df: Any,
        upper_df: Any = None,
        *,
        X_df: Any = None,
        first_sales: Any = None,
        assortment_df: Any = None,
        incidents_df: Any = None,
        forecasts_df: Any = None,
        **columns: str,
    ) -> "E2EForecaster":
        """Select the upper series, fit their models, and learn the splits.

        Args:
            df: Bottom rows, pandas or polars: the key columns, time, target and any covariates.
            upper_df: A longer history of the lowest upper level, with that level's key columns.
            X_df: Covariates that are not in `df`: a frame, or a list of frames, each with the
                time and any of the key columns. Later dates in it serve `predict`.
            first_sales: The keys and time of each bottom series' first sale, if before `df`.
            assortment_df: Launches and delistings: some key columns, and "start", "end" or both,
                the first and last date on sale. A new series needs all its keys, and may name a
                predecessor in "like".
            incidents_df: What you know of the history: some key columns, the id or neither,
                "start", "end" and "kind". A "one-off" says nothing of the future; it lasts through
                "end", or for one step. A "break" begins a new level, and has no end.
            forecasts_df: Forecasts from elsewhere, for any series: the id, the time, optionally
                "cutoff", and a column for each source, with or without "NAME-lo-80" and so on.
                Those of past cutoffs earn it a weight. Those of later dates serve `predict`.
            **columns: `id_col`, `time_col` or `target_col`, in place of the constructor's.
        """
        frames = Frames(df, upper_df, X_df, first_sales, assortment_df, incidents_df, forecasts_df)
        self._fit(frames, columns, h=0)
        return self

    def _fit(self, frames: Frames, columns: Mapping[str, str], h: int) -> Future | None:
        for learned in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, learned)
        config = configure(self, **columns)
        check_draws(1, h, config.settings.num_samples)
        read = partial(read_inputs, frames, config.layout)
        model, future = FittedModel.of_frames(_arguments(self), config, read, h)
        self._hold(model)
        return future

    def _hold(self, model: FittedModel) -> None:
        self._model_, hierarchy = model, model.fit.hierarchy
        self.tags_ = {name: hierarchy.ids[rows] for name, rows in hierarchy.levels.items()}
        self.upper_levels_, self.timings_ = list(model.fit.selection.levels), model.log.seconds
        vars(self).pop("S_", None)

    def update(
        self,
        new_rows: Any,
        *,
        X_df: Any = None,
        assortment_df: Any = None,
        incidents_df: Any = None,
        forecasts_df: Any = None,
    ) -> "E2EForecaster":
        """Take in later sales: move the states and shares forward, and keep what was learned.

        If it fails, the model is left as it was.

        Args:
            new_rows: Rows as in `fit`, with any covariates. They may hold new series. One for a
                series and date that the model has replaces it, so nothing is counted twice. A
                null takes back a row that was dated too far ahead. With any of the other frames,
                it may be empty.
            X_df: Later or corrected covariates. They are added to those of `fit` in the same way.
            assortment_df: A plan in place of the one that the model holds.
            incidents_df: All incidents, in place of those that it holds.
            forecasts_df: Later forecasts, which are added to those that it holds. Without a
                "cutoff" they count as made now, and so become their source's record.
        """
        replacing = {"assortment_df": assortment_df, "incidents_df": incidents_df}
        self._hold(
            fitted_model(self).updated(new_rows, X_df, forecasts_df=forecasts_df, **replacing)
        )
        return self

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the fitted model to one file, which every later release can `load`.

        It holds the sales too. A file that is at `path` is replaced only once all is written.

        Args:
            path: The file.
            overwrite: Replace it even if another writer has saved it since this model last read
                or wrote it. Without this, that is an error, since their sales would be lost.
        """
        fitted_model(self).save(path, overwrite)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], model: Any = None, members: Sequence[Any] | None = None
    ) -> "E2EForecaster":
        """The forecaster that was saved. Another release's is fitted again, with a warning.

        Args:
            path: The file.
            model: The upper model, if it was neither ours nor one of statsforecast's.
            members: All the members, if `save` warned that it could not hold some.
        """
        return load_forecaster(cls, path, model, members)

    @cached_property
    def S_(self) -> "SMatrix":
        """The summing matrix."""
        from hierarchicalforecast.utils import SMatrix

        if not hasattr(self, "_model_"):
            raise AttributeError("`S_` is set by `fit`.")
        sales = self._model_.inputs.sales
        S, ids = sales.hierarchy.S.astype(np.float64), sales.hierarchy.ids.copy()
        return SMatrix(S, ids, ids[sales.hierarchy.bottom], sales.names.id, sales.backend)

    def predict(
        self,
        h: int,
        level: Sequence[float] | None = None,
        quantiles: Sequence[float] | None = None,
        X_df: Any = None,
        cumulative: bool = False,
        *,
        ids: Sequence[str] | None = None,
        period: str | None = None,
        fixed_df: Any = None,
        forecasts_df: Any = None,
        overrides_df: Any = None,
        value: bool = False,
        keys: bool = False,
    ) -> Any:
        """Forecast every series, or some.

        Args:
            h: The number of steps.
            level: Interval levels, as in [80, 95].
            quantiles: Quantiles, as in [0.5, 0.99], instead of `level`.
            X_df: The covariates on those steps, shaped as in `fit`.
            cumulative: Forecast, at each date, the total from the first step to that date.
            ids: Just these series, in this order, with the numbers of the whole forecast.
            period: Sum the steps to calendar periods, such as "W", "MS" or "QS", each dated by
                its start. The running one includes its sales so far; an unfinished one is dropped.
            fixed_df: The id, time and target of some upper series on some dates, such as a budget
                for the total; or with "start" and "end" for the time, the totals of stretches.
                All else is drawn given those values.
            forecasts_df: Forecasts of those steps, as in `fit`. They serve this call only.
            overrides_df: What you know: the id, "start", "end", and the target (the stretch's
                total) or a "factor". Only those series move, with their parts and their sums.
            value: Forecast units times `value_col`. `fixed_df` and `overrides_df` stay in units.
            keys: Add each series' "level" and key columns.

        Returns:
            A frame like `df` with the id, the time, "E2ETopDown" (the mean),
            "E2ETopDown-lo-80" and so on, in the order of `S_`.
        """
        model = fitted_model(self)
        asked = cumulative, ids, period, fixed_df, overrides_df, value, _key_levels(self, keys)
        wanted = read_wanted(level, quantiles, *asked)
        return model.predict(read_future(model.inputs, h, X_df, forecasts_df), wanted, X_df)

    def explain(
        self,
        h: int,
        X_df: Any = None,
        ids: Sequence[str] | None = None,
        period: str | None = None,
        *,
        past: int = 0,
        overrides_df: Any = None,
        forecasts_df: Any = None,
        value: bool = False,
        keys: bool = False,
    ) -> Any:
        """The forecast's mean, and parts that add up to it, across the hierarchy too.

        A covariate's part is what the forecast loses if that alone is at its usual value. What
        several bring only together is shared among them by the sizes of those parts.

        Args:
            h: The number of steps. With `past` it may be 0.
            X_df: As in `predict`, like the other arguments.
            past: Also explain the sales of so many of the last dates.

        Returns:
            A frame with the id, the time, "E2ETopDown", "baseline", "season", "holidays" and each
            covariate. Where they apply: "launches", "overrides", "large orders", "other
            forecasts", "sold" (so far in a running period) and "unexplained" (of past sales).
        """
        model, past = fitted_model(self), whole_number("past", past, 0)
        asked = ids, period, None, overrides_df, value, _key_levels(self, keys)
        wanted, h = read_wanted(None, None, False, *asked), whole_number("h", h, int(not past))
        future = read_future(model.inputs, h, X_df, forecasts_df) if h else None
        return model.explain(future, wanted, X_df, past)

    def effects(
        self, ids: Sequence[str] | None = None, level: float = 90, *, keys: bool = False
    ) -> Any:
        """How each series' forecast moves with each covariate.

        These are associations in the history, and not the results of an experiment.

        Args:
            ids: As in `predict`, like `keys`.
            level: Of the intervals, in percent.

        Returns:
            A frame with the id, "covariate", "label" (of a text covariate), "kind", "effect", "lo"
            and "hi". An "elasticity" is the % change in sales for 1% more of a positive number, an
            "uplift" the relative change that a flag or a label brings, and a "slope" the % change
            for 0.01 more of any other number.
        """
        interval_quantiles([level])
        wanted = read_wanted(None, None, ids=ids, key_levels=_key_levels(self, keys))
        return fitted_model(self).effects(wanted, level)

    def order(
        self,
        stock_df: Any,
        X_df: Any = None,
        *,
        overrides_df: Any = None,
        fixed_df: Any = None,
        forecasts_df: Any = None,
        keys: bool = False,
    ) -> Any:
        """What to order now, so that the stock lasts until the next order after this one arrives.

        Args:
            stock_df: The keys or the id; "on_hand", "lead_time" and "service_level", the chance of
                not running out, as in 0.95. Optionally "on_order", "review" (the time to the next
                order, by default 1) and "pack". Times are in steps.
            X_df: As in `predict`, like the other arguments. It must cover the longest lead time
                and review period.

        Returns:
            A frame with the id, "order" (in whole packs), "order_up_to" (the quantile of demand
            over both times) and "stockout_chance" (before this order arrives), as in `stock_df`.
        """
        plans = {"fixed_df": fixed_df, "overrides_df": overrides_df}
        wanted = read_wanted(None, None, key_levels=_key_levels(self, keys), **plans)
        return fitted_model(self).order(stock_df, wanted, X_df, forecasts_df)

    def forecast(
        self,
        df: Any,
        h: int,
        level: Sequence[float] | None = None,
        quantiles: Sequence[float] | None = None,
        X_df: Any = None,
        *,
        cumulative: bool = False,
        ids: Sequence[str] | None = None,
        period: str | None = None,
        fixed_df: Any = None,
        overrides_df: Any = None,
        value: bool = False,
        keys: bool = False,
        upper_df: Any = None,
        first_sales: Any = None,
        assortment_df: Any = None,
        incidents_df: Any = None,
        forecasts_df: Any = None,
        **columns: str,
    ) -> Any:
        """`fit`, then `predict`. `X_df` and `forecasts_df` serve both.

        `df` may also be a Dask, Spark or Ray frame. The result is then one too, with the same
        numbers in any row order, and the forecaster is left as it was.
        """
        key_levels = check_spec(self.spec) if keys else None
        asked = cumulative, ids, period, fixed_df, overrides_df, value, key_levels
        wanted = read_wanted(level, quantiles, *asked)
        h = whole_number("h", h, 1)
        frames = Frames(df, upper_df, X_df, first_sales, assortment_df, incidents_df, forecasts_df)
        if _is_distributed(df):
            from .distributed import driver

            return driver.forecast(
                driver.ClusterJob(frames, *configure(self, **columns), h, wanted)
            )
        future = self._fit(frames, columns, h)
        assert future is not None
        return self._model_.predict(future, wanted)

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
        ids: Sequence[str] | None = None,
        period: str | None = None,
        keys: bool = False,
        refit: bool | int = True,
        upper_df: Any = None,
        X_df: Any = None,
        first_sales: Any = None,
        assortment_df: Any = None,
        incidents_df: Any = None,
        forecasts_df: Any = None,
        **columns: str,
    ) -> Any:
        """Backtest: fit up to each of several cutoffs, and forecast the `h` steps after it.

        The last window ends with `df`. Covariates and the assortment count as known ahead,
        an incident once it has begun, and a row of `forecasts_df` from its "cutoff" on. A fit that
        the forecaster already holds is left as it is.

        Args:
            df: As in `fit`, like the other frames and `columns`. It may also be a Dask, Spark or
                Ray frame, as in `forecast`; every window is then fitted anew.
            h: The number of steps in a window.
            n_windows: The number of cutoffs.
            step_size: The steps from one cutoff to the next.
            level: As in `predict`, like `quantiles`, `ids` and `keys`.
            cumulative: As in `predict`. The observed values are then running totals too.
            period: As in `predict`. The observed values are then the periods' too.
            refit: Fit for each window; if False, for the first only; or for every so many. The
                other windows `update` the last fit.

        Returns:
            The columns of `predict`, with "cutoff" and the observed values, as statsforecast's.
        """
        key_levels = check_spec(self.spec) if keys else None
        wanted = read_wanted(level, quantiles, cumulative, ids, period, key_levels=key_levels)
        layout, settings, options = configure(self, **columns)
        frames = Frames(df, upper_df, X_df, first_sales, assortment_df, incidents_df, forecasts_df)
        if _is_distributed(df):
            from .distributed import driver

            job = driver.ClusterJob(frames, layout, settings, options, h, wanted)
            return driver.cross_validation(job, n_windows, step_size, refit)
        inputs = read_inputs(frames, layout)
        starts = window_starts(inputs.sales.timeline.length, h, n_windows, step_size)
        return forecast_windows(inputs, settings, options, starts, h, wanted, refit)

    def sample(
        self,
        h: int,
        ids: Sequence[str] | None = None,
        num_samples: int | None = None,
        *,
        X_df: Any = None,
        fixed_df: Any = None,
        forecasts_df: Any = None,
        overrides_df: Any = None,
        value: bool = False,
    ) -> np.ndarray:
        """The sample paths that `predict` summarises, (series, h, samples).

        Args:
            h: The number of steps.
            ids: The series, in the order wanted. By default all, in the order of `S_`.
            num_samples: By default the reconciler's. Fewer are the first of those.
            X_df: As in `predict`, like the other arguments.
        """
        model = fitted_model(self)
        future = read_future(model.inputs, h, X_df, forecasts_df)
        wanted = read_wanted(None, None, fixed_df=fixed_df, overrides_df=overrides_df, value=value)
        return model.sample(future, ids, num_samples, wanted, X_df)

    def anomalies(self) -> Any:
        """The values that the fit set aside, and the dates that it read as a break.

        Returns:
            A frame like `df` with the id, the time, the target as recorded, "expected" and "kind":
            "one-off", "large order", "reversal", "stock-out" or "break". "expected" is the demand
            taken in the value's place, or the level before a break.
        """
        return fitted_model(self).anomalies()

    def summary(self) -> str:
        """The levels selected and why, the upper models, each member's weight by level, how far
        reconciliation moved the last forecast, the input that was repaired, and each step's time.
        """
        return fitted_model(self).summary()


# The functions below are for the rest of the package, and are not exported.


def fitted_model(forecaster: E2EForecaster) -> FittedModel:
    """What the forecaster holds; an error if it is not fitted."""
    if not hasattr(forecaster, "_model_"):
        raise ValueError("This E2EForecaster is not fitted yet. Call `fit` first.")
    return forecaster._model_


def load_forecaster(
    cls: type[E2EForecaster], path: Any, model: Any = None, members: Any = None, **running: Any
) -> E2EForecaster:
    """As `E2EForecaster.load`. `running` may set `progress` and `n_jobs`: no result changes."""
    saved = model_file.load(
        path, model, members, lambda own, names: configure(cls(**own), **names).layout
    )
    forecaster = cls(**saved.options | running)
    config = configure(forecaster)
    forecaster._hold(FittedModel.of_file(_arguments(forecaster), config, saved, running))
    return forecaster


def configure(forecaster: E2EForecaster, /, **columns: str) -> Configuration:
    """Its checked arguments, so that a bad one fails before any frame is read."""
    settings, levels = _settings(forecaster), check_spec(forecaster.spec)
    options = _upper_options(forecaster)
    names = {name: getattr(forecaster, name) for name in ("id_col", "time_col", "target_col")}
    if unknown := [name for name in columns if name not in names]:
        raise InputTypeError(f"Unexpected keyword arguments {unknown}.")
    holidays = check_holidays(forecaster.holidays, levels[-1])
    named = Names(*(names | columns).values())
    for name in ("stockout_col", "value_col"):
        if not isinstance(column := getattr(forecaster, name), str | None):
            raise InputTypeError(f"`{name}` must name a column; got {type(column).__name__}.")
    special = forecaster.stockout_col, forecaster.value_col
    layout = InputLayout(levels, forecaster.freq, named, options.exog_vars, holidays, *special)
    return Configuration(layout, settings, options)


def _key_levels(forecaster: E2EForecaster, keys: bool) -> list[list[str]] | None:
    return fitted_model(forecaster).inputs.layout.levels if keys else None


def _settings(forecaster: E2EForecaster) -> Settings:
    reconciler, seed, n_jobs = forecaster.reconciler, forecaster.seed, forecaster.n_jobs
    if reconciler is not None and (
        isinstance(reconciler, type) or not hasattr(reconciler, "_settings")
    ):
        raise InputTypeError(f"`reconciler` must be an E2ETopDown or None; got {reconciler!r}.")
    settings = reconciler._settings(seed) if reconciler else Settings(seed=seed)
    settings = replace(settings, progress=settings.progress and forecaster.progress)
    if settings.bottom_weight:
        raise ValueError("E2EForecaster makes no bottom forecasts: leave `bottom_weight` at 0.")
    if forecaster.season_length is not None:
        settings = replace(settings, season_length=forecaster.season_length)
    settings = deepcopy(settings)  # the list of upper levels is the user's
    return settings if n_jobs == -1 else replace(settings, n_jobs=n_jobs)


def _upper_options(forecaster: E2EForecaster) -> UpperOptions:
    exog_vars = check_exog_vars(forecaster.exog_vars)
    pairs = whole_number("fourier_pairs", forecaster.fourier_pairs, 0)
    if forecaster.model is not None:
        names = "holidays", "fourier_pairs", "on_sale_count"
        extras = [name for name in names if getattr(forecaster, name)]
        check_model(forecaster.model, [*exog_vars, *extras])
    members, signs = check_members(forecaster.members), read_signs(forecaster.signs, exog_vars)
    if signs and (forecaster.model is not None or _settings(forecaster).preset == "paper"):
        raise ValueError("Only our own models can hold to `signs`. Leave out `model` and `preset`.")
    counted = bool(forecaster.on_sale_count)
    return UpperOptions(forecaster.model, exog_vars, pairs, counted, members, signs)


def _arguments(forecaster: E2EForecaster) -> dict[str, Any]:
    return {name: getattr(forecaster, name) for name in _ARGUMENTS}


_ARGUMENTS = list(inspect.signature(E2EForecaster).parameters)


def _is_distributed(df: Any) -> bool:
    return type(df).__module__.partition(".")[0] in _ENGINES
