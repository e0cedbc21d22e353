"""The rows from which the global model learns and forecasts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.dates import Dates
from ...drivers.bottom.block import BlockDrivers
from ...drivers.item_seasons import find_seasons
from ...hierarchy.structure import membership
from ...history.outliers import cap_outliers
from .levels import Levels, running_sums

_LEAST_DIVISOR = np.float32(0.5)  # below it, a date's few sales say less than an ordinary one's


class Rows(NamedTuple):
    """A row for each (series, origin, target).

    Attributes:
        baseline: The recent level, times the season and the covariates' effect.
        log_ratios: (rows, columns) of what could move the sales from it.
        traits: (rows, columns) of the series and the lead.
        labels: (rows, columns) that only trees can read: the calendar, the cell and the item.
        noise: The series' recent absolute errors over its sales.
    """

    baseline: np.ndarray
    log_ratios: np.ndarray
    traits: np.ndarray
    labels: np.ndarray
    noise: np.ndarray

    @property
    def small_sale(self) -> np.ndarray:
        """Two units over the baseline: no wild value, however slowly the series sells."""
        return 2 / (self.baseline + np.float32(1e-9))

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def _calendar(dates: Dates, season: int) -> np.ndarray:
    """(dates, fields) that mean something at this frequency."""
    times, days = dates.times, dates.step_days
    fields = [dates.positions % season]
    if isinstance(times, pd.DatetimeIndex) and days is not None:
        if days < 1:
            fields.append(times.day_of_week)
        elif days < 10:
            fields += [times.day, times.day_of_year]
    return np.column_stack(fields).astype(np.float32)


class BlockFeatures:
    """Describes a block's series, with their cells, their peers and the total.

    `version` says which of the series' responses to the covariates are taken.
    """

    def __init__(self, drivers: BlockDrivers, version: int) -> None:
        block, dates, covariates = drivers.block, drivers.all_dates, drivers.covariates
        slopes = drivers.slopes.get(version)
        effect = free = np.ones((len(block.series), len(dates)), np.float32)
        self.plain: Callable[[slice], list[np.ndarray]] | None = None
        if slopes is not None:
            columns = drivers.columns
            self.plain = columns.plain
            effect = free = block.effect(columns, slopes)
            if columns.direction.any():  # no learner can be held to a sign, so none may see it
                signed = columns.names[columns.direction != 0]
                free = block.effect(columns, slopes * ~np.isin(columns.names, signed))
        self.spans, context = block.context.spans, block.context
        past, series = effect[:, : block.length], np.arange(len(effect))
        known = context.cutoffs[version]
        seasons = find_seasons(block.panel, series, block.cell, block.peer, past, known)
        counts = block.exposure > 0
        if seasons:
            factors = seasons.factors(dates.times)
            effect[seasons.rows] *= factors
            if free is not effect:
                free[seasons.rows] *= factors
            counts[seasons.rows] &= seasons.counts
        self.block, self.effect, self.encoded = block, effect, block.encoded.on(covariates)
        self.free_effect = free
        self.calendar = _calendar(dates, self.spans.season)
        # A promotion's error is a percentage, so it must not outweigh the ordinary dates around it.
        lift = np.maximum(effect[:, : block.length], _LEAST_DIVISOR)
        self.exposure = counts * block.exposure * effect[:, : block.length] / lift
        self.sales = cap_outliers(counts * block.sales / lift, self.exposure, 2 * self.spans.span)
        # Each series' weight in a sum. It comes from the dates that the trial model knows.
        early = slice(context.origins[0])
        size = self.sales[:, early].sum(axis=1) / (self.exposure[:, early].sum(axis=1) + 1e-9)
        size = (size + 1e-6)[:, None]
        started = size * np.logical_or.accumulate(block.exposure > 0, axis=1)
        total, exposed = context.total[None], context.total_exposure[None]
        top = Levels(cap_outliers(total, exposed, 2 * self.spans.span), exposed, self.spans)
        self.above = [(top, np.zeros(len(size), np.int64), np.ones((1, len(dates)), np.float32))]

        def summed(
            label: np.ndarray, parent: Levels | None
        ) -> tuple[Levels, np.ndarray, np.ndarray]:
            members, index = membership(label), parent.short_index if parent else None
            exposure = members @ (size * self.exposure) / (members @ started + 1e-9)
            levels = Levels(members @ self.sales, exposure, self.spans, index)
            return levels, label, members @ (size * free) / (members @ size)

        # The total still holds promotions and items' own seasons, which must not pass for its own.
        parent = summed(self.above[0][1], None)[0] if self.plain or seasons else top
        labels = [block.cell] if block.peer is None else [block.cell, block.peer]
        self.above += [summed(label, parent) for label in labels]

    def rows(
        self, batch: slice, series: np.ndarray, origin: np.ndarray, target: np.ndarray
    ) -> Rows:
        """For queries about the `series`, counted from the start of their `batch`."""
        block, span, effect = self.block, self.spans.span, self.effect[batch]
        parents = [levels.short_index[label[batch]] for levels, label, _ in self.above[1:]]
        parent = np.sqrt(parents[0] * parents[-1])
        levels = Levels(self.sales[batch], self.exposure[batch], self.spans, parent)
        level, log_index, ratios, traits, noise = levels.describe(series, origin, target, True)
        ratios.append(log_index)
        n_steps = len(self.calendar)
        for above, label, mean_effect in self.above:
            # Many series ask the same of the one above them.
            keys = (label[batch][series] * n_steps + origin) * n_steps + target
            keys, place = np.unique(keys, return_inverse=True)
            queries = np.unravel_index(keys, (len(mean_effect), n_steps, n_steps))
            theirs = above.describe(queries[0], queries[1], queries[2], False)
            ratios += [column[place] for column in theirs.log_ratios]
            ratios.append(theirs.log_index[place] - log_index)
            traits += [column[place] for column in theirs.traits]
            if self.plain and above is not self.above[0][0]:
                ratios.append(np.log(mean_effect[queries[0], queries[2]])[place])

        def mean_before(sums: np.ndarray, stop: np.ndarray, length: int) -> np.ndarray:
            first = (stop - length).clip(0)
            return (sums[series, stop] - sums[series, first]) / (stop - first)

        if self.plain:
            logs = np.log(self.free_effect[batch])
            ratios += [logs[series, when] for when in (target, target - 1, origin - 1)]
            ratios.append(mean_before(running_sums(logs), origin, 2 * span))
            for x in self.plain(batch):
                sums, now = running_sums(x), x[series, target]
                ratios += [now, now - x[series, target - 1], mean_before(sums, target, span)]
                ratios.append(mean_before(sums, origin, 2 * span))
        traits.append(np.log(np.minimum(target - origin + 1, self.spans.reach)))
        return Rows(
            (level * effect[series, target]).astype(np.float32),
            np.stack(ratios, axis=1, dtype=np.float32),
            np.stack(traits, axis=1, dtype=np.float32),
            np.hstack([self.calendar[target], block.names[batch][series]]),
            noise.astype(np.float32),
        )
