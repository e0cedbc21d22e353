"""A summing matrix with named levels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..core.notices import listing


@dataclass(frozen=True)
class Hierarchy:
    """Which bottom series each series adds up.

    Attributes:
        S: (series, bottom series) of zeros and ones.
        levels: The rows of each level, ascending.
        bottom: The row of each column's own series.
        ids: A name for each row, for messages and output.
    """

    S: sparse.csr_array
    levels: dict[str, np.ndarray]
    bottom: np.ndarray
    ids: np.ndarray

    def labels(self, rows: np.ndarray) -> np.ndarray | None:
        """For each bottom series, the place in `rows` of the row that holds it.

        Equal rows count as the last of them. None unless the rows partition the bottom.
        """
        part = self.S[rows]
        sizes = np.diff(part.indptr)
        owner = np.repeat(np.arange(len(rows)), sizes)
        labels = np.full(self.S.shape[1], -1)
        np.maximum.at(labels, part.indices, owner)
        if (labels < 0).any():
            return None
        first = labels[part.indices[part.indptr[:-1]]]
        whole = (np.bincount(labels, minlength=len(rows))[first] == sizes).all()
        return labels if whole and (labels[part.indices] == first[owner]).all() else None

    def over_cells(self, rows: np.ndarray, cell: np.ndarray) -> sparse.csr_array | None:
        """The rows as sums of cells, or None if one of them divides a cell."""
        overlap = self.S[rows] @ membership(cell).T
        if (overlap.data != np.bincount(cell)[overlap.indices]).any():
            return None
        overlap.data[:] = 1
        return overlap

    def same_structure(self, other: "Hierarchy") -> bool:
        return (
            self.S.shape == other.S.shape
            and not (self.S != other.S).nnz
            and self.levels.keys() == other.levels.keys()
            and all(np.array_equal(rows, other.levels[name]) for name, rows in self.levels.items())
        )

    def describe(self, rows: np.ndarray) -> str:
        """Some series, for a message. hierarchicalforecast passes row numbers, not ids."""
        names = listing(self.ids[rows])
        return names if self.ids.dtype == object else f"in rows {names} of S"

    def is_bottom(self, level: str) -> bool:
        """Whether the level holds single bottom series only, under whatever names."""
        return bool((np.diff(self.S.indptr)[self.levels[level]] == 1).all())


def membership(labels: np.ndarray) -> sparse.csr_array:
    """The matrix that sums things by their label."""
    columns = np.arange(len(labels))
    return sparse.csr_array((np.ones(len(labels), np.int32), (labels, columns)))


def make_hierarchy(
    S: Any,
    tags: Mapping[str, Any] | None = None,
    ids: np.ndarray | None = None,
    bottom: np.ndarray | None = None,
) -> Hierarchy:
    """Check a dense or sparse S, and `tags` of row numbers. Without tags, levels are inferred."""
    if np.ndim(S) != 2 or 0 in np.shape(S):
        raise ValueError(f"`S` must be a (series, bottom series) matrix; got shape {np.shape(S)}.")
    S = sparse.csr_array(S if sparse.issparse(S) else np.asarray(S), copy=True)
    S.sum_duplicates()
    S.eliminate_zeros()
    ids = np.arange(S.shape[0]) if ids is None else ids
    sizes = np.diff(S.indptr)
    odd = np.union1d(np.repeat(np.arange(len(ids)), sizes)[S.data != 1], np.flatnonzero(sizes == 0))
    if len(odd):
        raise ValueError(
            f"Rows {listing(ids[odd])} of S are empty or hold values other than 0 and 1. "
            "e2eTD splits plain sums: remove those rows, or build S with `aggregate`."
        )
    S = S.astype(np.int32)
    own_rows = np.flatnonzero(sizes == 1) if bottom is None else bottom[sizes[bottom] == 1]
    found = np.full(S.shape[1], -1)
    np.maximum.at(found, S.indices[S.indptr[own_rows]], own_rows)
    if (found < 0).any() or (bottom is not None and (found != bottom).any()):
        raise ValueError(
            "Every column of S needs a row that holds that bottom series alone. "
            "Add the bottom level to S, or build S with `aggregate`."
        )
    if not tags:
        return Hierarchy(S, _infer_levels(S), found, ids)
    levels = {name: np.unique(rows) for name, rows in tags.items() if len(rows)}
    for name, rows in levels.items():
        if rows.dtype.kind not in "iu" or rows[0] < 0 or rows[-1] >= len(ids):
            raise ValueError(
                f"tags[{name!r}] must hold row numbers of S, from 0 to {len(ids) - 1}; "
                f"got {listing(rows)}. For frames and ids, use `E2ETopDown.reconcile`."
            )
    return Hierarchy(S, levels, found, ids)


def _infer_levels(S: sparse.csr_array) -> dict[str, np.ndarray]:
    """A level is a run of rows that share no bottom series, as `aggregate` lays them out."""
    starts, taken = [0], np.zeros(S.shape[1], bool)
    for row in range(S.shape[0]):
        columns = S.indices[S.indptr[row] : S.indptr[row + 1]]
        if taken[columns].any():
            starts.append(row)
            taken[:] = False
        taken[columns] = True
    runs = np.split(np.arange(S.shape[0]), starts[1:])
    return {f"level_{number}": rows for number, rows in enumerate(runs)}
