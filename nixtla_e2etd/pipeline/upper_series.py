"""Steps I to III, as `steps` calls them."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..assortment.changes import RangeChanges
from ..core.limits import check_draws, check_output
from ..core.notices import notify
from ..core.settings import Settings
from ..core.units import choose_unit
from ..drivers.design import UpperInputs, UpperOptions
from ..ensemble.forecast import Forecast
from ..ensemble.member import Member
from ..hierarchy.covariate import Covariate
from ..hierarchy.grouping import group_leaves
from ..hierarchy.selection import Selection, select
from ..hierarchy.structure import Hierarchy, membership
from ..history.early import upper_candidates
from ..history.gaps import detect_season
from ..history.sums import CellSums, first_sales, level_variance_by_cell, sum_by_cell
from ..members.smoothing.member import Smoothing
from ..reconciliation.gaussian import ReconciledGaussian
from ..reconciliation.tails import volatility
from .bottom import Part, Parts
from .held import with_held_early
from .method import choose_method
from .panels import with_panels
from .records import Fit, FitState, Future, History
from .staleness import continued_structure
from .upper_models import UpperModels


def select_series(
    history: History,
    settings: Settings,
    upper: UpperOptions | np.ndarray,
    earlier: FitState | None = None,
) -> tuple[Settings, float, Selection, Parts[Part]]:
    """The settings with a season length, the unit, the upper series, and the bottom by block."""
    hierarchy, bottom = history.hierarchy, history.bottom
    if earlier:
        selection, grouping = continued_structure(earlier, history)
        return settings, earlier.unit, selection, bottom.by_block(grouping, settings)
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


def _sum_by_cell(
    numeric: list[str], comparable: np.ndarray, has_early: bool, part: Part
) -> CellSums:
    panel, cell, kept = part.panel, part.grouping.cell, comparable[part.series]
    corrections = np.zeros((cell.max() + 1, 1))
    if has_early:
        corrections = membership(cell) @ np.nan_to_num(panel.demand - panel.sales)
    return CellSums(
        part.grouping.cell_numbers,
        sum_by_cell(panel, cell),
        {name: part.covariates[name].known_for(kept).cell_sums(cell) for name in numeric},
        part.series,
        first_sales(part.sales),
        corrections,
        level_variance_by_cell(panel, cell),
    )


def read_upper(
    history: History,
    parts: Parts[Part],
    selection: Selection,
    options: UpperOptions,
    changes: RangeChanges | None = None,
    like_for_like: np.ndarray | None = None,
) -> tuple[CellSums, UpperInputs]:
    """The bottom rows summed by cell, and all else that the upper members are told of the past."""
    events = {name: c for name, c in history.covariates.items() if c and c.categories is not None}
    numeric = [name for name in history.covariates if name not in events]
    comparable = changes.comparable if changes else np.ones(len(selection.cell), bool)
    summed = partial(_sum_by_cell, numeric, comparable, history.early is not None)
    cells = CellSums.join(parts.collect(summed))
    early = with_held_early(history, parts, options.exog_vars)
    if early and early.length:
        early = early.without(history.incidents)
    return cells, UpperInputs(history.dates, events, early, history.first_sales, like_for_like)


def report_stopped(hierarchy: Hierarchy, selection: Selection, models: UpperModels) -> None:
    lead = models.members[0]
    if isinstance(lead, Smoothing) and (stopped := lead.stopped()[selection.series_of_row]).any():
        notify(
            f"The series {hierarchy.describe(selection.rows[stopped])} sold steadily, then "
            "nothing. They are forecast as likely to stay closed, the more so the longer they have "
            "been. If their data is only late, give those dates rows with a null target."
        )


def fit_upper_alone(
    history: History, settings: Settings, options: UpperOptions
) -> tuple[Selection, UpperModels]:
    """Steps I and II without the others, as a baseline needs them."""
    method = replace(choose_method(settings, options.model), draws_orders=False)
    settings, unit, selection, parts = select_series(history, settings, options)
    parts = with_panels(history, parts, selection, method, unit, None, options.signs)[0]
    sums, inputs = read_upper(history, parts, selection, options)
    models = UpperModels(selection, sums, inputs, settings, method, options, unit)
    report_stopped(history.hierarchy, selection, models)
    return selection, models


def upper_covariates(fitted: Fit, future: Future) -> dict[str, Covariate]:
    """Those ahead, without the numbers of series that come or go."""
    covariates = dict(future.covariates)
    for name, covariate in covariates.items():
        if fitted.changes and covariate.categories is None:
            covariates[name] = covariate.known_for(fitted.changes.comparable)
    return covariates


def predict_upper(fitted: Fit, future: Future, sums: list[tuple[Member, np.ndarray]]) -> Forecast:
    """`sums` are the bottom members' forecasts of the cells, if they are blended in."""
    if fitted.upper is not None:
        blend = fitted.blending.upper if fitted.blending else None
        covariates = upper_covariates(fitted, future)
        return fitted.upper.predict(future.dates, covariates, future.beyond, blend, sums)
    assert future.given is not None
    return future.given.of_selection(fitted.hierarchy, fitted.selection, fitted.settings.n_jobs)


def reconcile(fitted: Fit, base: Forecast) -> ReconciledGaussian:
    """From forecasts on the user's scale to the cells' distribution in units."""
    A, settings, steps = fitted.selection.A, fitted.settings, base.mean.shape[1]
    check_output(len(fitted.hierarchy.ids), steps, 1)
    check_draws(A.shape[1], steps, settings.num_samples)
    keeps_mean = base.skew is None and fitted.method.keeps_mean  # a skew keeps it by itself
    scaled = replace(
        base, mean=base.mean / fitted.unit, sd=base.sd / fitted.unit, keeps_mean=keeps_mean
    )
    tails = 0.0
    if base.skew is not None:  # other forecasts keep their shape
        tails = volatility(base.residuals, np.abs(base.mean).mean(axis=1))
    return ReconciledGaussian(A, scaled, settings.reconcile_upper, fitted.method.has_paths, tails)
