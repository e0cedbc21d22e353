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
    """

    suffixes: list[str]
    quantiles: np.ndarray
    cumulative: bool
    ids: Any = None
    period: Period | None = None
    fixed_df: Any = None

    def names(self, model: str = "E2ETopDown") -> list[str]:
        return [model + suffix for suffix in self.suffixes]

    def columns(
        self, summaries: Iterable[np.ndarray], model: str = "E2ETopDown"
    ) -> dict[str, np.ndarray]:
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
) -> Wanted:
    """All that can be checked without the data."""
    if ids is not None and (isinstance(ids, str) or not isinstance(ids, Iterable)):
        raise InputTypeError(f"`ids` must be a list, as in [{ids!r}].")
    return Wanted(
        *_read_quantiles(level, quantiles),
        cumulative,
        None if ids is None else list(ids),
        None if period is None else parse_period(period),
        fixed_df,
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


def long_frame(
    ids: np.ndarray,
    id_col: str,
    times: Column,
    columns: Mapping[str, np.ndarray],
    cutoff: Column | None = None,
) -> Any:
    """A row for each id and time, in the backend of `times`. Each column is (ids, times)."""
    steps = len(times)
    id_values = nw.new_series(
        id_col, ids.tolist(), None if len(ids) else nw.String, backend=times.implementation
    )
    data: dict[str, Any] = {
        id_col: id_values[np.repeat(np.arange(len(ids)), steps)],
        times.name: times[np.tile(np.arange(steps), len(ids))],
    }
    if cutoff is not None:
        data["cutoff"] = cutoff[np.zeros(len(ids) * steps, np.int64)]
    values = {name: matrix.reshape(-1) for name, matrix in columns.items()}
    if times.implementation.is_pandas():  # without a copy: this frame can be most of the memory
        return pd.DataFrame(
            {name: keys.to_native().array for name, keys in data.items()} | values, copy=False
        )
    return nw.from_dict(data | values, backend=times.implementation).to_native()
