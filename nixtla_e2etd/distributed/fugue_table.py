"""A Spark or Ray frame, through Fugue."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import fugue.api as fa
import pandas as pd
import pyarrow as pa
from fugue import Schema

from .cluster import PART, RowFunction, Table

# Ray cuts large blocks up; a batch this long brings the few rows of a reduction back together.
_ENGINE_CONF = {"fugue.ray.default.batch_size": 2**20}


@contextmanager
def on_its_engine(df: Any, time_col: str) -> Iterator[Callable[[Any], Table]]:
    """Gives a function that takes `df`, or another frame on its engine."""
    with fa.engine_context(engine_conf=_ENGINE_CONF, infer_by=[df]) as engine:
        yield partial(_as_table, engine, time_col)


def _as_table(engine: Any, time_col: str, df: Any) -> Table:
    on_ray = type(df).__module__.startswith("ray.")
    frame = fa.as_fugue_engine_df(engine, _without_categories(df, time_col) if on_ray else df)
    is_time = time_col in frame.schema and pa.types.is_temporal(frame.schema[time_col].type)
    own_types = dict.fromkeys([time_col, "cutoff"], frame.schema[time_col].type) if is_time else {}
    return (RayTable if on_ray else FugueTable)(frame, own_types)


def _without_categories(dataset: Any, time_col: str) -> Any:
    """Fugue has no type for them. Numbered ones become text, or they would pass for amounts."""

    def plain(field: pa.Field) -> pa.Field:
        if not pa.types.is_dictionary(field.type):
            return field
        is_numbered = pa.types.is_integer(field.type.value_type) and field.name != time_col
        return field.with_type(pa.string() if is_numbered else field.type.value_type)

    def decode(rows: pa.Table) -> pa.Table:
        return rows.cast(pa.schema(map(plain, rows.schema)))

    return dataset.map_batches(decode, batch_format="pyarrow", batch_size=None)


@dataclass(frozen=True)
class FugueTable(Table):
    """`own_types` are the user's, which results keep: in pandas, dates pass for timestamps."""

    frame: Any
    own_types: dict[str, pa.DataType]

    @property
    def columns(self) -> list[str]:
        return self.frame.columns

    def native(self) -> Any:
        return fa.get_native_as_df(self.frame)

    def to_pandas(self) -> pd.DataFrame:
        return fa.as_pandas(self.frame)

    def select(self, columns: list[str]) -> Table:
        return replace(self, frame=self.frame[columns])

    def distinct(self) -> Table:
        return replace(self, frame=fa.distinct(self.frame, as_fugue=True))

    def persist(self) -> Table:
        return replace(self, frame=fa.persist(self.frame, as_fugue=True))

    def union(self, others: Sequence[Table]) -> Table:
        frames = [other.frame for other in others if isinstance(other, FugueTable)]
        if not frames:
            return self
        return replace(self, frame=fa.union(self.frame, *frames, distinct=False, as_fugue=True))

    def map_rows(self, function: RowFunction, kept: list[str], like: pd.DataFrame) -> Table:
        return self._transform(function, self.frame.schema.extract(kept) + self._schema(like), None)

    def map_groups(self, function: RowFunction, like: pd.DataFrame) -> Table:
        return self._transform(function, self._schema(like), {"by": PART})

    def map_whole(self, function: RowFunction, like: pd.DataFrame) -> Table:
        # Grouping by a constant would do too, but Ray fails on a second grouping's empty blocks.
        return self._transform(function, self._schema(like), {"num": 1})

    def _schema(self, like: pd.DataFrame) -> Schema:
        fields = fa.get_schema(like).fields
        return Schema([(f.name, self.own_types.get(f.name, f.type)) for f in fields])

    def _transform(self, function: RowFunction, schema: Schema, partition: Any) -> Table:
        def run(rows: pd.DataFrame) -> pd.DataFrame:  # Fugue reads these annotations
            return function(rows)

        frame = fa.transform(self.frame, run, schema=schema, partition=partition, as_fugue=True)
        return replace(self, frame=frame)


@dataclass(frozen=True)
class RayTable(FugueTable):
    def distinct(self) -> Table:
        """Fugue's would bring all rows to the driver, and hand them to DuckDB."""

        def run(rows: pa.Table) -> pa.Table:  # Fugue reads these annotations
            return rows.group_by(rows.column_names, use_threads=False).aggregate([])

        # Each block may hold every series, so one worker takes out what the blocks repeat.
        in_blocks = fa.transform(self.frame, run, schema="*", as_fugue=True)
        in_all = fa.transform(in_blocks, run, schema="*", partition={"num": 1}, as_fugue=True)
        return replace(self, frame=fa.distinct(in_all, as_fugue=True))
