"""The effect of an event that the history lacks, from donors: its covariate's other events.

With K the (donors, traits) indicators of those, and k the event's own, the donors' weights are
k K^+. So it gets the mean effect of public holidays if it is one, plus what feasts add to that if
it is a feast. Its variance is that of the donors about this effect.
"""

from typing import NamedTuple

import numpy as np

from ...hierarchy.event_days import Kind
from .occasions import Occasions, every_pair
from .screening import candidate_windows

# What an unseen event may do to a day's sales, as an sd. Round judgements: a third or more is usual
# within two days of a great feast, and less in the rest of its week.
_EVENT_SD, _FEAST_SD, _FEAST_WEEK_SD = 0.15, 0.35, 0.12


class Borrowed(NamedTuple):
    """One series' unseen events on the steps to forecast.

    Attributes:
        dummies: (steps, columns), to add to those of the seen events.
        deviations: (donors, steps, columns). Times the coefficients, their squares sum to the
            variance between the donors.
        extra_sd: (steps,) a further sd, over the sales of an ordinary day.
    """

    dummies: np.ndarray
    deviations: np.ndarray
    extra_sd: np.ndarray


def borrow(
    future: Occasions, series: int, columns: np.ndarray, seen: np.ndarray, unseen: np.ndarray
) -> Borrowed:
    """Puts each `unseen` event into the `columns` of the `seen` ones; both are masks of events."""
    kinds, h, shares = future.kinds, future.grid.length, future.of_series(series)
    events, windows = columns[:, 0], columns[:, 1:]
    # An optional day is expected to do nothing, unless it is a feast.
    expected = kinds & (Kind.OPTIONAL | Kind.FEAST) != Kind.OPTIONAL
    unseen = np.flatnonzero(unseen & expected & (np.bincount(future.event, shares, len(kinds)) > 0))
    if not len(unseen):
        return Borrowed(np.zeros((h, len(events))), np.zeros((0, h, len(events))), np.zeros(h))
    candidates = candidate_windows(future.grid)
    around = future.dummies(shares, every_pair(unseen, candidates)).toarray()
    around = around.reshape(len(unseen), len(candidates), h)
    near = around.any(axis=(1, 2))
    lends = seen & (kinds & (Kind.EXTRA_DAY | Kind.OPTIONAL) == 0) & near.any()
    donors = np.intersect1d(np.flatnonzero(lends), events)
    is_window = (windows[:, None] == candidates).all(axis=2)  # a long one is its holiday's alone
    donor, column = np.nonzero((donors[:, None] == events) & is_window.any(axis=1))
    window = is_window[column].argmax(axis=1)
    traits, dummies, extra_sd = _traits(kinds), np.zeros((h, len(events))), np.zeros(h)
    deviations = np.zeros((len(donors), h, len(events)))
    for event, own in zip(unseen[near], around[near], strict=True):
        covariates = {name for (name, _), at in future.event_of.items() if at == event}
        alike = [at for (name, _), at in future.event_of.items() if name in covariates]
        weights = traits[event] @ np.linalg.pinv(traits[donors] * np.isin(donors, alike)[:, None])
        as_donor = np.zeros_like(deviations)
        as_donor[donor, :, column] = own[window]
        mean = np.tensordot(weights, as_donor, 1)
        dummies += mean
        roots = np.sqrt(np.abs(weights) / (np.abs(weights).sum() + 1e-12))
        deviations += roots[:, None, None] * (as_donor - mean)
        sds = _least_sds(np.array(candidates), kinds[event], future.grid.step_days)
        extra_sd = np.maximum(extra_sd, sds @ own)
    return Borrowed(dummies, deviations, extra_sd)


def _traits(kinds: np.ndarray) -> np.ndarray:
    """(events, 4): a user's event, a public holiday, a feast, an observance that is no feast."""
    observance = kinds & (Kind.OBSERVANCE | Kind.FEAST) == Kind.OBSERVANCE
    return np.c_[kinds == 0, kinds & Kind.PUBLIC > 0, kinds & Kind.FEAST > 0, observance] * 1.0


def _least_sds(windows: np.ndarray, kind: int, step_days: float) -> np.ndarray:
    """(windows,), over a step's sales and per unit of each window's dummy."""
    first, last = windows.T
    if not kind & Kind.FEAST:
        return _EVENT_SD * (first | last == 0) / max(step_days, 1)
    sds = np.where((first >= -2) & (last <= 2), _FEAST_SD, _FEAST_WEEK_SD)
    if step_days < 2:
        return sds * (first == last)
    return sds * (last - first + 1) * (first >= -7) / step_days


def side_by_side(parts: list[Borrowed], h: int) -> Borrowed:
    """Of several sources of events, whose columns follow one another."""
    ends = np.cumsum([0, *(part.dummies.shape[1] for part in parts)])
    deviations = [
        np.pad(part.deviations, ((0, 0), (0, 0), (first, ends[-1] - stop)))
        for part, first, stop in zip(parts, ends, ends[1:], strict=False)
    ]
    return Borrowed(
        np.hstack([np.zeros((h, 0)), *(part.dummies for part in parts)]),
        np.concatenate([np.zeros((0, h, ends[-1])), *deviations]),
        np.max([np.zeros(h), *(part.extra_sd for part in parts)], axis=0),
    )
