"""An update: the steps of `fit`, from what an earlier fit learned; or a new fit, if that is due."""

from dataclasses import replace

from ..core.notices import not_repeating, notify
from ..drivers.design import UpperOptions
from . import steps
from .bottom import OnePart
from .log import Log
from .records import Fit, FitState, History
from .responses import series_state
from .staleness import StaleFitError, reason_to_refit


def state_of(fitted: Fit) -> FitState:
    """What an update and a model file keep of a fit in memory that has upper members."""
    assert fitted.upper is not None
    assert isinstance(fitted.parts, OnePart)
    recent, blending = fitted.parts.content.recent, fitted.blending
    return FitState(
        fitted.hierarchy.ids[fitted.hierarchy.bottom],
        fitted.settings,
        fitted.unit,
        fitted.selection,
        fitted.upper.for_storage(),
        fitted.shares,
        series_state(recent) if recent else None,
        fitted.labels,
        fitted.basis,
        blending and blending._replace(bottom=[own.for_storage() for own in blending.bottom]),
        fitted.sources.weights,
    )


def update(earlier: FitState, history: History, options: UpperOptions, log: Log) -> Fit:
    """The fit of a later `history`, whose covariates begin with the `earlier` labels.

    On the very history of `earlier`, it gives the fit that that came from. If the history has much
    more to teach, it is fitted anew, which is routine and only noted. If `earlier` does not apply
    to it, it is fitted anew with a warning.
    """
    since = earlier.basis.steady_since
    if news := reason_to_refit(earlier, history):
        log.notices.append(f"The model was fitted anew, to learn from {news}.")
    else:
        try:
            return steps.fit(history, earlier.settings, options, log, earlier)
        except StaleFitError as reason:
            since = max(since, reason.steady_since)
            with not_repeating(()):
                notify(f"The model was fitted anew, because {reason}.")
    fitted = steps.fit(history, earlier.settings, options, log)
    basis = fitted.basis._replace(steady_since=since if since < fitted.basis.length else 0)
    return replace(fitted, basis=basis)
