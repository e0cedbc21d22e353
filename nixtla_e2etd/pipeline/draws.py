"""Step V: draw the cells, split each draw, and sum and summarise the pieces."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core.limits import check_draws, check_output, check_output_in_memory, check_sample_array
from ..core.settings import whole_number
from ..hierarchy.structure import membership
from ..sampling import quantiles as kernels
from ..sampling.passes import Draws, LazyDraws
from ..sampling.stream import Stream
from .bottom import OnePart, Parts
from .log import Log
from .records import PartSplits, Prediction


class RowSummaries(NamedTuple):
    """Some rows of S: their mean, then each quantile, as (rows, steps)."""

    rows: np.ndarray
    columns: list[np.ndarray]


def summarise(
    prediction: Prediction, quantiles: np.ndarray, cumulative: bool = False
) -> Parts[RowSummaries]:
    """The mean and `quantiles` of every series: at each step, or of its running totals."""
    S, parts = prediction.S, prediction.splits
    distinct, place = np.unique(quantiles, return_inverse=True)
    check_output(S.shape[0], prediction.cells.shape[1], 1 + len(distinct))
    draws = _cell_draws(prediction, prediction.settings.num_samples)
    part_of_row, spanning = _part_of_rows(S, parts.part_of_series), None
    if parts.part_of_series.any():  # drawn in one place, so that the parts add up to the last bit
        if isinstance(draws, LazyDraws):
            draws = draws.of_samples(slice(0, draws.shape[2]))
        sums_of_cells = S[np.flatnonzero(part_of_row < 0)] @ membership(prediction.cell).T
        spanning = _summarise_sums(sums_of_cells, draws, distinct, cumulative)
    return parts.map(
        _Summariser(S, part_of_row, spanning, draws, distinct, place, cumulative, prediction.unit)
    )


def summaries_in_memory(
    prediction: Prediction, quantiles: np.ndarray, cumulative: bool, log: Log
) -> list[np.ndarray]:
    """The columns of `summarise` for all rows of S, if one part holds every series."""
    check_output_in_memory(prediction.S.shape[0], prediction.cells.shape[1], 1 + len(quantiles))
    with log.timing("splits, sums and quantiles"):
        summaries = summarise(prediction, quantiles, cumulative)
    assert isinstance(summaries, OnePart)
    return summaries.content.columns


def sample(prediction: Prediction, rows: np.ndarray | None, num_samples: int | None) -> np.ndarray:
    """The paths of some rows of S, (rows, steps, samples), if one part holds every series."""
    if num_samples is None:
        num_samples = prediction.settings.num_samples
    num_samples = whole_number("num_samples", num_samples, 1)
    S = prediction.S if rows is None else prediction.S[rows]
    check_sample_array(S.shape[0], prediction.cells.shape[1], num_samples)
    draws = _cell_draws(prediction, num_samples)
    (paths,) = prediction.splits.collect(lambda splits: _stream(splits, draws).samples(S))
    paths *= prediction.unit
    return paths


def _cell_draws(prediction: Prediction, num_samples: int) -> Draws:
    cells, settings = prediction.cells, prediction.settings
    n_cells, steps = cells.shape[:2]
    check_draws(n_cells, steps, num_samples)
    if not isinstance(cells, np.ndarray):
        draw = partial(cells.draw, seed=settings.seed, n_jobs=settings.n_jobs)
        return LazyDraws((n_cells, steps, num_samples), draw)
    if num_samples > cells.shape[2]:
        raise ValueError(
            f"`num_samples` is {num_samples}, but `upper_samples` has only {cells.shape[2]}."
        )
    return cells[:, :, :num_samples]


def _stream(splits: PartSplits, draws: Draws) -> Stream:
    cells, settings = splits.part.grouping.cell_numbers, splits.part.settings
    if isinstance(draws, np.ndarray) and len(cells) < len(draws):
        draws = draws[cells]
    return Stream(*splits[1:], draws, settings.n_jobs, settings.progress)


def _part_of_rows(S: sparse.csr_array, part_of_series: np.ndarray) -> np.ndarray:
    """The part that holds each row's series; -1 if they span parts, as only whole cells can."""
    parts, starts = part_of_series[S.indices], S.indptr[:-1]
    lowest = np.minimum.reduceat(parts, starts)
    return np.where(lowest == np.maximum.reduceat(parts, starts), lowest, -1)


def _summarise_sums(
    cells: sparse.csr_array, draws: np.ndarray, quantiles: np.ndarray, cumulative: bool
) -> np.ndarray:
    """Of sums of whole cells, given as (series, cells)."""
    summaries = kernels.new_summaries(quantiles, cumulative, (cells.shape[0], *draws.shape[1:]))
    for row in range(cells.shape[0]):
        members = cells.indices[cells.indptr[row] : cells.indptr[row + 1]]
        kernels.summarise(draws[members].sum(axis=0, dtype=draws.dtype), summaries, row, 0)
    return summaries.out


@dataclass(frozen=True)
class _Summariser:
    """Summarises a part's rows. Part 0 also hands on those that span parts."""

    S: sparse.csr_array
    part_of_row: np.ndarray
    spanning: np.ndarray | None
    draws: Draws
    quantiles: np.ndarray  # distinct and ascending
    place: np.ndarray  # among them, of each quantile that was asked for
    cumulative: bool
    unit: float

    def __call__(self, splits: PartSplits) -> RowSummaries:
        rows = np.flatnonzero(self.part_of_row == splits.part.number)
        S = self.S if self.spanning is None else self.S[rows][:, splits.part.series]
        out = _stream(splits, self.draws).summaries(S, self.quantiles, self.cumulative)
        if self.spanning is not None and splits.part.number == 0:
            rows = np.r_[np.flatnonzero(self.part_of_row < 0), rows]
            out = np.concatenate([self.spanning, out], axis=1)
        out *= self.unit
        repeated = len(self.quantiles) < len(self.place)  # no two columns may share memory
        ends = (out[1 + q].copy() if repeated else out[1 + q] for q in self.place)
        return RowSummaries(rows, [out[0], *ends])
