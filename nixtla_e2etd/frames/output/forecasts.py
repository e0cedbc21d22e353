"""Arrays to the long frames that users get."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ...core.errors import InputTypeError
from ...core.notices import notify
from ...core.settings import check_quantiles, interval_quantiles
from ..columns import Column
from ..questions.periods import Period, parse_period

MODEL = "E2ETopDown"


@dataclass(frozen=True)
class Wanted:
    """The summaries that a call asks for: the mean, then the `quantiles`.

    Attributes:
        suffixes: Of their columns' names.
        quantiles: As fractions.
        cumulative: Whether they are of running totals.
        ids: The series; None for all.
        period: What the steps are summed to, if anything.
        fixed_df: The values to take as given, if any.
        overrides_df: The planner's changes, if any.
        value: Whether they are of value, in place of units.
        key_levels: The keys of each level, if the frame is to have key columns.
    """

    suffixes: list[str]
    quantiles: np.ndarray
    cumulative: bool
    ids: Any = None
    period: Period | None = None
    fixed_df: Any = None
    overrides_df: Any = None
    value: bool = False
    key_levels: list[list[str]] | None = None

    def names(self, model: str = MODEL) -> list[str]:
        return [model + suffix for suffix in self.suffixes]

    def columns(self, summaries: Iterable[np.ndarray], model: str = MODEL) -> dict[str, np.ndarray]:
        return dict(zip(self.names(model), summaries, strict=True))


def _suffix(quantile: float) -> str:
    """As hierarchicalforecast's `quantiles_to_outputs` gives it, which is slow to import."""
    if quantile == 0.5:
        return "-median"
    side, tail = ("lo", quantile) if quantile < 0.5 else ("hi", 1 - quantile)
    return f"-{side}-{np.round(100 - 200 * tail, 2)}"


def read_wanted(
    level: Sequence[float] | None,
    quantiles: Sequence[float] | None,
    cumulative: bool = False,
    ids: Any = None,
    period: Any = None,
    fixed_df: Any = None,
    overrides_df: Any = None,
    value: bool = False,
    key_levels: list[list[str]] | None = None,
) -> Wanted:
    """All that can be checked without the data."""
    if ids is not None and (isinstance(ids, str) or not isinstance(ids, Iterable)):
        raise InputTypeError(f"`ids` must be a list, as in [{ids!r}].")
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(f"`value` must be True or False; got {value!r}. Set `value_col`.")
    return Wanted(
        *_read_quantiles(level, quantiles),
        cumulative,
        None if ids is None else list(ids),
        None if period is None else parse_period(period),
        fixed_df,
        overrides_df,
        bool(value),
        key_levels,
    )


def _read_quantiles(
    level: Sequence[float] | None, quantiles: Sequence[float] | None
) -> tuple[list[str], np.ndarray]:
    if level is not None and quantiles is not None:
        raise ValueError("Pass `level` or `quantiles`, not both.")
    if quantiles is not None:
        values = np.unique(check_quantiles(quantiles))
        suffixes = [_suffix(quantile) for quantile in values]
        if len(set(suffixes)) < len(suffixes):
            raise ValueError(
                f"`quantiles` {list(quantiles)} would share column names: keep to four decimals."
            )
        return ["", *suffixes], values
    level = [] if level is None else level
    interval_quantiles(level)
    level = sorted(set(level))
    if fractions := [value for value in level if 0 < value < 1]:
        notify(f"`level` is in percent, so {fractions} covers next to nothing. For 95%, pass 95.")
    ends = [f"-lo-{value}" for value in reversed(level)] + [f"-hi-{value}" for value in level]
    return ["", *ends], interval_quantiles(level)


def _text_column(name: str, texts: np.ndarray, backend: Any) -> Column:
    if backend.is_pandas() and len(texts):  # its cast to text would spell out the nulls
        first = next((own for own in texts if own is not None), "")
        typed = pd.Series([first, *texts.tolist()], name=name)
        return nw.from_native(typed.iloc[1:].reset_index(drop=True), series_only=True)
    is_typed = any(own is not None for own in texts)
    return nw.new_series(name, texts.tolist(), None if is_typed else nw.String, backend=backend)


def plain_frame(columns: Mapping[str, np.ndarray], backend: Any) -> Any:
    """From columns of numbers, and of text as objects."""
    data = {
        name: _text_column(name, own, backend) if own.dtype.kind in "OU" else own
        for name, own in columns.items()
    }
    return nw.from_dict(data, backend=backend).to_native()


def long_frame(
    ids: np.ndarray,
    id_col: str,
    times: Column,
    columns: Mapping[str, np.ndarray],
    cutoff: Column | None = None,
    keys: Mapping[str, np.ndarray] | None = None,
) -> Any:
    """A row for each id and time, in the backend of `times`. Each column is (ids, times).

    `keys` are columns of text with a value for each id.
    """
    steps, each = len(times), np.repeat(np.arange(len(ids)), len(times))
    data: dict[str, Any] = {
        name: _text_column(name, texts, times.implementation)[each]
        for name, texts in {id_col: ids, **(keys or {})}.items()
    }
    data[times.name] = times[np.tile(np.arange(steps), len(ids))]
    if cutoff is not None:
        data["cutoff"] = cutoff[np.zeros(len(ids) * steps, np.int64)]
    values = {name: matrix.reshape(-1) for name, matrix in columns.items()}
    if times.implementation.is_pandas():  # without a copy: this frame can be most of the memory
        return pd.DataFrame(
            {name: keys.to_native().array for name, keys in data.items()} | values, copy=False
        )
    return nw.from_dict(data | values, backend=times.implementation).to_native()
