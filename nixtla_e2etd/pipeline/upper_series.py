"""Steps I to III, as `steps` calls them."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..assortment.changes import RangeChanges
from ..core.limits import check_draws, check_output
from ..core.settings import Settings
from ..core.units import choose_unit
from ..drivers.design import UpperInputs, UpperOptions
from ..ensemble.forecast import BaseForecasts
from ..hierarchy.grouping import group_leaves
from ..hierarchy.selection import Selection, select
from ..history.early import upper_candidates
from ..history.gaps import detect_season
from ..history.sums import CellSums, cell_history, first_sales
from ..reconciliation.gaussian import ReconciledGaussian
from ..reconciliation.tails import volatility
from .bottom import Part, Parts
from .held import with_held_early
from .records import Fit, Future, History
from .upper_models import UpperForecaster


def select_series(
    history: History, settings: Settings, upper: UpperOptions | np.ndarray
) -> tuple[Settings, float, Selection, Parts[Part]]:
    """The settings with a season length, the unit, the upper series, and the bottom by block."""
    hierarchy, bottom = history.hierarchy, history.bottom
    magnitudes = bottom.magnitudes()
    season = settings.season_length or history.dates.season_length
    season = season or detect_season(np.array([part.totals for part in magnitudes]))
    settings = replace(settings, season_length=season)
    selection = select(
        hierarchy,
        bottom.recent_sums(hierarchy.S),
        settings,
        given=None if isinstance(upper, UpperOptions) else upper,
        candidates=upper_candidates(hierarchy, history.early, settings.upper_levels),
    )
    parts = bottom.by_block(group_leaves(hierarchy, selection.cell), settings)
    return settings, settings.unit or choose_unit(magnitudes), selection, parts


def _sum_by_cell(numeric: list[str], comparable: np.ndarray, part: Part) -> CellSums:
    cell, kept = part.grouping.cell, comparable[part.series]
    return CellSums(
        part.grouping.cell_numbers,
        cell_history(cell, part.sales),
        {name: part.covariates[name].known_for(kept).cell_sums(cell) for name in numeric},
        part.series,
        first_sales(part.sales),
    )


def fit_upper(
    history: History,
    parts: Parts[Part],
    selection: Selection,
    settings: Settings,
    options: UpperOptions,
    changes: RangeChanges | None = None,
    like_for_like: np.ndarray | None = None,
    earlier: UpperForecaster | None = None,
) -> UpperForecaster:
    events = {name: c for name, c in history.covariates.items() if c and c.categories is not None}
    numeric = [name for name in history.covariates if name not in events]
    comparable = changes.comparable if changes else np.ones(len(selection.cell), bool)
    cells = CellSums.join(parts.collect(partial(_sum_by_cell, numeric, comparable)))
    early = with_held_early(history, parts, options.exog_vars)
    return UpperForecaster(
        history.hierarchy,
        selection,
        cells,
        UpperInputs(history.dates, events, early, history.first_sales, like_for_like),
        settings,
        options,
        earlier,
    )


def predict_upper(fitted: Fit, future: Future, sums: np.ndarray | None) -> BaseForecasts:
    """`sums` are the cells' by the bottom-up model, if it has a weight."""
    if fitted.upper is not None:
        blend = fitted.bottom_up.blend if fitted.bottom_up else None
        covariates = dict(future.covariates)
        for name, covariate in covariates.items():
            if fitted.changes and covariate.categories is None:
                covariates[name] = covariate.known_for(fitted.changes.comparable)
        return fitted.upper.predict(future.dates, covariates, future.beyond, blend, sums)
    assert future.given is not None
    return future.given.of_selection(fitted.hierarchy, fitted.selection, fitted.settings.n_jobs)


def reconcile(fitted: Fit, base: BaseForecasts) -> ReconciledGaussian:
    """From forecasts on the user's scale to the cells' distribution in units."""
    A, settings, steps = fitted.selection.A, fitted.settings, base.mean.shape[1]
    check_output(len(fitted.hierarchy.ids), steps, 1)
    check_draws(A.shape[1], steps, settings.num_samples)
    keeps_mean = base.skew is None and settings.preset != "paper"  # a skew keeps it by itself
    scaled = replace(
        base, mean=base.mean / fitted.unit, sd=base.sd / fitted.unit, keeps_mean=keeps_mean
    )
    tails = 0.0
    if base.skew is not None and settings.uses("heavy tails"):  # other forecasts keep their shape
        tails = volatility(base.residuals, np.abs(base.mean).mean(axis=1))
    return ReconciledGaussian(A, scaled, settings.reconcile_upper, settings.uses("paths"), tails)
