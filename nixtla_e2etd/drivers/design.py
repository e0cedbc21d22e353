"""Builds the selected series' regressors from the covariates, for the past and for a horizon."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..core.dates import Dates
from ..core.limits import MOST_FOURIER_PAIRS, check_argument, check_memory
from ..core.notices import notify
from ..hierarchy.covariate import Covariate, sum_upward
from ..hierarchy.selection import Selection
from ..history.early import EarlyHistory
from ..history.sums import CellSums
from .borrowing import Borrowed, side_by_side
from .calendar import Calendar, fourier_terms
from .dated_events import DatedEvents, DatedFuture
from .events import Events, EventsFuture
from .table import EventRoles, Regressors, count_on_sale, first_difference, known_means

_FOURIER_BYTES = 40  # for each pair and date: the angle, the sine and cosine, and their copies


@dataclass(frozen=True)
class UpperOptions:
    """How the selected series are forecast; see `E2EForecaster`."""

    model: Any
    exog_vars: dict[str, list[str]]
    fourier_pairs: int
    on_sale_count: bool

    def __post_init__(self) -> None:
        remedy = "Lower it: 6 pairs follow the year month by month, and 26 week by week."
        check_argument("fourier_pairs", self.fourier_pairs, MOST_FOURIER_PAIRS, remedy)


@dataclass(frozen=True)
class UpperInputs:
    """What the upper models know of the past, besides the sums of the bottom rows.

    Attributes:
        dates: Those of `early`, then those of the bottom rows.
        events: The categorical covariates, on the dates of the bottom rows.
        early: The time before them.
        first_sales: The position of each bottom series' first sale, if it is given.
        like_for_like: The cells' history without the series that come or go, if a plan has any.
    """

    dates: Dates
    events: Mapping[str, Covariate]
    early: EarlyHistory | None
    first_sales: np.ndarray | None
    like_for_like: np.ndarray | None = None

    @property
    def n_early(self) -> int:
        return self.early.length if self.early else 0

    def early_covariate(self, name: str, way: str) -> Covariate | None:
        return self.early.covariates.get((name, way)) if self.early else None


class UpperDesign:
    """The regressors of the `selection`, whose history is `series`.

    With an `earlier` design, they are its columns.
    """

    def __init__(
        self,
        selection: Selection,
        series: np.ndarray,
        sums: CellSums,
        inputs: UpperInputs,
        options: UpperOptions,
        calendar: Calendar,
        least_score: float,
        earlier: "UpperDesign | None" = None,
    ) -> None:
        self.selection, self.fourier_pairs = selection, options.fourier_pairs
        self.numeric = [
            (name, way)
            for name, ways in options.exog_vars.items()
            for way in ways
            if name not in inputs.events
        ]
        dated = {
            name: replace(past, days=past.days.since(-inputs.n_early))
            for name, past in inputs.events.items()
            if past.days
        }
        runs = {
            name: _event_runs(name, options.exog_vars[name], inputs)
            for name in inputs.events
            if name not in dated
        }
        self.dated: dict[str, DatedEvents] = {
            name: earlier.dated[name].advanced(past, selection, series.shape[1])
            if earlier
            else DatedEvents(past, selection, series, calendar, least_score)
            for name, past in dated.items()
        }
        self.events: Events = (
            earlier.events.advanced(runs, selection, series.shape[1])
            if earlier
            else Events(runs, selection, series, calendar, least_score)
        )
        own = np.empty((*series.shape, len(self.numeric) + options.on_sale_count))
        for column, (name, way) in enumerate(self.numeric):
            own[:, :, column] = _numeric_past(name, way, selection, sums, inputs)
        if options.on_sale_count:
            own[:, :, -1] = _on_sale_past(selection, sums, inputs)
        self.stand_ins = known_means(own)
        if options.on_sale_count:  # future launches are not known
            self.stand_ins[:, 0, -1] = own[:, -1, -1]
        roles = [self.events.roles, *(events.roles for events in self.dated.values())]
        self.roles = EventRoles(
            np.concatenate([own.of_columns for own in roles]), any(r.by_day for r in roles)
        )
        self.own, self.shared = own, self._fourier(inputs.dates)

    @property
    def past(self) -> Regressors:
        """Over the history."""
        alike, of_steps = self.events.first_alike(), lru_cache(4)(self.events.past_dummies)

        def dummies(series: int) -> np.ndarray:
            own = of_steps(alike[series])
            dated = [events.past_dummies(series) for events in self.dated.values()]
            return np.hstack([own, *dated]) if dated else own

        return Regressors(self.own, self.shared, dummies, self.roles)

    def shared_with(self, earlier: "UpperDesign") -> int:
        """For how many dates the past is that of the `earlier` design."""
        same, A = first_difference(earlier.own, self.own), self.selection.A
        pasts = earlier.past, self.past
        # Each event shows in the largest series that holds a cell.
        for series in np.unique(A.argmax(axis=0)):
            dummies = (past.events(series).T for past in pasts)
            same = min(same, first_difference(*dummies))
        return same

    def future(
        self,
        dates: Dates,
        covariates: Mapping[str, Covariate],
        beyond: Mapping[str, list[Covariate]],
    ) -> Regressors:
        own = np.repeat(self.stand_ins, len(dates), axis=1)
        for column, (name, way) in enumerate(self.numeric):
            own[:, :, column] = covariates[name].upward(self.selection, way)
        named = {name: covariates[name] for name in self.events.seen}
        parts: list[EventsFuture | DatedFuture] = [self.events.future(named, beyond, len(dates))]
        parts += [events.future(name, covariates[name]) for name, events in self.dated.items()]

        def dummies(series: int) -> np.ndarray:
            return np.hstack([part.dummies(series) for part in parts])

        def borrowed(series: int) -> Borrowed:
            return side_by_side([part.borrowed(series) for part in parts])

        return Regressors(own, self._fourier(dates), dummies, self.roles, borrowed)

    def filled(self, regressors: Regressors) -> Regressors:
        """For models that take no unknown values."""
        own = regressors.own
        return replace(regressors, own=np.where(np.isnan(own), self.stand_ins, own))

    def _fourier(self, dates: Dates) -> np.ndarray:
        if not self.fourier_pairs:
            return np.empty((len(dates), 0))
        if not isinstance(dates.times, pd.DatetimeIndex):
            raise ValueError("`fourier_pairs` needs dates in the time column; it holds integers.")
        check_memory(
            _FOURIER_BYTES * len(dates) * self.fourier_pairs,
            f"{self.fourier_pairs:,} Fourier pairs x {len(dates):,} dates",
            "Lower `fourier_pairs`.",
        )
        return fourier_terms(dates.times, self.fourier_pairs)


def _event_runs(name: str, ways: list[str], inputs: UpperInputs) -> list[Covariate]:
    """A categorical covariate on the early dates, and on those of the bottom rows."""
    recent, early = inputs.events[name], inputs.early_covariate(name, ways[0])
    if early is None:
        blank = np.full((1, inputs.n_early), np.nan)
        early = Covariate(np.zeros_like(recent.group), blank, recent.categories)
        if inputs.n_early:
            notify(
                f"`upper_df` lacks the covariate {name!r}, so before `df` begins it counts as no "
                "event."
            )
    return [early, recent]


def _numeric_past(
    name: str, way: str, selection: Selection, sums: CellSums, inputs: UpperInputs
) -> np.ndarray:
    before = np.full((len(selection.A), inputs.n_early), np.nan)
    if early := inputs.early_covariate(name, way):
        before = early.upward(selection, way)
    elif inputs.n_early:
        notify(
            f"`upper_df` lacks the covariate {name!r}, so it counts as unknown before `df` begins."
        )
    return np.hstack([before, sum_upward(selection, sums.covariates[name], way)])


def _on_sale_past(selection: Selection, sums: CellSums, inputs: UpperInputs) -> np.ndarray:
    first = sums.first_sales
    if inputs.first_sales is not None:
        first = np.minimum(first, inputs.first_sales)
    elif inputs.n_early:
        raise ValueError(
            "`on_sale_count` needs `first_sales` with `upper_df`: "
            "`df` cannot show when a series first sold before it begins."
        )
    return count_on_sale(selection, first + inputs.n_early, len(inputs.dates))
