"""e2eTD from top to bottom: `fit`, then `predict`, whose draws `draws.summariser` streams.

References:
    Zambon, Azzimonti and Corani, "End-to-end probabilistic hierarchical forecasting of large
    hierarchies via probabilistic top-down", sections 4 and 5.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..core.settings import Settings
from ..drivers.design import UpperOptions
from .assortment import count_moves_once, fit_changes
from .bottom_up import fit_bottom_up, predict_items, sum_items
from .evidence import covariate_evidence
from .log import Log
from .recent import read_recent
from .records import Fit, Future, History, Prediction
from .responses import fit_responses
from .splits import fit_paper_splits, fit_splits, predict_splits, prepare_splits
from .upper_series import fit_upper, predict_upper, reconcile, select_series


def fit(history: History, settings: Settings, upper: UpperOptions | np.ndarray, log: Log) -> Fit:
    """Learn all that does not depend on the horizon.

    Args:
        history: The data.
        settings: The options.
        upper: How to forecast the upper series; or, for each row of S, whether `predict` will be
            given its forecast.
        log: Takes each step's time.
    """
    as_in_paper = settings.half_life is not None or not settings.uses("learned shares")
    prepare_splits(as_in_paper, settings)

    # I. Select the upper series. The lowest of them are the cells.
    with log.timing("selection"):
        history = count_moves_once(history, settings)
        settings, unit, selection, parts = select_series(history, settings, upper)

    # Set apart the series that come or go, and learn from those that did.
    with log.timing("assortment"):
        parts, changes, like_for_like = fit_changes(history, parts, selection, settings, unit)

    # II. Fit a model to each.
    models = None
    if isinstance(upper, UpperOptions):
        with log.timing("upper models"):
            models = fit_upper(history, parts, selection, settings, upper, changes, like_for_like)

    fitted = partial(
        Fit,
        history.hierarchy,
        settings,
        unit,
        selection,
        models,
        changes=changes,
        labels=history.labels,
        fitted_length=len(history.bottom_dates),
        evidence=covariate_evidence(history.hierarchy, history.covariates),
    )

    # IV, as in the paper. Grow a tree in each cell, and match its nodes' recent moments.
    if as_in_paper:
        with log.timing("split models"):
            return fitted(fit_paper_splits(parts, unit))

    # For both II and IV: each bottom series' response to the covariates.
    with log.timing("responses"):
        effects = models.cell_day_effects() if models else None
        varying = history.bottom.varying(selection.cell)
        recent, overview = read_recent(
            parts, history.bottom_dates, varying, selection.cell, effects, settings, unit
        )
        recent, tries_bottom_up = fit_responses(recent, overview, settings)

    # IV. Grow a tree in each cell, and learn its series' shares from replayed forecasts.
    with log.timing("split models"):
        top_down = fitted(*fit_splits(recent, overview, settings))

    # Train one global model of the bottom series, and weigh it against II and IV by its errors.
    with log.timing("bottom-up model"):
        bottom_up = fit_bottom_up(top_down, overview) if tries_bottom_up else None
    return replace(top_down, bottom_up=bottom_up, overview=overview)


def predict(fitted: Fit, future: Future, log: Log) -> Prediction:
    """The joint distribution of every series on the dates of `future`."""
    # II. Forecast the upper series, and blend in the sums of the bottom-up forecasts.
    with log.timing("upper forecasts"):
        items = predict_items(fitted, future)
        base = predict_upper(fitted, future, sum_items(fitted, items))

    # III. Reconcile them as one Gaussian, and add what the range's changes bring or take.
    with log.timing("reconciliation"):
        reconciled = reconcile(fitted, base)
        log.note_reconciliation(fitted, reconciled)
        changes = fitted.changes
        cells, newcomers = changes.apply(reconciled) if changes else (reconciled, None)

    # IV. Give each split its distribution at each step.
    with log.timing("split laws"):
        splits = predict_splits(fitted, items, cells, newcomers, future)

    # V. `summariser` or `sample` then draws the cells, splits each draw, and sums the pieces.
    return Prediction(
        fitted.hierarchy.S, fitted.selection.cell, cells, splits, fitted.settings, fitted.unit
    )
