"""e2eTD from top to bottom: `fit`, then `predict`, whose draws `draws.summarise` streams.

References:
    Zambon, Azzimonti and Corani, "End-to-end probabilistic hierarchical forecasting of large
    hierarchies via probabilistic top-down", sections 4 and 5.
"""

import numpy as np

from ..core.settings import Settings
from ..upper.design import UpperOptions
from .log import Log
from .records import Fit, Future, History, Prediction
from .splits import fit_splits, predict_splits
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
    # I. Select the upper series. The lowest of them are the cells.
    with log.timing("selection"):
        settings, unit, selection, parts = select_series(history, settings, upper)

    # II. Fit a model to each.
    models = None
    if isinstance(upper, UpperOptions):
        with log.timing("upper models"):
            models = fit_upper(history, parts, selection, settings, upper)

    # IV. Grow a tree in each cell, and learn how its nodes split.
    with log.timing("split models"):
        splitters, learned = fit_splits(history, parts, selection, settings, unit)

    return Fit(history.hierarchy, settings, unit, selection, models, splitters, learned)


def predict(fitted: Fit, future: Future, log: Log) -> Prediction:
    """The joint distribution of every series on the dates of `future`."""
    # II. Forecast the upper series.
    with log.timing("upper forecasts"):
        base = predict_upper(fitted, future)

    # III. Reconcile them as one Gaussian.
    with log.timing("reconciliation"):
        cells = reconcile(fitted, base)
        log.note_reconciliation(fitted, cells)

    # IV. Give each split its distribution at each step.
    with log.timing("split laws"):
        splits = predict_splits(fitted, cells, future)

    # V. `summarise` or `sample` then draws the cells, splits each draw, and sums the pieces.
    return Prediction(
        fitted.hierarchy.S, fitted.selection.cell, cells, splits, fitted.settings, fitted.unit
    )
