"""When each bottom series is on sale: what the plan states, and what the sales show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from ..core.threads import slices


@dataclass(frozen=True)
class Assortment:
    """The bottom series. Times are positions in the history, with fractions of a step.

    Attributes:
        keys: (series, key columns), as codes.
        start: When each goes on sale; -inf if that is not stated.
        stop: When it goes off sale; inf if that is not stated.
        like: Its predecessor, or -1.
    """

    keys: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    like: np.ndarray

    @classmethod
    def unchanging(cls, keys: np.ndarray) -> "Assortment":
        count = len(keys)
        return cls(keys, np.full(count, -np.inf), np.full(count, np.inf), np.full(count, -1))

    @property
    def changes(self) -> bool:
        return bool((self.start > 0).any() or np.isfinite(self.stop).any())

    def on_sale(self, series: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The part of each step for which some series are on sale, (series, steps)."""
        return part_on_sale(self.start[series], self.stop[series], steps)


def part_on_sale(start: np.ndarray, stop: np.ndarray, steps: np.ndarray) -> np.ndarray:
    covered = np.minimum(steps + 1, stop[:, None]) - np.maximum(steps, start[:, None])
    return covered.clip(0).astype(np.float32)


class SaleSpans(NamedTuple):
    """What the sales show of each series.

    Attributes:
        first: The position of its first sale; inf if it has none.
        stop: The position after its last; -inf if it has none.
        n_sales: Its dates with a sale.
    """

    first: np.ndarray
    stop: np.ndarray
    n_sales: np.ndarray

    @classmethod
    def of(cls, sales: np.ndarray) -> "SaleSpans":
        found, length = np.empty((3, len(sales))), sales.shape[1]
        for rows in slices(len(sales), max(1, 2**22 // length)):
            sold = sales[rows] > 0
            count = np.count_nonzero(sold, axis=1)
            first, stop = sold.argmax(axis=1), length - sold[:, ::-1].argmax(axis=1)
            found[:, rows] = np.where(count, first, np.inf), np.where(count, stop, -np.inf), count
        return cls(*found)

    @classmethod
    def join(cls, parts: Sequence[tuple[np.ndarray, "SaleSpans"]], n_series: int) -> "SaleSpans":
        """From those of some series each. A series in no part has no sale."""
        joined = np.array(cls.of(np.zeros((n_series, 1))))
        for series, spans in parts:
            joined[:, series] = spans
        return cls(*joined)

    def surprisal(self, zero_run: np.ndarray) -> np.ndarray:
        """Minus the log of the chance that each would sell nothing on `zero_run` dates in a row.

        Its chance of a sale on a date is beta distributed. A single sale says nothing of that.
        """
        sold = np.maximum(self.n_sales - 1, 1e-9)
        unsold = (self.stop - self.first - self.n_sales).clip(0) + 1
        return betaln(sold, unsold) - betaln(
            sold, unsold + np.where(self.n_sales > 0, zero_run, 0).clip(0)
        )
