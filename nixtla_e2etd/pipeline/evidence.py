"""How much the covariates could teach a fit, so that an update knows when they can teach more."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.threads import slices
from ..hierarchy.covariate import Covariate
from ..hierarchy.structure import Hierarchy

_MOST_CORRECTED = 0.02  # of a covariate's evidence: more would show in the effect that it gets


class Evidence(NamedTuple):
    """Of one covariate, as a weighted mean over the bottom series.

    Attributes:
        by_date: A number's squared change from the date before, or whether there is an event.
        by_label: On how many dates or days each event occurs; empty for a number.
    """

    by_date: np.ndarray
    by_label: np.ndarray

    def is_outdated_by(self, later: "Evidence") -> bool:
        """Whether `later` corrects these dates, or has twice their evidence of any effect.

        That includes the first occurrence of an event, and the first change of a number.
        """
        corrected = np.abs(later.by_date[: len(self.by_date)] - self.by_date).sum()
        now = np.r_[later.by_date.sum(), later.by_label]
        then = np.zeros(len(now))
        then[: 1 + len(self.by_label)] = self.by_date.sum(), *self.by_label[: len(now) - 1]
        has_doubled = (now > 0) & (now > 1.99 * then)  # short of 2, for rounding
        return bool(corrected > _MOST_CORRECTED * then[0] or has_doubled.any())


def covariate_evidence(
    hierarchy: Hierarchy, covariates: Mapping[str, Covariate | None]
) -> dict[str, Evidence]:
    """Of the covariates that the driver holds."""
    held = {name: covariate for name, covariate in covariates.items() if covariate}
    if not held:
        return {}
    # Unequal weights, so that a promotion that moves to another series shows as a correction.
    ids = hierarchy.ids[hierarchy.bottom]
    weights = 1 + pd.util.hash_array(ids.astype(object), categorize=False) % 1000 / 500
    return {name: _evidence(own, weights / weights.sum()) for name, own in held.items()}


def _evidence(covariate: Covariate, of_series: np.ndarray) -> Evidence:
    count, length = covariate.values.shape
    weights = np.bincount(covariate.group, of_series, count)
    by_date, by_label = np.zeros(length), np.zeros(len(covariate.categories or ()))
    for groups in slices(count, max(1, 2**22 // length)):
        values = covariate.values[groups]
        if covariate.categories is None:
            # From the last known value, so that a series' first one is no change.
            known = np.where(np.isnan(values), 0, np.arange(length, dtype=np.int32))
            carried = np.take_along_axis(values, np.maximum.accumulate(known, axis=1), axis=1)
            by_date[1:] += weights[groups] @ np.nan_to_num(np.diff(carried.astype(float)) ** 2)
        else:
            group, date = np.nonzero(~np.isnan(values))
            by_date += np.bincount(date, weights[groups][group], length)
            codes = values[group, date].astype(np.int64)
            by_label += np.bincount(codes, weights[groups][group], len(by_label))
    if days := covariate.days:  # a long step may hold several, of which `values` shows one
        edges = np.r_[-1, days.edges[0, :-1], length]
        step = edges[(days.day - days.first_day + 1).clip(0, len(edges) - 1)]
        shares = weights[days.group] * ((step >= 0) & (step < length))
        by_label[:] = np.bincount(days.code, shares, len(by_label))
    return Evidence(by_date, by_label)
