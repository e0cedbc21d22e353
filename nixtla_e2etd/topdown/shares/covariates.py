"""Covariates as they bear on a bottom series' share of its cell."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.threads import slices
from ...hierarchy.covariate import Covariate
from ...hierarchy.history import cell_history
from ...hierarchy.structure import membership

_MOST_CATEGORIES = 6  # each costs two inputs and two gates of the network
# A value means "not on sale" if series were idle at it for so many days while their cells sold,
# if they would have sold on so many of those dates, and if it holds at most this fraction of all
# sales. Round values: chance gives that once in 20,000 times, but a stray record may pass.
_FEWEST_IDLE_DAYS, _FEWEST_MISSED, _STRAY_SALES = 20, 10, 1e-4
_N_COUNTS = 10  # of the evidence, before those of the categories
# One transform for all numbers, arcsinh(10 x) / 3: it keeps 0 and, to three digits, 1, so flags
# keep their size, and prices above a tenth come close to logs.
_STRETCH, _SQUEEZE = 10, 3
_GRID = 1024  # steps in 1, to which moves are rounded so that their sums are exact


@dataclass(frozen=True)
class Encoding:
    """How one covariate is read.

    Attributes:
        off_sale_values: Those of 0 and NaN at which nothing ever sold.
        filler: What stands for NaN, if NaN only marks the absent rows of days without sales.
        categories: The codes of a text covariate that get a dummy; None for a number.
    """

    off_sale_values: tuple[float, ...]
    filler: float
    categories: tuple[int, ...] | None


def count_evidence(
    covariate: Covariate, history: np.ndarray, cell: np.ndarray, step_days: float | None
) -> np.ndarray:
    """Counts that add up over whole cells, from which `choose_encoding` decides."""
    counts = np.zeros(_N_COUNTS, np.int64)
    cell_sold, days = cell_history(cell, history) > 0, history.shape[1] * (step_days or 1)
    for part in slices(len(history), max(1, 2**21 // history.shape[1])):
        x, sales = covariate.values[covariate.group[part]], history[part]
        sold, null, zero = sales > 0, np.isnan(x), x == 0
        lone = (sales[:, 1:-1] == 0) & sold[:, :-2] & sold[:, 2:]
        is_open = cell_sold[cell[part]] & ~np.isnan(sales) & sold.any(axis=1, keepdims=True)
        cases = lone & null[:, 1:-1], lone, ~null & ~zero & (x != 1), sold
        counts += [
            *_sales_at(null, sold, is_open, days),
            *_sales_at(zero, sold, is_open, days),
            *(int(np.count_nonzero(case)) for case in cases),
        ]
    if covariate.categories is None:
        return counts
    codes = covariate.values[covariate.group]
    return np.r_[
        counts,
        np.bincount(codes[~np.isnan(codes)].astype(int), minlength=len(covariate.categories) + 1),
    ]


def _sales_at(
    at_value: np.ndarray, sold: np.ndarray, is_open: np.ndarray, days: float
) -> tuple[int, int, int]:
    """The dates with a sale at a value, the idle days at it, and the dates with a sale it cost.

    Each series' part is a whole number, so that the order of the sum cannot matter.
    """
    idle = np.count_nonzero(at_value & is_open & ~sold, axis=1)
    n_open, n_sold = np.count_nonzero(is_open, axis=1), np.count_nonzero(sold, axis=1)
    return (
        int(np.count_nonzero(at_value & sold)),
        int(np.rint(idle * days / np.maximum(n_open, 1)).sum()),
        int(np.rint(idle * n_sold / np.maximum(n_open - idle, 1)).sum()),
    )


def seen_categories(counts: np.ndarray) -> tuple[int, ...]:
    """The commonest codes."""
    return tuple(
        code for code in np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES] if counts[code]
    )


def choose_encoding(evidence: np.ndarray) -> Encoding:
    if len(evidence) > _N_COUNTS:
        return Encoding((), np.nan, seen_categories(evidence[_N_COUNTS:]))
    at_null, at_zero, (lone_null, lone, not_flag, sold) = np.split(evidence, [3, 6])

    def stops_sales(strays: int, idle_days: int, missed: int) -> bool:
        is_enough = idle_days >= _FEWEST_IDLE_DAYS and missed >= _FEWEST_MISSED
        return is_enough and strays <= _STRAY_SALES * sold

    marks_absent_rows = lone_null > lone / 2
    off_sale = [0.0] if stops_sales(*at_zero) else []
    if stops_sales(*at_null) and not marks_absent_rows:
        off_sale.append(np.nan)
    return Encoding(
        tuple(off_sale),
        0.0 if marks_absent_rows and not not_flag and not off_sale else np.nan,
        None,
    )


class ItemCovariates:
    """The covariates on some dates. What a whole cell shares moves no share, so is taken out.

    Args:
        encodings: How to read each covariate.
        covariates: Their values.
        cell: Each series' cell.
        volume: Each series' weight in its cell.
        dates: How many dates the values cover.
        usual: Each series' mean of each column. By default, over these dates.
    """

    def __init__(
        self,
        encodings: Mapping[str, Encoding],
        covariates: Mapping[str, Covariate],
        cell: np.ndarray,
        volume: np.ndarray,
        dates: int,
        usual: np.ndarray | None = None,
    ) -> None:
        self.encoded = [(encoding, covariates[name]) for name, encoding in encodings.items()]
        self.cell, self.dates = cell, dates
        shape = (cell.max() + 1, self._raw(np.arange(1)).shape[1], dates)
        self.usual = np.zeros((len(cell), shape[1], 1), np.float32) if usual is None else usual
        # Sums of whole numbers are exact, so the order of the series cannot change them.
        sums = np.zeros((2, shape[0], shape[1] * dates))
        for part in slices(len(cell) if encodings else 0, max(1, 2**20 // dates)):
            x = self._raw(np.arange(part.start, part.stop))
            known = ~np.isnan(x)
            if usual is None:
                self.usual[part, :, 0] = np.where(known, x, 0).sum(axis=2) / np.maximum(
                    known.sum(axis=2), 1
                )
            moves = np.where(known, np.rint(_GRID * (x - self.usual[part])), 0)
            weights = membership(cell[part]) * volume[part]
            sums[0, : weights.shape[0]] += weights @ moves.reshape(len(x), -1)
            sums[1, : weights.shape[0]] += weights @ known.reshape(len(x), -1)
        self.cell_moves = (
            (sums[0] / np.maximum(_GRID * sums[1], 1)).reshape(shape).astype(np.float32)
        )

    def _raw(self, series: np.ndarray) -> np.ndarray:
        found = []
        for encoding, covariate in self.encoded:
            x = covariate.values[covariate.group[series]]
            if encoding.categories is None:
                filled = np.where(np.isnan(x), np.float32(encoding.filler), x)
                found.append(np.arcsinh(_STRETCH * filled) / _SQUEEZE)
            else:
                found += [x == code for code in encoding.categories]
        return (
            np.stack(found, axis=1, dtype=np.float32)
            if found
            else np.empty((len(series), 0, self.dates), np.float32)
        )

    def values(self, series: np.ndarray) -> np.ndarray:
        """(series, columns, dates)."""
        return self._raw(series) - self.cell_moves[self.cell[series]]

    def off_sale(self, series: np.ndarray) -> np.ndarray | None:
        """(series, dates), or None if no covariate says when series are on sale."""
        off = None
        for encoding, covariate in self.encoded:
            for value in encoding.off_sale_values:
                x = covariate.values[covariate.group[series]]
                stopped = np.isnan(x) if np.isnan(value) else x == value
                off = stopped if off is None else off | stopped
        return off
