"""How the first file was read, as a saved model keeps it. Every later release reads this."""

from dataclasses import asdict, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..storage.inputs import read_table, write_table
from ..storage.model_file import COMMAND_LINE, Attachment
from ..storage.options import decode, encode
from ..storage.state import zone_name
from .files.reader.options import FLAGS, Habits, ReadOptions
from .files.reader.periods import CalendarPeriods, CountedPeriods, Periods


class Reading(NamedTuple):
    """`periods` and `unsummed` are as in `SalesFile`."""

    options: ReadOptions
    periods: Periods | None = None
    unsummed: pd.DataFrame | None = None


def attach(reading: Reading) -> Attachment:
    arrays: dict[str, np.ndarray] = {}

    def put(array: np.ndarray) -> str:
        arrays[name := f"{COMMAND_LINE}/{len(arrays)}.npy"] = np.ascontiguousarray(array)
        return name

    document = {
        "flags": {name: getattr(reading.options, name) for name in FLAGS},
        "habits": asdict(reading.options.habits),
        "periods": _write_periods(reading.periods),
        "rows": write_table(reading.unsummed, put),
    }
    return Attachment(document, arrays)


def detach(attachment: Attachment | None, source: str) -> Reading:
    """A model that Python fitted has none."""
    if attachment is None:
        return Reading(ReadOptions())
    stored, arrays = attachment
    try:
        flags = {name: value for name, value in stored["flags"].items() if name in FLAGS}
        return Reading(
            ReadOptions(**flags, habits=_read_habits(stored["habits"])),
            _read_periods(stored["periods"]),
            read_table(stored["rows"], arrays.__getitem__),
        )
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise ValueError(
            f"The model file {source} is damaged where it says how to read files ({error}). "
            "Restore it from a copy, or fit and save the model again."
        ) from error


def _read_habits(stored: dict[str, Any]) -> Habits:
    own = {field.name: stored[field.name] for field in fields(Habits) if field.name in stored}
    others = {name: _read_habits(other) for name, other in own.pop("others", {}).items()}
    return Habits(**own, others=others)


def _write_periods(periods: Periods | None) -> dict[str, Any] | None:
    if periods is None:
        return None
    if isinstance(periods, CountedPeriods):
        return {"length": periods.length, "origin": int(periods.origin)}
    return {
        "offset": encode(periods.offset),
        "dated_by_end": periods.dated_by_end,
        "origin": periods.origin.isoformat(),
        "zone": periods.origin.tz and zone_name(periods.origin.tz),
    }


def _read_periods(stored: dict[str, Any] | None) -> Periods | None:
    if stored is None:
        return None
    if "length" in stored:
        return CountedPeriods(stored["length"], stored["origin"])
    origin = pd.Timestamp(stored["origin"])
    origin = origin.tz_convert(stored["zone"]) if stored["zone"] else origin
    return CalendarPeriods(decode(stored["offset"]), stored["dated_by_end"], origin)
