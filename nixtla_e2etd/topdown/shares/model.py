"""Each bottom series' share of its cell at any step ahead, and how uncertain it is."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...core.dates import Clock, Dates
from ...core.settings import Settings
from ...core.threads import serial_blas, slices, thread_map
from ...drivers.bottom.encoding import EncodedCovariates
from ...drivers.item_seasons import find_seasons
from ...hierarchy.covariate import Covariate
from ...hierarchy.grouping import Grouping
from ...hierarchy.spec import combine_codes
from ...history.panel import Panel
from .covariates import ItemCovariates
from .dependence import Dependence, Errors, estimate_dependence, out_everywhere
from .features import TimeScales, time_scales
from .inputs import ShareInputs, prior_outputs, usual_sales
from .network import Network, Shares, train
from .training_set import ROWS_PER_BATCH, Examples, TrainingSet, gather_training_set, join_examples

_FULL_WEIGHT = 10  # slower sellers count for less: their quantiles are mostly zero


class LearnedShares(NamedTuple):
    """What all series taught together."""

    network: Network
    dependence: Dependence
    scales: TimeScales
    has_peers: bool


def learn(training_sets: Sequence[TrainingSet], n_values: int, settings: Settings) -> LearnedShares:
    """Train on every block's set. The history that they came from has `n_values` values."""
    examples = join_examples([part.examples for part in training_sets])
    features, sold, exposure = examples
    weight = np.sqrt(np.minimum(usual_sales(features) / _FULL_WEIGHT, 1))
    weight *= 1 - np.exp(features.log_share).clip(max=0.99)  # alone in a cell, it teaches nothing
    first = training_sets[0]
    start = prior_outputs(features, first.n_covariates)
    with serial_blas():
        network = train(features, sold, exposure, weight, start, min(n_values, len(sold)))
        errors = thread_map(
            lambda part: _errors(network, part.paths, part.labels), training_sets, settings.n_jobs
        )
        joined = Errors(*(np.concatenate(columns) for columns in zip(*errors, strict=True)))
        return LearnedShares(network, estimate_dependence(joined), first.scales, first.has_peers)


def _errors(network: Network, paths: Examples, labels: np.ndarray) -> Errors:
    shares, hidden = network.predict(paths.features)
    mean = shares.mean * paths.exposure.astype(np.float64) + 1e-12
    excess = shares.excess * mean**2
    standardised = (paths.sold - mean) / np.sqrt(mean + excess)
    loading = np.where(np.isnan(paths.sold), np.nan, np.sqrt(excess / (mean + excess)))
    errors, loading, in_stock, out = (
        np.nan_to_num(v).reshape(len(labels), -1)
        for v in (standardised, loading, shares.in_stock, shares.out_of_stock)
    )
    embedding = hidden.reshape(len(labels), -1, hidden.shape[1])[:, 0]
    groups = combine_codes([labels[:, 0], labels[:, -2]], len(labels))[0]
    return Errors(errors, loading, embedding, labels, out_everywhere(groups, in_stock, out))


class ShareModel:
    """The bottom series of some blocks.

    Args:
        grouping: The cells and the levels below them.
        blocks: The series of each, in an order that their history decides.
        panel: Their history, on dates that are even on the wall clock.
        encoded: The covariates that vary within cells, on those dates.
        effects: (series, dates), the pooled responses' factor on each share, if there are any.
        settings: The options, with a season length.
        earlier: The time scales of an earlier fit, if they are to stay.
    """

    def __init__(
        self,
        grouping: Grouping,
        blocks: list[np.ndarray],
        panel: Panel,
        encoded: EncodedCovariates,
        effects: np.ndarray | None,
        settings: Settings,
        earlier: TimeScales | None = None,
    ) -> None:
        self.grouping, self.blocks, self.n_jobs = grouping, blocks, settings.n_jobs
        history, dates = panel.sales, panel.dates
        self.volume = np.asarray(np.nansum(history, axis=1, dtype=np.float64))
        self.dates = dates
        item_covariates = ItemCovariates(encoded, grouping.cell, self.volume, history.shape[1])
        peer = None
        if grouping.chain:
            peer = combine_codes([grouping.block, grouping.chain[-1]], len(history))[0]
        season = settings.season_length or 1
        if dates.season_length and season == dates.week_length:
            season = dates.season_length  # the week is built on the day
        season = dates.item_season(season)
        scales = earlier or time_scales(history.shape[1], season, dates.full_season(season))
        scales = scales._replace(year=scales.year or dates.year_length())
        seasons = thread_map(
            lambda block: find_seasons(panel, block, grouping.cell, peer, effects),
            blocks,
            self.n_jobs,
        )
        self.inputs = ShareInputs(
            panel,
            grouping.cell,
            peer,
            item_covariates,
            effects,
            [own for own in seasons if own],
            scales,
            self.n_jobs,
        )

    def out_everywhere(self, shares: Shares) -> np.ndarray:
        """For each series, from 0 to 1, how far its whole group is expected to be out of stock."""
        order, peer = np.concatenate(self.blocks), self.inputs.peer
        result = np.zeros(len(order))
        if peer is not None:
            in_stock, out = shares.in_stock[order], shares.out_of_stock[order]
            result[order] = out_everywhere(peer[order], in_stock, out)
        return result

    def season_factors(self, dates: Dates) -> np.ndarray:
        """(series, dates): how each share moves with the season, as the latest history has it."""
        inputs, scales = self.inputs, self.inputs.scales
        cycle, count = max(scales.season, scales.week, 1), len(inputs.panel)

        def of_batch(batch: slice) -> np.ndarray:
            series = np.arange(batch.start, batch.stop)
            return np.exp(inputs.log_seasons(series, cycle))

        one_cycle = np.concatenate(
            thread_map(of_batch, slices(count, 1 + ROWS_PER_BATCH // cycle), self.n_jobs)
        )
        factors = one_cycle[:, (dates.positions - self.dates.positions[-1] - 1) % cycle]
        for own in inputs.seasons:
            factors[own.rows] *= own.factors(dates.times)
        return factors

    def training_sets(self, n_series: int) -> dict[int, TrainingSet]:
        """By block, in a hierarchy with `n_series` bottom series in all."""
        grouping = self.grouping
        labels = np.column_stack([grouping.cell, *grouping.chain, np.arange(len(grouping.cell))])
        blocks = {int(grouping.block[block[0]]): block for block in self.blocks}
        return {
            key: gather_training_set(self.inputs, block, key, labels, n_series, self.n_jobs)
            for key, block in blocks.items()
        }

    def replay(
        self, learned: LearnedShares, series: np.ndarray, origin: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        """The mean shares, (series, queries), at each pair of ascending `origin` and `target`."""
        inputs, count = self.inputs, len(origin)

        def of_batch(batch: slice) -> np.ndarray:
            rows = series[batch]
            place, query = np.divmod(np.arange(len(rows) * count), count)
            queries = np.c_[place, origin[query], target[query]]
            features = inputs.features(rows, queries, inputs.covariates.values(rows))
            return np.nan_to_num(learned.network.predict(features)[0].mean).reshape(-1, count)

        batches = slices(len(series), 1 + ROWS_PER_BATCH // count)
        shares = np.concatenate(thread_map(of_batch, batches, self.n_jobs))
        return inputs.with_effects(series, shares, target)

    def predict(
        self,
        learned: LearnedShares,
        dates: Dates,
        future: Mapping[str, Covariate],
        effects: np.ndarray | None,
    ) -> tuple[Shares, np.ndarray]:
        """The distributions, each (series, steps), and each series' correlation with its past.

        `future` and `effects` lie on the ticks of `dates`.
        """
        inputs, clock = self.inputs, Clock.after(self.dates, dates)
        h, past = len(clock), inputs.covariates
        ahead = ItemCovariates(past.encoded.on(future), inputs.cell, self.volume, h, past.usual)
        distributions = np.empty((3, len(inputs.panel), h), np.float32)
        persistence = np.empty(len(inputs.panel), np.float32)

        def fill(series: np.ndarray) -> None:
            place, step = np.divmod(np.arange(len(series) * h), h)
            queries = np.c_[place, np.full(len(place), inputs.dates), inputs.dates + step]
            covariates = np.concatenate(
                [inputs.covariates.values(series), ahead.values(series)], axis=2
            )
            shares, hidden = learned.network.predict(inputs.features(series, queries, covariates))
            distributions[:, series] = np.nan_to_num(shares).reshape(3, -1, h)
            if (off := ahead.off_sale(series)) is not None:
                distributions[0, series] *= ~off
            persistence[series] = learned.dependence.persistence(hidden[::h])

        size = 1 + ROWS_PER_BATCH // h
        thread_map(
            fill,
            [block[part] for block in self.blocks for part in slices(len(block), size)],
            self.n_jobs,
        )
        if effects is not None:
            distributions[0] *= effects
        for own in inputs.seasons:
            distributions[0, own.rows] *= own.factors(clock.dates.times)
        return Shares(*clock.to_steps(distributions)), persistence
