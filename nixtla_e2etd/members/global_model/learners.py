"""Trains a network and trees on replayed forecasts, and forecasts a block's series with them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core.threads import thread_map
from .features import BlockFeatures, Rows
from .network import GatedNetwork, train_network
from .trees import predict_trees, train_trees

if TYPE_CHECKING:
    from lightgbm import Booster

_MOST_EXAMPLES, _EXAMPLES_PER_VALUE = 60_000, 4
_FEWEST_EXAMPLES = 50
_RECENCY = 1.3  # above 1, recent dates and short leads are drawn more often
# A series' total weight is its volume to the power 0.8, as its absolute errors are. The root of
# the volume is spent on drawing it more often.
_WEIGHT_POWER = 0.8
_ROWS_AT_ONCE = 2**15
_ROWS_PER_VALUE = 4  # about: a value is forecast from several origins
_NEWTON_STEPS, _RIDGE = 6, 0.25  # so that steady series, whose wild values were breaks, get none


class TrainingRows(NamedTuple):
    """Replayed forecasts, with the sales over the baseline that came of them."""

    rows: Rows
    ratio: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class Learners:
    """A network and trees, averaged since they err in different ways. Trees need more data.

    Both count a wild value as merely a large one. That steadies them, but lumpy demand consists of
    such values. So `correction` gives back what was cut: a factor whose log is that times a series'
    squared noise.
    """

    network: GatedNetwork
    trees: "Booster | None"
    correction: float = 0.0

    def ratio(self, rows: Rows) -> np.ndarray:
        """Sales over the baseline."""
        ratio = self.network.predict(rows)
        if self.trees is not None:
            ratio = (ratio + predict_trees(self.trees, rows)) / 2
        return ratio * np.exp(self.correction * rows.noise**2)

    def predict(self, rows: Rows) -> np.ndarray:
        return rows.baseline * self.ratio(rows)


def draw_examples(
    features: BlockFeatures, cutoff: int, n_series: int, root_volume: float
) -> TrainingRows:
    """From the first `cutoff` dates. The roots of all `n_series` volumes sum to `root_volume`."""
    block, span, reach = features.block, features.spans.span, features.spans.reach
    wanted = min(_MOST_EXAMPLES, _EXAMPLES_PER_VALUE * n_series * cutoff)
    rng, first = np.random.default_rng(block.key), max(1, min(2 * span, cutoff // 4))
    volume = block.training_volume
    expected_counts = wanted * np.sqrt(volume) / root_volume
    counts = (expected_counts + rng.random(len(volume))).astype(int)
    parts = []
    for batch in block.batches():
        series = np.repeat(np.arange(batch.stop - batch.start), counts[batch])
        target = cutoff - 1 - ((cutoff - first) * rng.random(len(series)) ** _RECENCY).astype(int)
        origin = target - (reach * rng.random(len(series)) ** _RECENCY).astype(int)
        exposure = block.exposure[batch] * (features.exposure[batch] > 0)
        usable = (origin >= first) & (exposure[series, target] > 0)
        usable &= origin > (exposure > 0).argmax(axis=1)[series]
        series, origin, target = series[usable], origin[usable], target[usable]
        rows = features.rows(batch, series, origin, target)
        expected = rows.baseline * exposure[series, target] + np.float32(1e-9)
        weight = expected / volume[batch][series] ** (1.5 - _WEIGHT_POWER)
        parts.append(TrainingRows(rows, block.sales[batch][series, target] / expected, weight))
    return join_examples(parts)


def join_examples(parts: Sequence[TrainingRows]) -> TrainingRows:
    rows, ratio, weight = zip(*parts, strict=True)
    return TrainingRows(Rows.join(rows), np.concatenate(ratio), np.concatenate(weight))


def train(examples: TrainingRows, n_values: int) -> Learners | None:
    """None if there is next to nothing to learn from."""
    rows, ratio, weight = examples
    if np.count_nonzero(ratio) < _FEWEST_EXAMPLES:
        return None
    weight = (weight / weight.mean()).astype(np.float32)
    learners = Learners(
        train_network(rows, ratio, weight, n_values), train_trees(rows, ratio, weight, n_values)
    )
    return replace(learners, correction=_correction(learners.ratio(rows), examples))


def _correction(fitted: np.ndarray, examples: TrainingRows) -> float:
    """By Newton's steps of a Poisson regression, after which the lumpy examples' sums are right."""
    rows, ratio, weight = examples
    term, weight = rows.noise.astype(np.float64) ** 2, weight / weight.sum(dtype=np.float64)
    correction = 0.0
    for _ in range(_NEWTON_STEPS):
        mean = fitted * np.exp(correction * term)
        gradient = (term * weight * (ratio - mean)).sum() - _RIDGE * correction
        curvature = (term**2 * weight * mean).sum() + _RIDGE
        correction += float(np.clip(gradient / curvature, -0.3, 0.3))
    # A few lumps prove little, so it is shrunk by its variance.
    variance = _ROWS_PER_VALUE * ((term * weight * (ratio - mean)) ** 2).sum() / curvature**2
    return correction * max(1 - float(variance) / (correction**2 + 1e-12), 0)


def forecast(
    model: Learners, features: BlockFeatures, origin: np.ndarray, target: np.ndarray, n_jobs: int
) -> np.ndarray:
    """Each series' mean at each pair of `origin` and `target`, per unit of its cell's exposure."""

    def of_batch(batch: slice) -> np.ndarray:
        count = batch.stop - batch.start
        series = np.repeat(np.arange(count), len(origin))
        rows = features.rows(batch, series, np.tile(origin, count), np.tile(target, count))
        return model.predict(rows).reshape(count, -1)

    batches = features.block.batches(_ROWS_AT_ONCE // len(origin))
    mean = np.concatenate(thread_map(of_batch, batches, n_jobs))
    off = features.encoded.off_sale(features.block.series)
    return mean if off is None else mean * ~off[:, target]
