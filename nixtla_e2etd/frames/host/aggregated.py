"""hierarchicalforecast's frames (`S_df`, `tags`, `Y_df`, `Y_hat_df`) as arrays."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from ...core.errors import InputTypeError
from ...core.limits import check_history_size
from ...core.notices import listing, notify
from ...hierarchy.structure import Hierarchy, make_hierarchy
from ..calendars.timeline import as_index, read_times
from ..columns import Column, Frame, Names, as_frame, as_text, distinct, is_number, numbers
from ..ids import find_ids
from .alignment import Alignment, align

SUMMARY_COLUMN = re.compile(r"(.+)-(?:(lo|hi)-(\d+(?:\.\d*)?|\.\d+)|median)")


def _is_SMatrix(S_df: Any) -> bool:
    return hasattr(type(S_df), "to_csr")  # hierarchicalforecast is slow to import


def read_ids(S_df: Any, id_col: str) -> np.ndarray:
    if _is_SMatrix(S_df):
        return np.asarray(S_df.row_labels, object)
    return np.array(as_frame(S_df, "S_df", [id_col])[id_col].to_list(), object)


def rows_of(ids: np.ndarray, wanted: Any, name: str) -> np.ndarray:
    """The place of each wanted id among `ids`. An id is its text, as in a column name."""
    if isinstance(wanted, str):
        raise InputTypeError(f"`{name}` must be a list, as in [{wanted!r}].")
    index = pd.Index([str(i) for i in ids])
    if not index.is_unique:
        raise ValueError(
            f"`S_df` repeats the ids {listing(index[index.duplicated()])}. Make them unique."
        )
    wanted = np.array([str(i) for i in wanted], object)
    rows = find_ids(index, wanted)
    if (rows < 0).any():
        raise ValueError(
            f"`{name}` has ids that are not in the hierarchy: {listing(wanted[rows < 0])}. "
            f"Its ids look like {listing(index)}."
        )
    return rows


def read_hierarchy(S_df: Any, tags: Mapping[str, Any], id_col: str) -> Hierarchy:
    if not isinstance(tags, Mapping):
        raise InputTypeError(
            "`tags` must map each level to its ids, as `aggregate` gives it; got "
            f"{type(tags).__name__}."
        )
    ids = read_ids(S_df, id_col)
    if _is_SMatrix(S_df):
        S, columns = S_df.to_csr(), list(S_df.col_labels)
    else:
        frame = as_frame(S_df, "S_df").drop(id_col)
        native, columns = frame.to_native(), frame.columns
        S = (
            native.sparse.to_coo()
            if hasattr(native, "sparse")
            else sparse.csr_array(frame.to_numpy().astype(np.float64))
        )
    listed = [list(level) for level in tags.values()]
    rows = rows_of(ids, [i for level in listed for i in level], "tags")
    levels = dict(
        zip(tags, np.split(rows, np.cumsum([len(level) for level in listed])[:-1]), strict=False)
    )
    named_by_id = {str(column) for column in columns} <= {str(i) for i in ids}
    return make_hierarchy(S, levels, ids, rows_of(ids, columns, "S_df") if named_by_id else None)


@dataclass(frozen=True)
class LongFrame:
    """A frame with at most one row for each id and time. Other columns are unknown."""

    frame: Frame
    name: str
    row: np.ndarray
    position: np.ndarray
    n_series: int
    times: pd.Index
    time_column: Column
    n_columns: int

    def matrix(self, values: np.ndarray) -> np.ndarray:
        """One value for each row of the frame as (series, times), with NaN for absent rows."""
        matrix = np.full((self.n_series, self.n_columns), np.nan)
        matrix[self.row, self.position] = values
        return matrix

    def column(self, column: str) -> np.ndarray:
        return self.matrix(numbers(self.frame, column, self.name))

    def absent(self) -> np.ndarray:
        absent = np.isnan(self.matrix(np.zeros(len(self.row))))
        return absent & ~absent.all(axis=0)

    def leading_up_to(self, later: "LongFrame", fill_within: bool) -> tuple["LongFrame", Alignment]:
        """This history must end before `later`. A gap would shift the season, so it is filled."""
        try:
            overlaps = self.times[-1] >= later.times[0]
        except TypeError:
            raise InputTypeError(
                f"The times in `{self.name}` are {self.times.dtype}, but those in `{later.name}` "
                f"are {later.times.dtype}. Give both one type."
            ) from None
        if overlaps:
            raise ValueError(
                f"`{self.name}` runs to {self.times[-1]}, but `{later.name}` begins at "
                f"{later.times[0]}. Pass only the history before the forecasts."
            )
        alignment = align(self.times, later.times, self.n_series, fill_within)
        if gap := len(alignment.history) - 1 - alignment.columns[-1]:
            notify(
                f"`{self.name}` ends at {self.times[-1]}, and `{later.name}` begins at "
                f"{later.times[0]}. The {gap:,} dates between count as unknown."
            )
        if absent := alignment.columns[-1] + 1 - len(self.times):
            notify(f"{absent:,} dates within `{self.name}` have no rows, and count as unknown.")
        position = alignment.columns[self.position]
        return replace(self, position=position, n_columns=len(alignment.history)), alignment


def read_long(frame: Frame, name: str, ids: np.ndarray, names: Names) -> LongFrame:
    id_codes, id_values = distinct(frame, names.id, name)
    row = rows_of(ids, as_text(id_values), name)[id_codes]
    time_codes, time_values = distinct(frame, names.time, name)
    times = as_index(time_values, name)
    check_history_size(len(ids), len(times), name)
    order = times.argsort()
    position = np.argsort(order)[time_codes]
    repeated = pd.Index(row * len(times) + position).duplicated()
    if repeated.any():
        raise ValueError(
            f"`{name}` has several rows for one {names.time!r} of "
            f"{listing(pd.unique(ids[row[repeated]]))}. Keep one row for each id and time."
        )
    return LongFrame(
        frame, name, row, position, len(ids), times[order], time_values[order], len(times)
    )


def by_cutoff(forecasts: Frame, past: Frame, time_col: str) -> Iterator[tuple[Frame, Frame]]:
    """Each window of a backtest's forecasts, with the history that it may see."""
    if "cutoff" not in forecasts.columns:
        yield forecasts, past
        return
    window, cutoffs = read_times(forecasts, "cutoff", "Y_hat_df")
    codes, times = read_times(past, time_col, "Y_df")
    for number in cutoffs.argsort():
        seen = (times <= cutoffs[number])[codes]
        if "cutoff" in past.columns:  # fitted values differ from window to window
            own, own_cutoffs = read_times(past, "cutoff", "Y_df")
            seen &= (own_cutoffs == cutoffs[number])[own]
        if not seen.any():
            raise ValueError(f"`Y_df` has no history up to the cutoff {cutoffs[number]}. Add it.")
        yield forecasts[np.flatnonzero(window == number)], past[np.flatnonzero(seen)]


def with_point_forecasts(frame: Frame) -> Frame:
    """A model with quantiles alone, as in neuralforecast, gets its median as a point forecast."""
    medians = {
        column.removesuffix("-median"): column
        for column in map(str, frame.columns)
        if column.endswith("-median")
    }
    points = [frame[column].alias(m) for m, column in medians.items() if m not in frame.columns]
    return frame.with_columns(*points) if points else frame


def model_columns(frame: Frame, names: Names) -> list[str]:
    """The point forecasts of `Y_hat_df`."""
    other = (names.id, names.time, names.target, "cutoff")
    models = [
        column
        for column in frame.columns
        if column not in other and is_number(frame[column]) and not SUMMARY_COLUMN.fullmatch(column)
    ]
    if not models:
        raise ValueError(
            f"`Y_hat_df` has no numeric column of forecasts among {frame.columns}. Add one."
        )
    return models


def read_sd(forecasts: LongFrame, model: str) -> np.ndarray | None:
    """The sd that the model's intervals imply, to the bit as hierarchicalforecast finds it."""
    frame, estimates = forecasts.frame, {}
    for match in filter(None, map(SUMMARY_COLUMN.fullmatch, frame.columns)):
        high = f"{model}-hi-{match[3]}"
        if match[1] == model and match[2] == "lo" and high in frame.columns and float(match[3]) > 0:
            with np.errstate(invalid="ignore"):
                width = frame[high].to_numpy() - frame[match[0]].to_numpy()
            estimates[float(match[3])] = width / (2 * ndtri(0.5 + float(match[3]) / 200))
    if not estimates:
        return None
    return forecasts.matrix(
        np.maximum(np.mean([estimates[k] for k in sorted(estimates)], axis=0), 0)
    )
