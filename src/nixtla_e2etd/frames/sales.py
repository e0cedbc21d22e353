"""Bottom rows to a hierarchy and a matrix, without the aggregated long frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..hierarchy.spec import Key, combine_codes, hierarchy_from_keys
from ..hierarchy.structure import Hierarchy
from ..history import check_values
from ..notices import notify
from .columns import Frame, Names, as_text, distinct, numbers
from .timeline import Timeline, read_timeline


@dataclass(frozen=True)
class Rows:
    """Where a frame's rows belong.

    Attributes:
        group: For each row, the group of bottom series with its keys; -1 if there is none.
        group_of_series: For each bottom series, its group.
    """

    group: np.ndarray
    group_of_series: np.ndarray

    @property
    def n_groups(self) -> int:
        return int(self.group_of_series.max()) + 1


@dataclass(frozen=True)
class Sales:
    """What `df` says. `keys` and the rows of `history` follow the columns of S."""

    hierarchy: Hierarchy
    keys: dict[str, Key]
    timeline: Timeline
    history: np.ndarray
    names: Names
    backend: Any

    def match(self, frame: Frame, name: str) -> Rows:
        """Group the bottom series by those key columns that `frame` has, or else by its ids."""
        n_series = len(self.history)
        keys = {column: key for column, key in self.keys.items() if column in frame.columns}
        if self.names.id in frame.columns and len(keys) < len(self.keys):
            ids = self.hierarchy.ids[self.hierarchy.bottom]
            keys = {self.names.id: Key(np.arange(n_series), ids)}
        both = []
        for column, key in keys.items():
            codes, values = distinct(frame, column, name)
            known = pd.Index(key.names).get_indexer(as_text(values))
            both.append(np.concatenate([key.codes, known[codes]]) + 1)
        groups, _ = combine_codes(both, n_series + len(frame))
        of_series, of_rows = groups[:n_series], groups[n_series:]
        return Rows(np.where(of_rows > of_series.max(), -1, of_rows), of_series)


def add_up(
    group: np.ndarray, position: np.ndarray, values: np.ndarray, shape: tuple[int, int], name: str
) -> np.ndarray:
    """Sum rows into a matrix. Absent rows are zeros, and a null makes its sum unknown."""
    place = group * shape[1] + position
    matrix, seen = np.zeros(shape), np.zeros(shape, bool)
    np.add.at(matrix.reshape(-1), place, values)
    seen.reshape(-1)[place] = True
    if repeated := len(place) - np.count_nonzero(seen):
        notify(
            f"{repeated:,} rows of `{name}` repeat the keys and date of another; they were summed."
        )
    return matrix


def read_sales(
    frame: Frame, levels: list[list[str]], freq: Any, names: Names
) -> tuple[Sales, np.ndarray, np.ndarray]:
    """The sales, and for each row its column of S and its position in time."""
    values = numbers(frame, names.target, "df")
    timeline, position = read_timeline(frame, names.time, freq)
    row_keys = {column: _read_key(frame, column) for column in levels[-1]}
    series, examples = combine_codes([key.codes for key in row_keys.values()], len(frame))
    keys = {column: Key(key.codes[examples], key.names) for column, key in row_keys.items()}
    del row_keys
    hierarchy, columns = hierarchy_from_keys(levels, keys)
    keys = {column: Key(key.codes[columns], key.names) for column, key in keys.items()}
    series = np.argsort(columns)[series]
    history = add_up(series, position, values, (len(columns), timeline.length), "df")
    history = check_values(history, hierarchy.ids[hierarchy.bottom]).astype(np.float32)
    return Sales(hierarchy, keys, timeline, history, names, frame.implementation), series, position


def _read_key(frame: Frame, column: str) -> Key:
    codes, values = distinct(frame, column, "df")
    same_text, texts = pd.factorize(as_text(values))
    return Key(same_text.astype(np.min_scalar_type(-len(texts)))[codes], texts)
