"""Shares out the splitting of a part that would keep one worker busy while the others wait."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..pipeline.draws import Portion
from ..pipeline.records import PartSplits, Prediction
from .cluster import Table, fan_out
from .workers import WorkerParts, count_parts

_FEWEST_VALUES = 2**24  # in a portion: a fraction of a second, which is what a task costs
_MOST_SERIES_STEPS = 2**25  # a part's distributions then pass 1 GiB, and engines' cells end at 2


def count_portions(prediction: Prediction) -> int:
    """So many bring the largest part down to the size that equal parts would have."""
    part_of_series = prediction.splits.part_of_series
    largest = int(np.bincount(part_of_series).max())
    series_steps = largest * prediction.cells.shape[1]
    if series_steps > _MOST_SERIES_STEPS:
        return 1
    to_be_even = largest * count_parts(len(part_of_series)) // len(part_of_series)
    return max(1, min(to_be_even, series_steps * prediction.settings.num_samples // _FEWEST_VALUES))


def in_portions(
    prediction: Prediction,
    function: Callable[[Portion, PartSplits], pd.DataFrame],
    like: pd.DataFrame,
) -> Table:
    """The results of all portions. Each part's distributions are made once, and passed on."""
    splits, count = prediction.splits, count_portions(prediction)
    assert isinstance(splits, WorkerParts)
    tasks = [partial(function, Portion(number, count)) for number in range(count)]
    if count == 1:
        return splits.to_table(tasks[0], like)
    return fan_out(splits.rows, splits.then(_without_history), tasks, like)


def _without_history(splits: PartSplits) -> PartSplits:
    part = splits.part
    return splits._replace(part=replace(part, sales=part.sales[:, :0], covariates={}))
