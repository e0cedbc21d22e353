"""The user's data as JSON and arrays. Every later release reads what is written here."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..core.limits import check_history_size
from ..core.notices import muted
from ..frames.calendars.timeline import Timeline, read_timeline
from ..frames.columns import as_frame
from ..frames.inputs import InputLayout, Inputs, OtherFrames
from ..frames.ledger import Ledger
from ..frames.sales.assortment import as_plan
from ..frames.sales.incidents import as_incidents
from ..frames.tables.plain import plain_plan, plain_table
from ..hierarchy.covariate import RETURNS, STOCKOUTS, Covariate
from ..hierarchy.spec import Key
from .libraries import needing
from .state import zone_name

_POLARS_TYPE = re.compile(r"^(?:Date|U?Int\d+)$")
_MARK_KEYS = {STOCKOUTS: "stockouts", RETURNS: "returns"}

Put = Callable[[np.ndarray], str]  # stores an array, and gives its name
Get = Callable[[str], np.ndarray]


def _write_column(values: Any, put: Put) -> dict[str, Any]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        labels = pd.Categorical(values)
        return {"codes": put(labels.codes), "labels": labels.categories.tolist()}
    if values.dtype.kind != "M":
        return {"numbers": put(np.asarray(values))}
    times = pd.DatetimeIndex(values).as_unit("us")
    naive = times if times.tz is None else times.tz_convert(None)
    return {"times": put(naive.to_numpy()), "zone": times.tz and zone_name(times.tz)}


def _read_column(column: dict[str, Any], get: Get) -> Any:
    if "codes" in column:
        return pd.Categorical.from_codes(
            get(column["codes"]), pd.Index(column["labels"], dtype=object)
        )
    if "numbers" in column:
        return pd.Index(get(column["numbers"]))
    times = pd.DatetimeIndex(get(column["times"]))
    if (zone := column["zone"]) is None:
        return times
    with needing("pytz" if pd.__version__ < "3" else "tzdata", f"the time zone {zone!r}"):
        return times.tz_localize("UTC").tz_convert(zone)


def write_table(table: pd.DataFrame | None, put: Put) -> list[Any] | None:
    if table is None:
        return None
    return [{"name": name, **_write_column(table[name], put)} for name in table]


def read_table(columns: list[Any] | None, get: Get) -> pd.DataFrame | None:
    return columns and pd.DataFrame({c["name"]: _read_column(c, get) for c in columns})


def _time_type(template: Any) -> str:
    """As the library spells it, without the time zone; "date" for Python's dates in pandas."""
    column = nw.from_native(template, series_only=True)
    if column.dtype == nw.Datetime and not str(template.dtype).endswith("[pyarrow]"):
        return f"datetime[{column.dtype.time_unit}]"  # type: ignore[attr-defined]
    if column.implementation.is_polars():
        return str(column.dtype) if column.dtype.is_numeric() or column.dtype == nw.Date else "text"
    if type(template.iloc[0]).__name__ == "date" and column.dtype != nw.Date:
        return "date"
    has_type = column.dtype.is_temporal() or column.dtype.is_integer()
    return str(template.dtype) if has_type or isinstance(template.dtype, pd.PeriodDtype) else "text"


def _template(start: pd.Index, name: str, library: str, kind: str) -> Any:
    """One value of the time column, in its type."""
    values = pd.Series(start, name=name)
    if unit := re.fullmatch(r"datetime\[(\w+)\]", kind):
        values = values.dt.as_unit(unit[1])
    elif kind == "text":
        values = values.astype(str)
    if library == "polars":
        import polars as pl

        zone = getattr(start, "tz", None)
        column = pl.Series(name, values.tolist())
        if unit:
            own: Any = unit[1]
            return column.cast(pl.Datetime(own, zone and zone_name(zone).replace("+00:00", "UTC")))
        return column if kind == "text" else column.cast(getattr(pl, _POLARS_TYPE.findall(kind)[0]))
    if kind == "date" or kind.startswith("date3"):
        values = values.dt.date
    return values if unit or kind in ("text", "date") else values.astype(_pandas_type(kind, start))


def _pandas_type(kind: str, start: pd.Index) -> Any:
    if arrow := re.fullmatch(r"timestamp\[(\w+), tz=(.+)\]\[pyarrow\]", kind):
        import pyarrow as pa

        return pd.ArrowDtype(pa.timestamp(arrow[1], arrow[2]))
    return kind


def write_inputs(inputs: Inputs, put: Put) -> dict[str, Any]:
    ledger, frames, layout = Ledger.of(inputs), inputs.frames, inputs.layout
    timeline, names = ledger.timeline, layout.names
    keys = [*ledger.keys, names.id]
    values = [names.target, *layout.exog_vars]
    values += [f"{name}_{way}" for name, ways in layout.exog_vars.items() for way in ways]

    def table(frame: Any) -> list[Any] | None:
        frame = (
            frame if frame is None or isinstance(frame, nw.DataFrame) else as_frame(frame, "frame")
        )
        return write_table(
            None if frame is None else plain_table(frame, keys, names.time, values), put
        )

    plan = as_plan(frames.assortment_df, list(ledger.keys))
    stored = {
        "library": "polars" if ledger.backend.is_polars() else "pandas",
        "columns": {"id_col": names.id, "time_col": names.time, "target_col": names.target},
        "time_type": _time_type(timeline.template),
        "times": _write_column(timeline.times(0, timeline.length), put),
        "first_times": _write_column(timeline.evidence, put),
        "keys": [
            {
                "name": name,
                "codes": put(key.codes),
                "ids": key.names.tolist(),
                "values": key.values.tolist(),
            }
            for name, key in ledger.keys.items()
        ],
        "sales": put(ledger.history),
        "covariates": [
            {"name": name, "groups": put(c.group), "values": put(c.values), "labels": c.categories}
            for name, c in ledger.covariates.items()
        ],
        "X_df": [table(frame) for frame in frames.X_df],
        "upper_df": table(frames.upper_df),
        "first_sales": table(frames.first_sales),
        "assortment_df": write_table(plan and plain_plan(plan.frame), put),
    }
    for name, marks in ledger.marks.items():
        stored[_MARK_KEYS[name]] = {"groups": put(marks.group), "values": put(marks.values)}
    if (incidents := as_incidents(frames.incidents_df, list(ledger.keys), names)) is not None:
        stored["incidents_df"] = write_table(plain_plan(incidents), put)
    if frames.forecasts is not None:
        stored["forecasts"] = write_table(frames.forecasts, put)
    if frames.prices is not None:
        ids = pd.Categorical(frames.prices["id"].astype(object))
        stored["prices"] = write_table(frames.prices.assign(id=ids), put)
    return stored


def _read_timeline(stored: dict[str, Any], layout: InputLayout, get: Get) -> Timeline:
    name, times = layout.names.time, _read_column(stored["times"], get)
    evidence = nw.from_native(pd.DataFrame({name: _read_column(stored["first_times"], get)}))
    with muted():
        timeline = read_timeline(evidence, name, layout.freq)[0].until(len(times))
    if not np.array_equal(timeline.positions(times, "the file"), np.arange(len(times))):
        raise ValueError("its times are not evenly spaced")
    library, kind = stored["library"], stored["time_type"]
    with needing("pyarrow" if kind.endswith("[pyarrow]") else library, f"times of the type {kind}"):
        template = _template(timeline.start, name, library, kind)
    return replace(timeline, template=template)


def _indices(codes: np.ndarray, count: int, bound: int) -> np.ndarray:
    if (
        codes.shape != (count,)
        or codes.dtype.kind not in "iu"
        or codes.min() < 0
        or codes.max() >= bound
    ):
        raise ValueError("its arrays do not fit together")
    return codes


def read_inputs(
    stored: dict[str, Any], layout: InputLayout, get: Get
) -> tuple[Ledger, OtherFrames]:
    timeline, history = _read_timeline(stored, layout, get), get(stored["sales"])
    count, length = history.shape
    check_history_size(count, length, "the file")
    keys = {
        key["name"]: Key(
            _indices(get(key["codes"]), count, min(len(key["ids"]), len(key["values"]))),
            np.array(key["ids"], object),
            np.array(key["values"], object),
        )
        for key in stored["keys"]
    }

    def covariate(own: dict[str, Any]) -> Covariate:
        values, labels = get(own["values"]), own.get("labels")
        if values.shape[1] != length:
            raise ValueError("its arrays do not fit together")
        groups = _indices(get(own["groups"]), count, len(values))
        return Covariate(groups, values, None if labels is None else tuple(labels))

    covariates = {own["name"]: covariate(own) for own in stored["covariates"]}
    marks = {name: covariate(stored[key]) for name, key in _MARK_KEYS.items() if key in stored}
    lacks_flags = layout.stockout_col is not None and STOCKOUTS not in marks
    if lacks_flags or timeline.length != length or list(keys) != layout.levels[-1]:
        raise ValueError("its arrays do not fit together")
    backend = (
        nw.Implementation.POLARS if stored["library"] == "polars" else nw.Implementation.PANDAS
    )
    prices = read_table(stored.get("prices"), get)
    frames = OtherFrames(
        read_table(stored["upper_df"], get),
        [as_frame(read_table(table, get), "X_df") for table in stored["X_df"]],
        read_table(stored["first_sales"], get),
        read_table(stored["assortment_df"], get),
        read_table(stored.get("incidents_df"), get),
        read_table(stored.get("forecasts"), get),
        None if prices is None else prices.astype({"id": object}),
    )
    return Ledger(keys, timeline, history, covariates, backend, marks), frames
