"""The covariates of one block, as the columns that its series respond to."""

import numpy as np

from ...core.threads import slices
from ...hierarchy.structure import membership
from ..carry_over import mean_before
from ..signs import held_to_signs
from .encoding import EncodedCovariates

_MOST_EVENTS = 12  # of one covariate: rarer ones are seen too seldom to tell items apart


class CovariateColumns:
    """For a number: its value, its mean just before, and the value of the rest of the cell.

    Those give the lift, the dip afterwards, and what a series takes from its neighbours. A text
    covariate gives a dummy for each event. Last come the carry-overs that the encodings name.

    Args:
        encoded: The covariates, on `dates` steps of which the first `length` are the history.
        series: The block's rows in them.
        cell: Each one's cell, from 0 up.
        volume: Each one's weight in its cell.
        length: The steps of history.
        lag: The steps over which a promotion leaves a dip.

    Attributes:
        names: For each column, its covariate.
        is_shared: For each column, whether whole cells share it.
        direction: As `Columns.direction`.
        is_cross: For each column, whether it holds the value of the rest of the cell.
    """

    def __init__(
        self,
        encoded: EncodedCovariates,
        series: np.ndarray,
        cell: np.ndarray,
        volume: np.ndarray,
        length: int,
        lag: int,
    ) -> None:
        self.encoded, self.series, self.cell = encoded, series, cell
        self.length, self.lag = length, lag
        self.numeric = [name for name, e in encoded.encodings.items() if e.usual_range]
        self.texts = [name for name, e in encoded.encodings.items() if e.categories]
        varying = encoded.varying().encodings
        self.share = (volume / np.bincount(cell, volume)[cell]).astype(np.float32)
        self.of_cells = {name: self._of_cells(name) for name in self.numeric if name in varying}
        counts = {name: 2 + (name in varying) for name in self.numeric}
        counts |= {
            name: len(encoded.dummies(name, series[:1], _MOST_EVENTS)) for name in self.texts
        }
        self.may_carry_over = self.numeric + [name for name in self.texts if name in varying]
        self.carry_overs = [
            (name, own)
            for name in self.may_carry_over
            for own in encoded.encodings[name].carry_overs
        ]
        names = [name for name, count in counts.items() for _ in range(count)]
        self.names = np.array(names + [name for name, _ in self.carry_overs])
        self.is_shared = np.array([name not in varying for name in self.names], bool)
        place = np.array([k for count in counts.values() for k in range(count)], np.int64)
        signs = np.array([encoded.encodings[name].sign for name in names], np.int64)
        carried = [own.moves(encoded.encodings[name].sign) for name, own in self.carry_overs]
        self.direction = np.r_[signs * (place < 2), carried]
        self.is_cross = np.r_[
            np.isin(names, self.numeric) & (place == 2), np.zeros(len(carried), bool)
        ]

    def held_to_signs(self, slopes: np.ndarray) -> np.ndarray:
        """Nor may the neighbours' values turn a series round when all move together."""
        if not self.direction.any():
            return slopes
        slopes = held_to_signs(slopes, self.direction, self.names)
        for column in np.flatnonzero(self.is_cross):
            own = self.names == self.names[column]
            sign, sums = (
                self.direction[column - 2],
                (slopes * self.direction)[:, own].cumsum(axis=1),
            )
            if sign:
                slopes[:, column] = sign * np.maximum(sign * slopes[:, column], -sums.min(axis=1))
        return slopes

    def __len__(self) -> int:
        return len(self.is_shared)

    def _centred(self, name: str, rows: slice | np.ndarray, far: bool = True) -> np.ndarray:
        """About each series' past mean, at which an unknown value stands."""
        x = (self.encoded.extrapolated if far else self.encoded.numbers)(name, self.series[rows])
        known = ~np.isnan(x)
        x[~known] = 0
        count = np.maximum(known[:, : self.length].sum(axis=1, dtype=np.float32), 1)
        return known * (x - (x[:, : self.length].sum(axis=1) / count)[:, None])

    def _of_cells(self, name: str) -> np.ndarray:
        members = membership(self.cell).astype(np.float32).tocsc()
        batches = slices(len(self.series), max(1, 2**21 // self.length))
        sums = [members[:, b] @ (self.share[b, None] * self._centred(name, b)) for b in batches]
        return np.sum(sums, axis=0)

    def __call__(self, rows: slice | np.ndarray) -> np.ndarray:
        """(series, columns, dates)."""
        found = []
        for name in self.numeric:
            x = self._centred(name, rows)
            found += [x, mean_before(x, self.lag)]
            if name in self.of_cells:
                found.append(self.of_cells[name][self.cell[rows]] - self.share[rows, None] * x)
        for name in self.texts:
            found += self.encoded.dummies(name, self.series[rows], _MOST_EVENTS)
        for name, carry_over in self.carry_overs:
            x = carry_over.of(self.source(name, rows), self.length)
            found.append(x - x[:, : self.length].mean(axis=1, keepdims=True))
        return np.stack(found, axis=1, dtype=np.float32)

    def source(self, name: str, rows: slice | np.ndarray) -> np.ndarray:
        """(series, dates), what may carry over: a number, or a name other than the usual one."""
        if name in self.numeric:
            return self._centred(name, rows)
        dummies = np.array(self.encoded.dummies(name, self.series[rows], _MOST_EVENTS))
        is_rare = dummies[..., : self.length].mean(axis=2, keepdims=True) < 0.5
        return (dummies & is_rare).any(axis=0).astype(np.float32)

    def plain(self, rows: slice | np.ndarray) -> list[np.ndarray]:
        """One (series, dates) for each covariate without a sign: its value, or any event."""
        events = (
            self.encoded.dummies(name, self.series[rows], _MOST_EVENTS) for name in self.texts
        )
        free = (name for name in self.numeric if not self.encoded.encodings[name].sign)
        numbers = [self._centred(name, rows, far=False) for name in free]
        return numbers + [np.any(dummies, axis=0).astype(np.float32) for dummies in events]
