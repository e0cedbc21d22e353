"""Additive ETS with regressors, fitted to arrays by maximum likelihood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from . import ets_kernels as kernels

Trend = Literal["N", "A", "Ad"]
TRENDS: tuple[Trend, ...] = ("N", "A", "Ad")

# First guesses of alpha, beta, gamma and phi, as fractions of their ranges.
_GUESSES = ((0.002, 0.03, 0.12, 0.35, 0.8), (0.001, 0.04, 0.7), (0.001, 0.06), (0.6,))
_TYPICAL_GUESS = (0.2, 0.0, 0.02, 0.9)
_RIVAL_DEVIANCE = 40  # a guess this far behind the best is not worth a descent
_SETTLED_DEVIANCE = 4  # a smaller gain is not worth another round
_MAX_ROUNDS = 4
_MAX_EVALUATIONS = 100
# Products in one least-squares solve, up to which every guess gets its own coefficients.
_CHEAP_SOLVE = 100_000


@dataclass(frozen=True, eq=False)
class ETSFit:
    """A fitted model.

    Attributes:
        trend: "N" for none, "A" for linear or "Ad" for damped.
        alpha: Smoothing of the level.
        beta: Smoothing of the slope; 0 without trend.
        gamma: Smoothing of the season; 0 without season.
        phi: Damping of the slope; 1 unless the trend is damped.
        coefficients: (regressors,), in the units of X; 0 for a redundant or omitted regressor.
        level: The final level, without the regression.
        slope: The final slope.
        season: The seasonal terms of the coming steps; one zero without season.
        fitted: (time,) one-step forecasts; NaN before the first known value.
        sigma2: Variance of the one-step errors.
        aicc: Corrected Akaike criterion; infinite if the series is too short for the model.
        n_params: Smoothing parameters, initial states and effective coefficients.
        trailing_gap: How many values at the end of y are unknown.
        omitted: Columns of X left out because the series is too short for them.
    """

    trend: Trend
    alpha: float
    beta: float
    gamma: float
    phi: float
    coefficients: np.ndarray
    level: float
    slope: float
    season: np.ndarray
    fitted: np.ndarray
    sigma2: float
    aicc: float
    n_params: float
    trailing_gap: int = 0
    omitted: tuple[int, ...] = ()

    @property
    def form(self) -> str:
        """The model's name, such as "ETS(A,Ad,A)"."""
        return f"ETS(A,{self.trend},{'A' if len(self.season) > 1 else 'N'})"

    def mean(self, h: int, X_future: np.ndarray | None = None) -> np.ndarray:
        """The (h,) forecast, given the (h, regressors) future regressors."""
        X_future = _checked_regressors(X_future, h, "the future X", len(self.coefficients))
        steps = np.arange(h)
        trend = self.slope * np.cumsum(self.phi ** (steps + 1))
        season = self.season[steps % len(self.season)]
        return self.level + trend + season + X_future @ self.coefficients

    def impulse_response(self, h: int) -> np.ndarray:
        """psi_0 = 1, ..., psi_{h-1}: how much of an error remains so many steps later."""
        lags = np.arange(1, h)
        psi = np.ones(h)
        psi[1:] = self.alpha + self.beta * np.cumsum(self.phi**lags)
        psi[1:] += self.gamma * (lags % len(self.season) == 0)
        return psi

    def sd(self, h: int) -> np.ndarray:
        """The (h,) standard deviations, which grow from the last known value on."""
        psi = self.impulse_response(self.trailing_gap + h)
        return np.sqrt(self.sigma2 * np.cumsum(psi**2))[self.trailing_gap :]


def fit_ets(
    y: np.ndarray,
    X: np.ndarray | None,
    season_length: int,
    trend: Trend,
    seasonal: bool,
    ridge: np.ndarray | None = None,
) -> ETSFit:
    """Fit one form jointly with the regressors. Its AICc is infinite if y is too short for it.

    Args:
        y: (time,) values; NaN is unknown.
        X: (time, regressors), or None.
        season_length: Steps in a season.
        trend: "N" for none, "A" for linear or "Ad" for damped.
        seasonal: Whether to fit a season.
        ridge: (regressors,) penalties: `sum(ridge * coefficients**2)` joins the squared errors.
            The AICc then counts effective coefficients.
    """
    period = _checked_period(season_length) if seasonal else 1
    return _fit(_standardise(y, X, ridge), trend, period)


def auto_ets(
    y: np.ndarray,
    X: np.ndarray | None,
    season_length: int,
    trends: Sequence[Trend] = TRENDS,
    seasonals: Sequence[bool] = (False, True),
    ridge: np.ndarray | None = None,
) -> ETSFit:
    """Fit every pair of `trends` and `seasonals` as `fit_ets` does, and keep the lowest AICc.

    A series too short for all of them gets a simpler form, and failing that fewer regressors.
    """
    period = _checked_period(season_length)
    data = _standardise(y, X, ridge)
    periods = sorted({period if seasonal else 1 for seasonal in seasonals})
    asked = list(product(trends, periods))
    simpler: list[tuple[Trend, int]] = [("N", period) for period in periods]
    simpler += [(trend, 1) for trend in trends]
    simpler.append(("N", 1))
    for forms in (asked, [form for form in dict.fromkeys(simpler) if form not in asked]):
        fits = [_fit(data, *form) for form in forms if data.n_known > _form_size(*form) + 2]
        best = min(fits, key=lambda fit: fit.aicc, default=None)
        if best is not None and best.aicc < math.inf:
            return best
    return _fit_strongest_regressors(data)


def apply_ets(fit: ETSFit, y: np.ndarray, X: np.ndarray | None) -> ETSFit:
    """Run a fit's smoothing parameters and coefficients over other data.

    The initial states are solved anew, since the data may start at another level or season.
    """
    y = _checked_series(y)
    regression = _checked_regressors(X, len(y), "X", len(fit.coefficients)) @ fit.coefficients
    data = _standardise(y - regression, None, None)
    smoothing = np.array([fit.alpha, fit.beta, fit.gamma, 0.0 if fit.trend == "N" else fit.phi])
    problem = _problem(data, fit.trend, len(fit.season))
    held = fit.n_params - _form_size(fit.trend, len(fit.season))
    new = _summarise(data, problem, fit.trend, smoothing, held)
    return replace(
        new,
        coefficients=fit.coefficients,
        fitted=new.fitted + regression,
        sigma2=new.sigma2 if new.aicc < math.inf else fit.sigma2,
        omitted=fit.omitted,
    )


class _Standardised(NamedTuple):
    """y and the regressors that vary, centred and scaled, from the first known value on."""

    y: np.ndarray
    X: np.ndarray
    known: np.ndarray
    ridge: np.ndarray
    y_centre: float
    y_scale: float
    X_centre: np.ndarray
    X_scale: np.ndarray
    used: np.ndarray
    n_regressors: int
    leading_gap: int
    n_known: int


class _Problem(NamedTuple):
    """The leading arguments of the kernels: see `ets_kernels`."""

    inputs: np.ndarray
    starts: np.ndarray
    known: np.ndarray
    ridge: np.ndarray


def _checked_period(season_length: int) -> int:
    if not isinstance(season_length, int | np.integer) or season_length < 1:
        raise ValueError(
            f"season_length must be a positive integer, got {season_length!r}. "
            "Use 1 for a series without season."
        )
    return int(season_length)


def _checked_series(y: np.ndarray) -> np.ndarray:
    y = np.asarray(y, dtype=np.float64)
    if y.ndim != 1:
        raise ValueError(f"y must have shape (time,), got {y.shape}. Fit one series at a time.")
    if np.isinf(y).any():
        raise ValueError("y holds infinite values. Replace them with NaN to mark them as unknown.")
    if np.isnan(y).all():
        raise ValueError("y has no known value. Give at least one, or drop the series.")
    return y


def _checked_regressors(
    X: np.ndarray | None, rows: int, name: str, columns: int | None = None
) -> np.ndarray:
    if X is None:
        if columns:
            raise ValueError(
                f"The model was fitted with {columns} regressor(s), but {name} is missing. Pass "
                f"an array of shape {(rows, columns)}; StatsForecast takes future values as X_df."
            )
        return np.empty((rows, 0))
    try:
        X = np.asarray(X, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Expected numbers in {name} ({error}). Encode categories as dummy columns."
        ) from error
    X = X[:, None] if X.ndim == 1 else X
    if X.ndim != 2 or len(X) != rows or columns not in (None, X.shape[1]):
        width = "regressors" if columns is None else columns
        raise ValueError(
            f"Expected {name} to have shape ({rows}, {width}), got {X.shape}. "
            "Give one row per step and one column per regressor of the fit."
        )
    if not np.isfinite(X).all():
        row, column = np.argwhere(~np.isfinite(X))[0]
        raise ValueError(
            f"Found NaN or infinite values in {name}, first in row {row} of column {column}. "
            "Fill them in or drop that regressor."
        )
    return X


def _checked_ridge(ridge: np.ndarray | None, columns: int) -> np.ndarray:
    ridge = np.zeros(columns) if ridge is None else np.asarray(ridge, dtype=np.float64)
    if ridge.shape != (columns,) or not (ridge >= 0).all():
        raise ValueError(f"ridge must hold {columns} non-negative penalties, one per column of X.")
    return ridge


def _standardise(y: np.ndarray, X: np.ndarray | None, ridge: np.ndarray | None) -> _Standardised:
    y = _checked_series(y)
    X = _checked_regressors(X, len(y), "X")
    ridge = _checked_ridge(ridge, X.shape[1])
    leading_gap = int(np.isnan(y).argmin())
    y, X = y[leading_gap:], X[leading_gap:]
    known = ~np.isnan(y)
    y_centre, y_scale = float(y[known].mean()), float(y[known].std()) or 1.0
    X_centre, X_scale = X[known].mean(axis=0), X[known].std(axis=0)
    used = np.flatnonzero((X_scale > 1e-12 * np.abs(X_centre)) & np.isfinite(ridge))
    return _Standardised(
        y=np.where(known, (y - y_centre) / y_scale, 0.0),
        X=(X[:, used] - X_centre[used]) / X_scale[used],
        known=known,
        ridge=ridge[used] / X_scale[used] ** 2,
        y_centre=y_centre,
        y_scale=y_scale,
        X_centre=X_centre[used],
        X_scale=X_scale[used],
        used=used,
        n_regressors=X.shape[1],
        leading_gap=leading_gap,
        n_known=int(known.sum()),
    )


def _keeping(data: _Standardised, kept: np.ndarray) -> _Standardised:
    """The data with only the regressors at the positions `kept`."""
    return data._replace(
        X=data.X[:, kept],
        ridge=data.ridge[kept],
        X_centre=data.X_centre[kept],
        X_scale=data.X_scale[kept],
        used=data.used[kept],
    )


def _free_parameters(trend: Trend, period: int) -> tuple[bool, ...]:
    """Which of alpha, beta, gamma and phi the form has."""
    if trend not in TRENDS:
        raise ValueError(f"trend must be one of {TRENDS}, got {trend!r}.")
    return True, trend != "N", period > 1, trend == "Ad"


def _state_count(trend: Trend, period: int) -> int:
    """The level, any slope, and all seasonal terms but one, since they start with sum zero."""
    return period + (trend != "N")


def _form_size(trend: Trend, period: int) -> int:
    return sum(_free_parameters(trend, period)) + _state_count(trend, period)


def _problem(data: _Standardised, trend: Trend, period: int) -> _Problem:
    states = _state_count(trend, period)
    columns = states + data.X.shape[1] + 1
    inputs = np.zeros((len(data.y), columns))
    inputs[:, states:-1], inputs[:, -1] = data.X, data.y
    starts = np.zeros((2 + period, columns))
    starts[0, 0] = 1.0
    if trend != "N":
        starts[1, 1] = 1.0
    seasonal_columns = np.arange(states - period + 1, states)
    starts[np.arange(2, period + 1), seasonal_columns] = 1.0
    starts[-1, seasonal_columns] = -1.0
    ridge = np.zeros(columns)
    ridge[states:-1] = data.ridge
    return _Problem(inputs, starts, data.known, ridge)


def _solve(problem: _Problem, smoothing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns = len(problem.ridge)
    weights, factor = np.empty(columns), np.empty((columns, columns))
    kernels.solve_weights(*problem, smoothing, weights, factor)
    return weights, factor


def _smoothing(angles: np.ndarray, free: tuple[bool, ...], period: int) -> np.ndarray:
    smoothing = np.empty(4)
    kernels.to_smoothing(angles, np.array(free), period, smoothing)
    return smoothing


@cache
def _guesses(free: tuple[bool, ...]) -> np.ndarray:
    axes = [axis if is_free else (0.0,) for axis, is_free in zip(_GUESSES, free, strict=True)]
    return np.arcsin(np.sqrt(list(product(*axes))))


def _descend(
    problem: _Problem, free: tuple[bool, ...], points: np.ndarray, max_evaluations: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where the descents from `points` end and their losses, best first."""
    points, losses = points.copy(), np.empty(len(points))
    kernels.descend(*problem, np.array(free), points, losses, max_evaluations)
    order = np.argsort(losses, kind="stable")
    return points[order], losses[order]


def _search(problem: _Problem, free: tuple[bool, ...]) -> tuple[np.ndarray, float]:
    """The best angles and their loss.

    The likelihood often has a second peak where a rate is near zero, so descend from the best
    guess and, for each rate, from the best guess that differs in it.
    """
    ranked, losses = _descend(problem, free, _guesses(free), 1)
    rivals = (ranked != ranked[0]).argmax(axis=0)
    close = len(problem.inputs) * (losses[rivals] - losses[0]) < _RIVAL_DEVIANCE
    ends, losses = _descend(problem, free, ranked[np.union1d([0], rivals[close])], _MAX_EVALUATIONS)
    return ends[0], losses[0]


def _search_holding_coefficients(
    data: _Standardised, problem: _Problem, trend: Trend, period: int
) -> np.ndarray:
    """Coefficients barely move with the smoothing: hold them to explore, free them to finish."""
    free = _free_parameters(trend, period)
    bare = _keeping(data, np.arange(0))
    angles, loss = np.arcsin(np.sqrt(_TYPICAL_GUESS)), math.inf
    for _ in range(_MAX_ROUNDS):
        weights, _ = _solve(problem, _smoothing(angles, free, period))
        remainder = bare._replace(y=_combine(problem.inputs, weights))
        explored, held_loss = _search(_problem(remainder, trend, period), free)
        held_loss = math.log(math.exp(held_loss) + problem.ridge @ weights**2)
        if len(data.y) * (loss - held_loss) < _SETTLED_DEVIANCE:
            break
        (angles,), (loss,) = _descend(problem, free, explored[None], _MAX_EVALUATIONS)
        if len(data.y) * (held_loss - loss) < _SETTLED_DEVIANCE:
            break

    # Held coefficients hide the peak at which slow regressors stand in for a moving level.
    rival = _guesses(free)[:1].copy()
    rival[0, 2] = angles[2]
    _, (rival_loss,) = _descend(problem, free, rival, 1)
    if len(problem.inputs) * (rival_loss - loss) < _RIVAL_DEVIANCE:
        rival, (rival_loss,) = _descend(problem, free, rival, _MAX_EVALUATIONS)
    return rival[0] if rival_loss < loss else angles


def _fit(data: _Standardised, trend: Trend, period: int) -> ETSFit:
    free = _free_parameters(trend, period)
    problem = _problem(data, trend, period)
    length, columns = problem.inputs.shape
    if len(data.used) == 0 or length * columns**2 <= _CHEAP_SOLVE:
        angles, _ = _search(problem, free)
    else:
        angles = _search_holding_coefficients(data, problem, trend, period)
    return _summarise(data, problem, trend, _smoothing(angles, free, period))


def _fit_strongest_regressors(data: _Standardised) -> ETSFit:
    """ETS(A,N,N), with half of the spare observations spent on the regressors closest to y."""
    room = max(0, (data.n_known - _form_size("N", 1) - 2) // 2)
    ranked = np.argsort(-np.abs(data.y @ data.X), kind="stable")
    fit = _fit(_keeping(data, np.sort(ranked[:room])), "N", 1)
    return replace(fit, omitted=tuple(np.sort(data.used[ranked[room:]]).tolist()))


def _combine(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    # Not `@`: waking the BLAS threads costs more than this product.
    return np.einsum("ij,j->i", columns, weights)


def _effective_coefficients(factor: np.ndarray, ridge: np.ndarray) -> float:
    """The trace of the hat matrix, from the regressors' block of the factor."""
    kept = np.diag(factor) > 0
    if not ridge[kept].any():
        return float(kept.sum())
    upper = np.triu(factor)[np.ix_(kept, kept)]
    inverse_diagonal = _combine(np.linalg.inv(upper) ** 2, np.diag(upper))
    return float(np.sum(1 - ridge[kept] * inverse_diagonal))


def _summarise(
    data: _Standardised,
    problem: _Problem,
    trend: Trend,
    smoothing: np.ndarray,
    held_params: float = 0.0,
) -> ETSFit:
    """Solve at `smoothing` and return to the units of the data."""
    period = len(problem.starts) - 2
    regressors = slice(_state_count(trend, period), -1)
    weights, factor = _solve(problem, smoothing)
    remainder, state = _combine(problem.inputs, weights), _combine(problem.starts, weights)
    fitted = np.empty(len(remainder))
    squares = kernels.smooth(remainder, data.known, smoothing, state, fitted)
    fitted = data.y_centre + data.y_scale * (fitted + data.y - remainder)
    state *= data.y_scale
    coefficients = np.zeros(data.n_regressors)
    coefficients[data.used] -= weights[regressors] * data.y_scale / data.X_scale

    n = data.n_known
    n_params = _form_size(trend, period) + held_params
    n_params += _effective_coefficients(factor[regressors, regressors], data.ridge)
    spare = n - n_params - 2
    # AutoETS's convention: the deviance leaves out its constant, and the variance is a parameter.
    deviance = n * (math.log(squares + kernels.EXACT_FIT * n) + 2 * math.log(data.y_scale))
    return ETSFit(
        trend=trend,
        alpha=float(smoothing[0]),
        beta=float(smoothing[1]),
        gamma=float(smoothing[2]),
        phi=float(smoothing[3]) if trend == "Ad" else 1.0,
        coefficients=coefficients,
        level=float(state[0] + data.y_centre - data.X_centre @ coefficients[data.used]),
        slope=float(state[1]),
        season=np.roll(state[2:], -len(remainder)),
        fitted=np.concatenate([np.full(data.leading_gap, np.nan), fitted]),
        sigma2=squares * data.y_scale**2 / max(spare, 1),
        aicc=deviance + 2 * (n_params + 1) * n / spare if spare > 0 else math.inf,
        n_params=n_params,
        trailing_gap=int(data.known[::-1].argmax()),
    )
