"""e2eTD from top to bottom: `fit`, then `predict`, whose draws `draws.summariser` streams.

References:
    Zambon, Azzimonti and Corani, "End-to-end probabilistic hierarchical forecasting of large
    hierarchies via probabilistic top-down", sections 4 and 5.
"""

from dataclasses import replace

import numpy as np

from ..core.settings import Settings
from ..drivers.design import UpperOptions
from ..drivers.signs import check_signs
from .anomalies import report_anomalies
from .assortment import count_moves_once, fit_changes
from .blending import weigh_members
from .bottom_members import pool_members, predict_items, sum_items
from .large_orders import predict_large_orders
from .log import Log
from .method import choose_method
from .panels import with_panels
from .recent import read_recent
from .records import Basis, Fit, FitState, Future, History, Prediction
from .responses import fit_responses
from .sources.joining import join_sources
from .sources.weighing import fit_sources
from .splits import fit_paper_splits, fit_splits, predict_splits, prepare_splits
from .staleness import check_shares
from .upper_models import UpperModels
from .upper_series import predict_upper, read_upper, reconcile, report_stopped, select_series


def fit(
    history: History,
    settings: Settings,
    upper: UpperOptions | np.ndarray,
    log: Log,
    earlier: FitState | None = None,
) -> Fit:
    """Learn all that does not depend on the horizon.

    Args:
        history: The data.
        settings: The options.
        upper: How to forecast the upper series; or, for each row of S, whether `predict` will be
            given its forecast.
        log: Takes each step's time.
        earlier: What a fit to a shorter or uncorrected history learned. Each step then keeps its
            parameters and only advances; see `update`.

    Raises:
        StaleFitError: If `earlier` does not apply to this history.
    """
    method = choose_method(settings, upper.model if isinstance(upper, UpperOptions) else None)
    if not isinstance(upper, UpperOptions):  # forecasts from outside already hold such orders
        method = replace(method, draws_orders=False)
    signs = upper.signs if isinstance(upper, UpperOptions) else {}
    check_signs(signs, history.labels)
    prepare_splits(method, settings)

    # I. Select the upper series. The lowest of them are the cells.
    with log.timing("selection"):
        history = count_moves_once(history, method)
        settings, unit, selection, parts = select_series(history, settings, upper, earlier)

    # Decide what each value says of demand, and set apart the series that come or go.
    with log.timing("assortment"):
        parts, encodings = with_panels(history, parts, selection, method, unit, earlier, signs)
        parts, changes, like_for_like = fit_changes(history, parts, selection, settings, unit)
        check_shares(parts, earlier)

    # II. Fit the upper members.
    models = None
    if isinstance(upper, UpperOptions):
        with log.timing("upper models"):
            sums, inputs = read_upper(history, parts, selection, upper, changes, like_for_like)
            before = earlier.upper if earlier else None
            models = UpperModels(selection, sums, inputs, settings, method, upper, unit, before)
            report_stopped(history.hierarchy, selection, models)

    # IV. Grow a tree in each cell, and learn how its series share its sales.
    shares, tries_members = None, False
    if method.learns_shares:
        with log.timing("responses"):
            effects = models.cell_day_effects() if models else None
            spans = earlier.shares.overview.context.spans if earlier and earlier.shares else None
            recent, overview = read_recent(
                parts,
                history.bottom_dates,
                encodings,
                effects,
                unit,
                settings.season_length or 1,
                spans,
            )
            recent, overview, tries_members = fit_responses(
                recent, overview, history.hierarchy, earlier
            )
        with log.timing("split models"):
            splitters, shares = fit_splits(recent, overview, settings, earlier)
    else:
        with log.timing("split models"):
            splitters = fit_paper_splits(parts, unit)

    fitted = Fit(
        hierarchy=history.hierarchy,
        settings=settings,
        method=method,
        unit=unit,
        selection=selection,
        upper=models,
        parts=splitters,
        shares=shares,
        changes=changes,
        labels=history.labels,
        basis=earlier.basis if earlier else Basis.of(history),
        blending=earlier.blending if earlier else None,
        signs=signs,
    )
    fitted = replace(fitted, has_large_orders="large order" in report_anomalies(fitted))

    # For II and IV: fit the bottom members, replay all members, and weigh them by their errors.
    if not earlier and (tries_members or len(method.upper) > 1):
        with log.timing("bottom-up model"):
            members = pool_members(fitted) if tries_members else []
            fitted = replace(fitted, blending=weigh_members(fitted, members))

    # Then weigh what the user brings against the result: their members, and their forecasts.
    if isinstance(upper, UpperOptions) and (upper.members or history.forecasts):
        with log.timing("members and other forecasts"):
            weights = earlier.source_weights if earlier else None
            fitted = replace(fitted, sources=fit_sources(fitted, history, upper.members, weights))
    return fitted


def predict(fitted: Fit, future: Future, log: Log) -> Prediction:
    """The joint distribution of every series on the dates of `future`, by the five steps."""
    # I. The upper series were selected by `fit`.
    selection = fitted.selection

    # II. Forecast them: each member's forecast, blended.
    with log.timing("upper forecasts"):
        items = predict_items(fitted, future)
        base, targets = predict_upper(fitted, future, sum_items(fitted, items)), None
    if fitted.sources.members or future.forecasts:
        with log.timing("other forecasts"):
            base, targets = join_sources(fitted, future, items, base)

    # III. Reconcile them as one Gaussian, and add what the range's changes bring or take.
    with log.timing("reconciliation"):
        reconciled = reconcile(fitted, base)
        log.note_reconciliation(fitted, reconciled)
        changes = fitted.changes
        cells, newcomers = changes.apply(reconciled) if changes else (reconciled, None)

    # IV. Give each split its distribution at each step.
    with log.timing("split laws"):
        splits = predict_splits(fitted, items, cells, newcomers, future, targets)
        orders = predict_large_orders(fitted, items, cells, future.dates)

    # V. `summariser` or `sample` then draws the cells, splits each draw, and sums the pieces.
    return Prediction(
        fitted.hierarchy.S, selection.cell, cells, splits, fitted.settings, fitted.unit, orders
    )
