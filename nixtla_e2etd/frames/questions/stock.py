"""`stock_df`: what each series holds, and how it is supplied."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.limits import MOST_DATES
from ...core.notices import listing
from ...planning.orders import Stock
from ..columns import as_frame, optional_numbers, refuse_named_rows, report_misspelt
from ..sales.rows import Sales
from .stretches import named_series

_NAME = "stock_df"
REQUIRED = ("on_hand", "lead_time", "service_level")
DEFAULTS = {"on_order": 0.0, "review": 1.0, "pack": 1.0}


def read_stock(stock_df: Any, sales: Sales) -> Stock:
    frame = as_frame(stock_df, _NAME)
    if missing := [column for column in REQUIRED if column not in frame.columns]:
        raise ValueError(f"`{_NAME}` lacks the columns {missing}; it has {listing(frame.columns)}.")
    report_misspelt(frame, _NAME, [*sales.keys, sales.names.id, *REQUIRED, *DEFAULTS])
    rows = named_series(frame, sales, _NAME)
    is_repeated = pd.Index(rows).duplicated(keep=False)
    refuse_named_rows(frame, _NAME, is_repeated, "are for the same series. Keep one row for each")
    given = {name: optional_numbers(frame, name, _NAME) for name in (*REQUIRED, *DEFAULTS)}
    for name, values in given.items():
        values = given[name] = np.where(np.isnan(values), DEFAULTS.get(name, np.nan), values)
        refuse_named_rows(frame, _NAME, ~np.isfinite(values), f"lack a number for {name!r}")
        refuse_named_rows(frame, _NAME, values < 0, f"have a negative {name!r}")
    level, lead_time, review = (given[name] for name in ("service_level", "lead_time", "review"))
    for is_wrong, problem in (
        ((level <= 0) | (level >= 1), "need a 'service_level' between 0 and 1, as in 0.95 for 95%"),
        (given["pack"] == 0, "have a 'pack' of 0"),
        (lead_time + review == 0, "have neither a 'lead_time' nor a 'review' period"),
        (
            lead_time + review > MOST_DATES,
            "have too long a 'lead_time' or 'review'. They are in steps",
        ),
    ):
        refuse_named_rows(frame, _NAME, is_wrong, problem)
    return Stock(
        rows, given["on_hand"] + given["on_order"], lead_time, review, level, given["pack"]
    )
