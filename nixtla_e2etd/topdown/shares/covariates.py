"""Covariates as they bear on a bottom series' share of its cell."""

import numpy as np

from ...core.threads import slices
from ...drivers.bottom.encoding import EncodedCovariates
from ...hierarchy.structure import membership

_MOST_CATEGORIES = 6  # each costs two inputs and two gates of the network
_GRID = 1024  # steps in 1, to which moves are rounded so that their sums are exact


class ItemCovariates:
    """The covariates on some dates. What a whole cell shares moves no share, so is taken out.

    Args:
        encoded: Those that vary within cells.
        cell: Each series' cell.
        volume: Each series' weight in its cell.
        dates: How many dates the values cover.
        usual: Each series' mean of each column. By default, over these dates.
    """

    def __init__(
        self,
        encoded: EncodedCovariates,
        cell: np.ndarray,
        volume: np.ndarray,
        dates: int,
        usual: np.ndarray | None = None,
    ) -> None:
        self.encoded = encoded
        self.cell, self.dates = cell, dates
        shape = (cell.max() + 1, self._raw(np.arange(1)).shape[1], dates)
        self.usual = np.zeros((len(cell), shape[1], 1), np.float32) if usual is None else usual
        # Sums of whole numbers are exact, so the order of the series cannot change them.
        sums = np.zeros((2, shape[0], shape[1] * dates))
        for part in slices(len(cell) if encoded.encodings else 0, max(1, 2**18 // dates)):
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
        for name, encoding in self.encoded.encodings.items():
            if encoding.sign:  # a network cannot be held to one, so the responses carry it
                continue
            if encoding.categories is None:
                found.append(self.encoded.numbers(name, series))
            else:
                found += self.encoded.dummies(name, series, _MOST_CATEGORIES)
        return (
            np.stack(found, axis=1, dtype=np.float32)
            if found
            else np.empty((len(series), 0, self.dates), np.float32)
        )

    def values(self, series: np.ndarray) -> np.ndarray:
        """(series, columns, dates)."""
        return self._raw(series) - self.cell_moves[self.cell[series]]

    def off_sale(self, series: np.ndarray) -> np.ndarray | None:
        """(series, dates), or None if nothing says when series are on sale."""
        return self.encoded.off_sale(series)
