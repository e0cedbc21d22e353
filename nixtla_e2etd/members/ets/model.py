"""Additive ETS with regressors, as a statsforecast model."""

import copy
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from ...core.limits import check_memory
from ...core.notices import listing, notify
from .data import checked_series
from .fit import apply_ets, auto_ets
from .result import ETSFit, Trend

if TYPE_CHECKING:
    from statsforecast.utils import ConformalIntervals

Columns = dict[str, np.ndarray]
Levels = Sequence[float] | None

_BYTES_PER_STEP = 16  # at the least: a mean, and its spread or its error


class AutoETSX:
    r"""Additive exponential smoothing, estimated jointly with regressors.

    A model for `StatsForecast`, whose own `AutoETS` accepts regressors and ignores them. With
    season length $m$ and Gaussian errors $e_t$:

    $$y_t = \ell_{t-1} + \phi b_{t-1} + s_{t-m} + x_t^\top c + e_t$$

    $$\ell_t = \ell_{t-1} + \phi b_{t-1} + \alpha e_t, \quad b_t = \phi b_{t-1} + \beta e_t,
    \quad s_t = s_{t-m} + \gamma e_t$$

    Parameters maximise the likelihood within the bounds of `AutoETS`, and AICc chooses the form.
    The variance at step $h$ is $\sigma^2 (1 + \sum_{0<j<h} \psi_j^2)$, where
    $\psi_j = \alpha + \beta (\phi + \dots + \phi^j) + \gamma [m \mid j]$.

    NaN in `y` is an unknown value, which the states skip. A regressor that the states or earlier
    regressors explain gets coefficient zero. A series too short for the model gets a simpler form,
    and failing that fewer regressors, with a warning.

    Args:
        season_length: Steps in a season, such as 7 for daily data.
        model: Letters for the error (A or Z), trend and season (N, A or Z): none, additive or
            chosen by AICc. Multiplicative components are not supported.
        damped: Whether the trend is damped. None tries both.
        alias: The model's name in forecast columns.
        prediction_intervals: Settings for conformal intervals, in place of the Gaussian ones.

    Attributes:
        model_: The fit, with `form`, `coefficients`, `alpha`, `beta`, `gamma`, `phi`, `sigma2`,
            `aicc` and `fitted`.

    Examples:
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> promo = rng.integers(0, 2, size=(207, 1))
        >>> y = 50 + 10 * promo[:200, 0] + 5 * (np.arange(200) % 7 == 5) + rng.normal(size=200)
        >>> model = AutoETSX(season_length=7).fit(y, promo[:200])
        >>> model.model_.form, model.model_.coefficients.round().tolist()
        ('ETS(A,N,A)', [10.0])
        >>> list(model.predict(7, promo[200:], level=[80]))
        ['mean', 'lo-80', 'hi-80']

    References:
        Hyndman, Koehler, Ord and Snyder (2008), "Forecasting with Exponential Smoothing: The State
        Space Approach".
    """

    uses_exog = True

    def __init__(
        self,
        season_length: int = 1,
        model: str = "ZZZ",
        damped: bool | None = None,
        alias: str = "AutoETSX",
        prediction_intervals: "ConformalIntervals | None" = None,
    ) -> None:
        self.season_length = season_length
        self.model = model
        self.damped = damped
        self.alias = alias
        self.prediction_intervals = prediction_intervals

    def __repr__(self) -> str:
        return self.alias

    def new(self) -> "AutoETSX":
        """A copy, which `StatsForecast` fits to one series."""
        return copy.copy(self)

    def fit(self, y: np.ndarray, X: np.ndarray | None = None) -> "AutoETSX":
        """Fit the model.

        Args:
            y: (time,) values; NaN is unknown.
            X: (time, regressors) values, all finite.
        """
        fit = self._estimate(y, X)
        self._scores = None if self.prediction_intervals is None else self._conformity_scores(y, X)
        self.model_, self._residuals = fit, checked_series(y) - fit.fitted
        return self

    def predict(self, h: int, X: np.ndarray | None = None, level: Levels = None) -> Columns:
        """Forecast the fitted series.

        Args:
            h: Steps to forecast.
            X: (h, regressors) future values.
            level: Interval coverages in percent.

        Returns:
            (h,) arrays under "mean", "lo-80", "hi-80" and so on.
        """
        fit = self._fitted_model()
        return self._future(fit, h, X, level, self._scores)

    def predict_in_sample(self, level: Levels = None) -> Columns:
        """The (time,) one-step forecasts, under "fitted", "fitted-lo-80" and so on."""
        return _in_sample(self._fitted_model(), level)

    def forecast(
        self,
        y: np.ndarray,
        h: int,
        X: np.ndarray | None = None,
        X_future: np.ndarray | None = None,
        level: Levels = None,
        fitted: bool = False,
    ) -> Columns:
        """Fit and forecast without storing the fit.

        Args:
            y: (time,) values; NaN is unknown.
            h: Steps to forecast.
            X: (time, regressors) values.
            X_future: (h, regressors) future values.
            level: Interval coverages in percent.
            fitted: Whether to add the entries of `predict_in_sample` to those of `predict`.
        """
        return self._columns(self._estimate(y, X), y, h, X, X_future, level, fitted)

    def forward(
        self,
        y: np.ndarray,
        h: int,
        X: np.ndarray | None = None,
        X_future: np.ndarray | None = None,
        level: Levels = None,
        fitted: bool = False,
    ) -> Columns:
        """As `forecast`, but keep the fitted form, smoothing parameters and coefficients."""
        fit = apply_ets(self._fitted_model(), y, X)
        return self._columns(fit, y, h, X, X_future, level, fitted)

    def simulate(
        self,
        h: int,
        n_paths: int,
        y: np.ndarray | None = None,
        X: np.ndarray | None = None,
        X_future: np.ndarray | None = None,
        seed: int | None = None,
        error_distribution: str | None = None,
        error_params: dict[str, Any] | None = None,
    ) -> np.ndarray:
        """Draw future paths, (n_paths, h).

        Args:
            h: Steps to simulate.
            n_paths: Paths to draw.
            y: (time,) values to fit, without storing the fit. By default the fitted series.
            X: (time, regressors) values, with `y`.
            X_future: (h, regressors) future values.
            seed: Fixes the draws.
            error_distribution: "normal", the default, or another of statsforecast's: "t",
                "bootstrap", "laplace", "skew-normal" or "ged".
            error_params: Its parameters, as in {"df": 5}. By default fitted to the residuals.
        """
        _check_count("h", h)
        _check_count("n_paths", n_paths)
        paths = f"{n_paths:,} paths x {h:,} steps"
        check_memory(_BYTES_PER_STEP * int(n_paths) * int(h), paths, "Lower `n_paths` or `h`.")
        if y is None:
            fit, residuals = self._fitted_model(), self._residuals
        else:
            fit = self._estimate(y, X)
            residuals = checked_series(y) - fit.fitted
        rng, sd = np.random.default_rng(seed), np.sqrt(fit.sigma2)
        shape = (n_paths, fit.trailing_gap + h)
        if error_distribution in (None, "normal"):
            return fit.paths(rng.normal(0, sd, shape), X_future)
        try:
            from statsforecast.simulation import sample_errors  # slow to import
        except ModuleNotFoundError:
            raise ValueError(
                f"`error_distribution={error_distribution!r}` needs a newer statsforecast: "
                "`pip install --upgrade statsforecast`."
            ) from None

        errors = sample_errors(shape, sd, error_distribution, error_params, residuals, rng)
        return fit.paths(errors, X_future)

    def _fitted_model(self) -> ETSFit:
        if not hasattr(self, "model_"):
            raise ValueError(f"{self.alias} is not fitted. Call fit first, or use forecast.")
        return self.model_

    def _forms(self) -> tuple[list[Trend], list[bool]]:
        """The trends and seasons that `model` and `damped` allow."""
        if not isinstance(self.model, str) or not re.fullmatch("[AMZ][NAMZ]{2}", self.model):
            raise ValueError(
                "model must be three letters, for the error (A or Z), trend and season (N, A or "
                f"Z), got {self.model!r}. For a damped trend use, say, 'AAN' with damped=True."
            )
        if "M" in self.model:
            raise ValueError(
                f"model={self.model!r} has a multiplicative component, but AutoETSX is additive. "
                "Use A or Z, model the log of y, or use statsforecast's AutoETS."
            )
        trend, season = self.model[1], self.model[2]
        if trend == "N" and self.damped:
            raise ValueError(f"model={self.model!r} has no trend to damp. Drop damped=True.")
        if season == "A" and self.season_length == 1:
            raise ValueError(f"model={self.model!r} is seasonal. Set a season_length above 1.")
        trends: list[Trend] = []
        if trend != "A" and not self.damped:
            trends.append("N")
        if trend != "N" and not self.damped:
            trends.append("A")
        if trend != "N" and (self.damped is None or self.damped):
            trends.append("Ad")
        return trends, {"N": [False], "A": [True], "Z": [False, True]}[season]

    def _estimate(self, y: np.ndarray, X: np.ndarray | None) -> ETSFit:
        trends, seasonals = self._forms()
        fit = auto_ets(y, X, self.season_length, trends, seasonals)
        if fit.omitted:
            notify(
                f"{self.alias} left out columns {listing(fit.omitted)} of X: the series is too "
                "short for them. Give a longer history or fewer regressors."
            )
        return fit

    def _conformity_scores(self, y: np.ndarray, X: np.ndarray | None) -> np.ndarray:
        """(windows, h) absolute errors of refitted forecasts over the end of the series."""
        assert self.prediction_intervals is not None
        h = self.prediction_intervals.h
        y = np.asarray(y, dtype=np.float64)
        X = np.empty((len(y), 0)) if X is None else np.asarray(X)
        length = len(y) - int(np.isnan(y).argmin())
        windows = min(self.prediction_intervals.n_windows, (length - 1) // h)
        if windows < 2:
            raise ValueError(
                f"Conformal intervals for h={h} need {2 * h + 1} observations, got {length}. "
                "Shorten h or drop prediction_intervals."
            )
        scores = np.empty((windows, h))
        for window, end in enumerate(range(len(y) - windows * h, len(y), h)):
            fit = auto_ets(y[:end], X[:end], self.season_length, *self._forms())
            scores[window] = np.abs(y[end : end + h] - fit.mean(h, X[end : end + h]))
        return scores

    def _columns(
        self,
        fit: ETSFit,
        y: np.ndarray,
        h: int,
        X: np.ndarray | None,
        X_future: np.ndarray | None,
        level: Levels,
        fitted: bool,
    ) -> Columns:
        conformal = self.prediction_intervals is not None and _sorted_levels(level)
        scores = self._conformity_scores(y, X) if conformal else None
        columns = self._future(fit, h, X_future, level, scores)
        return columns | _in_sample(fit, level) if fitted else columns

    def _future(
        self, fit: ETSFit, h: int, X: np.ndarray | None, level: Levels, scores: np.ndarray | None
    ) -> Columns:
        _check_count("h", h)
        check_memory(_BYTES_PER_STEP * int(h), f"{h:,} steps", "Lower `h`.")
        mean, sd, levels = fit.mean(h, X), fit.sd(h), _sorted_levels(level)
        margins = {level: _normal_quantile(level) * sd for level in levels}
        if levels and scores is not None and self.prediction_intervals is not None:
            if h != scores.shape[1]:
                raise ValueError(
                    f"The conformal intervals were calibrated for h={scores.shape[1]}, got h={h}. "
                    "Give ConformalIntervals the horizon that you forecast."
                )
            # A step whose values were all unknown has no score, and keeps its Gaussian margin.
            scored = ~np.isnan(scores).all(axis=0)
            method = self.prediction_intervals.method
            for coverage, margin in margins.items():
                margin[scored] = _conformal_margin(scores[:, scored], coverage, method)
        return {"mean": mean} | _intervals(mean, margins)


def _check_count(name: str, count: int) -> None:
    if not isinstance(count, int | np.integer) or count < 1:
        raise ValueError(f"{name} must be a positive integer, got {count!r}.")


def _sorted_levels(level: Levels) -> list[float]:
    levels = [] if level is None else sorted(level)
    if not all(0 <= coverage < 100 for coverage in levels):
        raise ValueError(f"level must hold percentages in [0, 100), such as [80, 95], got {level}.")
    return levels


def _normal_quantile(level: float) -> float:
    return ndtri(0.5 + level / 200)


def _conformal_margin(scores: np.ndarray, level: float, method: str) -> np.ndarray:
    if method == "conformal_distribution":
        return np.nanquantile(np.vstack([-scores, scores]), 0.5 + level / 200, axis=0)
    if method == "conformal_error":
        return np.nanquantile(scores, level / 100, axis=0)
    raise ValueError(
        f"Unknown conformal method {method!r}. Use 'conformal_distribution' or 'conformal_error'."
    )


def _intervals(centre: np.ndarray, margins: dict[float, np.ndarray], prefix: str = "") -> Columns:
    """The bounds from lowest to highest, the order of statsforecast's columns."""
    lower = {f"{prefix}lo-{level}": centre - margins[level] for level in reversed(margins)}
    return lower | {f"{prefix}hi-{level}": centre + margins[level] for level in margins}


def _in_sample(fit: ETSFit, level: Levels) -> Columns:
    sd = np.sqrt(fit.sigma2)
    margins = {level: _normal_quantile(level) * sd for level in _sorted_levels(level)}
    return {"fitted": fit.fitted.copy()} | _intervals(fit.fitted, margins, "fitted-")
