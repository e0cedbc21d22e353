"""e2eTD as a reconciler of hierarchicalforecast."""

import weakref
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from hierarchicalforecast.methods import HReconciler

from .core.notices import collecting, notify
from .core.settings import PAPER_HALF_LIFE, Settings, interval_quantiles
from .frames.aggregated import by_cutoff, model_columns, read_hierarchy, read_long, read_sd
from .frames.columns import Names, as_frame
from .frames.output import long_frame, name_columns, requested_quantiles
from .frames.windows import join_windows
from .hierarchy.history import (
    bottom_history,
    cell_history,
    check_history,
    check_rows,
    upper_history,
)
from .hierarchy.selection import Selection, require_forecasts
from .hierarchy.structure import Hierarchy, make_hierarchy
from .pipeline.fit_summary import report, short_repr
from .pipeline.steps import Method
from .sampler import PlackettTopDownSampler
from .upper.base import BaseForecasts
from .upper.given import complete_forecasts

# The host makes one `idx_bottom` array per call, which shows who shares a column name in it.
_host_calls: "weakref.WeakValueDictionary[tuple[int, str], np.ndarray]" = (
    weakref.WeakValueDictionary()
)


class E2ETopDown(HReconciler):
    """Probabilistic top-down reconciliation (e2eTD; Zambon, Azzimonti and Corani).

    Reconciles the forecasts of a few smooth upper series as a Gaussian, draws from it, and
    splits each draw down to the bottom series. Every sample is non-negative and coherent.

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
    """

    is_sparse_method = True
    insample = True  # the host then demands `Y_df`, and refuses temporal reconciliation
    _without: frozenset[str] = frozenset()
    _method: Method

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
            without=self._without,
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
            num_samples: Ignored: the host always passes 200, too few for the tails.
            seed: Fixes every draw; None is 0.
            tags: The row numbers of each level. By default, inferred from S.
            idx_bottom: The rows of the bottom series. By default, found in S.
        """
        bottom = None if idx_bottom is None else np.asarray(idx_bottom)
        return self._fit(
            make_hierarchy(S, tags, bottom=bottom), y_hat, y_insample, y_hat_insample, sigmah, seed
        )

    def _fit(
        self,
        hierarchy: Hierarchy,
        y_hat: Any,
        y_insample: Any,
        y_hat_insample: Any,
        sigmah: Any,
        seed: int | None,
        absent: np.ndarray | None = None,
    ) -> "E2ETopDown":
        self.fitted = False
        settings = self._settings(seed)
        mean = check_rows(hierarchy, "y_hat", y_hat)
        with collecting() as self._notices:
            values = check_history(hierarchy, y_insample)
        method = Method(
            hierarchy,
            bottom_history(hierarchy, values, absent),
            settings,
            np.isfinite(mean).all(axis=1),
        )
        if hasattr(self, "_method"):  # each base model comes with the same history
            method.reuse_splitter(self._method)
        selection = method.selection

        def selected(name: str, rows: Any, columns: int) -> np.ndarray | None:
            if rows is None:
                return None
            return selection.merge_equal_rows(
                check_rows(hierarchy, name, rows, columns)[selection.rows]
            )

        observed = selection.merge_equal_rows(values[selection.rows])
        summed = upper_history(selection.A, cell_history(selection.cell, method.history))
        self._history = np.where(np.isnan(observed), summed, observed)
        self._fitted_values = selected("y_hat_insample", y_hat_insample, values.shape[1])
        self._sd = selected("sigmah", sigmah, mean.shape[1])
        if self._sd is not None and (self._sd < 0).any():
            raise ValueError("`sigmah` holds negative values: pass standard deviations.")
        self._method = method
        self.upper_levels_ = selection.levels
        self.sampler = self._sampler(mean)
        self.fitted = True
        return self

    def _sampler(self, mean: np.ndarray) -> PlackettTopDownSampler:
        bottom_mean = mean[self._method.hierarchy.bottom] if self.bottom_weight else None
        if bottom_mean is not None and not np.isfinite(bottom_mean).any():
            raise ValueError(
                "`bottom_weight` needs forecasts of bottom series. Pass some, or leave it at 0."
            )
        return self._method.sampler(partial(self._base_forecasts, mean), bottom_mean=bottom_mean)

    def _base_forecasts(self, mean: np.ndarray, selection: Selection) -> BaseForecasts:
        require_forecasts(
            self._method.hierarchy,
            selection.rows,
            np.isfinite(mean).all(axis=1),
            "the upper levels",
        )
        sd = self._sd
        if sd is not None:  # `predict` may be asked for another horizon than `fit`
            sd = np.hstack([sd, np.full((len(sd), mean.shape[1]), np.nan)])[:, : mean.shape[1]]
        upper_mean = selection.merge_equal_rows(mean[selection.rows])
        return complete_forecasts(
            self._history, upper_mean, sd, self._fitted_values, self.n_jobs, self.season_length
        )

    def _summaries(self, quantiles: np.ndarray, cumulative: bool = False) -> list[np.ndarray]:
        with self._method.timing("splits, sums and quantiles"):
            return self.sampler._summaries(quantiles, cumulative)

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
        """Warn if another of these has written the same column in this call of the host."""
        if any(
            owner != id(self) and name == self._name and theirs is call
            for (owner, name), theirs in list(_host_calls.items())
        ):
            notify(
                f"Two reconcilers write the column {self._name!r}, and the host keeps the last. "
                "Give one an `alias`."
            )
        _host_calls[id(self), self._name] = call

    def predict(
        self, S: Any, y_hat: np.ndarray, level: Sequence[float] | None = None
    ) -> dict[str, np.ndarray]:
        """Reconcile `y_hat` with what `fit` learned.

        Returns:
            "mean", (series, steps); with `level` also "quantiles", (series, steps, 2 x levels),
            ascending.
        """
        self._require_fit()
        hierarchy = self._method.hierarchy
        if (
            np.shape(S) != hierarchy.S.shape
            or (make_hierarchy(S, hierarchy.levels).S != hierarchy.S).nnz
        ):
            raise ValueError("`S` differs from the one that was fitted. Call `fit` again.")
        self.sampler = self._sampler(check_rows(hierarchy, "y_hat", y_hat))
        return self._result(level)

    def sample(self, num_samples: int) -> np.ndarray:
        """Coherent samples of the last forecasts reconciled, (series, steps, samples)."""
        self._require_fit()
        return self.sampler.get_samples(num_samples)

    def summary(self) -> str:
        """Of the last forecasts reconciled: the levels selected and why, how far reconciliation
        moved them, the input that was repaired, and the time that each step took.
        """
        self._require_fit()
        given = {"intervals": self._sd, "fitted values": self._fitted_values}
        parts = (
            f"{name} {'estimated' if values is None else 'given'}" for name, values in given.items()
        )
        return report(
            self._method, [f"your forecast, {', '.join(parts)}"] * len(self._history), self._notices
        )

    def _require_fit(self) -> None:
        if not self.fitted:
            raise ValueError("This E2ETopDown is not fitted yet. Call `fit` first.")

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
                or without intervals. With a column "cutoff", each window is reconciled from the
                history up to its cutoff.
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
        suffixes, wanted = requested_quantiles(level, quantiles)
        names = Names(id_col, time_col, target_col)
        hierarchy = read_hierarchy(S_df, tags, id_col)
        all_forecasts = as_frame(Y_hat_df, "Y_hat_df", [id_col, time_col])
        all_past = as_frame(Y_df, "Y_df", [id_col, time_col, target_col])
        windows = []
        for ahead, behind in by_cutoff(all_forecasts, all_past, time_col):
            forecasts = read_long(ahead, "Y_hat_df", hierarchy.ids, names)
            past = read_long(behind, "Y_df", hierarchy.ids, names).leading_up_to(forecasts)
            values, absent = past.column(target_col), past.absent()
            columns: dict[str, np.ndarray] = {}
            for model in model_columns(ahead, names):
                fitted = past.column(model) if model in behind.columns else None
                sd = read_sd(forecasts, model) if len(wanted) else None  # as the host does
                self._fit(hierarchy, forecasts.column(model), values, fitted, sd, seed, absent)
                summaries = self._summaries(wanted, cumulative)
                columns |= name_columns(f"{model}/{self._name}", suffixes, summaries)
            cutoff = ahead["cutoff"][:1] if "cutoff" in ahead.columns else None
            windows.append(
                long_frame(hierarchy.ids, id_col, forecasts.time_column, columns, cutoff)
            )
        return join_windows(windows, len(hierarchy.ids))
