"""What the sources say of each level, beside our own forecast of it. Past and future alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...ensemble.stacking import Views
from ...hierarchy.selection import Selection
from ...hierarchy.structure import Hierarchy
from .records import Source

_CLOSED_FORECAST = 1e-6  # in units: below it a series is closed or off sale, and stays so


def needs_bottom(selection: Selection, rows: np.ndarray) -> bool:
    """Whether any of those rows of S lies outside the selected levels."""
    return not np.isin(rows, selection.rows).all()


@dataclass(frozen=True)
class OwnForecast:
    """Ours, without any source and on the user's scale. NaN is none.

    Attributes:
        hierarchy: The structure.
        selection: The upper series.
        unit: The step between possible values.
        upper: (distinct upper series, ..., steps), not reconciled.
        pieces: The same for the bottom series, or for the cells if no source goes below those.
        has_bottom: Which of the two.
    """

    hierarchy: Hierarchy
    selection: Selection
    unit: float
    upper: np.ndarray
    pieces: np.ndarray
    has_bottom: bool

    @cached_property
    def levels(self) -> list[str]:
        """Those that the pieces add up to, finest first."""
        levels = self.hierarchy.levels
        names = levels if self.has_bottom else self.selection.levels
        return sorted(names, key=lambda name: (-len(levels[name]), name))

    def series_of(self, rows: np.ndarray) -> np.ndarray:
        """The distinct upper series of some selected rows."""
        return self.selection.series_of_row[np.searchsorted(self.selection.rows, rows)]

    def summing(self, rows: np.ndarray) -> sparse.csr_array:
        """(rows, pieces)."""
        if self.has_bottom:
            return self.hierarchy.S[rows]
        return sparse.csr_array(self.selection.A[self.series_of(rows)])

    def of_rows(self, level: str, rows: np.ndarray) -> np.ndarray:
        if level in self.selection.levels:
            return self.upper[self.series_of(rows)]
        return times(self.summing(rows), np.nan_to_num(self.pieces))

    def by_level(self, sources: Sequence[Source]) -> Iterator[tuple[str, np.ndarray, Views]]:
        """Each level's rows that any source speaks of, and what they say. Finest first."""
        spread = [None if own.is_member else self._spread_out(own) for own in sources]
        for level in self.levels:
            rows, is_upper = self.hierarchy.levels[level], level in self.selection.levels
            if not is_upper:
                rows = rows[np.isin(rows, np.concatenate([own.rows for own in sources]))]
            if not len(rows):
                continue
            ours = self.of_rows(level, rows)
            mean, sd, coverage = np.full((3, len(sources), *ours.shape), np.nan)
            for k, source in enumerate(sources):
                place, given = places_among(rows, source.rows)
                mean[k, place], sd[k, place] = source.mean[given], source.sd[given]
                coverage[k] = np.isfinite(mean[k])
                if is_upper and (pieces := spread[k]) is not None:
                    implied, share = self._implied(rows, ours, *pieces)
                    is_silent = np.isnan(mean[k]) & (share > 0)
                    mean[k, is_silent], coverage[k, is_silent] = (
                        implied[is_silent],
                        share[is_silent],
                    )
            is_closed = ~(ours > _CLOSED_FORECAST * self.unit)
            mean[:, is_closed], coverage[:, is_closed] = np.nan, 0
            yield level, rows, Views(mean, sd, coverage)

    def _spread_out(self, source: Source) -> tuple[np.ndarray, np.ndarray]:
        """Our pieces scaled to add up to its forecasts, and whether it speaks of each."""
        pieces = np.nan_to_num(self.pieces)
        is_covered = np.zeros(pieces.shape, bool)
        for level in self.levels:
            rows = self.hierarchy.levels[level]
            place, given = places_among(rows, source.rows)
            if len(place):
                summing, wanted = self.summing(rows[place]), source.mean[given]
                pieces = raked(pieces, summing, wanted, _CLOSED_FORECAST * self.unit)
                is_covered |= times(summing.T, np.isfinite(wanted)) > 0
        return pieces, is_covered

    def _implied(
        self, rows: np.ndarray, ours: np.ndarray, pieces: np.ndarray, is_covered: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What a source's pieces make of some upper series, and the share that they cover."""
        summing, own = self.summing(rows), np.nan_to_num(self.pieces)
        summed = times(summing, own)
        share = times(summing, own * is_covered) / (summed + 1e-300)
        return times(summing, pieces) + (1 - share) * (ours - summed), share


def raked(
    pieces: np.ndarray, summing: sparse.csr_array, wanted: np.ndarray, least: float = 0.0
) -> np.ndarray:
    """Scaled so that the sums, which share no piece, are as `wanted`.

    A sum stays if NaN is wanted, or if it is no more than `least`.
    """
    sums = times(summing, pieces)
    moves = np.isfinite(wanted) & (sums > least)
    factor = np.divide(wanted, sums, out=np.ones(sums.shape), where=moves)
    return pieces * (1 + times(summing.T, factor - 1))


def times(matrix: sparse.sparray | np.ndarray, values: np.ndarray) -> np.ndarray:
    """The product with the first axis of `values`."""
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def places_among(rows: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the rows that both hold stand in `rows`, and in `others`."""
    return np.intersect1d(rows, others, assume_unique=True, return_indices=True)[1:]
