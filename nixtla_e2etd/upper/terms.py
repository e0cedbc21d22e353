"""Regressors together with how their coefficients are shrunk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

SMALL_EFFECT = 0.01  # the prior of a term that may well be absent: a tenth of the errors' sd
LARGE_EFFECT = 1.0  # of one that is expected, such as the season: as large as the errors


@dataclass(frozen=True)
class Terms:
    """Columns of a regression.

    Attributes:
        values: (dates, columns).
        group: (columns,), from 0 up; a group's columns share one ridge penalty.
        prior: (columns,), a weak guess of a coefficient's square over the errors' variance.
    """

    values: np.ndarray
    group: np.ndarray
    prior: np.ndarray

    @classmethod
    def with_one_penalty(cls, values: np.ndarray, prior: float) -> "Terms":
        return cls(values, np.zeros(values.shape[1], np.int64), np.full(values.shape[1], prior))

    @classmethod
    def with_own_penalties(cls, values: np.ndarray, prior: float) -> "Terms":
        return cls(values, np.arange(values.shape[1]), np.full(values.shape[1], prior))

    @classmethod
    def join(cls, parts: Sequence["Terms"]) -> "Terms":
        offsets = np.cumsum([0, *(part.group.max(initial=-1) + 1 for part in parts)])
        return cls(
            np.hstack([part.values for part in parts]),
            np.concatenate([p.group + offset for p, offset in zip(parts, offsets, strict=False)]),
            np.concatenate([part.prior for part in parts]),
        )

    def since(self, first: int) -> "Terms":
        return replace(self, values=self.values[first:])

    def keeping(self, columns: np.ndarray) -> "Terms":
        return Terms(
            self.values.compress(columns, axis=1), self.group[columns], self.prior[columns]
        )
