"""The pipeline's `Bottom` and `Parts`, for rows that stay on the workers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.settings import Settings
from ..core.units import Magnitude
from ..frames.sales import Sales
from ..hierarchy.covariate import Covariate
from ..hierarchy.grouping import Grouping
from ..hierarchy.selection import Sums
from ..pipeline.bottom import Part, Parts
from .cluster import PART, Table, gather, map_parts, reduce_on_a_worker
from .rows import SERIES, HeldRows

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

    def _then(self, function: Callable[[Content], Result]) -> Callable[[int, pd.DataFrame], Result]:
        make = self.make  # and not `self`, whose rows must not be sent
        return lambda number, rows: function(make(number, rows))

    def map(self, function: Callable[[Content], Result]) -> Parts[Result]:
        return WorkerParts(self.rows, self._then(function), self.part_of_series)

    def collect(self, function: Callable[[Content], Result]) -> list[Result]:
        return gather(self.rows, self._then(function))

    def reduce(
        self, function: Callable[[Content], Any], combine: Callable[[list[Any]], Result]
    ) -> Result:
        return reduce_on_a_worker(self.rows, self._then(function), combine)

    def to_table(self, function: Callable[[Content], pd.DataFrame], like: pd.DataFrame) -> Table:
        """The results, as one distributed frame."""
        return map_parts(self.rows, self._then(function), like)


@dataclass(frozen=True)
class OnWorkers:
    """The bottom rows, and what the survey found of them.

    Attributes:
        rows: The frame, with series and times as numbers.
        sales: The structure, without the history.
        covariates: None for those that are columns of `rows`.
        part_magnitudes: Of the parts that were surveyed.
        eligible: The rows of S that could be selected, ascending.
        eligible_sums: Their recent values.
    """

    rows: Table
    sales: Sales
    covariates: Mapping[str, Covariate | None]
    part_magnitudes: list[Magnitude]
    eligible: np.ndarray
    eligible_sums: np.ndarray

    def magnitudes(self) -> list[Magnitude]:
        return self.part_magnitudes

    def recent_sums(self, S: sparse.csr_array) -> Sums:
        return lambda rows: self.eligible_sums[np.searchsorted(self.eligible, rows)]

    def by_block(self, grouping: Grouping, settings: Settings) -> Parts[Part]:
        part_of_series = _assign_parts(grouping)
        # By default the engine fills the cores, with one thread for each part.
        settings = replace(settings, n_jobs=max(settings.n_jobs, 1), progress=False)
        return WorkerParts(
            self.rows.map_rows(partial(_in_parts, part_of_series), self.rows.columns, []),
            partial(_read_part, self.sales, self.covariates, grouping, settings),
            part_of_series,
        )


def _assign_parts(grouping: Grouping) -> np.ndarray:
    """Each series' part: the largest block left goes to the emptiest part."""
    sizes = np.bincount(grouping.block)
    part_of_block, loads = np.zeros(len(sizes), np.int64), np.zeros(count_parts(len(grouping.cell)))
    for block in np.argsort(-sizes, kind="stable"):
        part_of_block[block] = part = loads.argmin()
        loads[part] += sizes[block]
    return part_of_block[grouping.block]


def _in_parts(part_of_series: np.ndarray, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(**{PART: part_of_series[rows[SERIES].to_numpy(np.int64)]})


def _read_part(
    sales: Sales,
    covariates: Mapping[str, Covariate | None],
    grouping: Grouping,
    settings: Settings,
    number: int,
    rows: pd.DataFrame,
) -> Part:
    held = HeldRows(sales, rows)
    own = {
        name: shared.of_series(held.series) if shared else held.covariate(name)
        for name, shared in covariates.items()
    }
    return Part(number, held.series, grouping.of_series(held.series), held.history, own, settings)
