"""Heavy tails: most dates are calmer than the sd says, and a few are far wilder.

All series' shocks at one step share a lognormal factor exp(t g - t^2), where g is standard normal.
That keeps their variance and correlations, and multiplies their mean size by exp(-t^2 / 2).
"""

import numpy as np

_DATES = 730  # two years of days hold each rare date twice
_GAUSSIAN = 0.1  # of t^2: a skew, or a spread that follows the season, gives as much
_LARGEST = 0.5  # of t^2: beyond it, a few outliers decide the estimate


def volatility(residuals: np.ndarray, size: np.ndarray) -> float:
    """The t that fits the series' latest one-step `residuals`, weighted by their `size`."""
    known = np.isfinite(residuals[:, -_DATES:])
    errors = np.where(known, residuals[:, -_DATES:], 0.0)
    squares = (errors**2).sum(axis=1)
    usable = (squares > 0) & (size > 0)
    if not usable.any():
        return 0.0
    ratio = (squares * known.sum(axis=1))[usable] / np.abs(errors[usable]).sum(axis=1) ** 2
    variance = np.average(np.log(ratio * 2 / np.pi), weights=size[usable])
    return float(np.sqrt(np.clip(variance - _GAUSSIAN, 0, _LARGEST)))


def shock_factors(volatility: float, normals: np.ndarray) -> np.ndarray:
    return np.exp(volatility * (normals - volatility))
