"""The series that the column `like` of a plan names."""

import numpy as np
from scipy import sparse

from ...hierarchy.spec import Key, combine_codes
from ...hierarchy.structure import Hierarchy, membership
from ..ids import find_ids, find_keys


def find_predecessors(
    texts: np.ndarray,
    like: np.ndarray,
    keys: dict[str, Key],
    hierarchy: Hierarchy,
    in_df: np.ndarray,
) -> np.ndarray:
    """Each series' predecessor among those `in_df`, or -1. `like` is its place in `texts`, or -1.

    A text is a value of a key, by preference of one in which its heirs are new; or else an id.
    """
    codes, found = np.column_stack([key.codes for key in keys.values()]), np.full(len(like), -1)
    by_value = [(membership(key.codes), find_keys(key, texts)) for key in keys.values()]
    by_id, heirs_of = (hierarchy.S, find_ids(hierarchy.ids, texts)), membership(like + 1)
    is_new = np.column_stack([np.bincount(column, in_df)[column] == 0 for column in codes.T])
    sizes = codes.max(axis=0)
    for text in np.unique(like[like >= 0]):
        heirs = _members(heirs_of, text + 1)
        preferred = np.lexsort((sizes, is_new[heirs].any(axis=0)))[::-1]
        for members, rows in [*(by_value[column] for column in preferred), by_id]:
            named = _members(members, rows[text])
            if len(named := np.sort(named[in_df[named]])):
                found[heirs] = named[_closest(codes[heirs], codes[named])]
                break
    return found


def _members(groups: sparse.csr_array, row: int) -> np.ndarray:
    return groups.indices[groups.indptr[row] : groups.indptr[row + 1] if row >= 0 else 0]


def _closest(heirs: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """For the keys of each heir, the candidate that shares most of them, coarsest first."""
    sizes = [len(np.unique(codes)) for codes in candidates.T]
    columns = [column for column in np.argsort(sizes, kind="stable") if sizes[column] > 1]
    both, closest = np.vstack([candidates, heirs]), np.zeros(len(heirs), np.int64)
    for count in range(1, len(columns) + 1):
        labels, examples = combine_codes(list(both[:, columns[:count]].T), len(both))
        found = examples[labels[len(candidates) :]]
        closest = np.where(found < len(candidates), found, closest)
    return closest
