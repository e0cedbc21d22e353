"""From real draws that nearly meet the fixed sums to whole ones that meet them exactly.

References:
    Deville and Särndal (1992), "Calibration estimators in survey sampling", for raking.
    Madow (1949), "On the theory of systematic sampling, II".
"""

import numpy as np

from .fixed_sums import Crossing, FixedSums, independent_columns

_NEAR_ENOUGH = 0.01  # units; rounding moves an atom far more
_MOST_NEWTON_STEPS = 100  # a closed atom that must sell grows by some 40 powers of e
_LONGEST_STEP = 2.0  # in logs: Newton's method overshoots an exponential
_ROUNDINGS = 20  # tries, before a sample borrows another's totals
_SMALLEST_SIZE = 1e-6  # of the largest: any less would pass for a dependent column


def round_at_random(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Up or down, so that the mean is kept."""
    whole = np.floor(values)
    return whole + (rng.random(values.shape) < values - whole)


def meet_sums(sums: FixedSums, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Whole numbers near the positive `weights`, (`sums.entries`, samples)."""
    starts = np.flatnonzero(np.diff(sums.atom, prepend=-1))
    drawn = np.add.reduceat(weights, starts)
    totals = np.repeat(sums.totals[:, None].astype(np.float64), weights.shape[1], axis=1)
    for crossing in sums.crossings:
        totals[crossing.atoms] = _whole_totals(crossing, drawn[crossing.atoms], rng)

    # Systematic rounding: cut each atom's total where its entries' running share falls.
    share = np.cumsum(weights / drawn[sums.atom], axis=0)
    ends = share[np.r_[starts[1:], len(share)] - 1]
    before = np.vstack([np.zeros(weights.shape[1]), ends[:-1]])
    share = (share - before[sums.atom]) / (ends - before)[sums.atom]
    total, offset = totals[sums.atom], rng.random(totals.shape)[sums.atom]
    cuts = np.minimum(np.floor(total * share + offset), total)
    amounts = np.diff(cuts, axis=0, prepend=0)
    amounts[starts] = cuts[starts]
    return amounts


def _whole_totals(crossing: Crossing, drawn: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Round the small atoms, and solve for the large ones."""
    rows = independent_columns(crossing.M.T)
    M, values = crossing.M[rows], crossing.values[rows, None]
    real = _rake(M, values, drawn)
    sizes = real.mean(axis=1)
    basis = independent_columns(M, (sizes / sizes.max()).clip(_SMALLEST_SIZE))
    inverse = np.linalg.inv(M[:, basis])
    totals, left = np.empty_like(real), np.arange(real.shape[1])
    for _ in range(_ROUNDINGS):
        tried = round_at_random(real[:, left], rng)
        tried[basis] += np.rint(inverse @ (values - M @ tried))
        totals[:, left] = tried
        left = left[(tried < 0).any(axis=0) | (M @ tried != values).any(axis=0)]
        if not len(left):
            return totals
    valid = np.c_[np.delete(totals, left, axis=1), crossing.point]
    nearest = np.abs(valid[:, :, None] - real[:, None, left]).sum(axis=0).argmin(axis=0)
    totals[:, left] = valid[:, nearest]
    return totals


def _rake(M: np.ndarray, values: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """x = `drawn` exp(M' k) with M x = `values`, by Newton's method in k."""
    raked, diagonal = drawn.copy(), np.arange(len(M))
    for _ in range(_MOST_NEWTON_STEPS):
        gaps = values - M @ raked
        left = np.flatnonzero((np.abs(gaps) > _NEAR_ENOUGH + 1e-13 * values).any(axis=0))
        if not len(left):
            break
        slopes = (M * raked.T[left, None]) @ M.T
        slopes[:, diagonal, diagonal] *= 1 + 1e-12  # atoms that vanish would make it singular
        step = M.T @ np.linalg.solve(slopes, gaps.T[left, :, None])[:, :, 0].T
        step /= np.maximum(np.abs(step).max(axis=0) / _LONGEST_STEP, 1)
        raked[:, left] *= np.exp(step)
    return raked
