"""The libraries of the `cli` extra."""

from importlib import import_module
from types import ModuleType


def require(module: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise ModuleNotFoundError(
            f"{purpose} needs {module}. Install it with: pip install 'nixtla-e2etd[cli]'"
        ) from error
