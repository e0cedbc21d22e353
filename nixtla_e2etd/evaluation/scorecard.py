"""A planner's scorecard: our forecasts of past windows beside a naive one and their own."""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..core.notices import muted
from ..forecaster import E2EForecaster, configure
from ..frames.backtest import forecast_windows
from ..frames.calendars.timeline import read_times
from ..frames.columns import Frame, as_frame, numbers, refuse_named_rows
from ..frames.inputs import Frames, read_inputs
from ..frames.output.forecasts import MODEL, read_wanted
from ..frames.output.windows import window_starts
from ..frames.questions.stretches import covered_by, named_series
from ..frames.sales.rows import Sales
from .forecasts import point_columns
from .rolling import report_stockouts
from .scorer import scorer_of
from .tables import check_by

_NAME = "compare_df"


def scorecard(
    forecaster: E2EForecaster,
    df: Any,
    h: int,
    n_windows: int = 1,
    step_size: int | None = None,
    *,
    compare_df: Any = None,
    by: str | Sequence[str] = "level",
    upper_df: Any = None,
    X_df: Any = None,
    first_sales: Any = None,
    assortment_df: Any = None,
    incidents_df: Any = None,
    forecasts_df: Any = None,
) -> Any:
    """WAPE and bias on the last windows of the data, beside a naive forecast and your own.

    Args:
        forecaster: As in `backtest`, like `df`, the windows and the other frames.
        compare_df: Your own forecasts: the id or the keys, the time, and a column for each source.
            With a "cutoff", a window gets the latest that was made by its own. Sums that it lacks
            are added up from its bottom series. All are scored on the rows that all have.
        by: As in `Scorer.wape`.

    Returns:
        A frame like `df`: "metric", the columns `by`, "E2ETopDown", each source and "naive".
    """
    layout, settings, options = configure(forecaster)
    by = check_by(by, layout.names.id)
    frames = Frames(df, upper_df, X_df, first_sales, assortment_df, incidents_df, forecasts_df)
    inputs = read_inputs(frames, layout)
    sales = inputs.sales
    starts = window_starts(
        sales.timeline.length, h, n_windows, h if step_size is None else step_size
    )
    theirs = (
        {}
        if compare_df is None
        else _on_windows(as_frame(compare_df, _NAME, [sales.names.time]), sales, starts, h)
    )
    report_stockouts(sales, starts[0])
    ours = forecast_windows(inputs, settings, options, starts, h, read_wanted(None, None))
    both = nw.from_native(ours).with_columns(
        nw.new_series(name, values.ravel(), backend=sales.backend)
        for name, values in theirs.items()
    )
    scorer, asked = scorer_of(inputs, None), {"naive": True, "period": False, "cumulative": False}
    tables = {"WAPE": scorer.wape(both.to_native(), by, **asked)}
    with muted():  # it would say the same again
        tables["bias"] = scorer.bias(both.to_native(), by, **asked)
    labelled = (
        nw.from_native(own).select(nw.lit(name).alias("metric"), nw.all())
        for name, own in tables.items()
    )
    return nw.maybe_reset_index(nw.concat(labelled)).to_native()


def _on_windows(frame: Frame, sales: Sales, starts: list[int], h: int) -> dict[str, np.ndarray]:
    """Each source's forecasts, (rows of S, windows, steps); NaN where it has none."""
    hierarchy, timeline = sales.hierarchy, sales.timeline
    codes, times = read_times(frame, sales.names.time, _NAME)
    position = timeline.positions(times, _NAME, skip_closed=True)[codes]
    row, made = named_series(frame, sales, _NAME), covered_by(frame, "cutoff", timeline, _NAME)[1]
    made = np.nan_to_num(np.ceil(made), nan=-1)
    is_repeated = pd.DataFrame({"row": row, "at": position, "made": made}).duplicated(keep=False)
    refuse_named_rows(
        frame, _NAME, is_repeated.to_numpy() & (position >= 0), "repeat a series and date"
    )
    sources = point_columns(frame, sales, target_too=True)
    if not sources:
        raise ValueError(f"`{_NAME}` has no numeric column of forecasts. Add one for each source.")
    found = {}
    for name, column in sources.items():
        values = numbers(frame, column, _NAME)
        table = np.full((len(hierarchy.ids), len(starts), h), np.nan)
        for window, start in enumerate(starts):
            is_own = (position >= start) & (position < start + h) & (made <= start)
            own = np.flatnonzero(is_own & ~np.isnan(values))
            own = own[np.argsort(made[own], kind="stable")]
            table[row[own], window, position[own] - start] = values[own]
        if np.isnan(table).all():
            first, last = timeline.times(starts[0], starts[-1] + h)[[0, -1]]
            raise ValueError(
                f"`{_NAME}` has no forecast by {name!r} for {first} to {last} that was "
                "made in time."
            )
        flat = table.reshape(len(table), -1)
        label = f"{name} (yours)" if name in (MODEL, sales.names.target) else name
        found[label] = np.where(np.isnan(flat), hierarchy.S @ flat[hierarchy.bottom], flat)
    return found
