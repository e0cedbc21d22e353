"""Recognises a history whose rows hierarchicalforecast has mixed up.

It sorts `Y_df` by id, and finds each row by a binary search on the ids' text. Categories sort in
their own order, so the search goes astray: some series get the history of another, and their own
is lost. A reconciler sees no ids. It sees copies of one row, in sums that no longer add up.
"""

from collections import defaultdict

import numpy as np

from ...core.notices import notify
from ...hierarchy.structure import Hierarchy

_ROUNDING = 1e-5  # relative; more than sums in float32 lose
_FEWEST_COINCIDENCES = 5  # slow sellers can share a few sales by chance


def refuse_scrambled(hierarchy: Hierarchy, history: np.ndarray) -> None:
    """`history` has a row for each row of S, with NaN for unknown values."""
    if np.isinf(history).any():  # which has an error of its own
        return
    copies = _suspect_copies(hierarchy, history)
    if len(copies) == 0:
        return
    message = (
        f"The series {hierarchy.describe(copies)} have the same history as others, and the "
        "history does not add up. hierarchicalforecast mixes up the rows of `Y_df` like this when "
        "its ids are categorical and the categories are not in alphabetical order. Convert the "
        "ids to text, or call `E2ETopDown.reconcile`, which reads them by value."
    )
    if (history[copies] > 0).sum(axis=1).max() >= min(_FEWEST_COINCIDENCES, history.shape[1]):
        raise ValueError(message)
    notify(message)


def _suspect_copies(hierarchy: Hierarchy, history: np.ndarray) -> np.ndarray:
    """The rows that repeat another, and are at odds with every sum that they take part in."""
    S, bottom = hierarchy.S, history[hierarchy.bottom]
    sums = S @ np.nan_to_num(bottom)
    excess, tolerance = history - sums, _ROUNDING * np.abs(sums)
    has_unknown_terms = S @ np.isnan(bottom) > 0
    broken = ((excess < -tolerance) | ((excess > tolerance) & ~has_unknown_terms)).any(axis=1)
    if not broken.any():
        return np.flatnonzero(broken)

    checkable = ~np.isnan(history) & ~has_unknown_terms
    intact = ~broken & checkable.any(axis=1) & (np.diff(S.indptr) > 1)
    suspect = broken.copy()
    suspect[hierarchy.bottom] = (S.T @ broken > 0) & (S.T @ intact == 0)

    alike = defaultdict(list)
    for row, values in enumerate(history):
        alike[values.tobytes()].append(row)
    copies = []
    for rows in map(np.array, alike.values()):
        if len(rows) == 1 or not suspect[rows].any():
            continue
        # A sum may well equal its only term that sells, or another sum of the same terms.
        share_a_term = np.bincount(S[rows].indices).max() == len(rows)
        if not share_a_term or (sums[rows] != sums[rows[0]]).any():
            copies.extend(rows[suspect[rows]])
    return np.sort(np.array(copies, np.int64))
