"""Coherent probabilistic forecasts for large retail hierarchies, by e2eTD."""

from importlib.metadata import version

from .forecaster import E2EForecaster
from .reconciler import E2ETopDown
from .topdown.sampler import PlackettTopDownSampler
from .upper.ets import AutoETSX
from .upper_only import pad_forecasts, select_upper

__version__ = version("nixtla-e2etd")
__all__ = [
    "AutoETSX",
    "E2EForecaster",
    "E2ETopDown",
    "PlackettTopDownSampler",
    "pad_forecasts",
    "select_upper",
]
