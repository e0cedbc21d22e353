"""Prepares the recent history of the bottom series, from which the defaults learn."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.dates import MOST_ITEM_DATES, Clock, Dates
from ..core.settings import Settings
from ..core.spans import choose_spans, trial_origins
from ..core.units import in_units
from ..drivers.encoding import (
    EncodedCovariates,
    Encoding,
    Evidence,
    choose_encoding,
    count_evidence,
    shared_evidence,
)
from ..hierarchy.covariate import Covariate
from ..history.sums import cell_history
from ..members.global_model.block import Block, Context
from ..members.global_model.screening import item_weight
from ..topdown.ordering import Layout, arrange
from .bottom import Part, Parts


@dataclass(frozen=True)
class Recent:
    """One part's series, in units and on the ticks of the wall clock.

    Attributes:
        part: The series.
        sales: (series, ticks).
        encoded: Their covariates.
        layout: Their trees.
        context: What all parts share.
        blocks: The bottom-up model's view of them; none if it is not used.
        slopes: The responses, by block and version of that model, if there are any.
    """

    part: Part
    sales: np.ndarray
    encoded: EncodedCovariates
    layout: Layout
    context: Context
    blocks: list[Block] = field(default_factory=list)
    slopes: Mapping[tuple[int, int], np.ndarray] = field(default_factory=dict)

    def series_by_block(self) -> list[np.ndarray]:
        order = self.layout.visit_order
        return np.split(order, np.flatnonzero(np.diff(self.part.grouping.block[order])) + 1)

    def block(self, series: np.ndarray) -> Block:
        return Block(self.context, series, self.part.grouping, self.sales, self.encoded)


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

    @property
    def item_encodings(self) -> dict[str, Encoding]:
        """Of the covariates that differ within cells."""
        return {name: self.encodings[name] for name in self.context.varying}


class _Survey(NamedTuple):
    cells: np.ndarray
    sales: np.ndarray
    concentration: np.ndarray
    evidence: dict[str, Evidence]


def read_recent(
    parts: Parts[Part],
    dates: Dates,
    covariates: Mapping[str, bool],
    cell: np.ndarray,
    day_effects: np.ndarray | None,
    settings: Settings,
    unit: float,
    earlier: Overview | None = None,
) -> tuple[Parts[Recent], Overview]:
    """`dates` are those of `parts`, and the cells' `day_effects` end with them.

    `covariates` says of each whether it varies within cells.
    With an `earlier` overview, the covariates and the time are read as they were then.
    """
    first = max(0, len(dates) - dates.steps_to_keep(MOST_ITEM_DATES))
    dates, n_cells = dates[first:], cell.max() + 1
    covariates = covariates if settings.uses("item covariates") else {}
    if earlier is not None:
        varying, encodings = earlier.context.varying, earlier.encodings
        surveys = parts.collect(partial(_survey, {}, dates, unit))
    else:
        varying = [name for name, varies in covariates.items() if varies]
        surveys = parts.collect(partial(_survey, covariates, dates, unit))
        encodings = {
            name: choose_encoding([survey.evidence[name] for survey in surveys])
            for name in covariates
        }
    by_cell = np.argsort(np.concatenate([survey.cells for survey in surveys]))
    cells, concentration = (np.concatenate([s[k] for s in surveys])[by_cell] for k in (1, 2))

    clock = Clock(dates.redated() if dates.is_misdated(cells.sum(axis=0)) else dates)
    cells, ticks = clock.sales(cells), clock.dates
    total = np.nansum(cells, axis=0)
    # Without an upper model to say which dates were closed, they are those without any sale.
    effects = np.tile(total > 0, (n_cells, 1)) if day_effects is None else day_effects
    exposure = (effects[:, -len(ticks) :] * ticks.lengths).astype(np.float32)
    size = np.nansum(cells, axis=1) + 1e-9
    total_exposure = size @ (exposure * ~np.isnan(cells)) / size.sum()
    spans = earlier.context.spans if earlier else choose_spans(ticks, settings.season_length or 1)
    origins = trial_origins(len(ticks), spans.reach, len(cell))
    total = np.nansum(cells * (exposure > 0), axis=0)
    context = Context(ticks, spans, origins, varying, exposure, total, total_exposure)
    weight = item_weight(cells, concentration, spans.season)
    recent = parts.map(partial(_read, dates, encodings, context, unit))
    return recent, Overview(context, encodings, weight, len(cell))


def _last(part: Part, dates: Dates, unit: float) -> tuple[np.ndarray, dict[str, Covariate]]:
    stop = part.sales.shape[1]
    first = stop - len(dates)
    covariates = {name: c.between(first, stop) for name, c in part.covariates.items()}
    return in_units(part.sales[:, first:], unit), covariates


def _survey(varying: Mapping[str, bool], dates: Dates, unit: float, part: Part) -> _Survey:
    (sales, covariates), cell = _last(part, dates, unit), part.grouping.cell
    volume = np.nansum(sales, axis=1, dtype=np.float64)
    return _Survey(
        part.grouping.cell_numbers,
        cell_history(cell, sales),
        np.bincount(cell, volume**2) / (np.bincount(cell, volume) ** 2 + 1),
        {
            name: count_evidence(covariates[name], sales, cell, dates.step_days)
            if varies
            else shared_evidence(covariates[name])
            for name, varies in varying.items()
        },
    )


def _read(
    dates: Dates, encodings: Mapping[str, Encoding], context: Context, unit: float, part: Part
) -> Recent:
    (sales, covariates), clock = _last(part, dates, unit), Clock(dates)
    layout = arrange(part.grouping, sales)
    on_ticks = {name: covariates[name].on_ticks(clock) for name in encodings}
    encoded = EncodedCovariates.of_history(encodings, on_ticks)
    if (withdrawn := part.withdrawn(part.sales.shape[1] - len(dates))) is not None:
        encoded = replace(encoded, withdrawn=clock.to_ticks(withdrawn))
    return Recent(part, clock.sales(sales), encoded, layout, context)
