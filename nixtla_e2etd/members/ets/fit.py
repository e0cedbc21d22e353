"""Additive ETS with regressors, fitted to arrays by maximum likelihood.

`AutoETSX` gives the model. With n known values and k parameters, the variance among them,

    AICc = n log(sum of squared errors) + 2 k n / (n - k - 1).

References:
    Hyndman and Khandakar (2008), "Automatic time series forecasting: the forecast package for R".
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from . import kernels
from .data import (
    Standardised,
    checked_period,
    checked_regressors,
    checked_series,
    keeping,
    standardise,
)
from .result import TRENDS, ETSFit, Trend
from .search import (
    LeastSquares,
    combine,
    form_size,
    likeliest_smoothing,
    make_problem,
    solve,
    state_count,
)


def auto_ets(
    y: np.ndarray,
    X: np.ndarray | None,
    season_length: int,
    trends: Sequence[Trend] = TRENDS,
    seasonals: Sequence[bool] = (False, True),
) -> ETSFit:
    """Fit every pair of `trends` and `seasonals` jointly with X, and keep the lowest AICc.

    A series too short for all of them gets a simpler form, and failing that fewer regressors.

    Args:
        y: (time,) values; NaN is unknown.
        X: (time, regressors), or None.
        season_length: Steps in a season.
        trends: "N" for none, "A" for linear or "Ad" for damped.
        seasonals: Whether to fit a season.
    """
    period = checked_period(season_length)
    data = standardise(y, X)
    periods = sorted({period if seasonal else 1 for seasonal in seasonals})
    asked = list(product(trends, periods))
    simpler: list[tuple[Trend, int]] = [("N", period) for period in periods]
    simpler += [(trend, 1) for trend in trends]
    simpler.append(("N", 1))
    for forms in (asked, [form for form in dict.fromkeys(simpler) if form not in asked]):
        fits = [_fit(data, *form) for form in forms if data.n_known > form_size(*form) + 2]
        best = min(fits, key=lambda fit: fit.aicc, default=None)
        if best is not None and best.aicc < math.inf:
            return best
    return _fit_strongest_regressors(data)


def apply_ets(fit: ETSFit, y: np.ndarray, X: np.ndarray | None) -> ETSFit:
    """Run a fit's smoothing parameters and coefficients over other data.

    The initial states are solved anew, since the data may start at another level or season.
    """
    y = checked_series(y)
    regression = checked_regressors(X, len(y), "X", len(fit.coefficients)) @ fit.coefficients
    data = standardise(y - regression, None)
    smoothing = np.array([fit.alpha, fit.beta, fit.gamma, 0.0 if fit.trend == "N" else fit.phi])
    problem = make_problem(data, fit.trend, len(fit.season))
    held = fit.n_params - form_size(fit.trend, len(fit.season))
    new = _summarise(data, problem, fit.trend, smoothing, held)
    return replace(
        new,
        coefficients=fit.coefficients,
        fitted=new.fitted + regression,
        sigma2=new.sigma2 if new.aicc < math.inf else fit.sigma2,
        omitted=fit.omitted,
    )


def _fit(data: Standardised, trend: Trend, period: int) -> ETSFit:
    problem = make_problem(data, trend, period)
    return _summarise(data, problem, trend, likeliest_smoothing(data, problem, trend, period))


def _fit_strongest_regressors(data: Standardised) -> ETSFit:
    """ETS(A,N,N), with half of the spare observations spent on the regressors closest to y."""
    room = max(0, (data.n_known - form_size("N", 1) - 2) // 2)
    ranked = np.argsort(-np.abs(data.y @ data.X), kind="stable")
    fit = _fit(keeping(data, np.sort(ranked[:room])), "N", 1)
    return replace(fit, omitted=tuple(np.sort(data.used[ranked[room:]]).tolist()))


def _summarise(
    data: Standardised,
    problem: LeastSquares,
    trend: Trend,
    smoothing: np.ndarray,
    held_params: int = 0,
) -> ETSFit:
    """Solve at `smoothing` and return to the units of the data."""
    period = len(problem.starts) - 2
    regressors = slice(state_count(trend, period), -1)
    weights, factor = solve(problem, smoothing)
    remainder, state = combine(problem.inputs, weights), combine(problem.starts, weights)
    fitted = np.empty(len(remainder))
    squares = kernels.smooth(remainder, data.known, smoothing, state, fitted)
    fitted = data.y_centre + data.y_scale * (fitted + data.y - remainder)
    state *= data.y_scale
    coefficients = np.zeros(data.n_regressors)
    coefficients[data.used] -= weights[regressors] * data.y_scale / data.X_scale

    n = data.n_known
    n_params = form_size(trend, period) + held_params
    n_params += int(np.count_nonzero(np.diag(factor)[regressors]))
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
