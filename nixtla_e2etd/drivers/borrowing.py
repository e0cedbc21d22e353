"""The effect of an event that the history lacks, from the events that it has.

With K the (donors, traits) indicators of those, and k the event's own, the donors' weights are
k K^+. So it gets the mean effect of public holidays if it is one, plus what feasts add to that if
it is a feast. Its doubt is the donors' spread about that effect.
"""

from typing import NamedTuple

import numpy as np


class Borrowed(NamedTuple):
    """One series' unseen events on the steps to forecast.

    Attributes:
        dummies: (steps, columns), to add to those of the seen events.
        deviations: (donors, steps, columns). Times the coefficients, their squares sum to the
            variance between the donors.
        doubt: (steps,) a further sd, over the sales of an ordinary day.
    """

    dummies: np.ndarray
    deviations: np.ndarray
    doubt: np.ndarray


def donor_weights(traits: np.ndarray, of_donors: np.ndarray) -> np.ndarray:
    """(events, donors), from the (events, traits) and the (donors, traits) indicators."""
    return traits @ np.linalg.pinv(of_donors * 1.0)


def borrow(
    windows: np.ndarray, weights: np.ndarray, columns: np.ndarray, n_columns: int, doubt: np.ndarray
) -> Borrowed:
    """As if each unseen event were each of the donors.

    Args:
        windows: (events, windows, steps), the dummies of the days around each.
        weights: (events, donors).
        columns: (donors, windows), the column of each; -1 if it has none.
        n_columns: How many there are.
        doubt: (events, windows), the sd that each window needs at least.
    """
    n_donors, n_steps = len(columns), windows.shape[2]
    donor, window = np.nonzero(columns >= 0)
    sizes = np.abs(weights)
    roots = np.sqrt(sizes / (sizes.sum(axis=1, keepdims=True) + 1e-12))
    dummies, deviations = np.zeros((n_steps, n_columns)), np.zeros((n_donors, n_steps, n_columns))
    for own, weight, root in zip(windows, weights, roots, strict=True):
        as_donor = np.zeros_like(deviations)
        as_donor[donor, :, columns[donor, window]] = own[window]
        mean = np.tensordot(weight, as_donor, 1)
        dummies += mean
        deviations += root[:, None, None] * (as_donor - mean)
    least = np.einsum("ew,ews->es", doubt, windows)
    return Borrowed(dummies, deviations, least.max(axis=0, initial=0))


def side_by_side(parts: list[Borrowed]) -> Borrowed:
    """Of several covariates, whose columns follow one another."""
    widths = np.cumsum([0, *(part.dummies.shape[1] for part in parts)])
    deviations = [
        np.pad(part.deviations, ((0, 0), (0, 0), (first, widths[-1] - stop)))
        for part, first, stop in zip(parts, widths, widths[1:], strict=False)
    ]
    return Borrowed(
        np.hstack([part.dummies for part in parts]),
        np.concatenate(deviations),
        np.max([part.doubt for part in parts], axis=0),
    )


def nothing_unseen(n_steps: int, n_columns: int) -> Borrowed:
    empty = np.zeros((0, n_steps, n_columns))
    return Borrowed(np.zeros((n_steps, n_columns)), empty, np.zeros(n_steps))
