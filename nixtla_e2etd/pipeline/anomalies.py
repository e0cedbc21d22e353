"""Gathers what a fit set aside or read as a break, and tells the user."""

from collections import Counter

import numpy as np

from ..core.notices import listing, notify
from ..hierarchy.covariate import STOCKOUTS
from ..history.anomalies import Anomalies
from ..history.panel import Status
from .records import Fit, PartModels

_FOUND = Status.ZERO_RUN, Status.ONE_OFF, Status.LARGE_ORDER


def list_anomalies(fitted: Fit) -> Anomalies:
    """All of them, also those that the user flagged or declared."""
    own = Anomalies.join(fitted.parts.collect(_of_part))
    return Anomalies.join([own._replace(rows=fitted.hierarchy.bottom[own.rows]), _of_upper(fitted)])


def report_anomalies(fitted: Fit) -> Counter[str]:
    """The count of what the user has not told us, by kind, which also makes one warning."""
    found, has_flags = zip(*fitted.parts.collect(_found_in_part), strict=True)
    if any(has_flags):
        notify(
            "The forecasts are of demand: what would sell if stock never ran out. They will lie "
            "above the sales wherever it does."
        )
    own, upper = Anomalies.join(found), _of_upper(fitted)
    if kinds := Counter([*own.kinds, *upper.kinds]):
        rows = np.unique(np.r_[fitted.hierarchy.bottom[own.rows], upper.rows])
        counts = ", ".join(f"{kind}: {count:,}" for kind, count in kinds.most_common())
        notify(
            f"Unusual values were set aside or read as a break ({counts}), in {len(rows):,} "
            f"series: {listing(fitted.hierarchy.ids[rows])}. `anomalies()` lists them."
        )
    return kinds


def _of_part(models: PartModels) -> Anomalies:
    own = models.part.panel.anomalies or Anomalies.join([])
    return own._replace(rows=models.part.series[own.rows])


def _found_in_part(models: PartModels) -> tuple[Anomalies, bool]:
    """What was detected, and whether it has flags of stock-outs."""
    panel = models.part.panel
    own = panel.anomalies or Anomalies.join([])
    is_found = np.isin(panel.status[own.rows, own.positions], _FOUND) & (own.kinds != "break")
    is_found |= own.kinds == "reversal"
    found = Anomalies(*(column[is_found] for column in _of_part(models)))
    return found, STOCKOUTS in models.part.covariates


def _of_upper(fitted: Fit) -> Anomalies:
    if fitted.upper is None:
        return Anomalies.join([])
    selection, own = fitted.selection, fitted.upper.anomalies()
    row_of_series = np.zeros(len(selection.A), np.int64)
    row_of_series[selection.series_of_row] = selection.rows
    return own._replace(rows=row_of_series[own.rows])
