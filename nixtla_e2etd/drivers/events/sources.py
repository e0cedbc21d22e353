"""The occasions of categorical covariates, which are given by the day or by the step."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...core.notices import notify
from ...hierarchy.covariate import Covariate
from ...hierarchy.selection import Selection
from .occasions import Grid, Occasions

MOST_EVENTS = 100  # a round bound on the regression's size, well above a year's holidays
_FEWEST_IN_A_CALENDAR = 3  # names; with two, a column may be a flag such as "yes" and "no"

Runs = Mapping[str, list[Covariate]]  # each covariate, on runs of steps that follow one another
Numbers = dict[tuple[str, str], int]  # as `Occasions.event_of`


class _Found(NamedTuple):
    """The distinct categories and slots, in that order, and each series' shares of them."""

    code: np.ndarray
    slot: np.ndarray
    shares: sparse.csr_array


def _distinct(
    covariate: Covariate,
    selection: Selection,
    group: np.ndarray,
    code: np.ndarray,
    slot: np.ndarray,
) -> _Found:
    low, span = slot.min(initial=0), np.ptp(np.r_[slot, 0]) + 1
    keys, occasion = np.unique(code * span + slot - low, return_inverse=True)
    shape = len(covariate.values), len(keys)
    has = sparse.csr_array((np.ones(len(group)), (group, occasion)), shape)
    return _Found(keys // span, keys % span + low, covariate.group_shares(selection) @ has)


def by_day(
    name: str, covariate: Covariate, selection: Selection, length: int, step_days: float
) -> list[Occasions]:
    """Those of one covariate on `length` steps, for each reading of a period's date."""
    days = covariate.days
    assert days is not None
    found = _distinct(covariate, selection, days.group, days.code, days.day)
    event_of = {(name, label): code for code, label in enumerate(covariate.categories or ())}
    grids = [Grid(days.first_day, edges, length, step_days) for edges in days.edges]
    return [Occasions(*found, days.kinds, event_of, grid) for grid in grids]


def by_step(runs: Runs, selection: Selection, grid: Grid, known: Numbers) -> Occasions:
    """Those of all such covariates, whose runs begin with the `grid`."""
    parts: list[tuple[list[tuple[str, str]], _Found]] = []
    slots: dict[str, dict[str, np.ndarray]] = {name: {} for name in runs}
    for name, own in runs.items():
        first = grid.first
        for run in own:
            group, step = np.nonzero(~np.isnan(run.values))
            found = _distinct(
                run, selection, group, run.values[group, step].astype(int), first + step
            )
            labels, first = run.categories or (), first + run.values.shape[1]
            parts.append(([(name, label) for label in labels], found))
            codes, starts = np.unique(found.code, return_index=True)
            for code, on in zip(codes, np.split(found.slot, starts[1:]), strict=False):
                slots[name][labels[code]] = np.append(on, slots[name].get(labels[code], on[:0]))
    event_of = _number_events(known, slots)
    event = np.concatenate(
        [np.array([event_of.get(key, -1) for key in keys], int)[own.code] for keys, own in parts]
    )
    kept, slot = np.flatnonzero(event >= 0), np.concatenate([own.slot for _, own in parts])
    shares = sparse.csr_array(sparse.hstack([own.shares for _, own in parts]))
    kinds = np.zeros(max(event_of.values(), default=-1) + 1, np.int64)
    return Occasions(event[kept], slot[kept], shares[:, kept], kinds, event_of, grid)


def _number_events(known: Numbers, slots: dict[str, dict[str, np.ndarray]]) -> Numbers:
    """The `known` events, followed by those of the new labels, given the slots of each label.

    Calendars put the second event of a date in a second column. So a label in two such columns
    is one event, unless both hold it at once.
    """
    event_of, count = dict(known), max(known.values(), default=-1) + 1
    earlier = {label: (event, np.zeros(0)) for (_, label), event in known.items() if event >= 0}
    for name, own in slots.items():
        new = (label for label in own if (name, label) not in known)
        commonest = sorted(new, key=lambda label: (-len(own[label]), label))
        if len(commonest) > MOST_EVENTS and not known:
            notify(
                f"The covariate {name!r} has {len(own):,} categories, and only the "
                f"{MOST_EVENTS} commonest get an effect. Merge the rare ones."
            )
        event_of |= {(name, label): -1 for label in commonest[MOST_EVENTS:]}
        for label in sorted(commonest[:MOST_EVENTS]):
            if label in earlier and not np.isin(own[label], earlier[label][1]).any():
                event_of[name, label] = earlier[label][0]
                continue
            event_of[name, label] = count
            if len(own) >= _FEWEST_IN_A_CALENDAR and not known:
                earlier[label] = count, own[label]
            count += 1
    return event_of
