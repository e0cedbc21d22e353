"""The network's features, from the bottom series, their peers and their covariates."""

from collections.abc import Sequence

import numpy as np

from ...core.threads import slices, thread_count, thread_map
from ...drivers.item_seasons import ItemSeasons
from ...hierarchy.structure import membership
from ...history.panel import Panel
from ...history.sums import sum_by_cell
from . import features as columns
from .covariates import ItemCovariates
from .features import TimeScales, compute_features
from .network import Features

_STATE = slice(columns.LEVEL, columns.FIRST_RATIO)
_PEER_STATE = [columns.LEVEL, columns.NOISE, columns.MISSED, columns.ZEROS, columns.AGE]
# Before any data: a broad blend of the six half-lives, then the season in full, a little of
# the recent season, none of last year, and the covariates' effect in full.
_FIRST_GATES = [0.05, 0.1, 0.15, 0.1, 0.15, 0.15, 1.0, 0.1, 0.0, 1.0]
# How far data may move an output. A gate on a log ratio stays near its start. A covariate's gate,
# the odds and the spread start from no knowledge, and get more room.
_GATE_BOUND, _WIDE_BOUND = 0.7, 3.0
_CEILING_MARGIN = 0.3  # in logs: a share may pass the most hopeful estimate by a third
# Round first guesses of the odds of being out of stock, which the network then corrects.
_LEAST_ODDS, _MOST_ODDS_WHILE_SELLING = 0.001, 0.02
_MISSED_FOR_HALF_ODDS = 10  # expected sales beyond what chance explains
# Training looks eight seasons ahead, counting at most 7 steps to one, or one whole season if that
# is more. It never looks past a quarter of the history, so that many origins remain.
_SEASONS_AHEAD, _FEWEST_HORIZONS = 8, 4


class ShareInputs:
    """Describes the bottom series at any origin, for any step ahead.

    Args:
        panel: Their recent history.
        cell: Each series' cell.
        peer: Each series' group of peers, such as its item in all stores; None if there is none.
        covariates: The covariates.
        effects: (series, dates), a known factor on each share; None if there is none.
        seasons: Those of the series that have their own, block by block.
        scales: The time scales.
        n_jobs: Threads.
    """

    def __init__(
        self,
        panel: Panel,
        cell: np.ndarray,
        peer: np.ndarray | None,
        covariates: ItemCovariates,
        effects: np.ndarray | None,
        seasons: Sequence[ItemSeasons],
        scales: TimeScales,
        n_jobs: int = 1,
    ) -> None:
        self.panel, self.cell, self.peer = panel, cell, peer
        self.covariates, self.effects, self.scales = covariates, effects, scales
        self.dates = len(panel.dates)
        wanted = max(_SEASONS_AHEAD * min(scales.season, 7), scales.season)
        self.reach = max(1, min(self.dates // _FEWEST_HORIZONS, wanted))
        batches = slices(len(panel), max(1, 2**21 // self.dates))
        self.totals = np.nan_to_num(sum_by_cell(panel, cell)).astype(np.float32)
        self._take_out(seasons)
        if peer is not None:
            sums = np.zeros((2, peer.max() + 1, self.dates))
            for wave in slices(len(batches), thread_count(n_jobs)):  # few results are held at once
                for present, own in thread_map(self._peer_sums, batches[wave], n_jobs):
                    for total, values in zip(sums, own, strict=True):
                        total[present] += values
            self.peer_sales, self.peer_exposure = sums.astype(np.float32)

    def _take_out(self, seasons: Sequence[ItemSeasons]) -> None:
        """A cell's total loses its series' seasons, so that their neighbours' shares are steady."""
        self.seasons, self.season_row = seasons, np.full(len(self.panel), -1)
        factors, counts = [np.empty((0, self.dates), np.float32)], [np.empty((0, self.dates), bool)]
        for own in seasons:
            self.season_row[own.rows] = self.season_row.max() + 1 + np.arange(len(own.rows))
            factors.append(own.factors(self.panel.dates.times))
            counts.append(own.counts)
            demand = np.nan_to_num(self.panel.demand[own.rows])
            steady = own.deseasonalised(demand, self.panel.dates.times)
            change = membership(self.cell[own.rows]) @ (steady - demand)
            totals = self.totals[: len(change)]
            totals[:] = (totals + change).clip(0) * (totals > 0)
        self.factors, self.counts = np.concatenate(factors), np.concatenate(counts)

    def _peer_sums(self, part: slice) -> tuple[np.ndarray, list[np.ndarray]]:
        """The groups of some series, and those series' sales and exposure in each."""
        assert self.peer is not None
        present, group = np.unique(self.peer[part], return_inverse=True)
        sales, members = self.ordinary_sales(np.arange(part.start, part.stop)), membership(group)
        counts = ~np.isnan(sales)
        exposure = self.totals[self.cell[part]] * counts
        return present, [members @ v for v in (np.where(counts, sales, 0), exposure)]

    def _seasonal(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of the series have a season, and their rows of `factors` and `counts`."""
        places = np.flatnonzero(self.season_row[series] >= 0)
        return places, self.season_row[series[places]]

    def with_effects(
        self, series: np.ndarray, values: np.ndarray, dates: np.ndarray | slice
    ) -> np.ndarray:
        """`values` on some dates, times the known effects and the seasons. They are overwritten."""
        if self.effects is not None:
            values *= self.effects[series][:, dates]
        places, rows = self._seasonal(series)
        values[places] *= self.factors[rows][:, dates]
        return values

    def exposure(self, series: np.ndarray) -> np.ndarray:
        """What their sales are a share of, (series, dates); 0 while they are out of season."""
        totals, (places, rows) = self.totals[self.cell[series]], self._seasonal(series)
        totals[places] *= self.counts[rows]
        return self.with_effects(series, totals, slice(None))

    def ordinary_sales(self, series: np.ndarray) -> np.ndarray:
        """Observed sales without the known effects, so that a promotion weighs as any date.

        They are unknown while a series is out of season.
        """
        sales, (places, rows) = self.panel.observed(series), self._seasonal(series)
        sales[places] = np.where(self.counts[rows], sales[places] / self.factors[rows], np.nan)
        return sales if self.effects is None else sales / self.effects[series]

    def _columns(
        self, sales: np.ndarray, exposure: np.ndarray, covariates: np.ndarray, queries: np.ndarray
    ) -> np.ndarray:
        out = np.empty((len(queries), columns.N_COLUMNS + 2 * covariates.shape[1]), np.float32)
        compute_features(sales, exposure, covariates, self.scales, queries, out)
        return out

    def log_seasons(self, series: np.ndarray, steps: int) -> np.ndarray:
        """(series, steps): the log of each share's seasonal index, after the history."""
        place, step = np.divmod(np.arange(len(series) * steps), steps)
        queries = np.c_[place, np.full(len(place), self.dates), self.dates + step]
        covariates = np.pad(self.covariates.values(series), ((0, 0), (0, 0), (0, steps)), "edge")
        own = self._columns(
            self.ordinary_sales(series), self.totals[self.cell[series]], covariates, queries
        )
        return np.nan_to_num(own[:, columns.SEASON]).reshape(-1, steps)

    def _peer_columns(self, series: np.ndarray, queries: np.ndarray) -> np.ndarray:
        assert self.peer is not None
        peers, peer = np.unique(self.peer[series], return_inverse=True)
        span = queries[:, 2].max() + 1
        keys, place = np.unique(
            (peer[queries[:, 0]] * span + queries[:, 1]) * span + queries[:, 2], return_inverse=True
        )
        distinct = np.column_stack(np.unravel_index(keys, (len(peers), span, span)))
        nothing = np.empty((len(peers), 0, 0), np.float32)
        return self._columns(
            self.peer_sales[peers],
            self.peer_exposure[peers],
            nothing,
            np.ascontiguousarray(distinct),
        )[place]

    def features(self, series: np.ndarray, queries: np.ndarray, covariates: np.ndarray) -> Features:
        """A row for each query: (place in `series`, dates known, date asked about).

        `log_share` is NaN where a series has not sold by the origin. Steps beyond `reach`, the
        longest that training saw, count as that one.
        """
        own = self._columns(
            self.ordinary_sales(series), self.totals[self.cell[series]], covariates, queries
        )
        noise = np.exp(_copy_of(own, columns.NOISE))[:, None]
        steps = np.minimum(queries[:, 2:] - queries[:, 1:2] + 1, self.reach).astype(np.float32)
        log_ratios = [own[:, columns.FIRST_RATIO :]]
        inputs = [own[:, _STATE], np.log(steps), own[:, columns.SHARE, None]]
        if self.peer is not None:
            peers = self._peer_columns(series, queries)
            # A steady series is not to be moved far by unsteady peers.
            log_ratios.append(
                noise * np.tanh(peers[:, columns.FIRST_RATIO : columns.EFFECT] / noise)
            )
            inputs.append(peers[:, _PEER_STATE])
        all_ratios = np.hstack([*log_ratios, noise])
        scaled = all_ratios[:, :-1] / noise
        inputs.append(scaled / np.sqrt(1 + np.abs(scaled)))
        return Features(
            np.nan_to_num(np.hstack(inputs), copy=False),
            all_ratios,
            own[:, columns.SHARE],
            own[:, columns.SPREAD],
            _log_odds(own),
            _ceiling(own),
        )


def _copy_of(own: np.ndarray, column: int) -> np.ndarray:
    """A copy: in numpy 1.26 the rounding of `exp` on a strided view depends on its address."""
    return own[:, column].copy()


def _log_odds(own: np.ndarray) -> np.ndarray:
    """Of being out of stock: slight if it never was, and nearly even after an unlikely pause."""
    before = np.minimum(
        own[:, columns.ZEROS] + own[:, columns.OUT_OF_STOCK], _MOST_ODDS_WHILE_SELLING
    )
    missed = np.expm1(_copy_of(own, columns.MISSED)) * np.exp(-own[:, columns.DISPERSION])
    surprise = (missed - columns.MISSED_WHEN_OUT).clip(0)
    return np.log(_LEAST_ODDS + before + surprise / (surprise + _MISSED_FOR_HALF_ODDS))


def _ceiling(own: np.ndarray) -> np.ndarray:
    """Gates that add up to over 1 extrapolate. Keep them near the most hopeful estimate."""
    averages = own[:, columns.FIRST_RATIO : columns.SEASON].max(axis=1).clip(0)
    factors = own[:, columns.SEASON : columns.N_COLUMNS].clip(0).sum(axis=1)
    covariates = _WIDE_BOUND * np.abs(own[:, columns.N_COLUMNS :]).sum(axis=1)
    return averages + factors + covariates + _CEILING_MARGIN


def usual_sales(features: Features) -> np.ndarray:
    """Each row's usual sales per step while in stock."""
    in_stock = features.log_ratios[:, columns.IN_STOCK - columns.FIRST_RATIO]
    return np.exp(features.inputs[:, columns.LEVEL - _STATE.start] + in_stock)


def prior_outputs(features: Features, n_covariates: int) -> tuple[np.ndarray, np.ndarray]:
    """The network's outputs before it has seen data, and how far data may move them."""
    outputs, bounds = np.zeros((2, features.log_ratios.shape[1] + 2), np.float32)
    outputs[: len(_FIRST_GATES)] = _FIRST_GATES
    bounds[:] = _GATE_BOUND
    bounds[len(_FIRST_GATES) : len(_FIRST_GATES) + 2 * n_covariates] = bounds[-2:] = _WIDE_BOUND
    return outputs, bounds
