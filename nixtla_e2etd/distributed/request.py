"""What a distributed forecast is asked for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.settings import Settings
from ..frames.columns import Names
from ..upper.forecaster import UpperOptions


@dataclass(frozen=True)
class Request:
    """The checked arguments of a forecast. `columns` names the mean, then the `quantiles`."""

    levels: list[list[str]]
    freq: Any
    names: Names
    settings: Settings
    options: UpperOptions
    h: int
    columns: list[str]
    quantiles: np.ndarray
    cumulative: bool
