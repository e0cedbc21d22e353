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
        rare: (columns,), whether it marks rare days, such as an event's.
    """

    values: np.ndarray
    group: np.ndarray
    prior: np.ndarray
    rare: np.ndarray

    @classmethod
    def with_one_penalty(cls, values: np.ndarray, prior: float) -> "Terms":
        own = cls.with_own_penalties(values, prior)
        return replace(own, group=np.zeros_like(own.group))

    @classmethod
    def with_own_penalties(cls, values: np.ndarray, prior: float) -> "Terms":
        count = values.shape[1]
        return cls(values, np.arange(count), np.full(count, prior), np.zeros(count, bool))

    @classmethod
    def join(cls, parts: Sequence["Terms"]) -> "Terms":
        offsets = np.cumsum([0, *(part.group.max(initial=-1) + 1 for part in parts)])
        return cls(
            np.hstack([part.values for part in parts]),
            np.concatenate([p.group + offset for p, offset in zip(parts, offsets, strict=False)]),
            np.concatenate([part.prior for part in parts]),
            np.concatenate([part.rare for part in parts]),
        )

    def of_rare_days(self) -> "Terms":
        return replace(self, rare=np.ones_like(self.rare))

    def since(self, first: int) -> "Terms":
        return replace(self, values=self.values[first:])

    def keeping(self, columns: np.ndarray) -> "Terms":
        values = self.values.compress(columns, axis=1)
        return Terms(values, self.group[columns], self.prior[columns], self.rare[columns])
