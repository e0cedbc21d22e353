"""The default forecaster of one upper series: an average of variants, with a learned spread."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from ..terms import Terms
from .closures import Closures
from .spread import Spread
from .variant import Variant, VariantFit, rolling_origins

_VARIANTS = (Variant(log=False, trend=False, share=0.6), Variant(log=True, trend=True))
_WEIGHT_POWER = 4
_SMOOTHING_UNCERTAINTY = 4  # their errors add up over the steps, where the shocks' variances do
_SEASONS_OF_LEAD = 4
_INTERMITTENT = 0.3  # the share of zeros
_FEWEST_TO_FIT = 6
_SHORTEST_WINDOW = 100


@dataclass(frozen=True)
class SeriesDesign:
    """What is known of one series' dates, past or future.

    Attributes:
        terms: The regressors.
        needs: (columns,) the length of history that each needs.
        marks: (dates, flags) events and flags, any of which may mean "closed".
        phase: (dates,) each date's place in the season.
        anniversary: (dates,) a code that returns each year for daily data, and otherwise -1.
    """

    terms: Terms
    needs: np.ndarray
    marks: np.ndarray
    phase: np.ndarray
    anniversary: np.ndarray


class SeriesModel:
    """Fits to `y`, (dates,), in which NaN is unknown.

    Args:
        y: The history.
        design: Its dates.
        all_closed: (dates,) when the sum of all series was closed.
        period: Steps in the season that the filter follows.
        uses: Whether an addition to the paper's method is on.

    Attributes:
        residuals: (dates,) scaled one-step errors; NaN where there is none.
        lead_errors: The same at a longer lead.
    """

    def __init__(
        self,
        y: np.ndarray,
        design: SeriesDesign,
        all_closed: np.ndarray,
        period: int,
        uses: Callable[[str], bool],
    ) -> None:
        self.residuals, self.lead_errors = np.full((2, len(y)), np.nan)
        self.fits: list[tuple[VariantFit, np.ndarray]] = []
        self.closures: Closures | None = None
        self.stopped = False
        start = int((y > 0).argmax())
        y = y[start:]
        if uses("robustness"):
            y = self._without_closures(y, design, start, all_closed[start:], period)
        seen = y[~np.isnan(y)]
        if self.stopped or not seen.any():
            self.level = self.noise = 0.0
        elif len(seen) < _FEWEST_TO_FIT or np.ptp(seen) == 0:
            self.level, self.noise = seen.mean(), _noise_of_few(seen)
        else:
            self._fit(y, design, start, period, uses)

    def _without_closures(
        self, y: np.ndarray, design: SeriesDesign, start: int, all_closed: np.ndarray, period: int
    ) -> np.ndarray:
        self.closures = closures = Closures(y, design.phase[start:], period, all_closed)
        self.closing_marks = closures.recurring(design.marks[start:])
        dates = design.anniversary[start:]
        candidates = np.unique(dates[closures.past & (dates >= 0)])
        self.closed_dates = candidates[closures.recurring(dates[:, None] == candidates, fewest=2)]
        self.stopped = closures.idle_run >= (4 if dates[0] < 0 and period <= 12 else 7)
        return np.where(closures.past, np.nan, y)

    def _fit(
        self,
        y: np.ndarray,
        design: SeriesDesign,
        start: int,
        period: int,
        uses: Callable[[str], bool],
    ) -> None:
        known = ~np.isnan(y)
        trust = known * 1.0
        if uses("robustness"):
            trust[known] = _spike_weights(y[known])
        # Every sale of an intermittent series is a large error, and none may be discounted.
        intermittent = np.mean(y[known] == 0) > _INTERMITTENT
        if intermittent:
            y, trust = y * trust, known * 1.0
        robust = uses("robustness") and not intermittent
        self.unit = np.average(y[known], weights=trust[known])
        y = y / self.unit
        terms, filled = design.terms.since(start), np.nan_to_num(y)
        usable = design.needs <= ((y > 0).sum() if intermittent else len(y))
        shortest = max(_SHORTEST_WINDOW, 2 * design.needs[usable].max(initial=0))
        dates = np.flatnonzero(known)
        averaged = uses("averaging") and not intermittent
        variants = _VARIANTS if averaged else (Variant(log=False, trend=False),)
        forecasts = np.full((len(variants), len(y)), np.nan)
        for row, variant in enumerate(variants):
            first = dates[-min(len(dates), int(max(shortest, variant.share * len(dates))))]
            recent = terms.since(first)
            columns = usable & (np.ptp(recent.values[known[first:]], axis=0) > 0)
            fit = VariantFit(
                variant,
                filled[first:],
                trust[first:],
                recent.keeping(columns),
                period if len(y) > period else 1,
                robust,
                uses("ridge"),
            )
            self.fits.append((fit, columns))
            forecasts[row, first:] = fit.fitted
        first_origin = rolling_origins(len(y))[0]
        self.weights = _weights(y, forecasts, first_origin)
        present = self.weights @ ~np.isnan(forecasts)
        fitted = self.weights @ np.nan_to_num(forecasts) / np.where(present > 0, present, 1)
        cycle = int(np.clip(period, 4, 24))
        lead = min(_SEASONS_OF_LEAD * cycle, max(2, len(y) // 8))
        self.spread = Spread(
            np.where(present > 0, y, np.nan),
            fitted,
            first_origin,
            self._impulse(lead),
            cycle,
            uses("calibration"),
            robust,
        )
        self.unknown_run = int(known[::-1].argmax())
        self.residuals[start:] = self.spread.errors
        self.lead_errors[start:] = self.spread.lead_errors

    def describe(self) -> str:
        if not self.fits:
            return "a constant" if self.level else "zero: it has stopped, or never sold"
        forms = ("multiplicative" if fit.variant.log else "additive" for fit, _ in self.fits)
        return f"smoothing with regressors, {' and '.join(forms)}"

    def _impulse(self, h: int) -> np.ndarray:
        return np.r_[1.0, self.weights @ [fit.impulse(h)[1:] for fit, _ in self.fits]]

    def predict(self, design: SeriesDesign) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, the sd and the psi weights, each (steps,)."""
        h = len(design.phase)
        if self.fits:
            means = [fit.mean(design.terms.values[:, columns]) for fit, columns in self.fits]
            mean = self.weights @ means
            psi = self._impulse(self.unknown_run + h)
            psi[1:] *= self.spread.persistence
            carried = np.cumsum(psi**2) + _SMOOTHING_UNCERTAINTY * np.cumsum(
                np.r_[0, psi[1:]]
            ) ** 2 / len(self.residuals)
            growth = np.sqrt(carried)[self.unknown_run :]
            sd = self.unit * self.spread.sigma * self.spread.scale(mean) * growth
            disagreement = self.unit * np.sqrt(self.weights @ (means - mean) ** 2)
            sd = np.hypot(sd, disagreement)
            mean = self.unit * mean
        else:
            mean, sd, psi = np.full(h, self.level), np.full(h, self.noise), np.eye(1, h)[0]
        if self.closures is not None:
            closed = self.closures.phases[design.phase]
            closed |= design.marks[:, self.closing_marks].any(axis=1)
            closed |= np.isin(design.anniversary, self.closed_dates)
            mean[closed] = sd[closed] = 0.0
        return mean, sd, psi[:h]


def _spike_weights(y: np.ndarray) -> np.ndarray:
    """First weights, which keep a value far beyond all others from setting the scale."""
    usual = np.maximum(median_filter(y, 5, mode="mirror"), np.quantile(y, 0.95, method="lower"))
    cap = 3 * np.maximum(usual, np.median(y[y > 0]))
    return cap / np.maximum(y, cap)


def _noise_of_few(values: np.ndarray) -> float:
    """The sd about a plain mean. One value says nothing of it: take a count's, within reason."""
    level, count = values.mean(), len(values)
    if count > 2 and np.ptp(values) == 0:
        return 0.0
    guess = np.clip(np.sqrt(level), level / 10, level)
    return np.sqrt((guess**2 / count + values.var()) * (1 + 1 / count))


def _weights(y: np.ndarray, forecasts: np.ndarray, first_origin: int) -> np.ndarray:
    """Nearly equal, unless a variant's rolling-origin errors are clearly the smaller."""
    errors = np.abs(y - forecasts)[:, first_origin:]
    errors = errors[:, ~np.isnan(errors).any(axis=0)].sum(axis=1) + 1e-12
    weights = (errors.min() / errors) ** _WEIGHT_POWER
    return weights / weights.sum()
