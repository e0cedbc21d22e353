"""Scores of point forecasts, as planners read them: summed errors over summed sales."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ..core.notices import listing, notify
from ..frames.columns import numbers
from ..frames.output.forecasts import plain_frame
from ..frames.sales.rows import Sales
from ..hierarchy.spec import combine_codes
from .forecasts import Forecasts
from .pinball import mean_of_known, ratio
from .tables import check_by

NAIVE = "naive"


def naive_forecasts(sales: Sales, forecasts: Forecasts) -> np.ndarray:
    """For each row: the last season before its cutoff, repeated; without one, the last step."""
    sums, found = forecasts.sums, np.zeros(len(forecasts.series))
    season = sales.timeline.dates(0, sales.timeline.length).season_length or 1
    for window, length in enumerate(sums.lengths.tolist()):
        history, is_own = sales.history.astype(np.float64), sums.window == window
        last = history[:, length - (season if season <= length else 1) : length]
        usual = np.nan_to_num(mean_of_known(history[:, :length], axis=1))[:, None]
        steps = np.arange(history.shape[1] - length) % last.shape[1]
        history[:, length:] = np.where(np.isnan(last), usual, last)[:, steps]
        found[is_own] = sums.observed(replace(sales, history=history), forecasts.series)[is_own]
    return found


def relative_errors(
    sales: Sales,
    forecasts: Forecasts,
    actual: np.ndarray,
    by: str | Sequence[str],
    size: Callable[[np.ndarray], np.ndarray],
    naive: bool,
) -> Any:
    """The summed `size` of each model's errors over the sales. `actual` has NaN for unknown."""
    frame, hierarchy, id_col = forecasts.frame, sales.hierarchy, sales.names.id
    by = check_by(by, id_col)
    values = {name: numbers(frame, own, "forecast") for name, own in forecasts.points.items()}
    if naive:
        values[NAIVE + " (seasonal)" * (NAIVE in values)] = naive_forecasts(sales, forecasts)
    is_known, lacking = ~np.isnan(actual), {}
    for name, own in values.items():
        lacking[name] = is_known & ~np.isfinite(own)
    if (is_lacking := np.any(list(lacking.values()), axis=0)).any():
        notify(
            f"{listing(name for name, own in lacking.items() if own.any())} have no forecast in "
            f"{is_lacking.sum():,} of {len(actual):,} rows. Those are left out for every model."
        )
    rows = np.flatnonzero(is_known & ~is_lacking)
    if not len(rows):
        raise ValueError("No row has both an actual and a forecast from every model.")
    window, level, step = np.unravel_index(forecasts.group[rows], forecasts.shape)
    codes = {"cutoff": window, "level": level, "horizon": step, id_col: forecasts.series[rows]}
    group, examples = combine_codes([codes[name] for name in by], len(rows))
    order = np.lexsort([codes[name][examples] for name in reversed(by)]) if by else np.zeros(1, int)
    labels = {
        "cutoff": forecasts.sums.lengths - 1,
        "level": np.array(list(hierarchy.levels), object),
        "horizon": np.arange(1, forecasts.shape[-1] + 1),
        id_col: hierarchy.ids,
    }
    columns = {name: labels[name][codes[name][examples[order]]] for name in by}
    sold = np.bincount(group, actual[rows])
    for name, own in values.items():
        columns[name] = ratio(np.bincount(group, size(own[rows] - actual[rows])), sold)[order]
    table = nw.from_native(plain_frame(columns, frame.implementation))
    if "cutoff" in by:
        dates = sales.timeline.column(0, sales.timeline.length)[columns["cutoff"]]
        cutoffs = nw.new_series("cutoff", dates.to_list(), backend=frame.implementation)
        table = table.with_columns(
            cutoffs.cast(dates.dtype) if dates.dtype.is_temporal() else cutoffs
        )
    return table.to_native()
