"""How the errors of the shares hang together, over time and between series.

Chance alone ties nothing together, so every covariance is a multiple of the variance beyond the
Poisson's. The multiples are moment estimates from the errors of replayed forecasts.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...hierarchy.spec import combine_codes
from ...hierarchy.structure import membership

_CARRIES = 1 - np.geomspace(0.9, 0.005, 30)
_RIDGE = 0.03
_WILDEST = 5.0


class Errors(NamedTuple):
    """Replayed forecasts: a row for each series and origin, a column for each step."""

    standardised: np.ndarray  # 0 where unknown
    loading: np.ndarray  # the root of the variance's fraction beyond the Poisson's; 0 if unknown
    traits: np.ndarray  # (rows, traits) that describe the series
    labels: np.ndarray  # (rows, 2 + tiers): the origin, the cell, and the levels below it


@dataclass(frozen=True)
class Dependence:
    """Correlations of the errors beyond the Poisson's.

    Attributes:
        lasting: Weights of the traits that give the correlation with the series' own past.
        carry: How much of that is left after each step.
        within: For each tier, between two series of one cell that this tier parts.
        peers_lasting: Between peers in different cells, over the whole path.
        peers_passing: What a single step adds to that.
    """

    lasting: np.ndarray
    carry: float
    within: np.ndarray
    peers_lasting: float
    peers_passing: float

    def within_one_step(self) -> "Dependence":
        """The same at each step, with no peers' error that lasts."""
        return replace(
            self, peers_lasting=0.0, peers_passing=self.peers_lasting + self.peers_passing
        )

    def persistence(self, traits: np.ndarray) -> np.ndarray:
        return (self.lasting[0] + traits @ self.lasting[1:]).clip(0, 1)


def _pair_sums(values: np.ndarray, labels: np.ndarray) -> float:
    """The sum of products, step by step, over all pairs of rows with the same labels."""
    groups = combine_codes(list(labels.T), len(labels))[0]
    return float(((membership(groups) @ values) ** 2).sum())


def _correlation(
    errors: np.ndarray, loading: np.ndarray, same: np.ndarray, finer: np.ndarray
) -> float:
    """Between rows that agree on the labels `same` but not on all of `finer`."""
    found, possible = (_pair_sums(v, same) - _pair_sums(v, finer) for v in (errors, loading))
    return float(np.clip(found / (possible + 20), 0, 1))  # a few pairs prove little


def _persistence(
    errors: np.ndarray, loading: np.ndarray, traits: np.ndarray
) -> tuple[np.ndarray, float]:
    """Fit correlation = (weights . traits) x carry^lag, by least squares over pairs of steps."""
    lags = np.arange(1, errors.shape[1])
    found, possible = (
        np.array([np.einsum("ij,ij->i", v[:, lag:], v[:, :-lag]) for lag in lags]).reshape(
            -1, len(v)
        )
        for v in (errors, loading)
    )
    shapes = _CARRIES[:, None] ** lags
    fit = (shapes @ found.sum(axis=1)).clip(0) ** 2 / (shapes**2 @ possible.sum(axis=1) + 1e-9)
    best = fit.argmax()
    found, possible = shapes[best] @ found, shapes[best] ** 2 @ possible
    pooled = found.sum() / (possible.sum() + 20)
    centre = possible @ traits / (possible.sum() + 1e-9)
    centred = traits - centre
    gram = (centred.T * possible) @ centred
    ridge = _RIDGE * np.trace(gram) / len(gram) * (1 + 2e4 / len(traits)) + 1e-9
    slopes = np.linalg.solve(
        gram + ridge * np.eye(len(gram)), centred.T @ (found - pooled * possible)
    )
    return np.r_[pooled - centre @ slopes, slopes], float(_CARRIES[best])


def estimate_dependence(replayed: Errors) -> Dependence:
    errors = replayed.standardised.clip(-_WILDEST, _WILDEST).astype(np.float64)
    loading, labels = replayed.loading.astype(np.float64), replayed.labels
    n_tiers = labels.shape[1] - 2
    if len(errors) == 0:
        return Dependence(np.zeros(1 + replayed.traits.shape[1]), 0.0, np.zeros(n_tiers), 0.0, 0.0)
    # Series that the first tier parts share only their cell, whose total is given.
    within = [0.0] + [
        _correlation(errors, loading, labels[:, : 2 + tier], labels[:, : 3 + tier])
        for tier in range(1, n_tiers)
    ]
    at_once = lasting = 0.0
    if n_tiers > 1:
        peers, in_one_cell = labels[:, [0, -2]], labels[:, [0, 1, -2]]
        at_once = _correlation(errors, loading, peers, in_one_cell)
        totals = (v.sum(axis=1, keepdims=True) for v in (errors, loading))
        lasting = min(_correlation(next(totals), next(totals), peers, in_one_cell), at_once)
    return Dependence(
        *_persistence(errors, loading, replayed.traits),
        np.array(within),
        lasting,
        at_once - lasting,
    )
