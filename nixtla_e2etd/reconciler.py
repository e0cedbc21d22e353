"""e2eTD as a reconciler of hierarchicalforecast."""

import weakref
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from hierarchicalforecast.methods import HReconciler

from .core.dates import Dates
from .core.notices import collecting, notify
from .core.settings import PAPER_HALF_LIFE, Settings, interval_quantiles
from .frames.columns import Names, as_frame
from .frames.host.aggregated import (
    by_cutoff,
    model_columns,
    read_hierarchy,
    read_long,
    read_sd,
    with_point_forecasts,
)
from .frames.host.alignment import Alignment
from .frames.host.scrambled import refuse_scrambled
from .frames.output.forecasts import long_frame, read_wanted
from .frames.output.windows import join_windows
from .frames.values import bottom_history, check_history, check_rows
from .hierarchy.structure import Hierarchy, make_hierarchy
from .members.outside.given import GivenForecasts
from .pipeline import steps
from .pipeline.bottom import InMemory
from .pipeline.draws import summaries_in_memory
from .pipeline.fit_summary import fit_summary, short_repr
from .pipeline.log import Log
from .pipeline.questions import Question
from .pipeline.records import Fit, Future, History
from .sampler import PlackettTopDownSampler

# hierarchicalforecast makes one `idx_bottom` per call, which shows who shares a column name in it.
_calls: "weakref.WeakValueDictionary[tuple[int, str], np.ndarray]" = weakref.WeakValueDictionary()


class E2ETopDown(HReconciler):
    """Probabilistic top-down reconciliation (e2eTD; Zambon, Azzimonti and Corani).

    Reconciles the forecasts of a few smooth upper series as a Gaussian, draws from it, and
    splits each draw down to the bottom series. Every sample is non-negative and coherent.
    The Gaussian step is MinT, y - W C' (C W C')^+ C y, where C y = 0 says that the series add
    up and W is the covariance of their errors. `PlackettTopDownSampler` describes the splits.

    Args:
        upper_levels: Keys of `tags` whose forecasts are used. By default, the finest levels
            that are smooth; or, if only some levels have forecasts, those.
        num_samples: The samples behind the mean and the quantiles.
        n_jobs: Threads; -1 is all cores. The results do not depend on it.
        max_upper_series: The most series that the automatic selection may choose.
        half_life: Estimate the splits as the paper does, with an observation's weight halving
            over this many dates. By default their distributions are learned from backtests.
        copula: "plackett", or "independent" for splits without dependence.
        reconcile_upper: False uses the lowest upper level's forecasts as they come.
        season_length: Steps in a season. By default, detected from the history.
        bottom_weight: The weight, from 0 to 1, of the bottom series' own forecasts in their shares.
            At 0 they are never read.
        unit: The step between possible values. By default 1 for counts, and otherwise a power
            of two that is small beside the series' noise.
        preset: "default", or "paper" for the published method; see `paper`.
        alias: Tells two of these apart in one list: the column becomes
            "<model>/E2ETopDown_alias-<alias>".
        progress: Show a progress bar on standard error during long runs.

    Examples:
        >>> S = np.array([[1, 1], [1, 0], [0, 1]])
        >>> history = S @ np.random.default_rng(0).poisson([[6], [2]], (2, 100))
        >>> y_hat = np.array([[8.0], [np.inf], [np.inf]])  # only the total is forecast
        >>> result = E2ETopDown().fit_predict(S, y_hat, y_insample=history, level=[80])
        >>> result["mean"].round().ravel().tolist(), result["quantiles"].shape
        ([8.0, 6.0, 2.0], (3, 1, 2))

    References:
        Zambon, Azzimonti and Corani, "End-to-end probabilistic hierarchical forecasting of large
        hierarchies via probabilistic top-down".
    """

    is_sparse_method = True
    insample = True  # so `Y_df` is demanded, and temporal reconciliation refused
    _last: tuple[Fit, str, GivenForecasts] | None = None

    def __init__(
        self,
        upper_levels: Sequence[str] | None = None,
        num_samples: int = Settings.num_samples,
        n_jobs: int = -1,
        *,
        max_upper_series: int = Settings.max_upper_series,
        half_life: float | None = None,
        copula: str = "plackett",
        reconcile_upper: bool = True,
        season_length: int | None = None,
        bottom_weight: float = 0.0,
        unit: float | None = None,
        preset: str = "default",
        alias: str | None = None,
        progress: bool = True,
    ) -> None:
        self.upper_levels = upper_levels
        self.num_samples = num_samples
        self.n_jobs = n_jobs
        self.max_upper_series = max_upper_series
        self.half_life = half_life
        self.copula = copula
        self.reconcile_upper = reconcile_upper
        self.season_length = season_length
        self.bottom_weight = bottom_weight
        self.unit = unit
        self.preset = preset
        self.alias = alias
        self.progress = progress

    @classmethod
    def paper(cls, *args: Any, **options: Any) -> "E2ETopDown":
        """The published settings, which later releases keep. Takes the same arguments."""
        options.setdefault("half_life", PAPER_HALF_LIFE)
        return cls(*args, preset="paper", **options)

    def __repr__(self) -> str:
        return short_repr(self)

    @property
    def _init_params(self) -> dict[str, str]:
        return {} if self.alias is None else {"alias": self.alias}

    @property
    def _name(self) -> str:
        return type(self).__name__ + ("" if self.alias is None else f"_alias-{self.alias}")

    def _settings(self, seed: int | None) -> Settings:
        return Settings(
            upper_levels=self.upper_levels,
            num_samples=self.num_samples,
            n_jobs=self.n_jobs,
            max_upper_series=self.max_upper_series,
            half_life=self.half_life,
            copula=self.copula,
            reconcile_upper=self.reconcile_upper,
            season_length=self.season_length,
            bottom_weight=self.bottom_weight,
            unit=self.unit,
            preset=self.preset,
            seed=0 if seed is None else seed,
            progress=self.progress,
        )

    def fit(
        self,
        S: Any,
        y_hat: np.ndarray,
        y_insample: np.ndarray | None = None,
        y_hat_insample: np.ndarray | None = None,
        sigmah: np.ndarray | None = None,
        intervals_method: str | None = None,
        num_samples: int | None = None,
        seed: int | None = None,
        tags: Mapping[str, np.ndarray] | None = None,
        idx_bottom: np.ndarray | None = None,
    ) -> "E2ETopDown":
        """Fit on arrays whose rows are those of S.

        Args:
            S: The summing matrix, (series, bottom series), dense or sparse.
            y_hat: Base forecasts, (series, steps). Rows that are not finite have none.
            y_insample: The history, (series, dates). NaN is unknown.
            y_hat_insample: Fitted values. Without them, residuals come from an ETS fit.
            sigmah: The forecasts' standard deviations. Without them, they are estimated.
            intervals_method: Ignored: e2eTD is its own interval method.
            num_samples: Ignored: hierarchicalforecast always passes 200, too few for the tails.
            seed: Fixes every draw; None is 0.
            tags: The row numbers of each level. By default, inferred from S.
            idx_bottom: The rows of the bottom series. By default, found in S.
        """
        bottom = None if idx_bottom is None else np.asarray(idx_bottom)
        hierarchy = make_hierarchy(S, tags, bottom=bottom)
        if bottom is not None and y_insample is not None:  # as hierarchicalforecast calls it
            self.fitted = False
            refuse_scrambled(hierarchy, check_rows(hierarchy, "y_insample", y_insample))
        return self._fit(hierarchy, y_hat, y_insample, y_hat_insample, sigmah, seed)

    def _fit(
        self,
        hierarchy: Hierarchy,
        y_hat: Any,
        y_insample: Any,
        y_hat_insample: Any,
        sigmah: Any,
        seed: int | None,
        absent: np.ndarray | None = None,
        alignment: Alignment | None = None,
    ) -> "E2ETopDown":
        self.fitted = False
        settings = self._settings(seed)
        mean = check_rows(hierarchy, "y_hat", y_hat)
        with collecting() as notices:
            values = check_history(hierarchy, y_insample)
        bottom, n_dates = bottom_history(hierarchy, values, absent), values.shape[1]
        if y_hat_insample is not None:
            y_hat_insample = check_rows(hierarchy, "y_hat_insample", y_hat_insample, n_dates)
        if sigmah is not None:
            sigmah = check_rows(hierarchy, "sigmah", sigmah, mean.shape[1])
        given = GivenForecasts(mean, sigmah, values, y_hat_insample, bottom, self.season_length)
        self._log = Log(settings.progress, notices=notices)
        alignment = alignment or Alignment.counted(n_dates, mean.shape[1])
        fitted = self._earlier_fit(hierarchy, settings, given, alignment.history)
        if fitted is None:
            history = History(hierarchy, InMemory(bottom, {}), alignment.history)
            fitted = steps.fit(history, settings, given.has_forecast, self._log)
        self._last, self._alignment = (fitted, repr(settings), given), alignment
        self.upper_levels_ = fitted.selection.levels
        self._predict(fitted, given)
        self.fitted = True
        return self

    def _earlier_fit(
        self, hierarchy: Hierarchy, settings: Settings, given: GivenForecasts, dates: Dates
    ) -> Fit | None:
        """Each base model comes with the same history, whose splits need learning only once."""
        if self._last is None:
            return None
        fitted, earlier_settings, earlier = self._last
        same = (
            repr(settings) == earlier_settings  # `upper_levels` may have been changed in place
            and dates.times.equals(self._alignment.history.times)
            and hierarchy.same_structure(fitted.hierarchy)
            and np.array_equal(given.has_forecast, earlier.has_forecast)
            and np.array_equal(given.bottom_history, earlier.bottom_history, equal_nan=True)
        )
        return replace(fitted, hierarchy=hierarchy) if same else None

    def _predict(self, fitted: Fit, given: GivenForecasts) -> None:
        dates, h = self._alignment.future, given.mean.shape[1]
        if h > len(dates):  # `predict` was given more steps, and no dates
            dates = Dates.counted(dates.positions[0], dates.positions[0] + h)
        future = Future(dates[:h], given=given)
        self.sampler = PlackettTopDownSampler._of(steps.predict(fitted, future, self._log))

    def _summaries(self, quantiles: np.ndarray, cumulative: bool = False) -> list[np.ndarray]:
        return summaries_in_memory(
            self.sampler._prediction, Question(quantiles, cumulative), self._log
        )

    def _result(self, level: Sequence[float] | None) -> dict[str, np.ndarray]:
        mean, *ends = self._summaries(interval_quantiles([] if level is None else level))
        if level is None:
            return {"mean": mean}
        return {"mean": mean, "quantiles": np.stack([mean, *ends], axis=2)[:, :, 1:]}

    def fit_predict(
        self,
        S: Any,
        y_hat: np.ndarray,
        y_insample: np.ndarray | None = None,
        y_hat_insample: np.ndarray | None = None,
        sigmah: np.ndarray | None = None,
        level: Sequence[float] | None = None,
        intervals_method: str | None = None,
        num_samples: int | None = None,
        seed: int | None = None,
        tags: Mapping[str, np.ndarray] | None = None,
        idx_bottom: np.ndarray | None = None,
    ) -> dict[str, np.ndarray]:
        """`fit`, then the result that `predict` describes."""
        interval_quantiles([] if level is None else level)
        if isinstance(idx_bottom, np.ndarray):
            self._claim_column(idx_bottom)
        self.fit(
            S,
            y_hat,
            y_insample,
            y_hat_insample,
            sigmah,
            seed=seed,
            tags=tags,
            idx_bottom=idx_bottom,
        )
        return self._result(level)

    __call__ = fit_predict

    def _claim_column(self, call: np.ndarray) -> None:
        """Warn if another of these has written the same column in this call of `reconcile`."""
        if any(
            owner != id(self) and name == self._name and theirs is call
            for (owner, name), theirs in list(_calls.items())
        ):
            notify(
                f"Two reconcilers write the column {self._name!r}, and only the last is kept. "
                "Give one an `alias`."
            )
        _calls[id(self), self._name] = call

    def predict(
        self, S: Any, y_hat: np.ndarray, level: Sequence[float] | None = None
    ) -> dict[str, np.ndarray]:
        """Reconcile `y_hat` with what `fit` learned.

        Returns:
            "mean", (series, steps); with `level` also "quantiles", (series, steps, 2 x levels),
            ascending.
        """
        fitted, given = self._require_fit()
        hierarchy = fitted.hierarchy
        if (
            np.shape(S) != hierarchy.S.shape
            or (make_hierarchy(S, hierarchy.levels).S != hierarchy.S).nnz
        ):
            raise ValueError("`S` differs from the one that was fitted. Call `fit` again.")
        self._predict(fitted, replace(given, mean=check_rows(hierarchy, "y_hat", y_hat)))
        return self._result(level)

    def sample(self, num_samples: int) -> np.ndarray:
        """Coherent samples of the last forecasts reconciled, (series, steps, samples)."""
        self._require_fit()
        return self.sampler.get_samples(num_samples)

    def summary(self) -> str:
        """Of the last forecasts reconciled: the levels selected and why, how far reconciliation
        moved them, the input that was repaired, and the time that each step took.
        """
        fitted, given = self._require_fit()
        extras = {"intervals": given.sd, "fitted values": given.fitted}
        parts = (f"{name} {'estimated' if x is None else 'given'}" for name, x in extras.items())
        models = [f"your forecast, {', '.join(parts)}"] * len(fitted.selection.A)
        return fit_summary(fitted, given.observed.shape[1], models, self._log)

    def _require_fit(self) -> tuple[Fit, GivenForecasts]:
        if not self.fitted or self._last is None:
            raise ValueError("This E2ETopDown is not fitted yet. Call `fit` first.")
        fitted, _, given = self._last
        return fitted, given

    def reconcile(
        self,
        Y_hat_df: Any,
        S_df: Any,
        tags: Mapping[str, Any],
        Y_df: Any,
        level: Sequence[float] | None = None,
        *,
        quantiles: Sequence[float] | None = None,
        cumulative: bool = False,
        seed: int = 0,
        id_col: str = "unique_id",
        time_col: str = "ds",
        target_col: str = "y",
    ) -> Any:
        """Forecast every series from forecasts of the upper ones.

        With the same seed and levels, the numbers are those of `HierarchicalReconciliation`.

        Args:
            Y_hat_df: Forecasts of at least the ids of `select_upper`, a column per model, with
                or without intervals. "<model>-median" stands in for a missing "<model>". With a
                column "cutoff", each window is reconciled from the history up to its cutoff.
            S_df: The summing matrix, as a frame or an `SMatrix`.
            tags: The ids of each level.
            Y_df: The history of at least the bottom series, with or without fitted values.
            level: Interval levels, as in [80, 95].
            quantiles: Quantiles, as in [0.5, 0.99], instead of `level`.
            cumulative: Forecast, at each date, the total from the first step to that date.
            seed: Fixes every draw.
            id_col: The column of ids.
            time_col: The column of times.
            target_col: The column of observed values.

        Returns:
            A frame like `Y_hat_df` with a row for each series and step, and the columns
            "<model>/E2ETopDown", "<model>/E2ETopDown-lo-80" and so on.
        """
        wanted = read_wanted(level, quantiles, cumulative)
        names = Names(id_col, time_col, target_col)
        hierarchy = read_hierarchy(S_df, tags, id_col)
        all_forecasts = with_point_forecasts(as_frame(Y_hat_df, "Y_hat_df", [id_col, time_col]))
        all_past = with_point_forecasts(as_frame(Y_df, "Y_df", [id_col, time_col, target_col]))
        windows = []
        for ahead, behind in by_cutoff(all_forecasts, all_past, time_col):
            forecasts = read_long(ahead, "Y_hat_df", hierarchy.ids, names)
            past, alignment = read_long(behind, "Y_df", hierarchy.ids, names).leading_up_to(
                forecasts, fill_within=self.preset != "paper"
            )
            values, absent = past.column(target_col), past.absent()
            columns: dict[str, np.ndarray] = {}
            for model in model_columns(ahead, names):
                fitted = past.column(model) if model in behind.columns else None
                # Like hierarchicalforecast, read the intervals only if some are asked for.
                sd = read_sd(forecasts, model) if len(wanted.quantiles) else None
                self._fit(
                    hierarchy, forecasts.column(model), values, fitted, sd, seed, absent, alignment
                )
                summaries = self._summaries(wanted.quantiles, cumulative)
                columns |= wanted.columns(summaries, f"{model}/{self._name}")
            cutoff = ahead["cutoff"][:1] if "cutoff" in ahead.columns else None
            windows.append(
                long_frame(hierarchy.ids, id_col, forecasts.time_column, columns, cutoff)
            )
        return join_windows(windows, len(hierarchy.ids))
