"""What a fit learned, as JSON and arrays. Only the very code that wrote it may read it.

An object is its class's name and its attributes. It is rebuilt without calling its class, which
must be one of this package or of statsforecast. No function can be written or read.
"""

import hashlib
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..members.global_model.trees import trees_from_text

_PACKAGES = ("nixtla_e2etd.", "statsforecast.")
_CONTAINERS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}


class UnstorableError(TypeError):
    """An object holds something that is no data."""


@cache
def source_digest() -> str:
    """It differs between any two releases, and between the commits of one version."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(root.rglob("*.py"), key=lambda path: path.parts):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


class StateWriter:
    """Each value is a scalar of JSON, or a list that begins with its kind.

    Attributes:
        nodes: The arrays and objects, each once, however many hold it.
    """

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self._places: dict[int, tuple[int, Any]] = {}  # the value is held, so that its id stays
        self._pools: dict[str, list[np.ndarray]] = {}
        self._sizes: dict[str, int] = {}

    def arrays(self) -> dict[str, np.ndarray]:
        """One for each type: a fit has thousands of small ones."""
        return {name: np.concatenate(parts) for name, parts in self._pools.items()}

    def write(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, str):
            return value
        if type(value) is float:
            return ["float", value.hex()]
        if type(value) in _CONTAINERS.values():
            return [type(value).__name__, *map(self.write, value)]
        if type(value) is dict:
            return ["dict", *([self.write(k), self.write(v)] for k, v in value.items())]
        if id(value) not in self._places:
            self.nodes.append(self._node(value))
            self._places[id(value)] = len(self.nodes) - 1, value
        return ["node", self._places[id(value)][0]]

    def _node(self, value: Any) -> list[Any]:
        kind, write = type(value), self.write
        if isinstance(value, np.generic):
            return ["scalar", write(np.asarray(value))]
        if kind is np.ndarray:
            return self._array(value)
        if kind is sparse.csr_array:
            return ["sparse", write((value.data, value.indices, value.indptr)), write(value.shape)]
        if kind is pd.Timestamp:
            return ["first", write(pd.DatetimeIndex([value]))]
        if kind is pd.DatetimeIndex:  # the models read the wall clock, and subtract instants
            naive = value if value.tz is None else value.tz_convert(None)
            return ["times", write(naive.to_numpy()), value.tz and zone_name(value.tz)]
        if isinstance(value, pd.Index):
            return ["index", write(value.to_numpy())]
        if kind is pd.DataFrame:
            return ["frame", write({name: value[name].to_numpy() for name in value})]
        if kind.__module__ == "lightgbm.basic" and kind.__name__ == "Booster":
            return ["trees", value.model_to_string()]
        if kind.__module__.startswith(_PACKAGES) and kind.__name__ == kind.__qualname__:
            name = [kind.__module__, _name_in_module(kind)]
            if isinstance(value, tuple):
                return ["record", name, write(tuple(value))]
            if kind.__new__ is object.__new__ and hasattr(value, "__dict__"):
                return ["object", name, write(vars(value))]
        raise UnstorableError(f"a {kind.__name__} cannot be stored")

    def _array(self, value: np.ndarray) -> list[Any]:
        if value.dtype.kind in "OU":
            return ["objects", value.shape, self.write(value.ravel().tolist())]
        # The order is kept, since sums may be rounded by it.
        order: Any = "F" if value.flags.f_contiguous and not value.flags.c_contiguous else "C"
        pool = value.dtype.name
        first = self._sizes.get(pool, 0)
        self._pools.setdefault(pool, []).append(value.ravel(order))
        self._sizes[pool] = first + value.size
        return ["array", pool, first, value.shape, order]


def _name_in_module(kind: type) -> str:
    """A named tuple may go by another name than its own."""
    for name, value in vars(sys.modules[kind.__module__]).items():
        if value is kind:
            return name
    raise UnstorableError(f"a {kind.__name__} cannot be stored")


def zone_name(zone: Any) -> str:
    """As pandas reads it: "Europe/Berlin", or a fixed offset such as "+01:00"."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    name = name or getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    offset = zone.utcoffset(None)
    if not name and offset is not None and not offset.total_seconds() % 60:
        name = pd.Timestamp(0, tz=zone).isoformat()[-6:]
    try:
        pd.Timestamp(0, tz="UTC").tz_convert(name or "?")
    except (LookupError, ValueError):
        raise ValueError(
            f"The time zone {zone!r} has no name to save. Use one such as 'Asia/Tokyo'."
        ) from None
    return str(name)


def _known_class(module: str, name: str) -> type:
    kind = vars(sys.modules[module])[name] if module.startswith(_PACKAGES) else None
    if not isinstance(kind, type) or kind.__module__ != module:
        raise ValueError(f"{module}.{name} is no class of a model")
    return kind


class StateReader:
    """Undoes `StateWriter`."""

    def __init__(self, nodes: list[Any], arrays: dict[str, np.ndarray]) -> None:
        self._arrays = arrays
        self._nodes: list[Any] = []
        for node in nodes:  # each refers to earlier ones only
            self._nodes.append(self._node(*node))

    def read(self, value: Any) -> Any:
        if not isinstance(value, list):
            return value
        kind, *rest = value
        if kind == "float":
            return float.fromhex(rest[0])
        if kind == "node":
            return self._nodes[rest[0]]
        if kind == "dict":
            return {self.read(key): self.read(item) for key, item in rest}
        return _CONTAINERS[kind](map(self.read, rest))

    def _node(self, kind: str, first: Any, *rest: Any) -> Any:
        if kind == "array":
            start, shape, order = rest
            flat = self._arrays[first][start : start + int(np.prod(shape))]
            return flat.copy().reshape(shape, order=order)
        if kind == "objects":
            return np.fromiter(self.read(rest[0]), object).reshape(first)
        if kind == "record":
            return tuple.__new__(_known_class(*first), self.read(rest[0]))
        if kind == "object":
            made: Any = object.__new__(_known_class(*first))
            vars(made).update(self.read(rest[0]))
            return made
        if kind == "trees":
            return trees_from_text(first)
        value = self.read(first)
        if kind == "sparse":
            return sparse.csr_array(value, shape=self.read(rest[0]))
        if kind == "times":
            times = pd.DatetimeIndex(value)
            return times if rest[0] is None else times.tz_localize("UTC").tz_convert(rest[0])
        simple = {
            "scalar": lambda v: v[()],
            "first": lambda v: v[0],
            "index": pd.Index,
            "frame": pd.DataFrame,
        }
        return simple[kind](value)
