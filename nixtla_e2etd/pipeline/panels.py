"""Gives each part what its `Panel` needs beside the sales: the dates, and how to read them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ..core.dates import Dates
from ..drivers.bottom.encoding import (
    Encoding,
    ValueCounts,
    choose_encoding,
    count_shared_values,
    count_values,
)
from ..hierarchy.selection import Selection
from ..history.demand import Reading
from .bottom import Part, Parts
from .method import Method
from .records import FitState, History


def with_panels(
    history: History,
    parts: Parts[Part],
    selection: Selection,
    method: Method,
    unit: float,
    earlier: FitState | None,
    signs: Mapping[str, int],
) -> tuple[Parts[Part], Mapping[str, Encoding]]:
    """The parts, and each covariate's encoding. That says which values mean "not on sale"."""
    dates, encodings = history.bottom_dates, dict[str, Encoding]()
    if earlier and earlier.shares:
        encodings = dict(earlier.shares.overview.encodings)
    elif method.learns_shares and (varying := history.bottom.varying(selection.cell)):
        counts = parts.collect(partial(_count_values, varying, dates))
        encodings = {
            name: replace(
                choose_encoding([own[name] for own in counts]),
                varies=varies,
                sign=signs.get(name, 0),
            )
            for name, varies in varying.items()
        }
    reading = Reading(history.incidents, method.finds_one_offs, method.draws_orders)
    known = partial(replace, dates=dates, encodings=encodings, unit=unit, reading=reading)
    return parts.map(known), encodings


def _count_values(varying: Mapping[str, bool], dates: Dates, part: Part) -> dict[str, ValueCounts]:
    first, counts = len(dates) - len(dates.recent()), {}
    for name, varies in varying.items():
        covariate, sales = part.covariates[name].between(first, len(dates)), part.sales[:, first:]
        counts[name] = (
            count_values(covariate, sales, part.grouping.cell, dates.step_days)
            if varies
            else count_shared_values(covariate)
        )
    return counts
