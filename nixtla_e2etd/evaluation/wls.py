"""The baseline WLS: Gaussian seasonal naive forecasts, reconciled by weighted least squares."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import ndtri

from ..hierarchy.structure import Hierarchy
from .pinball import mean_of_known

_DRAWS, _DRAWS_AT_ONCE = 1000, 20
_LEAST_VARIANCE = 1e-12  # of the largest: a constant series must not make the system singular


def seasonal_naive(history: np.ndarray, season_length: int) -> tuple[np.ndarray, np.ndarray]:
    """The last known value of each phase, (series, season), and the variance of its errors."""
    last = np.zeros((len(history), season_length))
    for phase in range(season_length):
        values = history[:, history.shape[1] - season_length + phase :: -season_length]
        last[:, phase] = values[np.arange(len(values)), np.isnan(values).argmin(axis=1)]
    errors = history[:, season_length:] - history[:, :-season_length]
    return np.nan_to_num(last), np.nan_to_num(mean_of_known(errors**2, axis=1))


class _Projection:
    """S (S' W^-1 S)^-1 S' W^-1 for a diagonal W, by way of the constraints, which stay sparse."""

    def __init__(self, hierarchy: Hierarchy, variance: np.ndarray) -> None:
        # Eliminating the levels with the most series first keeps the factors sparse.
        rows = np.concatenate(sorted(hierarchy.levels.values(), key=len, reverse=True))
        self.upper, self.bottom = rows[~np.isin(rows, hierarchy.bottom)], hierarchy.bottom
        self.S = hierarchy.S.astype(np.float64)
        self.A = self.S[self.upper]
        self.spread = sparse.csr_array(sparse.diags(variance[self.bottom]) @ self.A.T)
        if len(self.upper):
            gaps = sparse.csc_matrix(self.A @ self.spread + sparse.diags(variance[self.upper]))
            self.factors = splu(gaps, permc_spec="NATURAL", diag_pivot_thresh=0)

    def __call__(self, base: np.ndarray) -> np.ndarray:
        bottom = base[self.bottom]
        if len(self.upper):
            bottom += self.spread @ self.factors.solve(base[self.upper] - self.A @ bottom)
        return self.S @ bottom


def wls_summaries(
    hierarchy: Hierarchy,
    last_season: np.ndarray,
    variance: np.ndarray,
    h: int,
    quantiles: np.ndarray,
    seed: int,
) -> np.ndarray:
    """The mean and the quantiles, cut at zero, as (1 + quantiles, series, h).

    The means are exact. Each standard deviation comes from reconciled draws, to about 2%, since
    the exact one takes a solve for every series.
    """
    variance = np.maximum(variance, _LEAST_VARIANCE * (variance.max() or 1e-6))
    reconcile, rng = _Projection(hierarchy, variance), np.random.default_rng(seed)
    squares = np.zeros(len(variance))
    for _ in range(_DRAWS // _DRAWS_AT_ONCE):
        signs = rng.choice([-1.0, 1.0], (len(variance), _DRAWS_AT_ONCE))
        squares += (reconcile(signs * np.sqrt(variance)[:, None]) ** 2).sum(axis=1)
    seasons, phase = np.divmod(np.arange(h), last_season.shape[1])
    sd = np.sqrt(np.outer(squares / _DRAWS, seasons + 1))
    out = np.empty((1 + len(quantiles), *sd.shape))
    out[0] = reconcile(last_season)[:, phase]
    for values, z in zip(out[1:], ndtri(quantiles), strict=True):
        np.maximum(out[0] + z * sd, 0, out=values)
    return out
