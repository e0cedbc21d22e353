"""Sums that are fixed, and the whole numbers that meet them.

An entry is one cell at one step. An atom is the entries that lie in just the same sums. Nested
sums decide each atom's total. Sums that cross, as those of stores and of departments do, leave
some freedom.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ..hierarchy.spec import number_values
from ..hierarchy.structure import membership

_ROUNDING = 0.499  # in units: sums that disagree by less do not contradict each other
_LARGEST_SOLVED = 1e6  # the solver's tolerances are absolute, so larger values are scaled down
_COST_OF_FURTHER = 100  # a value moves by a whole unit or more only as a last resort
_MOST_NODES = 1000  # of the search for whole numbers; a limit on time would not be repeatable


class ContradictionError(ValueError):
    """The sums `inner` hold nothing that the sums `outer` do not, and yet come to more."""

    def __init__(self, inner: np.ndarray, outer: np.ndarray) -> None:
        super().__init__(f"The sums {inner} exceed the sums {outer}.")
        self.inner, self.outer = inner, outer


class Crossing(NamedTuple):
    """Some `atoms` whose totals x are free but for `M` x = `values`. `point` is one such x."""

    atoms: np.ndarray
    M: np.ndarray
    values: np.ndarray
    point: np.ndarray


@dataclass(frozen=True)
class FixedSums:
    """Sums in whole units that agree with each other.

    Attributes:
        zeros: The entries that must be zero.
        entries: The others that lie in a sum, atom by atom.
        atom: That of each of `entries`.
        totals: Of the atoms; for those in `crossings`, one possibility.
        crossings: The groups of atoms that are not decided.
        C: (sums, all entries), none of which is zero.
        values: Of those sums.
        settled: The value that each sum as it was given has now.
    """

    zeros: np.ndarray
    entries: np.ndarray
    atom: np.ndarray
    totals: np.ndarray
    crossings: list[Crossing]
    C: sparse.csr_array
    values: np.ndarray
    settled: np.ndarray


def settle(C: sparse.csr_array, values: np.ndarray) -> FixedSums:
    """From sums of entries, as rows of zeros and ones, and their `values`, which are rounded."""
    entries = np.unique(C.indices)
    keys = np.random.default_rng(0).integers(2**64, size=C.shape[0], dtype=np.uint64)
    atom, examples = number_values(C[:, entries].T.astype(np.uint64) @ keys)
    M = sparse.csr_array(C[:, entries[examples]], dtype=np.float64)
    totals, crossings = np.zeros(M.shape[1], np.int64), []
    decided, used = np.ones(M.shape[1], bool), np.ones(M.shape[1], bool)
    for rows, atoms in _linked(M):
        block = M[rows][:, atoms].toarray()
        totals[atoms] = _whole_point(block, values[rows], rows)
        sums = block @ totals[atoms]
        free = used[atoms] = ~block[sums == 0].any(axis=0)
        block = block[sums > 0][:, free]
        if free.any() and np.linalg.matrix_rank(block) < free.sum():
            decided[atoms[free]] = False
            crossings.append(Crossing(atoms[free], block, sums[sums > 0], totals[atoms[free]]))
    used &= ~decided | (totals > 0)

    number, settled = np.cumsum(used) - 1, M @ totals
    order = np.argsort(atom, kind="stable")
    order = order[used[atom[order]]]
    crossed = sparse.csr_array(M[:, np.flatnonzero(used)].multiply(~decided[used]))
    crossed = crossed[np.flatnonzero(crossed.sum(axis=1) > 0)]
    own = sparse.csr_array(sparse.identity(used.sum(), format="csr"))[np.flatnonzero(decided[used])]
    sums_of_atoms = sparse.csr_array(sparse.vstack([own, crossed]))
    members = sparse.csr_array(
        (np.ones(len(order)), (number[atom[order]], entries[order])), (used.sum(), C.shape[1])
    )
    return FixedSums(
        entries[~used[atom]],
        entries[order],
        number[atom[order]],
        totals[used],
        [each._replace(atoms=number[each.atoms]) for each in crossings],
        sums_of_atoms @ members,
        sums_of_atoms @ totals[used],
        settled,
    )


def _linked(M: sparse.csr_array) -> list[tuple[np.ndarray, np.ndarray]]:
    """The groups of sums that share atoms, and their atoms."""
    if not M.nnz:
        return []
    links = sparse.csr_matrix(sparse.bmat([[None, M], [M.T, None]]))
    groups = membership(connected_components(links, directed=False)[1])
    nodes, n_sums = np.split(groups.indices, groups.indptr[1:-1]), M.shape[0]
    return [(each[each < n_sums], each[each >= n_sums] - n_sums) for each in nodes if len(each) > 1]


def _whole_point(M: np.ndarray, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whole x >= 0, with M x as near to the rounded `values` as can be."""
    target = np.rint(values)
    point = np.rint(np.linalg.lstsq(M, target, rcond=None)[0])
    if (point >= 0).all() and (M @ point == target).all():
        return point
    from scipy.optimize import linprog  # slow to import

    (n_sums, n_atoms), scale = M.shape, max(1, values.max() / _LARGEST_SOLVED)
    with_misses = sparse.csr_matrix(np.hstack([M, np.eye(n_sums), -np.eye(n_sums)]))
    is_miss = np.arange(n_atoms + 2 * n_sums) >= n_atoms
    real = linprog(1.0 * is_miss, A_eq=with_misses, b_eq=values / scale, method="highs-ds")
    if real.fun * scale > _ROUNDING + 1e-12 * values.sum():
        proof = real.eqlin.marginals.round(6)  # Farkas' lemma: the dual shows which sums clash
        raise ContradictionError(rows[proof > 0], rows[proof < 0])
    return _round_together(M, values, np.floor(real.x[:n_atoms].clip(0) * scale))


def _round_together(M: np.ndarray, values: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Rounding each value alone may break the sums. So some go the other way, small ones first.

    The unknowns are the moves from the whole point `near`, whether each value goes the other way,
    and how much further it goes, up and down, where even that is not enough.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    (n_sums, n_atoms), target = M.shape, np.rint(values)
    gap, size, each = target - M @ near, 1 + values / (1 + values.max()), np.eye(n_sums)
    reach, further = np.abs(gap).sum() + 1, _COST_OF_FURTHER * size
    whole = milp(
        np.r_[np.zeros(n_atoms), size * (1 - 2 * np.abs(values - target)), further, further],
        integrality=1,
        bounds=Bounds(
            np.r_[-np.minimum(near, reach), np.zeros(3 * n_sums)],
            np.r_[np.full(n_atoms, reach), np.ones(n_sums), np.full(2 * n_sums, reach)],
        ),
        constraints=LinearConstraint(
            np.hstack([M, each * np.sign(target - values), each, -each]), gap, gap
        ),
        options={"node_limit": _MOST_NODES},
    )
    return near if whole.x is None else near + np.rint(whole.x[:n_atoms])


def independent_columns(M: np.ndarray, sizes: np.ndarray | float = 1.0) -> np.ndarray:
    """As many as the rank of M, with the largest `sizes` preferred."""
    return linalg.qr(M * sizes, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(M)]
