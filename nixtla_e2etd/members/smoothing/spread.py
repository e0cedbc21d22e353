"""The size of a series' errors, learned from its rolling-origin forecasts.

    sd at step h = sigma (forecast + floor)^power sqrt(1 + kappa^2 sum_{0<j<h} psi_j^2)

With power = 0 and kappa = 1, this is the forecast variance of additive ETS. Here kappa^2 is the
variance that past errors carried over, divided by what psi implies, and shrunk towards 1.

References:
    Hyndman, Koehler, Ord and Snyder (2008), "Forecasting with Exponential Smoothing: The State
    Space Approach".
"""

import numpy as np

_POWER = 0.9  # between a count's 0.5 and a constant percentage error's 1; large sums are near 1
_FLOOR = 0.2  # of the recent mean: a forecast of zero still has errors
_LEAST_FLOOR = 0.01  # of the overall mean, in case nothing sold of late
_RECENT_SEASONS = 8  # enough for a steady mean that still follows the level
_HALF_LIVES = (2, 26)  # in seasons: one follows the present, and the other steadies it
_USUAL_QUANTILE = 0.95  # of Gaussian errors' sizes it is two sds, and a few spikes do not move it
_LARGEST_ERROR = 6.0  # in those sds: beyond chance, so that only true spikes are capped
_PRIOR_WINDOWS = 4.0  # what the model's own psi weights count for: a short history keeps them
# Bounds of kappa^2. The estimate is noisy, so it may widen intervals far but narrow them little.
_CARRY_OVER = (0.8, 4.0)
_NEGLIGIBLE_CARRY_OVER = 0.02  # of the one-step variance; keeps kappa near 1 if both are near 0
_PRIOR_SKEW = 0.6  # between a count's, which is a third of a lognormal's, and a lognormal's
_MOST_SKEW = 2.0  # a steady base with bursts is more skewed than a lognormal
_VARIANCE_OF_SKEWNESS = 60  # n times a sample skewness's variance, 6, over the prior's, 0.1
_FITTED_PARAMETERS = 14  # roughly, those that the rolling origins do not refit


class Spread:
    """An error's sd is `sigma` times a power of the forecast, and grows with the horizon.

    Args:
        y: (dates,), with a mean near one; NaN is unknown or closed.
        fitted: (dates,) one-step forecasts.
        first_origin: From this date on, `fitted` is out of sample.
        impulse: The model's psi weights, over the horizon on which they are checked.
        season: The steps that make a season, or stand in for one.
        robust: Whether the largest errors are capped.

    Attributes:
        sigma: The recent sd of scaled one-step errors.
        psi_factor: kappa, which matches psi_1, psi_2, ... to the errors at longer horizons.
        skew: The errors' skewness over that of a lognormal with their mean and sd, from 0 to 2.
        errors: (dates,) scaled one-step errors.
        lead_errors: (dates,) scaled errors at a mix of horizons.
    """

    def __init__(
        self,
        y: np.ndarray,
        fitted: np.ndarray,
        first_origin: int,
        impulse: np.ndarray,
        season: int,
        robust: bool,
    ) -> None:
        known = ~np.isnan(y)
        self.floor = _FLOOR * np.mean(y[known][-_RECENT_SEASONS * season :]) + _LEAST_FLOOR
        self.floor += np.mean(y[known] == 0)  # an intermittent series' forecasts say less
        errors = np.where(known, y - fitted, 0.0) / self.scale(fitted)
        age = np.cumsum(known[::-1])[::-1]
        self.psi_factor = 1.0
        if robust:
            usual = np.quantile(np.abs(errors[known]), _USUAL_QUANTILE, method="lower") / 2
            cap = _LARGEST_ERROR * usual if usual > 0 else np.inf
            errors = np.clip(errors, -cap, cap)
        short, long = (known * 0.5 ** (age / (n * season)) for n in _HALF_LIVES)
        weights = short / short.sum() + long / long.sum()
        self.sigma = np.sqrt(np.average(errors**2, weights=weights)) * np.sqrt(
            1 + _FITTED_PARAMETERS / known.sum()
        )

        # A lognormal's skewness is about three times its sd over its mean.
        centred = errors[known] - errors[known].mean()
        variation = np.sqrt(np.mean((y - fitted)[known] ** 2)) / y[known].mean()
        skewness = np.mean(centred**3) / (centred.std() ** 3 + 1e-30)
        evidence = known.sum() * (3 * variation) ** 2 / _VARIANCE_OF_SKEWNESS
        shown = evidence * skewness / (3 * variation + 1e-30)
        self.skew = float(np.clip((shown + _PRIOR_SKEW) / (evidence + 1), 0, _MOST_SKEW))

        # The error at lead k is the one-step error plus what the k - 1 before it carried over.
        later = known & (np.arange(len(y)) >= first_origin)
        half = impulse[: max(2, len(impulse) // 2)]
        self.errors = np.where(known, errors, np.nan)
        self.lead_errors = np.where(known, np.convolve(errors, half)[: len(y)], np.nan)
        if errors[later].any():
            one_step = np.mean(errors[later] ** 2)
            observed = implied = 0.0
            for psi in (half, impulse):
                observed += np.mean(np.convolve(errors, psi)[: len(y)][later] ** 2) / one_step - 1
                implied += psi[1:] @ psi[1:]
            windows = later.sum() / len(impulse)
            ratio = np.clip(
                (observed + _NEGLIGIBLE_CARRY_OVER) / (implied + _NEGLIGIBLE_CARRY_OVER),
                *_CARRY_OVER,
            )
            self.psi_factor = np.sqrt(
                (windows * ratio + _PRIOR_WINDOWS) / (windows + _PRIOR_WINDOWS)
            )

    def scale(self, mean: np.ndarray) -> np.ndarray:
        return (mean + self.floor) ** _POWER
