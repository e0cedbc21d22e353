"""Prepares the recent history of the bottom series, from which the defaults learn."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.dates import Clock, Dates
from ..core.spans import Spans, choose_spans, trial_origins
from ..drivers.bottom.block import Block, Context
from ..drivers.bottom.encoding import EncodedCovariates, Encoding
from ..drivers.bottom.screening import item_weight
from ..history.panel import Panel
from ..history.sums import sum_by_cell
from ..topdown.ordering import Trees, arrange
from .bottom import Part, Parts


@dataclass(frozen=True)
class Recent:
    """One part's series, in units and on the ticks of the wall clock.

    Attributes:
        part: The series.
        panel: Their history.
        encoded: Their covariates.
        trees: Those that split their cells.
        context: What all parts share.
        blocks: The same by block; none unless responses or bottom members need them.
        slopes: The responses to the covariates, by block and version, if there are any.
    """

    part: Part
    panel: Panel
    encoded: EncodedCovariates
    trees: Trees
    context: Context
    blocks: list[Block] = field(default_factory=list)
    slopes: Mapping[tuple[int, int], np.ndarray] = field(default_factory=dict)

    def series_by_block(self) -> list[np.ndarray]:
        order = self.trees.visit_order
        return np.split(order, np.flatnonzero(np.diff(self.part.grouping.block[order])) + 1)

    def block(self, series: np.ndarray) -> Block:
        return Block(self.context, series, self.part.grouping, self.panel, self.encoded)

    def in_part_order(self, by_block: list[np.ndarray]) -> np.ndarray:
        """The rows of all `blocks`, as one array of the part's series."""
        return np.concatenate(by_block)[np.argsort(self.trees.visit_order)]


class Overview(NamedTuple):
    """What the driver knows of all parts.

    Attributes:
        context: What they share.
        encodings: Of the covariates that could move the sales.
        item_weight: As `screening.item_weight`.
        n_series: How many bottom series there are.
    """

    context: Context
    encodings: Mapping[str, Encoding]
    item_weight: float
    n_series: int


def read_recent(
    parts: Parts[Part],
    dates: Dates,
    encodings: Mapping[str, Encoding],
    day_effects: np.ndarray | None,
    unit: float,
    season: int,
    spans: Spans | None,
) -> tuple[Parts[Recent], Overview]:
    """`dates` are those of `parts`, and the cells' `day_effects` end with them.

    The `spans` of an earlier fit are kept.
    """
    dates = dates.recent()
    numbers, *sums = zip(*parts.collect(partial(_sum_recent, len(dates), unit)), strict=True)
    cells, concentration = (np.concatenate(v)[np.argsort(np.concatenate(numbers))] for v in sums)
    clock = Clock(dates.redated() if dates.is_misdated(cells.sum(axis=0)) else dates)
    cells, ticks, n_series = clock.sales(cells), clock.dates, len(parts.part_of_series)
    if day_effects is None:  # without a member to say so, a date without any sale was closed
        day_effects = np.tile(np.nansum(cells, axis=0) > 0, (len(cells), 1))
    exposure = (day_effects[:, -len(ticks) :] * ticks.lengths).astype(np.float32)
    size = np.nansum(cells, axis=1) + 1e-9
    total_exposure = size @ (exposure * ~np.isnan(cells)) / size.sum()
    spans = spans or choose_spans(ticks, season)
    origins = trial_origins(len(ticks), spans.reach, n_series)
    total = np.nansum(cells * (exposure > 0), axis=0)
    context = Context(ticks, spans, origins, exposure, total, total_exposure)
    overview = Overview(
        context, encodings, item_weight(cells, concentration, spans.season), n_series
    )
    return parts.map(partial(_read, dates, context, unit)), overview


def _last_dates(part: Part, count: int, unit: float) -> Panel:
    return part.panel.of_demand().since(part.sales.shape[1] - count).in_units(unit)


def _sum_recent(count: int, unit: float, part: Part) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its cells' numbers, their demand, and the sum of their series' squared shares."""
    panel, cell = _last_dates(part, count, unit), part.grouping.cell
    volume = np.nansum(panel.sales, axis=1, dtype=np.float64)
    concentration = np.bincount(cell, volume**2) / (np.bincount(cell, volume) ** 2 + 1)
    return part.grouping.cell_numbers, sum_by_cell(panel, cell), concentration


def _read(dates: Dates, context: Context, unit: float, part: Part) -> Recent:
    panel, clock, stop = _last_dates(part, len(dates), unit), Clock(dates), part.sales.shape[1]
    trees, grouping = arrange(part.grouping, panel.sales), part.grouping
    is_closed = (context.cell_exposure[grouping.cell_numbers] == 0)[grouping.cell]
    panel = replace(panel.on_ticks(clock).with_closed(is_closed), dates=context.dates)
    covariates = {
        name: part.covariates[name].between(stop - len(dates), stop).on_ticks(clock)
        for name in part.encodings
    }
    encoded = EncodedCovariates.of_history(part.encodings, covariates)
    return Recent(part, panel, encoded, trees, context)
