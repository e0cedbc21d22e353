"""What workers do with whole blocks. Only sums, counts and forecasts come out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.settings import Settings
from ..core.units import in_units
from ..frames.output import long_frame
from ..frames.sales import Sales
from ..hierarchy.covariate import Covariate
from ..hierarchy.grouping import Grouping
from ..hierarchy.history import cell_history, first_sales
from ..sampling.stream import Stream
from ..topdown.shares.covariates import Encoding, count_evidence
from ..topdown.shares.model import Learned
from ..topdown.shares.training_set import TrainingSet
from ..topdown.splitter import LearnedSplitter, Outlook, PaperSplitter, recent
from .rows import HeldRows


class CellSums(NamedTuple):
    """What the driver needs of some whole cells to forecast the upper series."""

    series: np.ndarray
    cells: np.ndarray
    history: np.ndarray
    first_sales: np.ndarray
    covariates: dict[str, np.ndarray]
    evidence: dict[str, np.ndarray]


@dataclass(frozen=True)
class Order:
    """What to forecast, and all that the driver found out for it.

    Attributes:
        columns: Each output column's place among the mean and the `quantiles`.
        part_of_row: As `part_of_rows` gives it.
        upper_summaries: Of the sums of whole cells, which part 0 writes.
    """

    outlook: Outlook
    draws: np.ndarray
    roles: Mapping[str, Encoding]
    learned: Learned | None
    quantiles: np.ndarray
    cumulative: bool
    columns: Mapping[str, Any]
    part_of_row: np.ndarray
    upper_summaries: np.ndarray


@dataclass(frozen=True)
class Blocks:
    """The driver's plan for parts that are whole blocks.

    Attributes:
        sales: The structure, without the history.
        grouping: Of all bottom series.
        shared: The covariates that the driver holds.
        own: The names of those that stay in the rows.
        movers: The names of those that can move shares.
        unit: The grid.
        settings: The options.
    """

    sales: Sales
    grouping: Grouping
    shared: Mapping[str, Covariate]
    own: list[str]
    movers: list[str]
    unit: float
    settings: Settings

    def _covariates(self, held: HeldRows, names: list[str]) -> dict[str, Covariate]:
        return {
            name: held.covariate(name)
            if name in self.own
            else self.shared[name].of_series(held.series)
            for name in names
        }

    def _recent(self, held: HeldRows) -> tuple[np.ndarray, dict[str, Covariate]]:
        return recent(in_units(held.history, self.unit), self._covariates(held, self.movers))

    def sum_cells(self, _part: int, rows: pd.DataFrame) -> CellSums:
        held = HeldRows(self.sales, rows)
        grouping, (history, movers) = self.grouping.of_series(held.series), self._recent(held)
        return CellSums(
            held.series,
            grouping.cell_numbers,
            cell_history(grouping.cell, held.history),
            first_sales(held.history),
            {
                name: c.cell_sums(grouping.cell)
                for name, c in self._covariates(held, self.own).items()
            },
            {name: count_evidence(covariate, history) for name, covariate in movers.items()},
        )

    def _learner(self, held: HeldRows, roles: Mapping[str, Encoding]) -> LearnedSplitter:
        return LearnedSplitter(
            self.grouping.of_series(held.series), *self._recent(held), roles, self.settings
        )

    def lessons(
        self, roles: Mapping[str, Encoding], _part: int, rows: pd.DataFrame
    ) -> dict[int, TrainingSet]:
        """By block."""
        splitter = self._learner(HeldRows(self.sales, rows), roles)
        blocks = np.unique(splitter.shares.grouping.block).tolist()
        return dict(zip(blocks, splitter.shares.lessons(len(self.grouping.cell)), strict=True))

    def forecast(self, order: Order, part: int, rows: pd.DataFrame) -> pd.DataFrame:
        held, sales = HeldRows(self.sales, rows), self.sales
        grouping = self.grouping.of_series(held.series)
        splitter: PaperSplitter | LearnedSplitter
        if order.learned is None:
            splitter = PaperSplitter(grouping, in_units(held.history, self.unit), self.settings)
        else:
            splitter = self._learner(held, order.roles)
            splitter.learned = order.learned
        cells, outlook = grouping.cell_numbers, order.outlook
        future = {name: outlook.covariates[name].of_series(held.series) for name in self.movers}
        splitting = splitter.splitting(
            Outlook(outlook.cell_mean[cells], outlook.cell_sd[cells], future)
        )
        stream = Stream(*splitting, order.draws[cells], self.settings.n_jobs)
        mine = np.flatnonzero(order.part_of_row == part)
        out = stream.summaries(
            sales.hierarchy.S[mine][:, held.series], order.quantiles, order.cumulative
        )
        if part == 0:
            mine = np.r_[np.flatnonzero(order.part_of_row < 0), mine]
            out = np.concatenate([order.upper_summaries, out], axis=1)
        columns = {name: out[place] * self.unit for name, place in order.columns.items()}
        first = sales.timeline.length
        times = sales.timeline.column(first, first + out.shape[2])
        return long_frame(sales.hierarchy.ids[mine], sales.names.id, times, columns)
