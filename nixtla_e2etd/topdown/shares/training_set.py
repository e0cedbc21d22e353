"""Replays the history, from many origins: what was known then, and what came next?"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.threads import slices, spaced_runs, thread_map
from .features import TimeScales
from .inputs import ShareInputs
from .network import Features

# Round budgets, which keep the time of training the same for any larger hierarchy.
_MOST_EXAMPLES = 400_000
_MOST_PATH_STEPS = 200_000  # fewer, as the paths estimate only a few correlations
_EXAMPLES_PER_VALUE = 4  # a value seen from yet more origins adds little
_FEWEST_PER_SERIES = 32  # fewer would not repay the pass over a series' history
_FEWEST_ORIGINS, _MOST_ORIGINS = 4, 48  # no one date decides; beyond the most, little is gained
_LONGEST_PATH = 28  # four weeks of days show how fast a correlation fades
_NEIGHBOURS = 64  # series are replayed in runs, so that peers come together
_SKEW = 1.5  # a power of a uniform that mildly favours near steps and recent origins
_ORIGIN_SPAN = 0.9  # of the history: its first tenth has too little past to forecast from
ROWS_PER_BATCH = 2**13  # bounds a thread's memory. Batches seed the origins, so it changes results


class Examples(NamedTuple):
    features: Features
    sold: np.ndarray  # NaN where there is nothing to learn
    exposure: np.ndarray

    def take(self, rows: np.ndarray) -> "Examples":
        return Examples(self.features.take(rows), *(part.take(rows, axis=0) for part in self[1:]))


class TrainingSet(NamedTuple):
    """A bounded sample of the replayed forecasts of some blocks of series.

    Attributes:
        examples: Single steps from scattered origins, to train the network.
        paths: Consecutive steps from common origins, to see how errors hang together.
        labels: For each path, as `Errors.labels`.
        n_covariates: How many columns the covariates make.
        scales: Those of the features.
        has_peers: Whether the features describe peers.
    """

    examples: Examples
    paths: Examples
    labels: np.ndarray
    n_covariates: int
    scales: TimeScales
    has_peers: bool


def join_examples(parts: Sequence[Examples]) -> Examples:
    all_features, *others = zip(*parts, strict=True)
    features = Features(*(np.concatenate(columns) for columns in zip(*all_features, strict=True)))
    return Examples(features, *map(np.concatenate, others))


def _replay(
    inputs: ShareInputs, series: np.ndarray, origin: np.ndarray, step: np.ndarray
) -> Examples:
    """`origin` and `step` are (series, queries), with origins ascending."""
    place = np.repeat(np.arange(len(series)), origin.shape[1])
    target = (origin + step).ravel()
    features = inputs.features(
        series, np.c_[place, origin.ravel(), target], inputs.covariates.values(series)
    )
    exposure = inputs.exposure(series)[place, target]
    sold = inputs.panel.observed(series)[place, target]
    sold = np.where(np.isnan(features.log_share) | (exposure == 0), np.nan, sold)
    return Examples(features, sold, exposure)


def gather_training_set(
    inputs: ShareInputs, block: np.ndarray, key: int, labels: np.ndarray, n_series: int, n_jobs: int
) -> TrainingSet:
    """One block's part of the training set.

    Args:
        inputs: The history.
        block: The block's series, peers together.
        key: The block's name, which fixes its random origins.
        labels: Each series' cell, its series in each level below, and itself.
        n_series: The size of all blocks together.
        n_jobs: Threads.
    """
    dates, reach = inputs.dates, inputs.reach
    wanted = min(_MOST_EXAMPLES / n_series, _EXAMPLES_PER_VALUE * dates)
    count = int(max(wanted, _FEWEST_PER_SERIES))
    chosen = block[spaced_runs(len(block), wanted / count, 1)]

    def scattered(part: slice) -> Examples:
        rng, shape = np.random.default_rng([key, part.start]), (part.stop - part.start, count)
        step = (reach * rng.random(shape) ** _SKEW).astype(np.int64)
        # Recent origins are likelier: they resemble the coming one most.
        origin = ((dates - step) * (1 - _ORIGIN_SPAN * rng.random(shape) ** _SKEW)).astype(np.int64)
        origin = np.minimum(origin, dates - step - 1)
        order = np.argsort(origin, axis=1, kind="stable")
        origin, step = (np.take_along_axis(values, order, axis=1) for values in (origin, step))
        replayed = _replay(inputs, chosen[part], origin, step)
        return replayed.take(np.flatnonzero(~np.isnan(replayed.sold)))

    length = min(reach, _LONGEST_PATH)
    affordable = _MOST_PATH_STEPS / n_series / length
    n_origins = int(np.clip(affordable, _FEWEST_ORIGINS, _MOST_ORIGINS))
    last = dates - length
    origins = np.unique(
        np.linspace(max(last // 3, last - 2 * length * n_origins), last, n_origins).astype(np.int64)
    )
    followed = block[spaced_runs(len(block), affordable / len(origins), _NEIGHBOURS)]

    def consecutive(part: slice) -> Examples:
        origin, step = np.divmod(np.arange(len(origins) * length), length)
        repeats = (part.stop - part.start, 1)
        return _replay(
            inputs, followed[part], np.tile(origins[origin], repeats), np.tile(step, repeats)
        )

    examples = thread_map(scattered, slices(len(chosen), 1 + ROWS_PER_BATCH // count), n_jobs)
    paths = thread_map(
        consecutive, slices(len(followed), 1 + ROWS_PER_BATCH // (len(origins) * length)), n_jobs
    )
    path_labels = np.c_[
        np.tile(origins + key * dates, len(followed)), labels[followed].repeat(len(origins), axis=0)
    ]
    return TrainingSet(
        join_examples(examples),
        join_examples(paths),
        path_labels,
        inputs.covariates.usual.shape[1],
        inputs.scales,
        inputs.peer is not None,
    )
