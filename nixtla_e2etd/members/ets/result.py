"""A fitted model, and its forecasts."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import toeplitz

from .data import checked_regressors

Trend = Literal["N", "A", "Ad"]
TRENDS: tuple[Trend, ...] = ("N", "A", "Ad")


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
        n_params: Smoothing parameters, initial states and coefficients.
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
    n_params: int
    trailing_gap: int = 0
    omitted: tuple[int, ...] = ()

    @property
    def form(self) -> str:
        """The model's name, such as "ETS(A,Ad,A)"."""
        return f"ETS(A,{self.trend},{'A' if len(self.season) > 1 else 'N'})"

    def mean(self, h: int, X_future: np.ndarray | None = None) -> np.ndarray:
        """The (h,) forecast, given the (h, regressors) future regressors."""
        X_future = checked_regressors(X_future, h, "the future X", len(self.coefficients))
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

    def paths(self, errors: np.ndarray, X_future: np.ndarray | None = None) -> np.ndarray:
        """The (paths, h) futures that follow from (paths, trailing_gap + h) one-step errors."""
        steps = errors.shape[1]
        response = np.triu(toeplitz(self.impulse_response(steps)))[:, self.trailing_gap :]
        return self.mean(steps - self.trailing_gap, X_future) + errors @ response

    def sd(self, h: int) -> np.ndarray:
        """The (h,) standard deviations, which grow from the last known value on."""
        psi = self.impulse_response(self.trailing_gap + h)
        return np.sqrt(self.sigma2 * np.cumsum(psi**2))[self.trailing_gap :]
