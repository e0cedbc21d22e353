"""The default bottom member: one model of all bottom series, learned from replayed forecasts."""

from copy import copy
from functools import partial

import numpy as np

from ...core.threads import thread_map
from ...drivers.bottom.block import FINAL, TRIAL, BlockDrivers
from ...drivers.table import Drivers
from ...ensemble.forecast import Forecast, Replay
from ...ensemble.member import Blocks, Member
from ...history.panel import Panel
from .features import BlockFeatures
from .learners import Learners, TrainingRows, draw_examples, forecast, join_examples, train
from .trees import report_missing_trees


class GlobalModel(Member):
    """Forecasts ordinary days, so its cell's events and closures are multiplied in afterwards.

    Attributes:
        learners: By version: the trial one, which serves only the replay, and the final one.
    """

    name = "bottom-up model"

    def pool(self, blocks: Blocks) -> "GlobalModel | None":
        n_series, root_volume = blocks.reduce(_size, _summed)
        examples = partial(_examples, int(n_series), float(root_volume))
        self.learners = blocks.reduce(
            examples, partial(_train, int(n_series), self.settings.n_jobs)
        )
        return self if self.learners else None

    def fit(self, panel: Panel, drivers: Drivers) -> "GlobalModel":
        assert isinstance(drivers, BlockDrivers)
        self.past = drivers
        return self

    def predict(self, drivers: Drivers) -> Forecast:
        assert isinstance(drivers, BlockDrivers)
        origin = np.full(len(drivers.dates), drivers.first)
        target = origin + np.arange(len(origin))
        features = BlockFeatures(drivers, FINAL)
        return Forecast.of_means(
            forecast(self.learners[FINAL], features, origin, target, drivers.n_jobs)
        )

    def replay(self, origins: np.ndarray, reach: int) -> Replay:
        """By the trial learner, which knows only the dates before the block's own origins."""
        past = self.past
        origin, target, inside = past.block.context.queries(origins, reach)
        actual, mean, sd = np.full((3, len(past.block.series), *inside.shape), np.nan, np.float32)
        features = BlockFeatures(past, TRIAL)
        mean[:, inside] = forecast(self.learners[TRIAL], features, origin, target, past.n_jobs)
        actual[:, inside] = past.block.panel.observed()[:, target]
        return Replay(actual, mean, sd)

    def for_storage(self) -> "GlobalModel":
        member = copy(self)
        member.learners = {FINAL: self.learners[FINAL]}
        return member


def _size(panel: Panel, drivers: BlockDrivers) -> tuple[int, float]:
    return len(panel), float(np.sqrt(drivers.block.training_volume).sum())


def _summed(sizes: list[tuple[int, float]]) -> tuple[float, ...]:
    return tuple(map(sum, zip(*sizes, strict=True)))


def _examples(
    n_series: int, root_volume: float, panel: Panel, drivers: BlockDrivers
) -> list[tuple[int, TrainingRows]]:
    """For each version, the dates that it knows and its examples from this block."""

    def of_version(version: int) -> tuple[int, TrainingRows]:
        cutoff, features = drivers.block.context.cutoffs[version], BlockFeatures(drivers, version)
        return cutoff, draw_examples(features, cutoff, n_series, root_volume)

    return thread_map(of_version, (TRIAL, FINAL), drivers.n_jobs)


def _train(
    n_series: int, n_jobs: int, blocks: list[list[tuple[int, TrainingRows]]]
) -> dict[int, Learners]:
    """Empty if there is next to nothing to learn from."""

    def of_version(version: int) -> Learners | None:
        examples = join_examples([block[version][1] for block in blocks])
        return train(examples, n_series * blocks[0][version][0])

    trial, final = thread_map(of_version, (TRIAL, FINAL), n_jobs)
    if trial is None or final is None:
        return {}
    report_missing_trees(n_series * blocks[0][FINAL][0])
    return {TRIAL: trial, FINAL: final}
