"""A planner's overrides: from factors and totals to each bottom series' new mean.

Factors come first, and multiply where they overlap. Totals are then met one by one, from the one
that covers the fewest bottom series and steps. Each scales what no earlier total has settled.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core.notices import listing, notify

_NOTHING = 1e-4  # in units a series and step: a smaller forecast has no proportions to follow
_TOLERANCE = 1e-6  # of a total


class Overrides(NamedTuple):
    """The rows of `overrides_df` that reach into the horizon.

    Attributes:
        rows: Each one's row of S.
        first: Its first step.
        stop: The step after its last, which may lie past the horizon.
        factor: NaN for a total.
        total: What is still to be sold of it, on the user's scale; NaN for a factor.
        labels: Its series and dates, for messages.
    """

    rows: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    factor: np.ndarray
    total: np.ndarray
    labels: np.ndarray


def overridden_means(
    overrides: Overrides, S: sparse.csr_array, mean: np.ndarray, unit: float
) -> np.ndarray:
    """From the `mean` of the columns of `S`, (series, steps), which has a row for each override."""
    steps, target = mean.shape[1], mean.copy()
    series = np.split(S.indices, S.indptr[1:-1])
    stop = np.minimum(overrides.stop, steps)
    places = [
        np.s_[own, first:last]
        for own, first, last in zip(series, overrides.first, stop, strict=True)
    ]
    factors = np.flatnonzero(~np.isnan(overrides.factor))
    for k in factors:
        target[places[k]] *= overrides.factor[k]
    is_void = [
        overrides.factor[k] > 1 and mean[places[k]].mean() < _NOTHING * unit for k in factors
    ]
    if any(is_void):
        notify(
            f"The forecast is zero for {listing(overrides.labels[factors[is_void]])}, so a factor "
            "in `overrides_df` leaves it at zero. Give a total instead."
        )
    totals, settled_by = np.flatnonzero(np.isnan(overrides.factor)), np.full(mean.shape, -1)
    sizes = np.diff(S.indptr) * (overrides.stop - overrides.first)
    for k in totals[np.argsort(sizes[totals], kind="stable")]:
        own, is_free = target[places[k]], settled_by[places[k]] < 0
        usual = mean[series[k]].mean(axis=1, keepdims=True)
        rest = overrides.total[k] - own[~is_free].sum()
        slack = _TOLERANCE * overrides.total[k] + 1e-9 * unit
        n_later = overrides.stop[k] - stop[k]
        if rest < -slack or (rest > slack and not is_free.any() and not n_later):
            _refuse(overrides, k, settled_by[places[k]], own[~is_free].sum())
        # Steps past the horizon take their part, as if they were like its average step.
        later = n_later * usual.sum()
        for weights, beyond in ((own, later), (usual, later), (unit, unit * n_later * len(usual))):
            weights = weights * is_free
            if weights.sum() > _NOTHING * unit * is_free.sum():
                shares = weights / (weights.sum() + beyond)
                target[places[k]] = np.where(is_free, max(rest, 0) * shares, own)
                break
        settled_by[places[k]] = np.where(is_free, k, settled_by[places[k]])
    return target


def _refuse(overrides: Overrides, outer: int, settled_by: np.ndarray, settled: float) -> None:
    inner = np.unique(settled_by[settled_by >= 0])
    raise ValueError(
        f"The totals in `overrides_df` contradict each other. {overrides.labels[outer]} leaves "
        f"{overrides.total[outer]:,.10g} to be sold, but {listing(overrides.labels[inner])} "
        f"already come to {settled:,.6g} of it. Make them agree, or drop one."
    )
