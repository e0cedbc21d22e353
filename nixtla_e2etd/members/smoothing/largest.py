"""A bottom member: the largest series get a regression and a smoothing of their own.

A share follows its cell, and the global model what all series have in common. A large seller has
enough history to show its own response to a price, beside its own level and season. Without
covariates that differ within cells this only repeats the other members, and measured worse.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.threads import thread_map
from ...drivers.bottom.block import BlockDrivers
from ...drivers.calendar import Calendar
from ...drivers.columns import Columns, DriverKind
from ...drivers.table import COVARIATE_PRIOR, Drivers
from ...ensemble.forecast import Forecast, Replay
from ...ensemble.member import Blocks, Member
from ...history.panel import Panel
from .series import INTERMITTENT_ZEROS
from .variant import FEWEST_FOR_A_SLOPE, Variant, VariantFit

_MOST_SERIES, _MOST_VALUES = 300, 30_000  # about a second of work
_VARIANT = Variant(log=True, trend=False)


class _SeriesFit(NamedTuple):
    """Of one series, from the date `start` on and in multiples of `unit`.

    Attributes:
        variants: The usual smoothing and plain ETS, on one regression.
        columns: Which of the calendar's and the covariates' columns they read.
        spreads: Those of the covariates, which are divided by them.
    """

    start: int
    unit: float
    variants: tuple[VariantFit, VariantFit]
    columns: np.ndarray
    spreads: np.ndarray


class LargestSeries(Member):
    """Forecasts ordinary days of the series that sell most, and leaves out the others.

    Attributes:
        least_volume: Of a series that it covers.
    """

    name = "large series' smoothing"

    def pool(self, blocks: Blocks) -> "LargestSeries | None":
        self.least_volume = blocks.reduce(_candidates, _least_volume)
        return self if np.isfinite(self.least_volume) else None

    def fit(self, panel: Panel, drivers: Drivers) -> "LargestSeries":
        assert isinstance(drivers, BlockDrivers)
        block = drivers.block
        self.calendar = Calendar(block.context.dates, self.settings.season_length or 1)
        self.n_series, self.n_dates = len(panel), block.length
        self.series = np.flatnonzero(_volumes(drivers) >= self.least_volume).tolist()
        fit = partial(self._fit_series, drivers, self._dated(drivers))
        self.fits = thread_map(fit, self.series, drivers.n_jobs)
        return self

    def _dated(self, drivers: Drivers) -> list[Columns]:
        return self.calendar.columns(drivers.dates) if self.series else []

    def _fit_series(self, drivers: BlockDrivers, dated: list[Columns], series: int) -> _SeriesFit:
        exposure, covariates = drivers.block.exposure[series], drivers.of_series(series)
        start = int((exposure > 0).argmax())
        known = exposure[start:] > 0
        y = drivers.block.sales[series, start:] / np.where(known, exposure[start:], np.float64(1))
        spreads = covariates.values[start:].std(axis=0) + 1e-9
        terms = _terms(dated, covariates, spreads).between(start)
        columns = (terms.min_history <= len(y)) & (np.ptp(terms.values[known], axis=0) > 0)
        unit, period = y[known].mean(), self.calendar.period
        period = period if len(y) > period else 1
        usual = VariantFit(_VARIANT, y / unit, known * 1.0, terms.keeping(columns), period, True)
        return _SeriesFit(start, unit, (usual, usual.plain()), columns, spreads)

    def predict(self, drivers: Drivers) -> Forecast:
        assert isinstance(drivers, BlockDrivers)
        mean, dated = np.full((self.n_series, len(drivers.dates)), np.nan), self._dated(drivers)
        for series, fit in zip(self.series, self.fits, strict=True):
            terms = _terms(dated, drivers.of_series(series), fit.spreads).values[:, fit.columns]
            mean[series] = fit.unit * np.mean([own.mean(terms)[0] for own in fit.variants], axis=0)
        off = drivers.block.encoded.on(drivers.covariates).off_sale(drivers.block.series)
        return Forecast.of_means(mean if off is None else mean * ~off[:, drivers.first :])

    def replay(self, origins: np.ndarray, reach: int) -> Replay:
        actual, mean, sd = np.full((3, self.n_series, len(origins), reach), np.nan, np.float32)
        for series, fit in zip(self.series, self.fits, strict=True):
            means = [own.replay(origins - fit.start, reach) for own in fit.variants]
            mean[series] = fit.unit * np.mean(means, axis=0)
        return Replay(actual, mean, sd)


def _terms(dated: list[Columns], covariates: Columns, spreads: np.ndarray) -> Columns:
    values, kind = covariates.values / spreads, DriverKind.COVARIATE
    own = Columns.of(
        values, covariates.names, kind, COVARIATE_PRIOR, direction=covariates.direction
    )
    return Columns.join([*dated, own])


def _volumes(drivers: BlockDrivers) -> np.ndarray:
    """Each series' recent mean sales; 0 for one that is too young, intermittent or constant."""
    block = drivers.block
    if not block.encoded.varying().encodings:
        return np.zeros(len(block.series))
    known = block.exposure > 0
    count, zeros = known.sum(axis=1), (known & (block.sales == 0)).sum(axis=1)
    varies = (known & (block.sales < block.sales.max(axis=1, keepdims=True))).any(axis=1)
    suits = (count >= FEWEST_FOR_A_SLOPE) & (zeros <= INTERMITTENT_ZEROS * count) & varies
    return block.volume * suits


def _candidates(panel: Panel, drivers: BlockDrivers) -> tuple[int, np.ndarray]:
    return len(panel.dates), np.sort(_volumes(drivers))[-_MOST_SERIES:]


def _least_volume(blocks: list[tuple[int, np.ndarray]]) -> float:
    """Infinite if no series suits."""
    count = np.clip(_MOST_VALUES // blocks[0][0], 1, _MOST_SERIES)
    largest = np.sort(np.concatenate([volumes for _, volumes in blocks]))[-count:]
    return float(largest[largest > 0].min(initial=np.inf))
