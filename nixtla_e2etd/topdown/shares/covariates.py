"""Covariates as they bear on a bottom series' share of its cell."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.threads import slices
from ...hierarchy.covariate import Covariate
from ...hierarchy.structure import membership

_MOST_CATEGORIES = 6
_CONVINCING = 20  # dates without a sale, of series that have sold, that prove a value a stop


@dataclass(frozen=True)
class Role:
    """How one covariate is read.

    Attributes:
        stops: Values, of 0 and NaN, at which nothing ever sold: the series was not on sale.
        filler: What stands for NaN, if NaN only marks the absent rows of days without sales.
        categories: The codes of a text covariate that get a dummy; None for a number.
    """

    stops: tuple[float, ...]
    filler: float
    categories: tuple[int, ...] | None


def count_evidence(covariate: Covariate, history: np.ndarray) -> np.ndarray:
    """Counts that add up over series, from which `read_role` decides."""
    counts = np.zeros(8, np.int64)
    for part in slices(len(history), max(1, 2**21 // history.shape[1])):
        x, sales = covariate.values[covariate.group[part]], history[part]
        sold, null, zero = sales > 0, np.isnan(x), x == 0
        idle = sales == 0
        lone = idle[:, 1:-1] & sold[:, :-2] & sold[:, 2:]
        idle &= sold.any(axis=1, keepdims=True)
        cases = (
            null & sold,
            null & idle,
            zero & sold,
            zero & idle,
            lone & null[:, 1:-1],
            lone,
            ~null & ~zero & (x != 1),
            sold,
        )
        counts += [np.count_nonzero(case) for case in cases]
    if covariate.categories is None:
        return counts
    codes = covariate.values[covariate.group]
    return np.r_[
        counts,
        np.bincount(codes[~np.isnan(codes)].astype(int), minlength=len(covariate.categories) + 1),
    ]


def seen_categories(counts: np.ndarray) -> tuple[int, ...]:
    """The commonest codes."""
    return tuple(
        code for code in np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES] if counts[code]
    )


def read_role(evidence: np.ndarray) -> Role:
    null_sold, null_idle, zero_sold, zero_idle, lone_null, lone, not_flag, sold = evidence[:8]
    if len(evidence) > 8:
        return Role((), np.nan, seen_categories(evidence[8:]))
    marks_absent_rows = lone_null > lone / 2
    stops = [0.0] if zero_sold <= 1e-4 * sold and zero_idle >= _CONVINCING else []
    if null_sold <= 1e-4 * sold and null_idle >= _CONVINCING and not marks_absent_rows:
        stops.append(np.nan)
    return Role(
        tuple(stops), 0.0 if marks_absent_rows and not not_flag and not stops else np.nan, None
    )


class ItemCovariates:
    """The covariates on some dates. What a whole cell shares moves no share, so is taken out.

    Args:
        roles: How to read each covariate.
        covariates: Their values.
        cell: Each series' cell.
        volume: Each series' weight in its cell.
        dates: How many dates the values cover.
        usual: Each series' mean of each driver. By default, over these dates.
    """

    def __init__(
        self,
        roles: Mapping[str, Role],
        covariates: Mapping[str, Covariate],
        cell: np.ndarray,
        volume: np.ndarray,
        dates: int,
        usual: np.ndarray | None = None,
    ) -> None:
        self.read = [(role, covariates[name]) for name, role in roles.items()]
        self.cell, self.dates = cell, dates
        shape = (cell.max() + 1, self._raw(np.arange(1)).shape[1], dates)
        self.usual = np.zeros((len(cell), shape[1], 1), np.float32) if usual is None else usual
        # Sums of whole numbers are exact, so the order of the series cannot change them.
        sums = np.zeros((2, shape[0], shape[1] * dates))
        for part in slices(len(cell) if roles else 0, max(1, 2**20 // dates)):
            x = self._raw(np.arange(part.start, part.stop))
            known = ~np.isnan(x)
            if usual is None:
                self.usual[part, :, 0] = np.where(known, x, 0).sum(axis=2) / np.maximum(
                    known.sum(axis=2), 1
                )
            moves = np.where(known, np.rint(1024 * (x - self.usual[part])), 0)
            weights = membership(cell[part]) * volume[part]
            sums[0, : weights.shape[0]] += weights @ moves.reshape(len(x), -1)
            sums[1, : weights.shape[0]] += weights @ known.reshape(len(x), -1)
        self.cell_moves = (
            (sums[0] / np.maximum(1024 * sums[1], 1)).reshape(shape).astype(np.float32)
        )

    def _raw(self, series: np.ndarray) -> np.ndarray:
        found = []
        for role, covariate in self.read:
            x = covariate.values[covariate.group[series]]
            if role.categories is None:
                # One transform for all: flags keep their size, and prices come close to logs.
                found.append(np.arcsinh(10 * np.where(np.isnan(x), np.float32(role.filler), x)) / 3)
            else:
                found += [x == code for code in role.categories]
        return (
            np.stack(found, axis=1, dtype=np.float32)
            if found
            else np.empty((len(series), 0, self.dates), np.float32)
        )

    def values(self, series: np.ndarray) -> np.ndarray:
        """(series, drivers, dates)."""
        return self._raw(series) - self.cell_moves[self.cell[series]]

    def off_sale(self, series: np.ndarray) -> np.ndarray | None:
        """(series, dates), or None if no covariate says when series are on sale."""
        off = None
        for role, covariate in self.read:
            for stop in role.stops:
                x = covariate.values[covariate.group[series]]
                stopped = np.isnan(x) if np.isnan(stop) else x == stop
                off = stopped if off is None else off | stopped
        return off
