"""Step V: draw the cells, split each draw, and sum and summarise the pieces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core.limits import check_draws, check_output, check_output_in_memory, check_sample_array
from ..core.settings import whole_number
from ..core.units import with_room_for_totals
from ..hierarchy.structure import membership
from ..sampling import quantiles as kernels
from ..sampling.changes import LeafChanges
from ..sampling.large_orders import LargeOrders, add_large_orders
from ..sampling.passes import Draws, LazyDraws, all_draws
from ..sampling.stream import Stream, with_cells
from .bottom import OnePart, Part
from .log import Log
from .questions import Question
from .records import PartSplits, Prediction


class RowSummaries(NamedTuple):
    """Some rows of S: their mean, then each quantile, as (rows, steps or periods)."""

    rows: np.ndarray
    columns: list[np.ndarray]
    part: Part
    is_made: np.ndarray  # for each step or period: not if another portion has it


class Portion(NamedTuple):
    """One of `of` equal shares of the work on a part."""

    number: int
    of: int


_WHOLE = Portion(0, 1)


def summariser(prediction: Prediction, question: Question) -> "Summariser":
    """What answers the question from each part's splits, with its series in the order asked."""
    S, parts, rows = prediction.S, prediction.splits, question.rows
    S, rows = (S, np.arange(S.shape[0])) if rows is None else (S[rows], rows)
    distinct, place = np.unique(question.quantiles, return_inverse=True)
    question = replace(question, quantiles=distinct, rows=rows)
    check_output(S.shape[0], prediction.cells.shape[1], 1 + len(distinct))
    draws = _cell_draws(prediction, prediction.settings.num_samples)
    part_of_row, spanning = part_of_rows(S, parts.part_of_series), None
    if parts.part_of_series.any():  # drawn in one place, so that the parts add up to the last bit
        draws = all_draws(draws)
        spanning = _summarise_sums(S[np.flatnonzero(part_of_row < 0)], prediction, draws, question)
    extras = prediction.large_orders, prediction.changes
    return Summariser(S, part_of_row, spanning, draws, *extras, question, place, prediction.unit)


def summaries_in_memory(prediction: Prediction, question: Question, log: Log) -> list[np.ndarray]:
    """The columns of `RowSummaries`, if one part holds every series."""
    n_series = prediction.S.shape[0] if question.rows is None else len(question.rows)
    n_columns = len(question.column_edges(prediction.cells.shape[1])) - 1
    check_output_in_memory(n_series, n_columns, 1 + len(question.quantiles))
    with log.timing("splits, sums and quantiles"):
        summaries = prediction.splits.map(summariser(prediction, question))
    assert isinstance(summaries, OnePart)
    return summaries.content.columns


def sample(prediction: Prediction, rows: np.ndarray | None, num_samples: int | None) -> np.ndarray:
    """The paths of some rows of S, (rows, steps, samples), if one part holds every series."""
    if num_samples is None:
        num_samples = prediction.settings.num_samples
    num_samples = whole_number("num_samples", num_samples, 1)
    S = prediction.S if rows is None else prediction.S[rows]
    check_sample_array(S.shape[0], prediction.cells.shape[1], num_samples)
    drawn = _cell_draws(prediction, num_samples), prediction.large_orders, prediction.changes
    (paths,) = prediction.splits.collect(lambda splits: _stream(splits, *drawn).samples(S))
    paths *= prediction.unit
    return paths


def visit_paths(
    prediction: Prediction, rows: np.ndarray, take: Callable[[int, np.ndarray], None]
) -> None:
    """As `Stream.visit`, in units, if one part holds every series."""
    draws = _cell_draws(prediction, prediction.settings.num_samples)
    drawn, S = (draws, prediction.large_orders, prediction.changes), prediction.S[rows]
    prediction.splits.collect(lambda splits: _stream(splits, *drawn).visit(S, take))


def sampled_means(prediction: Prediction, rows: np.ndarray) -> np.ndarray:
    """Of some ascending rows of S, (rows, steps), as a forecast gives them."""
    summarise = summariser(prediction, Question(np.empty(0), rows=rows))
    found, means = zip(*prediction.splits.collect(partial(_means, summarise)), strict=True)
    return np.concatenate(means)[np.argsort(np.concatenate(found))]


def _means(summarise: "Summariser", splits: PartSplits) -> tuple[np.ndarray, np.ndarray]:
    summaries = summarise(splits)
    return summaries.rows, summaries.columns[0]


def cell_means(prediction: Prediction) -> np.ndarray:
    """Of the cells' draws, (cells, steps), in units and before any changes."""
    return all_draws(_cell_draws(prediction, prediction.settings.num_samples)).mean(axis=2)


def with_cells_drawn(prediction: Prediction, num_samples: int) -> Prediction:
    """With the cells' draws in place of their distribution."""
    return replace(prediction, cells=all_draws(_cell_draws(prediction, num_samples)))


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


def _stream(splits: PartSplits, draws: Draws, orders: LargeOrders, changes: LeafChanges) -> Stream:
    cells, settings = splits.part.grouping.cell_numbers, splits.part.settings
    if isinstance(draws, np.ndarray) and len(cells) < len(draws):
        draws = draws[cells]
    orders = orders.among(splits.part.series, splits.forest.cell)
    changes = changes.among(splits.part.series, splits.forest.cell)
    return Stream(*splits[1:], draws, settings.n_jobs, settings.progress, orders, changes)


def _changed_cells(
    draws: Draws, orders: LargeOrders, changes: LeafChanges, splits: PartSplits
) -> tuple[np.ndarray, np.ndarray]:
    cells, paths = _stream(splits, draws, orders, changes).changed_cells()
    return splits.part.grouping.cell_numbers[cells], paths


def part_of_rows(S: sparse.csr_array, part_of_series: np.ndarray) -> np.ndarray:
    """The part that holds each row's series; -1 if they span parts, as only whole cells can."""
    parts, starts = part_of_series[S.indices], S.indptr[:-1]
    lowest = np.minimum.reduceat(parts, starts)
    return np.where(lowest == np.maximum.reduceat(parts, starts), lowest, -1)


def _summarise_sums(
    S: sparse.csr_array, prediction: Prediction, draws: np.ndarray, question: Question
) -> np.ndarray:
    """Of rows of S that are sums of whole cells."""
    cells, orders = S @ membership(prediction.cell).T, prediction.large_orders
    if len(prediction.changes.series) and S.shape[0]:
        found = prediction.splits.collect(
            partial(_changed_cells, draws, orders, prediction.changes)
        )
        changed, paths = map(np.concatenate, zip(*found, strict=True))
        draws, orders = with_cells(draws, changed, paths), orders.outside(changed)
    shape = (cells.shape[0], *draws.shape[1:])
    summaries = kernels.new_summaries(
        question.quantiles, question.cumulative, shape, question.edges
    )
    draws = with_room_for_totals(draws) if summaries.sums_steps else draws
    draws, orders_of_row = orders.with_room(draws, summaries.sums_steps), orders.by_row(S)
    for row in range(cells.shape[0]):
        members = cells.indices[cells.indptr[row] : cells.indptr[row + 1]]
        paths = draws[members].sum(axis=0, dtype=draws.dtype)
        for place in orders_of_row.get(row, ()):
            add_large_orders(paths, orders, place, draws)
        kernels.summarise(paths, summaries, row, 0)
    return summaries.out


@dataclass(frozen=True)
class Summariser:
    """Summarises a part's rows. Part 0 also hands on those that span parts."""

    S: sparse.csr_array  # the rows that were asked for
    part_of_row: np.ndarray
    spanning: np.ndarray | None
    draws: Draws
    orders: LargeOrders
    changes: LeafChanges
    question: Question  # with its rows, and with distinct, ascending quantiles
    place: np.ndarray  # among them, of each quantile that was asked for
    unit: float

    def __call__(self, splits: PartSplits, portion: Portion = _WHOLE) -> RowSummaries:
        question, rows = self.question, np.flatnonzero(self.part_of_row == splits.part.number)
        assert question.rows is not None
        S = self.S if self.spanning is None else self.S[rows][:, splits.part.series]
        edges = question.column_edges(self.draws.shape[1])
        columns, run = _divide(portion, len(edges) - 1, question.cumulative)
        if run.of > 1:
            own = _run_of_rows(S, splits.visit_order, run)
            S, rows = S[own], rows[own]
        steps = slice(edges[columns.start], edges[columns.stop])
        out = _stream(splits, self.draws, self.orders, self.changes).summaries(
            S, question.quantiles, question.cumulative, question.edges, steps
        )
        if self.spanning is not None and splits.part.number == run.number == 0:
            rows = np.r_[np.flatnonzero(self.part_of_row < 0), rows]
            out = np.concatenate([self.spanning, out], axis=1)
        out *= self.unit
        rows = question.rows[rows]
        if question.so_far is not None:
            out[:, :, : None if question.cumulative else 1] += question.so_far[rows, None]
        repeated = len(question.quantiles) < len(self.place)  # no two columns may share memory
        ends = (out[1 + q].copy() if repeated else out[1 + q] for q in self.place)
        is_made = np.isin(np.arange(len(edges) - 1), columns)
        return RowSummaries(rows, [out[0], *ends], splits.part, is_made)


def _divide(portion: Portion, n_columns: int, cumulative: bool) -> tuple[range, Portion]:
    """Its columns, and its run of the rows. Steps come first, since they repeat no split."""
    ways = [n for n in range(1, min(portion.of, n_columns) + 1) if portion.of % n == 0]
    n_ranges = 1 if cumulative else ways[-1]
    run, place = divmod(portion.number, n_ranges)
    columns = range(n_columns * place // n_ranges, n_columns * (place + 1) // n_ranges)
    return columns, Portion(run, portion.of // n_ranges)


def _run_of_rows(S: sparse.csr_array, visit_order: np.ndarray, run: Portion) -> np.ndarray:
    """Those whose first series lies in that run of the leaves, so that they share their splits."""
    place = np.argsort(visit_order)[S.indices[S.indptr[:-1]]]
    return np.flatnonzero(place * run.of // len(visit_order) == run.number)
