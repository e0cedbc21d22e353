"""The forecaster's arguments as JSON. Every later release reads what is written here."""

import inspect
from collections.abc import Mapping
from datetime import time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from ..upper.ets import AutoETSX
from ..upper.outside import is_storable
from .archive import RefusedError
from .state import UnstorableError


def arguments_of(value: Any) -> dict[str, Any]:
    """Those of its constructor that it keeps under their own names."""
    names = inspect.signature(type(value).__init__).parameters
    return {name: getattr(value, name) for name in names if name in vars(value)}


def _named(kind: str, value: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {kind: type(value).__name__, "arguments": {k: encode(v) for k, v in arguments.items()}}


def encode(value: Any) -> Any:
    """Scalars and lists stand for themselves. Anything else is an object that names its kind."""
    if isinstance(value, np.datetime64):
        return {"date": str(value)}
    if isinstance(value, timedelta | np.timedelta64):
        return {"seconds": pd.Timedelta(value).total_seconds()}
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | np.ndarray | pd.Index):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": encode(list(value))}
    if isinstance(value, Mapping):
        return {"mapping": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, time):
        return {"time": value.isoformat()}
    if isinstance(value, pd.offsets.BaseOffset):
        given = {name: item for name, item in value.kwds.items() if name != "calendar"}
        if isinstance(calendar := value.kwds.get("calendar"), np.busdaycalendar):
            given |= {"weekmask": calendar.weekmask * 1, "holidays": calendar.holidays}
        return _named("offset", value, {"n": value.n, **given})
    if is_storable(value) or type(value).__module__ == "statsforecast.utils":
        return _named("model", value, arguments_of(value))
    raise UnstorableError(f"a {type(value).__name__} cannot be stored")


def _model_class(name: str) -> Any:
    if name == "AutoETSX":
        return AutoETSX
    from statsforecast import models, utils

    kind = utils.ConformalIntervals if name == "ConformalIntervals" else getattr(models, name, None)
    if not isinstance(kind, type) or not kind.__module__.startswith("statsforecast."):
        raise RefusedError(
            f"The file names the model {name!r}, which statsforecast lacks. Pass one as `model`."
        )
    return kind


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "arguments" in value:
        arguments = {name: decode(item) for name, item in value["arguments"].items()}
        if "model" in value:
            return _model_class(value["model"])(**arguments)
        kind = getattr(pd.offsets, value["offset"])
        if not issubclass(kind, pd.offsets.BaseOffset):
            raise ValueError(f"{value['offset']!r} is no frequency")
        return kind(**arguments)
    ((name, item),) = value.items()
    readers: dict[str, Any] = {
        "date": np.datetime64,
        "seconds": lambda seconds: pd.Timedelta(seconds=seconds),
        "float": float,
        "tuple": tuple,
        "mapping": dict,
        "time": time.fromisoformat,
    }
    return readers[name](decode(item))


def encode_model(model: Any) -> Any:
    """By name and parameters, if they give it back as it is; else just what it was called."""

    def parameters(own: Any) -> Any:
        return encode({name: v for name, v in vars(own).items() if not name.endswith("_")})

    try:
        stored = encode(model)
        if model is None or parameters(decode(stored)) == parameters(model):
            return stored
    except (TypeError, ValueError):
        pass
    return {"other": type(model).__name__}
