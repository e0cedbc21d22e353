"""Helpers for forecasting the upper series only."""

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ...core.settings import Settings
from ...hierarchy.selection import recent_sums, select
from ..columns import Names, as_frame, as_text, distinct, is_number
from ..values import bottom_history, check_history
from .aggregated import (
    SUMMARY_COLUMN,
    read_hierarchy,
    read_ids,
    read_long,
    rows_of,
    with_point_forecasts,
)


def select_upper(
    S_df: Any,
    tags: Mapping[str, Any],
    Y_df: Any = None,
    levels: Sequence[str] | None = None,
    *,
    max_upper_series: int = Settings.max_upper_series,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
) -> list[Any]:
    """The ids of the series that e2eTD needs forecasts of.

    Args:
        S_df: The summing matrix, as a frame or an `SMatrix`.
        tags: The ids of each level.
        Y_df: The history; bottom rows are enough. Not needed with `levels`.
        levels: Keys of `tags`. By default, the finest levels that are smooth enough to forecast.
        max_upper_series: The most series that the default may choose.
        id_col: The column of ids.
        time_col: The column of times.
        target_col: The column of observed values.

    Returns:
        The ids, in the order of `S_df`.
    """
    settings = Settings(upper_levels=levels, max_upper_series=max_upper_series)
    hierarchy = read_hierarchy(S_df, tags, id_col)
    if levels is not None:
        history = np.zeros((hierarchy.S.shape[1], 1), np.float32)
    elif Y_df is None:
        raise ValueError("Pass `Y_df` to have the levels chosen, or name them in `levels`.")
    else:
        names = Names(id_col, time_col, target_col)
        frame = as_frame(Y_df, "Y_df", [id_col, time_col, target_col])
        past = read_long(frame, "Y_df", hierarchy.ids, names)
        values = check_history(hierarchy, past.column(target_col))
        history = bottom_history(hierarchy, values, past.absent())
    selection = select(hierarchy, recent_sums(hierarchy.S, history), settings)
    return hierarchy.ids[selection.rows].tolist()


def pad_forecasts(
    Y_hat_df: Any,
    S_df: Any,
    *,
    id_col: str = "unique_id",
    time_col: str = "ds",
    target_col: str = "y",
) -> Any:
    """Add placeholder rows for the series of `S_df` that have no forecast.

    `HierarchicalReconciliation` demands a forecast of every series. The placeholders are
    infinite, so `E2ETopDown` knows them for what they are, and any other reconciler that uses
    one returns values that are not finite.

    Args:
        Y_hat_df: Forecasts of the upper series.
        S_df: The summing matrix, as a frame or an `SMatrix`.
        id_col: The column of ids.
        time_col: The column of times.
        target_col: A column of observed values, if there is one; it is padded with NaN.

    Returns:
        A frame of the same kind, with rows for every series. A model that has only quantiles
        gains a column "<model>" with its median, without which it would be skipped.
    """
    frame = with_point_forecasts(as_frame(Y_hat_df, "Y_hat_df", [id_col, time_col]))
    ids = read_ids(S_df, id_col)
    codes, present = distinct(frame, id_col, "Y_hat_df")
    rows = rows_of(ids, as_text(present), "Y_hat_df")
    missing = np.delete(ids, rows)
    values = [
        c for c in frame.columns if c not in (id_col, time_col, "cutoff") and is_number(frame[c])
    ]
    frame = frame.with_columns(
        nw.col(column).cast(nw.Float64) for column in values if not frame[column].dtype.is_float()
    )
    if frame[id_col].dtype in (nw.Categorical, nw.Enum):
        frame = frame.with_columns(nw.col(id_col).cast(nw.String))
    own_ids = [str(i) for i in ids[rows]]
    if own_ids != as_text(present).tolist():  # hierarchicalforecast knows one spelling of an id
        spelt = nw.new_series(id_col, own_ids, backend=frame.implementation)
        frame = frame.with_columns(spelt[codes].cast(nw.String))
    if len(missing) == 0:
        return frame.clone().to_native()

    def placeholder(column: str) -> float:
        match = SUMMARY_COLUMN.fullmatch(column)
        return np.nan if column == target_col else -np.inf if match and match[2] == "lo" else np.inf

    one_series = np.flatnonzero(codes == 0)
    padding = nw.maybe_reset_index(frame[np.tile(one_series, len(missing))])
    filled = {column: np.full(len(padding), placeholder(column)) for column in values}
    filled[id_col] = np.repeat(missing, len(one_series)).tolist()
    padding = padding.with_columns(
        nw.new_series(column, content, backend=frame.implementation).cast(frame[column].dtype)
        for column, content in filled.items()
    )
    return nw.maybe_reset_index(nw.concat([frame, padding])).to_native()
