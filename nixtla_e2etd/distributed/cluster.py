"""Runs a function on each part of a distributed frame, whatever the engine."""

import pickle
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import fugue.api as fa
import pandas as pd

from ..core.notices import collecting, notify

PART = "part_of_the_work"
# Ray cuts large blocks up; a batch this long brings the few rows of a reduction back together.
ENGINE_CONF = {"fugue.ray.default.batch_size": 2**20}
_PICKLES = "part:long,outcome:binary"


@dataclass(frozen=True)
class _Outcome:
    """A worker's result, or its complaint about the input, which engines would wrap."""

    value: Any
    error: Exception | None
    notices: list[str]


def _attempt(function: Callable[..., Any], *arguments: Any) -> bytes:
    with collecting() as notices, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            return pickle.dumps(_Outcome(function(*arguments), None, notices))
        except (ValueError, TypeError) as error:
            return pickle.dumps(_Outcome(None, error, notices))


def _unpack(pickles: pd.DataFrame, tell: bool) -> list[Any]:
    outcomes = [pickle.loads(outcome) for outcome in pickles.sort_values("part")["outcome"]]
    for outcome in outcomes:
        if outcome.error is not None:
            raise outcome.error
        for message in outcome.notices if tell else []:
            notify(message)
    return [outcome.value for outcome in outcomes]


def map_rows(frame: Any, function: Callable[[pd.DataFrame], pd.DataFrame], schema: Any) -> Any:
    """Transform the rows where they are."""

    def run(rows: pd.DataFrame) -> pd.DataFrame:
        return function(rows)

    return fa.transform(frame, run, schema=schema, as_fugue=True)


def map_parts(
    frame: Any, function: Callable[[int, pd.DataFrame], pd.DataFrame], schema: Any
) -> Any:
    """Bring the rows of each value of PART together, and transform them."""

    def run(rows: pd.DataFrame) -> pd.DataFrame:
        return function(int(rows[PART].iloc[0]), rows)

    return fa.transform(frame, run, schema=schema, partition={"by": PART}, as_fugue=True)


def _one_row(part: int, outcome: bytes) -> pd.DataFrame:
    return pd.DataFrame({"part": [part], "outcome": [outcome]})


def _pickled(frame: Any, function: Callable[[int, pd.DataFrame], Any]) -> Any:
    return map_parts(
        frame, lambda part, rows: _one_row(part, _attempt(function, part, rows)), _PICKLES
    )


def gather(
    frame: Any, function: Callable[[int, pd.DataFrame], Any], tell: bool = False
) -> list[Any]:
    """Each part's result, on the driver. `tell` passes on the workers' notices."""
    return _unpack(fa.as_pandas(_pickled(frame, function)), tell)


def reduce_on_a_worker(
    frame: Any, function: Callable[[int, pd.DataFrame], Any], combine: Callable[[list[Any]], Any]
) -> Any:
    """`combine` of all parts' results, which never reach the driver."""

    def run(rows: pd.DataFrame) -> pd.DataFrame:
        return _one_row(0, _attempt(lambda: combine(_unpack(rows, tell=False))))

    # Grouping by a constant would do too, but Ray fails on the empty blocks of a second grouping.
    together = fa.transform(
        _pickled(frame, function), run, schema=_PICKLES, partition={"num": 1}, as_fugue=True
    )
    (result,) = _unpack(fa.as_pandas(together), tell=False)
    return result
