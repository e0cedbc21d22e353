"""How the errors of the shares hang together, over time and between series.

Chance alone ties nothing together, so every covariance is a multiple of the variance beyond the
Poisson's. The multiples are moment estimates from the errors of replayed forecasts.

With e the standardised errors and l their loadings, over the pairs in question,

    correlation = sum e e' / (sum l l' + _PRIOR_PAIRS).

A series' correlation with itself k steps later is (weights . embedding) phi^k.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...hierarchy.spec import combine_codes
from ...hierarchy.structure import membership

_AR_COEFFICIENTS = 1 - np.geomspace(0.9, 0.005, 30)  # memories of 1 to 200 steps, a fifth apart
_PRIOR_PAIRS = 20  # uncorrelated ones, added since a few pairs prove little; a round value
_RIDGE = 0.03  # of the embedding's mean variance: slight, but its units are nearly collinear
_FEW_PATHS = 2e4  # the ridge doubles at so many, and a small data set gets one pooled value
_LARGEST_ERROR = 5.0  # in sds: one spike must not decide a sum of products
# Peers count as out everywhere in part from the first of these chances, and in full from the
# second. Round values: the first is some times the usual chance while all is well.
_OUT_EVERYWHERE = (0.1, 0.5)


class Errors(NamedTuple):
    """Replayed forecasts: a row for each series and origin, a column for each step."""

    standardised: np.ndarray  # 0 where unknown
    loading: np.ndarray  # the root of the variance's fraction beyond the Poisson's; 0 if unknown
    embedding: np.ndarray  # (rows, units): the network's last hidden layer
    labels: np.ndarray  # (rows, 2 + tiers): the origin, the cell, and the levels below it
    out_everywhere: np.ndarray  # (rows,)


@dataclass(frozen=True)
class Dependence:
    """Correlations of the errors beyond the Poisson's.

    Attributes:
        persistence_weights: An intercept and slopes on the embedding, which give the
            correlation with the series' own past.
        ar_coefficient: How much of that is left after each step.
        within: For each tier, between two series of one cell that this tier parts.
        peers_whole_path: Between peers in different cells, over the whole path.
        peers_one_step: What a single step adds to that.
        peers_while_out: What is added while they are out of stock everywhere, as they come back
            together.
        lasts: False if no error outlasts its step.
    """

    persistence_weights: np.ndarray
    ar_coefficient: float
    within: np.ndarray
    peers_whole_path: float
    peers_one_step: float
    peers_while_out: float = 0.0
    lasts: bool = True

    def within_one_step(self) -> "Dependence":
        """The same at each step, with no peers' error that lasts."""
        return replace(self, lasts=False)

    def between_peers(self, out_everywhere: np.ndarray) -> np.ndarray:
        """Each series' correlation with its peers: over the whole path, and what one step adds."""
        lasting = self.peers_whole_path + self.peers_while_out * out_everywhere
        whole_path = lasting * self.lasts
        return np.c_[whole_path, self.peers_one_step + lasting - whole_path]

    def persistence(self, embedding: np.ndarray) -> np.ndarray:
        return (self.persistence_weights[0] + embedding @ self.persistence_weights[1:]).clip(0, 1)


def out_everywhere(groups: np.ndarray, in_stock: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """From 0 to 1, by the part of its group's demand that each row expects to find no stock."""
    lost, demand = (np.bincount(groups, v.sum(axis=1)) for v in (in_stock * chance, in_stock))
    return np.interp(lost / np.maximum(demand, 1e-30), _OUT_EVERYWHERE, (0, 1))[groups]


def _pair_sums(values: np.ndarray, labels: np.ndarray) -> float:
    """The sum of products, step by step, over all pairs of rows with the same labels."""
    groups = combine_codes(list(labels.T), len(labels))[0]
    return float(((membership(groups) @ values) ** 2).sum())


def _correlation(
    errors: np.ndarray, loading: np.ndarray, same: np.ndarray, finer: np.ndarray
) -> float:
    """Between rows that agree on the labels `same` but not on all of `finer`."""
    found, possible = (_pair_sums(v, same) - _pair_sums(v, finer) for v in (errors, loading))
    return float(np.clip(found / (possible + _PRIOR_PAIRS), 0, 1))


def _persistence(
    errors: np.ndarray, loading: np.ndarray, embedding: np.ndarray
) -> tuple[np.ndarray, float]:
    """Fit the correlation over time, by least squares over pairs of steps."""
    lags = np.arange(1, errors.shape[1])
    found, possible = (
        np.array([np.einsum("ij,ij->i", v[:, lag:], v[:, :-lag]) for lag in lags]).reshape(
            -1, len(v)
        )
        for v in (errors, loading)
    )
    shapes = _AR_COEFFICIENTS[:, None] ** lags
    fit = (shapes @ found.sum(axis=1)).clip(0) ** 2 / (shapes**2 @ possible.sum(axis=1) + 1e-9)
    best = fit.argmax()
    found, possible = shapes[best] @ found, shapes[best] ** 2 @ possible
    pooled = found.sum() / (possible.sum() + _PRIOR_PAIRS)
    centre = possible @ embedding / (possible.sum() + 1e-9)
    centred = embedding - centre
    gram = (centred.T * possible) @ centred
    ridge = _RIDGE * np.trace(gram) / len(gram) * (1 + _FEW_PATHS / len(embedding)) + 1e-9
    slopes = np.linalg.solve(
        gram + ridge * np.eye(len(gram)), centred.T @ (found - pooled * possible)
    )
    return np.r_[pooled - centre @ slopes, slopes], float(_AR_COEFFICIENTS[best])


def estimate_dependence(replayed: Errors) -> Dependence:
    errors = replayed.standardised.clip(-_LARGEST_ERROR, _LARGEST_ERROR).astype(np.float64)
    loading, labels = replayed.loading.astype(np.float64), replayed.labels
    n_tiers = labels.shape[1] - 2
    if len(errors) == 0:
        return Dependence(
            np.zeros(1 + replayed.embedding.shape[1]), 0.0, np.zeros(n_tiers), 0.0, 0.0
        )
    # Series that the first tier parts share only their cell, whose total is given.
    within = [0.0] + [
        _correlation(errors, loading, labels[:, : 2 + tier], labels[:, : 3 + tier])
        for tier in range(1, n_tiers)
    ]
    at_once = whole_path = while_out = 0.0
    if n_tiers > 1:
        peers, in_one_cell = labels[:, [0, -2]], labels[:, [0, 1, -2]]
        out, selling = np.sqrt([replayed.out_everywhere, 1 - replayed.out_everywhere])[:, :, None]
        at_once = _correlation(selling * errors, selling * loading, peers, in_one_cell)
        while_out = max(_correlation(out * errors, out * loading, peers, in_one_cell) - at_once, 0)
        totals = (selling * v.sum(axis=1, keepdims=True) for v in (errors, loading))
        whole_path = min(_correlation(next(totals), next(totals), peers, in_one_cell), at_once)
    return Dependence(
        *_persistence(errors, loading, replayed.embedding),
        np.array(within),
        whole_path,
        at_once - whole_path,
        while_out,
    )
