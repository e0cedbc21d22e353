"""`overrides_df`: what a planner knows of some series over some stretches."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.notices import listing, notify
from ...planning.overrides import Overrides
from ..columns import as_frame, is_empty_frame, optional_numbers, refuse_named_rows, report_misspelt
from ..sales.rows import Sales
from .stretches import Sold, read_stretches, sold_within, steps_of_totals

_NAME = "overrides_df"
_LARGEST_FACTOR = 1000
_A_PERCENTAGE = 10  # a factor from here on may well be meant as one


def read_overrides(data: Any, sales: Sales, length: int, h: int, sold: Sold) -> Overrides | None:
    """For the `h` steps after `length` dates; None if no row reaches them."""
    if data is None or is_empty_frame(data):
        return None
    frame, target = as_frame(data, _NAME), sales.names.target
    target = target if target in frame.columns or "y" not in frame.columns else "y"
    report_misspelt(frame, _NAME, [*sales.keys, sales.names.id, "start", "end", target, "factor"])
    stretches = read_stretches(frame, sales, _NAME)
    total, factor = (optional_numbers(frame, column, _NAME) for column in (target, "factor"))
    is_total, given = ~np.isnan(total), np.fmax(total, factor)
    for is_wrong, problem in (
        (is_total != np.isnan(factor), f"need either {target!r}, a total, or 'factor', not both"),
        (
            np.isinf(given) | (given < 0),
            "are negative or infinite. For 10% less, the factor is 0.9",
        ),
        (factor > _LARGEST_FACTOR, f"have a factor above {_LARGEST_FACTOR}. Give a total instead"),
    ):
        refuse_named_rows(frame, _NAME, is_wrong, problem)
    if (is_large := factor >= _A_PERCENTAGE).any():
        notify(
            f"`{_NAME}` multiplies {listing(stretches.labels[is_large])} by "
            f"{factor[is_large].min():g} or more. For 10% more, the factor is 1.1."
        )

    first, stop = steps_of_totals(frame, _NAME, stretches, is_total, sales.timeline)
    rows, begin, end, labels = stretches
    begin, end = np.where(is_total, first, begin), np.where(is_total, stop, end)
    is_inside = (end > np.maximum(begin, length)) & (begin < length + h)
    if not is_inside.all():
        notify(f"`{_NAME}` has {listing(labels[~is_inside])} outside the horizon, to no effect.")
    if (goes_on := is_total & is_inside & (end > length + h)).any():
        notify(
            f"The totals {listing(labels[goes_on])} of `{_NAME}` reach past the horizon, which "
            "gets its part by the count of steps. "
            f"h={int(end[goes_on].max()) - length} would hold them."
        )
    table = pd.DataFrame(
        {"row": rows, "begin": begin, "end": end, "factor": factor, "total": total}
    )
    is_repeated = table.duplicated().to_numpy() & ~is_total
    refuse_named_rows(frame, _NAME, is_repeated, "repeat a factor, which would then count twice")
    so_far = sold_within(sales, rows, np.where(is_total & is_inside, first, length), length, sold)
    problem = "give a total below what their stretch has sold already"
    refuse_named_rows(frame, _NAME, total < so_far * (1 - 1e-6), problem)

    # The order of the rows must not decide anything.
    table = table.assign(total=(total - so_far).clip(0), label=labels)[is_inside]
    table = _in_whole_steps(table.assign(begin=table["begin"].clip(lower=length)))
    table = table[table["begin"] < length + h].sort_values(list(table.columns))
    if not len(table):
        return None
    first, stop = table[["begin", "end"]].to_numpy().astype(np.int64).T - length
    factor, total = table[["factor", "total"]].to_numpy().T
    return Overrides(
        table["row"].to_numpy(), first, stop, factor, total, table["label"].to_numpy(object)
    )


def _in_whole_steps(table: pd.DataFrame) -> pd.DataFrame:
    """A factor on a part of a step becomes a smaller one on all of it."""
    begin, end = table["begin"].round(6), table["end"].round(6)
    whole_from = np.minimum(np.ceil(begin), end)
    whole_to = np.maximum(np.floor(end), whole_from)
    pieces = []
    for low, high in ((begin, whole_from), (whole_from, whole_to), (whole_to, end)):
        factor = 1 + (table["factor"] - 1) * (high - low).clip(upper=1)
        pieces.append(
            table.assign(begin=np.floor(low), end=np.ceil(high), factor=factor)[high > low]
        )
    return pd.concat(pieces)
