"""The forecaster's arguments as JSON. Every later release reads what is written here."""

import inspect
from collections.abc import Mapping
from datetime import time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from ..core.notices import notify
from ..members.ets import AutoETSX
from ..members.outside.models import is_storable
from .libraries import is_newer_than, needing
from .state import UnstorableError


def arguments_of(value: Any, kind: type | None = None) -> dict[str, Any]:
    """Those of its constructor, or of that of `kind`, that it keeps under their own names."""
    names = inspect.signature(kind or type(value)).parameters
    return {name: getattr(value, name) for name in names if name in vars(value)}


def _model_arguments(model: Any) -> dict[str, Any]:
    """A few of statsforecast's models keep an argument in another form."""
    arguments, name = arguments_of(model), type(model).__name__
    if name == "AutoRegressive":  # `fixed` has the lags that were left out
        arguments["lags"] = model.order[0]
    if name in ("ARCH", "GARCH"):  # which append their order
        arguments["alias"] = model.alias.rpartition("(")[0]
    return arguments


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
    if isinstance(value, list | range | np.ndarray | pd.Index | pd.Series):
        return [encode(item) for item in value]
    if isinstance(value, set | frozenset):
        return encode(sorted(value))
    if isinstance(value, tuple):
        return {"tuple": encode(list(value))}
    if isinstance(value, Mapping):
        return {"mapping": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, time):
        return {"time": value.isoformat()}
    if isinstance(value, pd.offsets.BaseOffset) and type(value) in vars(pd.offsets).values():
        given = {name: item for name, item in value.kwds.items() if name != "calendar"}
        if isinstance(calendar := value.kwds.get("calendar"), np.busdaycalendar):
            given |= {"weekmask": calendar.weekmask * 1, "holidays": calendar.holidays}
        return _named("offset", value, {"n": value.n, **given})
    if is_storable(value) or type(value).__module__ == "statsforecast.utils":
        return _named("model", value, _model_arguments(value))
    raise UnstorableError(f"a {type(value).__name__} cannot be stored")


def _model(name: str, arguments: dict[str, Any], saved_with: str | None) -> Any:
    if name == "AutoETSX":
        return AutoETSX(**arguments)
    with needing("statsforecast", f"the model {name}", "Or pass one: `load(path, model=...)`."):
        from statsforecast import models, utils

        kind = getattr(utils if name == "ConformalIntervals" else models, name)
        if not isinstance(kind, type) or not kind.__module__.startswith("statsforecast."):
            raise ValueError(f"{name!r} is no model")
        gone = sorted(arguments.keys() - inspect.signature(kind).parameters.keys())
        if gone and is_newer_than("statsforecast", saved_with):  # no upgrade would bring them back
            notify(f"statsforecast's {name} no longer takes {gone}, so it is loaded without.")
            arguments = {key: item for key, item in arguments.items() if key not in gone}
        return kind(**arguments)


def _offset(name: str, arguments: dict[str, Any]) -> Any:
    with needing("pandas", f"the frequency {name}"):
        kind = getattr(pd.offsets, name)
        if not issubclass(kind, pd.offsets.BaseOffset):
            raise ValueError(f"{name!r} is no frequency")
        return kind(**arguments)


def decode(value: Any, saved_with: str | None = None) -> Any:
    """Undoes `encode`. `saved_with` is the version of statsforecast that a model came from."""
    if isinstance(value, list):
        return [decode(item, saved_with) for item in value]
    if not isinstance(value, dict):
        return value
    if "arguments" in value:
        arguments = {name: decode(item, saved_with) for name, item in value["arguments"].items()}
        if "model" in value:
            return _model(value["model"], arguments, saved_with)
        return _offset(value["offset"], arguments)
    ((name, item),) = value.items()
    readers: dict[str, Any] = {
        "date": np.datetime64,
        "seconds": lambda seconds: pd.Timedelta(seconds, "s"),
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
    except Exception:  # statsforecast's constructors raise bare ones
        pass
    return {"other": type(model).__name__}
