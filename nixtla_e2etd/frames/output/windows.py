"""The windows of a backtest, as frames in the shape of statsforecast's."""

from collections.abc import Callable, Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ...core.limits import MOST_DATES, check_argument
from ...core.settings import whole_number
from ...pipeline.questions import Question
from ..inputs import Inputs
from ..questions.request import Request, read_request
from .forecasts import Wanted


def window_starts(dates: int, h: int, n_windows: int, step_size: int) -> list[int]:
    """The length of the history before each window. The last window ends with the data."""
    last = dates - whole_number("h", h, 1)
    step_size = whole_number("step_size", step_size, 1)
    first = last - step_size * (whole_number("n_windows", n_windows, 1) - 1)
    if first < 2:
        raise ValueError(
            f"These windows need at least {dates - first + 2} dates, and `df` has {dates}. "
            "Lower `h`, `n_windows` or `step_size`."
        )
    return list(range(first, last + 1, step_size))


def refitted(refit: bool | int, n_windows: int) -> list[bool]:
    """For each window, whether it is fitted anew or updates the last fit."""
    check_argument("n_windows", n_windows, MOST_DATES, "Each window needs a date of its own.")
    every = int(refit) if isinstance(refit, bool | np.bool_) else whole_number("refit", refit, 0)
    return [window % (every or n_windows) == 0 for window in range(n_windows)]


def windows_frame(
    inputs: Inputs,
    starts: list[int],
    h: int,
    forecast: Callable[[int, Question], Mapping[str, np.ndarray]],
    wanted: Wanted,
) -> Any:
    """The columns of `forecast` from each start, beside the cutoff and what was observed."""
    sales = inputs.sales
    requests = [read_request(inputs, wanted, h, length) for length in starts]
    windows = [
        window_frame(
            each,
            forecast(each.length, each.question),
            sales.hierarchy.S[each.rows] @ each.spans.sums(sales.history),
        )
        for each in requests
    ]
    return requests[0].labelled(join_windows(windows, len(requests[0].rows)))


def window_frame(
    request: Request,
    columns: Mapping[str, np.ndarray],
    observed: np.ndarray,
    rows: np.ndarray | None = None,
) -> Any:
    """As `Request.frame`, with the cutoff and with what was `observed` in each span."""
    sales, names = request.sales, request.sales.names
    if request.wanted.cumulative:
        observed = observed.cumsum(axis=1)
    cutoff = sales.timeline.column(request.length - 1, request.length)
    frame = request.frame({names.target: observed, **columns}, rows, cutoff)
    return nw.from_native(frame).with_columns(nw.col(names.target).fill_nan(None)).to_native()


def join_windows(windows: list[Any], n_series: int) -> Any:
    """One frame, ordered by series, cutoff and time."""
    if len(windows) == 1:
        return windows[0]
    frames = [nw.from_native(window) for window in windows]
    series = [np.repeat(np.arange(n_series), len(frame) // n_series) for frame in frames]
    order = np.argsort(np.concatenate(series), kind="stable")
    return nw.maybe_reset_index(nw.concat(frames)[order]).to_native()
