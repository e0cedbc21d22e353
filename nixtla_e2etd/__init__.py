"""Coherent probabilistic forecasts for large retail hierarchies, by e2eTD."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .forecaster import E2EForecaster
    from .frames.host.upper_only import pad_forecasts, select_upper
    from .members.ets import AutoETSX
    from .reconciler import E2ETopDown
    from .sampler import PlackettTopDownSampler

__version__ = "0.2.0"
__all__ = [
    "AutoETSX",
    "E2EForecaster",
    "E2ETopDown",
    "PlackettTopDownSampler",
    "pad_forecasts",
    "select_upper",
]

# Imported on first use, so that `--help` and worker processes start quickly.
_MODULES = {
    "AutoETSX": ".members.ets",
    "E2EForecaster": ".forecaster",
    "E2ETopDown": ".reconciler",
    "PlackettTopDownSampler": ".sampler",
    "pad_forecasts": ".frames.host.upper_only",
    "select_upper": ".frames.host.upper_only",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
