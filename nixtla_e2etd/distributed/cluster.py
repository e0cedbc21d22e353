"""Runs a function on each part of a distributed frame, whatever the engine."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from ..core.notices import muted

PART = "part_of_the_work"

RowFunction = Callable[[pd.DataFrame], pd.DataFrame]


class Table(ABC):
    """A distributed frame, with the little that the pipeline needs of its engine.

    Each `like` is one row with the columns and types of the result, which engines must know ahead.
    """

    @property
    @abstractmethod
    def columns(self) -> list[str]: ...

    @abstractmethod
    def native(self) -> Any:
        """As the engine's own frame."""

    @abstractmethod
    def to_pandas(self) -> pd.DataFrame:
        """All rows, on the driver."""

    @abstractmethod
    def select(self, columns: list[str]) -> "Table":
        """These columns, without the index."""

    @abstractmethod
    def distinct(self) -> "Table": ...

    @abstractmethod
    def persist(self) -> "Table": ...

    @abstractmethod
    def union(self, others: Sequence["Table"]) -> "Table":
        """With the rows of tables that have the same columns."""

    @abstractmethod
    def map_rows(self, function: RowFunction, kept: list[str], like: pd.DataFrame) -> "Table":
        """Transform the rows where they are, into the `kept` columns and those of `like`."""

    @abstractmethod
    def map_groups(self, function: RowFunction, like: pd.DataFrame) -> "Table":
        """Bring the rows of each value of PART together, and transform them."""

    @abstractmethod
    def map_whole(self, function: RowFunction, like: pd.DataFrame) -> "Table":
        """Bring all rows to one worker, and transform them."""


@dataclass(frozen=True)
class _Outcome:
    """A worker's result, or its complaint about the input, which engines would wrap."""

    value: Any
    error: Exception | None


def _attempt(function: Callable[..., Any], *arguments: Any) -> bytes:
    try:
        return pickle.dumps(_Outcome(function(*arguments), None))
    except (ValueError, TypeError) as error:
        return pickle.dumps(_Outcome(None, error))


def _unpack(pickles: pd.DataFrame) -> list[Any]:
    outcomes = [
        pickle.loads(outcome) for outcome in pickles.sort_values("part", kind="stable")["outcome"]
    ]
    for outcome in outcomes:
        if outcome.error is not None:
            raise outcome.error
    return [outcome.value for outcome in outcomes]


def map_parts(
    table: Table, function: Callable[[int, pd.DataFrame], pd.DataFrame], like: pd.DataFrame
) -> Table:
    """Transform each part, given its number and rows."""

    def run(rows: pd.DataFrame) -> pd.DataFrame:
        with muted():  # the driver reports on the input, once for all parts
            return function(int(rows[PART].iloc[0]), rows)

    return table.map_groups(run, like)


def _one_row(part: int = 0, outcome: bytes = b"") -> pd.DataFrame:
    return pd.DataFrame({"part": [part], "outcome": [outcome]})


def _pickled(table: Table, function: Callable[[int, pd.DataFrame], Any]) -> Table:
    return map_parts(
        table, lambda part, rows: _one_row(part, _attempt(function, part, rows)), _one_row()
    )


def scan(table: Table, function: Callable[[pd.DataFrame], Any]) -> list[Any]:
    """The result of each batch of rows as they lie, on the driver."""

    def run(rows: pd.DataFrame) -> pd.DataFrame:
        return _one_row(0, _attempt(function, rows))

    return _unpack(table.map_rows(run, [], _one_row()).to_pandas())


def gather(table: Table, function: Callable[[int, pd.DataFrame], Any]) -> list[Any]:
    """Each part's result, on the driver."""
    return _unpack(_pickled(table, function).to_pandas())


def reduce_on_a_worker(
    table: Table, function: Callable[[int, pd.DataFrame], Any], combine: Callable[[list[Any]], Any]
) -> Any:
    """`combine` of all parts' results, which never reach the driver."""

    def run(rows: pd.DataFrame) -> pd.DataFrame:
        return _one_row(0, _attempt(lambda: combine(_unpack(rows))))

    (result,) = _unpack(_pickled(table, function).map_whole(run, _one_row()).to_pandas())
    return result


def fan_out(
    table: Table,
    function: Callable[[int, pd.DataFrame], Any],
    tasks: Sequence[Callable[[Any], pd.DataFrame]],
    like: pd.DataFrame,
) -> Table:
    """Each task's rows for each part's result, which is made once and never reaches the driver."""

    def run(task: Callable[[Any], pd.DataFrame], rows: pd.DataFrame) -> pd.DataFrame:
        with muted():
            return pd.concat([like[:0], *map(task, _unpack(rows))], ignore_index=True)

    results = _pickled(table, function).persist()
    first, *others = (results.map_rows(partial(run, task), [], like) for task in tasks)
    return first.union(others)
