"""Step II when the forecasts come from outside: estimate whatever did not come with them."""

from dataclasses import dataclass

import numpy as np

from ...core.threads import thread_map
from ...ensemble.forecast import Forecast
from ...hierarchy.selection import Selection, require_forecasts
from ...hierarchy.structure import Hierarchy
from ...history.gaps import detect_season
from ...history.panel import read_panel
from ...history.sums import sum_by_cell, upper_history
from ..ets.fit import auto_ets
from ..ets.result import ETSFit

_DATES_USED = 1100  # three years of days: plenty for a spread, and it bounds the time
_FEWEST_RESIDUALS = 3  # any two have a correlation of 1 or -1


@dataclass(frozen=True)
class GivenForecasts:
    """Outside forecasts of the rows of S, and what came with them.

    Attributes:
        mean: (rows, steps); not finite for a series without a forecast.
        sd: (rows, any number of steps), if given.
        observed: (rows, dates); NaN is unknown.
        fitted: (rows, dates), if given.
        bottom_history: (columns of S, dates), whose sums stand in for unknown `observed` values.
        season_length: The user's, if any.
    """

    mean: np.ndarray
    sd: np.ndarray | None
    observed: np.ndarray
    fitted: np.ndarray | None
    bottom_history: np.ndarray
    season_length: int | None

    @property
    def has_forecast(self) -> np.ndarray:
        return np.isfinite(self.mean).all(axis=1)

    def of_selection(self, hierarchy: Hierarchy, selection: Selection, n_jobs: int) -> Forecast:
        require_forecasts(hierarchy, selection.rows, self.has_forecast, "the upper levels")

        def selected(rows: np.ndarray) -> np.ndarray:
            return selection.merge_equal_rows(rows[selection.rows])

        mean, observed = selected(self.mean), selected(self.observed)
        bottom = read_panel(self.bottom_history, selection.cell, season=self.season_length or 1)
        summed = upper_history(selection.A, sum_by_cell(bottom, selection.cell))
        sd = None if self.sd is None else selected(self.sd)
        if sd is not None:
            if (sd < 0).any():
                raise ValueError("`sigmah` holds negative values: pass standard deviations.")
            sd = np.hstack([sd, np.full(mean.shape, np.nan)])[:, : mean.shape[1]]
        history = np.where(np.isnan(observed), summed, observed)
        fitted = None if self.fitted is None else selected(self.fitted)
        return complete_forecasts(history, mean, sd, fitted, n_jobs, self.season_length)

    def bottom_mean(self, hierarchy: Hierarchy) -> np.ndarray:
        mean = self.mean[hierarchy.bottom]
        if not np.isfinite(mean).any():
            raise ValueError(
                "`bottom_weight` needs forecasts of bottom series. Pass some, or leave it at 0."
            )
        return mean


def complete_forecasts(
    history: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray | None,
    fitted: np.ndarray | None,
    n_jobs: int,
    season_length: int | None = None,
) -> Forecast:
    """Stand in for missing residuals and spreads with those of an ETS fit to the history.

    Args:
        history: (series, dates); NaN is unknown.
        mean: (series, steps).
        sd: (series, steps); None or not finite where it is missing.
        fitted: (series, dates); None or not finite where it is missing.
        n_jobs: Threads.
        season_length: By default, detected.
    """
    sd = np.full(mean.shape, np.nan) if sd is None else sd.copy()
    residuals = np.full(history.shape, np.nan) if fitted is None else history - fitted
    residuals[~np.isfinite(residuals)] = np.nan
    # Fitted values that only repeat the history say nothing of the errors.
    informative = np.abs(residuals) > 1e-6 * np.abs(history)
    has_residuals = informative.sum(axis=1) >= _FEWEST_RESIDUALS
    lacking = np.flatnonzero(~has_residuals | ~np.isfinite(sd).all(axis=1)).tolist()
    season = season_length or detect_season(history)
    recent = history[:, -_DATES_USED:]

    def stand_in(series: int) -> ETSFit:
        y = recent[series]
        return auto_ets(np.nan_to_num(y) if np.isnan(y).all() else y, None, season)

    for series, fit in zip(lacking, thread_map(stand_in, lacking, n_jobs), strict=True):
        if has_residuals[series]:
            growth = np.sqrt(np.cumsum(fit.impulse_response(mean.shape[1]) ** 2))
            spread = np.sqrt(np.nanmean(residuals[series] ** 2)) * growth
        else:
            residuals[series] = np.nan
            residuals[series, -_DATES_USED:] = recent[series] - fit.fitted
            spread = fit.sd(mean.shape[1])
        sd[series] = np.where(np.isfinite(sd[series]), sd[series], spread)
    return Forecast(mean, sd, residuals)
