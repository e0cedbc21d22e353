"""Reading single columns of a pandas or polars frame."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..core.errors import InputTypeError
from ..core.notices import listing, notify
from ..hierarchy.spec import number_values

Frame = nw.DataFrame[Any]
Column = nw.Series[Any]


@dataclass(frozen=True)
class Names:
    """The user's names for the id, time and target columns."""

    id: str = "unique_id"
    time: str = "ds"
    target: str = "y"


def as_frame(data: Any, name: str, columns: Iterable[str] = ()) -> Frame:
    """Wrap the argument `name`, which must have rows and these columns."""
    if not (nw.dependencies.is_pandas_dataframe(data) or nw.dependencies.is_polars_dataframe(data)):
        raise InputTypeError(
            f"`{name}` must be a pandas or polars DataFrame; got {type(data).__name__}. "
            "Convert or collect it first; only `E2EForecaster.forecast` and `cross_validation` "
            "take a distributed `df`."
        )
    frame: Frame = nw.from_native(data, eager_only=True)
    missing = [column for column in columns if column not in frame.columns]
    if missing:
        raise ValueError(
            f"`{name}` lacks the columns {missing}; it has {listing(frame.columns)}. Add or rename "
            "them (`reset_index()` if they are the index), or set `id_col`, `time_col`, "
            "`target_col`."
        )
    if len(frame) == 0:
        raise ValueError(f"`{name}` has no rows.")
    return frame


def report_misspelt(frame: Frame, name: str, known: Collection[str]) -> None:
    """For a frame whose other columns are passed over, and whose own may be optional."""
    absent = {own.lower(): own for own in known if own not in frame.columns}
    for column in frame.columns:
        if column not in known and (near := get_close_matches(str(column).lower(), absent, 1, 0.7)):
            notify(
                f"Column {column!r} of `{name}` is passed over. "
                f"Rename it if it is {absent[near[0]]!r}."
            )


def is_empty_frame(data: Any) -> bool:
    return hasattr(data, "columns") and getattr(data, "shape", (1,))[0] == 0


def refuse_rows(frame: Frame, wrong: np.ndarray, problem: str) -> None:
    """An error that shows the first of the rows at the positions `wrong`, if there are any."""
    if len(wrong):
        raise ValueError(f"{problem}\n{frame[wrong[:6]].to_native()}")


def refuse_named_rows(frame: Frame, name: str, is_wrong: np.ndarray, problem: str) -> None:
    """Rows go by their index, which for a file is its lines; without one, by their position."""
    wrong, index = np.flatnonzero(is_wrong), nw.maybe_get_index(frame)
    named = listing(wrong if index is None else index[wrong])
    unit = getattr(index, "name", None) or "row"
    refuse_rows(frame, wrong, f"In `{name}`, the {unit}s {named} {problem}:")


def own_copy(frame: Frame, columns: Collection[str] | None = None) -> Frame:
    """Those of the `columns` that it has, in memory that no edit of the original reaches."""
    frame = frame.select([name for name in frame.columns if columns is None or name in columns])
    if frame.implementation.is_pandas():
        return frame.clone()
    # polars may lend its columns from NumPy arrays, and its `clone` shares them.
    return nw.from_native(nw.concat([frame, frame[:1]]).to_native().rechunk()[:-1])


def numbers(frame: Frame, column: str, name: str) -> np.ndarray:
    """A numeric or boolean column as float64, with NaN for nulls."""
    values = frame[column]
    if _holds_number_objects(values):
        return values.to_native().to_numpy(np.float64, na_value=np.nan)
    if not is_number(values):
        raise InputTypeError(
            f"Column {column!r} of `{name}` must be numeric; got {values.dtype}. Convert it first."
        )
    return np.asarray(values.cast(nw.Float64).to_numpy(), np.float64)


def optional_numbers(frame: Frame, column: str, name: str) -> np.ndarray:
    """As `numbers`; all NaN if the column is absent or blank."""
    if column not in frame.columns or frame[column].is_null().all():
        return np.full(len(frame), np.nan)
    values = frame[column]
    if not is_number(values) and not _holds_number_objects(values):
        given = pd.Series(values.to_list(), dtype=object)
        read = pd.to_numeric(given, errors="coerce")
        is_text = (read.isna() & given.notna()).to_numpy()
        refuse_named_rows(frame, name, is_text, f"have no number in {column!r}")
        return read.to_numpy(np.float64, na_value=np.nan)
    return numbers(frame, column, name)


def _holds_number_objects(values: Column) -> bool:
    """pandas keeps decimals as objects, and booleans too if one is null."""
    native = values.to_native()
    return (
        values.implementation.is_pandas()
        and native.dtype == object
        and pd.api.types.infer_dtype(native.dropna()) in ("decimal", "boolean", "empty")
    )


def is_number(values: Column) -> bool:
    return values.dtype.is_numeric() or values.dtype == nw.Boolean


def factorize(values: Column) -> tuple[np.ndarray, np.ndarray]:
    """Each row's code, -1 for a null, and one row that holds each code."""
    if values.implementation.is_pandas():
        return number_values(values.to_native())
    if values.dtype in (nw.Categorical, nw.Enum):
        values = values.cast(nw.String)
    elif values.dtype.is_float():
        values = values.fill_nan(None)
    native = values.to_native()
    examples = native.arg_unique()
    examples = examples.filter(native.gather(examples).is_not_null())
    codes = native.replace_strict(native.gather(examples), np.arange(len(examples)), default=-1)
    return codes.to_numpy(), examples.to_numpy().astype(np.int64)


def run_starts(frame: Frame, columns: list[str]) -> np.ndarray:
    """The rows that differ from the one before. Comparing is far cheaper than hashing every row."""
    same = np.ones(len(frame) - 1, bool)
    for column in columns:
        values = frame[column]
        same &= (values[1:] == values[:-1]).fill_null(False).to_numpy().astype(bool)
    return np.flatnonzero(np.r_[True, ~same])


def distinct(frame: Frame, column: str, name: str) -> tuple[np.ndarray, Column]:
    """Each row's code and each code's value, for a column that must have no nulls."""
    codes, examples = factorize(frame[column])
    nulls = np.flatnonzero(codes < 0)
    if len(nulls):
        raise ValueError(
            f"Column {column!r} of `{name}` is null in {len(nulls):,} rows, at positions "
            f"{listing(nulls)}. Fill it in or drop these rows:\n{frame[nulls[:5]].to_native()}"
        )
    return codes, frame[column][examples]


def as_text(values: Column) -> np.ndarray:
    """Each value as Python spells it, which is the same in any kind of frame."""
    return np.array([str(value) for value in values.to_list()], object)
