"""When what an earlier fit learned no longer serves a later history."""

from functools import partial

import numpy as np

from ..core.units import choose_unit
from ..hierarchy.grouping import Grouping, group_leaves
from ..hierarchy.selection import Selection, continue_selection
from ..topdown.shares.tracking import shifted_dates
from .bottom import Part, Parts
from .evidence import covariate_evidence
from .records import FitState, History

_MOST_UNIT_CHANGE = 4  # a unit that is off by more would show in the forecasts

_HORIZONS_OF_RECORD = 2  # after so many, a source may have become better or worse


class StaleFitError(Exception):
    """The history has what the earlier fit knows nothing of. The message follows "because"."""

    def __init__(self, reason: str, steady_since: int = 0) -> None:
        super().__init__(reason)
        self.steady_since = steady_since


def reason_to_refit(earlier: FitState, history: History) -> str | None:
    """What the history can teach that it could not at the fit, if anything."""
    length, evidence, incidents, _, since = earlier.basis
    if incidents != history.declared:
        return "other incidents"
    if len(history.dates) < earlier.upper.n_dates:
        return "a shorter history"
    if len(history.bottom_dates) - since >= 2 * (length - since):
        return "twice as many dates" + " since the shares shifted" * (since > 0)
    if names := _with_another_record(earlier, history):
        return f"a longer or corrected record of {names}"
    found = covariate_evidence(history.hierarchy, history.covariates)
    names = [name for name, now in found.items() if evidence[name].is_outdated_by(now)]
    return f"new or corrected values of {names}" if names else None


def _with_another_record(earlier: FitState, history: History) -> list[str]:
    """The sources whose record has changed, or has doubled or grown by a few horizons."""
    if history.forecasts is None or earlier.shares is None:
        return []
    weighed, reach = earlier.basis.record, earlier.shares.overview.context.spans.reach
    then = history.forecasts.record_before(earlier.basis.length)

    def is_outdated(name: str, count: int) -> bool:
        before = weighed.get(name, (0, 0.0))[0]
        is_longer = count - before >= min(before, _HORIZONS_OF_RECORD * reach)
        return is_longer or then.get(name) != weighed.get(name)

    now = history.forecasts.record_before(len(history.bottom_dates))
    return [name for name, (count, _) in now.items() if is_outdated(name, count)]


def continued_structure(earlier: FitState, history: History) -> tuple[Selection, Grouping]:
    """The earlier upper series, in the hierarchy of this history."""
    hierarchy = history.hierarchy
    selection = continue_selection(earlier.selection, hierarchy, earlier.rows_of(hierarchy))
    if selection is None:
        raise StaleFitError(f"the levels {earlier.selection.levels} have other series now")
    grouping = group_leaves(hierarchy, selection.cell)
    if earlier.shares and earlier.shares.learned.has_peers != bool(grouping.chain):
        raise StaleFitError("the levels below the upper ones divide them in another way now")
    for name, covariate in history.covariates.items():
        was = earlier.labels[name] is None, name in earlier.upper.design.events.dated
        if covariate and was != (covariate.categories is None, covariate.days is not None):
            raise StaleFitError(f"the covariate {name!r} is of another kind now")
    unit = earlier.settings.unit or choose_unit(history.bottom.magnitudes())
    if not 1 / _MOST_UNIT_CHANGE <= unit / earlier.unit <= _MOST_UNIT_CHANGE:
        raise StaleFitError("the sales are on another scale now")
    return selection, grouping


def check_shares(parts: Parts[Part], earlier: FitState | None) -> None:
    if earlier and earlier.shares:
        reach = earlier.shares.overview.context.spans.reach
        parts.collect(partial(_check_shares, earlier.basis.length, reach))


def _check_shares(fitted_length: int, reach: int, part: Part) -> None:
    counted = part.status.established if part.status else np.ones(len(part.series), bool)
    demand = part.panel.demand
    if n_dates := shifted_dates(demand, part.grouping.cell, counted, fitted_length, reach):
        reason = "the series' shares have shifted more than ever before"
        raise StaleFitError(reason, demand.shape[1] - n_dates)
