"""The pipeline's `Bottom` and `Parts`, for rows that stay on the workers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from ..assortment.moves import Moves
from ..assortment.plan import SaleSpans
from ..core.settings import Settings
from ..core.units import Magnitude
from ..frames.sales.rows import Sales
from ..hierarchy.grouping import Grouping
from ..hierarchy.selection import Sums
from ..hierarchy.spec import combine_codes
from ..history.sums import SoldSince, sold_since
from ..pipeline.bottom import Bottom, Part, Parts
from .cluster import Table, gather, map_parts, reduce_on_a_worker
from .reader import Reader
from .routing import route
from .rows import HeldRows

Content = TypeVar("Content", covariant=True)
Result = TypeVar("Result")

_SERIES_PER_PART = 20_000  # some hundred megabytes of work for a worker
_FEWEST_PARTS = 8  # so that a small job still fills a machine's cores


def count_parts(n_series: int) -> int:
    return max(_FEWEST_PARTS, n_series // _SERIES_PER_PART)


@dataclass(frozen=True)
class WorkerParts(Parts[Content]):
    """Each part's content is made from its `rows` whenever it is needed, so none can be lost."""

    rows: Table
    make: Callable[[int, pd.DataFrame], Content]
    part_of_series: np.ndarray
    read: Callable[[int, pd.DataFrame], Part]  # with which `make` begins

    def as_read(self) -> Parts[Part]:
        """Before any step, and so quick to make."""
        return WorkerParts(self.rows, self.read, self.part_of_series, self.read)

    def then(self, function: Callable[[Content], Result]) -> Callable[[int, pd.DataFrame], Result]:
        """What makes a part's result from its number and rows."""
        make = self.make  # and not `self`, whose rows must not be sent
        return lambda number, rows: function(make(number, rows))

    def map(self, function: Callable[[Content], Result]) -> Parts[Result]:
        return WorkerParts(self.rows, self.then(function), self.part_of_series, self.read)

    def collect(self, function: Callable[[Content], Result]) -> list[Result]:
        return gather(self.rows, self.then(function))

    def reduce(
        self, function: Callable[[Content], Any], combine: Callable[[list[Any]], Result]
    ) -> Result:
        return reduce_on_a_worker(self.rows, self.then(function), combine)

    def to_table(self, function: Callable[[Content], pd.DataFrame], like: pd.DataFrame) -> Table:
        """The results, as one distributed frame."""
        return map_parts(self.rows, self.then(function), like)


@dataclass(frozen=True)
class OnWorkers:
    """The bottom rows up to a cutoff, and what the survey found of them.

    Attributes:
        tables: `df` and the workers' frames of `X_df`, with series and times as numbers.
        reader: What they hold.
        part_magnitudes: Of the parts that were surveyed.
        eligible: The rows of S that could be selected, ascending.
        eligible_sums: Their recent values.
        spans: Of every series' sales.
        moves: Those to carry over, if any.
    """

    tables: list[Table]
    reader: Reader
    part_magnitudes: list[Magnitude]
    eligible: np.ndarray
    eligible_sums: np.ndarray
    spans: SaleSpans
    moves: Moves | None = None

    def magnitudes(self) -> list[Magnitude]:
        return self.part_magnitudes

    def recent_sums(self, S: sparse.csr_array) -> Sums:
        return lambda rows: self.eligible_sums[np.searchsorted(self.eligible, rows)]

    def sale_spans(self) -> SaleSpans:
        return self.spans

    def sold_since(self, first: int) -> SoldSince:
        """As `sold_since` gives it of the history."""
        sales, length = self.reader.sales, self.reader.length
        sums, nulls = np.zeros(len(sales.hierarchy.bottom)), 0
        for series, sold in gather(self.tables[0], partial(_sold_since, sales, first, length)):
            sums[series] = sold.sums
            nulls += sold.nulls
        return SoldSince(sums, nulls)

    def varying(self, cell: np.ndarray) -> dict[str, bool]:
        groups = {name: self.reader.groups(name) for name in self.reader.past}
        return {
            name: len(combine_codes([cell, group], len(cell))[1]) > cell.max() + 1
            for name, group in groups.items()
        }

    def with_moves(self, moves: Moves) -> Bottom:
        return replace(self, moves=moves)

    def by_block(self, grouping: Grouping, settings: Settings) -> Parts[Part]:
        part_of_series = _assign_parts(grouping, self.spans.n_sales > 0)
        # By default the engine fills the cores, with one thread for each part.
        settings = replace(settings, n_jobs=max(settings.n_jobs, 1), progress=False)
        read = partial(self.reader.part, self.moves, grouping, part_of_series, settings)
        rows = route(self.tables, self.reader.sources(), part_of_series, self.moves)
        return WorkerParts(rows, read, part_of_series, read)


def _sold_since(
    sales: Sales, first: int, length: int, _part: int, rows: pd.DataFrame
) -> tuple[np.ndarray, SoldSince]:
    held = HeldRows(sales, rows)
    return held.series, sold_since(held.history[:, :length], first)


def _assign_parts(grouping: Grouping, has_sold: np.ndarray) -> np.ndarray:
    """Each series' part: the largest block left goes to the emptiest part.

    A part exists only where there are rows, so a block that has never sold joins the first.
    """
    sizes = np.bincount(grouping.block) * (np.bincount(grouping.block, has_sold) > 0)
    part_of_block, loads = np.zeros(len(sizes), np.int64), np.zeros(count_parts(len(grouping.cell)))
    for block in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]:
        part_of_block[block] = part = loads.argmin()
        loads[part] += sizes[block]
    return part_of_block[grouping.block]
