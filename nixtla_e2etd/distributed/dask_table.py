"""A Dask frame, on whichever scheduler Dask would use.

Fugue is no help here: it starts worker processes if there is no client, and refuses categories,
periods and named indexes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.dataframe as dd
import pandas as pd

from .cluster import PART, RowFunction, Table


@dataclass(frozen=True)
class DaskTable(Table):
    frame: Any

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def native(self) -> Any:
        return self.frame

    def to_pandas(self) -> pd.DataFrame:
        return self.frame.compute().reset_index(drop=True)

    def select(self, columns: list[str]) -> Table:
        return DaskTable(self.frame[columns].reset_index(drop=True))

    def distinct(self) -> Table:
        return DaskTable(self.frame.drop_duplicates(split_out=1))

    def persist(self) -> Table:
        return DaskTable(self.frame.persist())

    def union(self, others: Sequence[Table]) -> Table:
        frames = [self.frame, *(other.native() for other in others)]
        return DaskTable(dd.concat(frames, ignore_unknown_divisions=True)) if others else self

    def map_rows(self, function: RowFunction, kept: list[str], like: pd.DataFrame) -> Table:
        empty = self.frame._meta[kept].assign(**{name: like[name].array[:0] for name in like})
        return _map_partitions(self.frame, function, empty)

    def map_groups(self, function: RowFunction, like: pd.DataFrame) -> Table:
        labelled = self.frame.map_partitions(_as_labels, meta=_as_labels(self.frame._meta))
        shuffled = labelled.shuffle(PART, ignore_index=True)
        return _map_partitions(shuffled, partial(_each_part, function), like[:0])

    def map_whole(self, function: RowFunction, like: pd.DataFrame) -> Table:
        return _map_partitions(self.frame.repartition(npartitions=1), function, like[:0])


def _map_partitions(frame: Any, function: RowFunction, empty: pd.DataFrame) -> Table:
    return DaskTable(frame.map_partitions(partial(_unless_empty, function, empty), meta=empty))


def _unless_empty(function: RowFunction, empty: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    return function(rows.reset_index(drop=True)) if len(rows) else empty


def _as_labels(rows: pd.DataFrame) -> pd.DataFrame:
    """A shuffle turns categories into their values, and numbered ones would pass for amounts."""
    categorical = rows.select_dtypes("category").items()
    labels = {name: c.cat.rename_categories(str).astype("string") for name, c in categorical}
    return rows.assign(**labels)


def _each_part(function: RowFunction, rows: pd.DataFrame) -> pd.DataFrame:
    parts = (part.reset_index(drop=True) for _, part in rows.groupby(PART))
    return pd.concat(map(function, parts), ignore_index=True)
