"""One block of bottom series with its covariates, as the responses and the members read it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.dates import Dates
from ...core.spans import Spans
from ...core.threads import slices
from ...hierarchy.covariate import Covariate
from ...hierarchy.grouping import Grouping
from ...hierarchy.spec import number_values
from ...hierarchy.structure import membership
from ...history.panel import Panel
from ..columns import Columns, DriverKind
from ..extrapolation import levelled_off
from ..table import Drivers
from .covariates import CovariateColumns
from .encoding import EncodedCovariates
from .responses import FEWEST_SEASONS, Observations, Prior, fit_slopes, log_effect, seasonal_index

_BASELINE_SPANS = 2.5  # its half-life: long beside a promotion, short beside a trend
_LEAST_VOLUME = 0.1  # of the mean of all dates: only a series that has all but ended is below it
_ROOM_FOR_NEW_EFFECTS = 1.5  # in logs, beyond the largest that the block's history holds
_VALUES_AT_ONCE = 2**19
# Responses and pooled members are learned twice. The trial version knows only the dates before the
# replayed ones, so that its errors on those are honest. The final version knows all.
TRIAL, FINAL = 0, 1


class Context(NamedTuple):
    """What all blocks share. Its arrays lie on the ticks of the wall clock.

    Attributes:
        dates: Of the history.
        spans: The stretches of time.
        origins: Where forecasts are replayed, ascending.
        cell_exposure: (cells, dates): the factor of period lengths and rare days; 0 if closed.
        total: (dates,) the sum of all series.
        total_exposure: (dates,) its factor.
    """

    dates: Dates
    spans: Spans
    origins: np.ndarray
    cell_exposure: np.ndarray
    total: np.ndarray
    total_exposure: np.ndarray

    @property
    def half_life(self) -> float:
        """Of the baseline against which responses are measured."""
        return _BASELINE_SPANS * self.spans.span

    @property
    def cutoffs(self) -> tuple[int, int]:
        """The dates that the trial version and the final one know."""
        return int(self.origins[0]), len(self.dates)

    def queries(self, origins: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The origin and the date of each replayed forecast, and their mask in (origins, steps)."""
        target = origins[:, None] + np.arange(reach)
        inside = target < len(self.dates)
        return origins.repeat(inside.sum(axis=1)), target[inside], inside


class Block:
    """The `series` of a part that make up one block, in an order that their history decides.

    Attributes:
        key: The block's number.
        cell: Each series' cell, from 0 up.
        cell_numbers: Those cells' numbers in the whole hierarchy.
        peer: Each series' group of peers, from 0 up, if it has any.
        names: (series, labels) that are the same however the work is divided.
        panel: The series' history.
        sales: (series, dates), zero where `exposure` is.
        exposure: The cell's where the sales are observed, and else zero.
        volume: Each series' mean recent sales.
    """

    def __init__(
        self,
        context: Context,
        series: np.ndarray,
        grouping: Grouping,
        panel: Panel,
        encoded: EncodedCovariates,
    ) -> None:
        self.context, self.series, self.encoded = context, series, encoded
        self.key, self.length = int(grouping.block[series[0]]), len(panel.dates)
        cells, self.cell = np.unique(grouping.cell[series], return_inverse=True)
        self.cell_numbers = grouping.cell_numbers[cells]
        self.peer = number_values(grouping.chain[-1][series])[0] if grouping.chain else None
        names = [self.cell_numbers[self.cell]]
        if self.peer is not None:
            names.append(self.key + self.peer / (self.peer.max() + 1))
        self.names = np.stack(names, axis=1, dtype=np.float32)
        self.panel = panel = panel.of_series(series)
        self.exposure = panel.is_observed() * context.cell_exposure[self.cell_numbers][self.cell]
        self.sales = np.where(self.exposure > 0, panel.sales, np.float32(0))
        self.volume = (
            self.sales[:, -12 * context.spans.span :].mean(axis=1, dtype=np.float64) + 1e-6
        )

    @property
    def training_volume(self) -> np.ndarray:
        """`volume` with a floor. Errors are weighed against it, also those of better days."""
        return np.maximum(self.volume, _LEAST_VOLUME * self.sales.mean(axis=1, dtype=np.float64))

    def batches(self, most: int = _VALUES_AT_ONCE) -> list[slice]:
        """Of at most `most` series, and of no more than fit in a bounded memory."""
        return slices(len(self.series), max(1, min(most, _VALUES_AT_ONCE // self.length)))

    def columns(self, covariates: Mapping[str, Covariate] | None = None) -> CovariateColumns:
        """On the history, or on `covariates` that run past it."""
        if covariates is None or covariates is self.encoded.covariates:
            return self._past_columns
        return self._columns_of(self.encoded.on(covariates))

    @cached_property
    def _past_columns(self) -> CovariateColumns:
        return self._columns_of(self.encoded)

    def _columns_of(self, encoded: EncodedCovariates) -> CovariateColumns:
        context = self.context
        # Shoppers who stocked up stay away for about a week.
        lag = context.spans.span if (context.dates.step_days or 7) < 3 else 1
        return CovariateColumns(encoded, self.series, self.cell, self.volume, self.length, lag)

    def observations(
        self, columns: CovariateColumns, rows: np.ndarray | None = None
    ) -> Observations:
        """Of some series, or of all. The cells' season is part of the exposure."""
        chosen = np.arange(len(self.series)) if rows is None else rows
        exposure, season = self.exposure[chosen], self.context.spans.season
        if season > 1 and self.context.origins[0] >= FEWEST_SEASONS * season:
            exposure = exposure * self._cell_seasons()[self.cell[chosen]]
        group = number_values((self.cell if self.peer is None else self.peer)[chosen])[0]
        return Observations(
            self.sales[chosen], exposure, lambda part: columns(chosen[part]), len(columns), group
        )

    def _cell_seasons(self) -> np.ndarray:
        season, known = self.context.spans.season, slice(self.context.origins[0])
        sales = membership(self.cell) @ self.sales[:, known]
        exposure = self.context.cell_exposure[self.cell_numbers, known].astype(np.float64)
        return seasonal_index(sales, exposure, season, self.length)

    def slopes(self, prior: Prior, cutoff: int) -> np.ndarray:
        """Each series' response to the columns, from its first `cutoff` dates."""
        data = self.observations(self.columns()).until(cutoff)
        return self.columns().held_to_signs(fit_slopes(data, self.context.half_life, prior)[0])

    def effect(self, columns: CovariateColumns, slopes: np.ndarray) -> np.ndarray:
        """The covariates' factor on each series, on the dates of `columns`."""
        batches = self.batches(8 * _VALUES_AT_ONCE // (len(columns) * self.length))
        logs = np.concatenate([log_effect(columns(rows), slopes[rows]) for rows in batches])
        past, ahead = logs[:, : self.length], logs[:, self.length :]
        ahead[:] = levelled_off(ahead, past.min(), past.max(), _ROOM_FOR_NEW_EFFECTS)
        return np.exp(logs)


@dataclass(frozen=True)
class BlockDrivers(Drivers):
    """A block's covariates on some of the dates that they are known for.

    Attributes:
        dates: Those dates, which begin at `first` among `all_dates`.
        block: The series.
        all_dates: The history, and any steps after it.
        covariates: On `all_dates`.
        slopes: The series' responses to them by version, if any were learned.
        n_jobs: The threads that may be used where the block is.
    """

    dates: Dates
    first: int
    block: Block
    all_dates: Dates
    covariates: Mapping[str, Covariate]
    slopes: Mapping[int, np.ndarray]
    n_jobs: int

    @cached_property
    def columns(self) -> CovariateColumns:
        return self.block.columns(self.covariates)

    def of_series(self, series: int) -> Columns:
        names, values = self.columns.names, np.empty((len(self.all_dates), 0))
        if len(names):
            values = self.columns(np.array([series]))[0].T
        kinds = np.where(np.isin(names, self.columns.texts), DriverKind.EVENT, DriverKind.COVARIATE)
        columns = Columns.of(values, names, kinds, direction=self.columns.direction)
        return columns.between(self.first, self.first + len(self.dates))

    def between(self, first: int, stop: int) -> "BlockDrivers":
        return replace(self, dates=self.dates[first:stop], first=self.first + first)
