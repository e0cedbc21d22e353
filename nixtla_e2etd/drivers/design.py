"""Chooses the upper series' drivers from their history, and makes the table for any dates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.dates import LONGEST_HISTORY, Clock, Dates
from ..core.limits import MOST_FOURIER_PAIRS, check_argument, check_memory
from ..core.notices import notify
from ..hierarchy.covariate import Covariate, sum_upward
from ..hierarchy.selection import Selection
from ..history.early import EarlyHistory
from ..history.sums import CellSums
from .calendar import Calendar, fourier_terms
from .carry_over import CarryOver, with_carry_overs
from .carry_over_search import upper_carry_overs
from .columns import Columns, DriverKind
from .events.borrowing import Borrowed
from .events.table import Events, steps_of_holidays
from .interactions import Interactions
from .month_days import MonthDays
from .table import UpperDrivers, first_difference
from .year_shapes import YearShapes

_FEWEST_SEASONS = 4  # kept however long they are, or a long season could not be learned
_FOURIER_BYTES = 40  # for each pair and date: the angle, the sine and cosine, and their copies


@dataclass(frozen=True)
class UpperOptions:
    """How the selected series are forecast; see `E2EForecaster`."""

    model: Any
    exog_vars: dict[str, list[str]]
    fourier_pairs: int
    on_sale_count: bool
    members: tuple[Any, ...] = ()
    signs: Mapping[str, int] = field(default_factory=dict)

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
    """The columns of the upper series.

    Args:
        selection: The series.
        series: Their history, (series, dates).
        sums: The bottom rows, summed by cell.
        inputs: What else is known of the past.
        options: What the user asked for.
        calendar: The seasons.
        least_score: The evidence that the days around an event need to get columns.
        is_dated: Whether there are columns for seasons, calendar days and feasts.
        earlier: The design of an earlier fit, whose columns are to stay.

    Attributes:
        first: The first tick of the history that the members read.
        found: The days of the month and the shapes of the year that the history showed.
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
        is_dated: bool,
        earlier: "UpperDesign | None" = None,
    ) -> None:
        self.calendar, self.is_dated, clock = calendar, is_dated, Clock(inputs.dates)
        self.selection, self.fourier_pairs = selection, options.fourier_pairs
        self.numeric = [
            (name, way)
            for name, ways in options.exog_vars.items()
            for way in ways
            if name not in inputs.events
        ]
        by_day = any(past.days for past in inputs.events.values())
        self.first: int = earlier.first if earlier else self._first_tick(clock.dates, by_day)
        runs = {name: _event_runs(name, options.exog_vars, inputs) for name in inputs.events}
        feasts_from = int(clock.step_of_tick[self.first]) if is_dated else None
        self.events: Events = (
            earlier.events.advanced(runs, selection, inputs.dates)
            if earlier
            else Events(runs, selection, series, inputs.dates, calendar, least_score, feasts_from)
        )
        self.found: list[MonthDays | YearShapes] = earlier.found if earlier else []
        if is_dated and not earlier:
            recent, ticks = clock.sales(series)[:, self.first :], clock.dates[self.first :]
            found = MonthDays.of(recent, ticks, calendar), YearShapes.of(recent, ticks, calendar)
            self.found = [own for own in found if own]
        own = np.empty((*series.shape, len(self.numeric) + options.on_sale_count))
        for column, (name, way) in enumerate(self.numeric):
            own[:, :, column] = _numeric_past(name, way, selection, sums, inputs)
        if options.on_sale_count:
            own[:, :, -1] = _on_sale_past(selection, sums, inputs)
        self.stand_ins = _known_means(own)
        if options.on_sale_count:  # future launches are not known
            self.stand_ins[:, 0, -1] = own[:, -1, -1]
        self.numbers = own
        self.number_names = [name for name, _ in self.numeric] + ["on sale"] * options.on_sale_count
        self.carry_overs: list[tuple[int, CarryOver]] = earlier.carry_overs if earlier else []
        if is_dated and not earlier:
            cells, given = slice(-selection.A.shape[1], None), slice(len(self.numeric))
            self.carry_overs = upper_carry_overs(
                series[cells], own[cells, :, given], inputs.dates.times, calendar
            )
        signs = [options.signs.get(name, 0) for name in self.number_names]
        self.directions = np.array(signs + [own.moves(signs[at]) for at, own in self.carry_overs])
        self.number_names += [self.number_names[at] for at, _ in self.carry_overs]
        self.fitted_until: Any = earlier.fitted_until if earlier else inputs.dates.times[-1]

    def _first_tick(self, ticks: Dates, by_day: bool) -> int:
        if not self.is_dated:
            return 0
        kept = max(
            ticks.steps_to_keep(LONGEST_HISTORY), _FEWEST_SEASONS * self.calendar.season_length
        )
        return max(0, len(ticks) - max(kept, by_day * steps_of_holidays(self.calendar)))

    def past(self, clock: Clock, earlier: "UpperDesign | None" = None) -> UpperDrivers:
        """The table of the history, from the tick `first` on."""
        numbers = with_carry_overs(self.numbers, self.carry_overs)
        table = self._table(clock, self.first, numbers, self.events.past_dummies)
        if earlier is None:
            return table
        same = first_difference(earlier.numbers, self.numbers)
        pasts = earlier.events.past_dummies, self.events.past_dummies
        # Each event shows in the largest series that holds a cell.
        for series in np.unique(self.selection.A.argmax(axis=0)):
            same = min(same, first_difference(*(dummies(series).T for dummies in pasts)))
        n_ticks = int(np.searchsorted(clock.step_of_tick, same))
        return replace(table, n_unchanged=max(n_ticks - self.first, 0))

    def future(
        self,
        clock: Clock,
        dates: Dates,
        covariates: Mapping[str, Covariate],
        beyond: Mapping[str, list[Covariate]],
    ) -> UpperDrivers:
        """The table of the `dates` that follow the history, which also feel the events `beyond`."""
        numbers = np.repeat(self.stand_ins, len(dates), axis=1)
        for column, (name, way) in enumerate(self.numeric):
            numbers[:, :, column] = covariates[name].upward(self.selection, way)
        numbers = with_carry_overs(numbers, self.carry_overs, self.numbers)
        events = self.events.future(dates, covariates, beyond)

        def borrowed(series: int) -> Borrowed:
            return Borrowed(*map(clock.to_ticks, events.borrowed(series), (0, 1, 0)))

        return replace(self._table(clock, 0, numbers, events.dummies), borrowed=borrowed)

    def _table(
        self, clock: Clock, first: int, numbers: np.ndarray, dummies: Callable[[int], np.ndarray]
    ) -> UpperDrivers:
        """From values on the steps, the table on the ticks from `first` on."""
        ticks, season = clock.dates[first:], DriverKind.SEASON
        dated = [Columns.of(np.empty((len(ticks), 0)), "season", season)]
        if self.is_dated:
            dated += [*self.calendar.columns(ticks), self.events.feasts(ticks.times)]
            dated += [own.columns(ticks.times) for own in self.found]
            if self.calendar.step_days == 1:
                dated += Interactions(ticks.times, self.fitted_until).of_dates()
        return UpperDrivers(
            ticks,
            self.calendar,
            Columns.of(self._fourier(ticks), "year", season, shrunk_together=True),
            Columns.join(dated),
            clock.to_ticks(numbers, 1)[:, first:],
            self.number_names,
            self.stand_ins,
            lambda series: clock.to_ticks(dummies(series), 0)[first:],
            np.array(self.events.names, object),
            self.events.kinds,
            self.events.roles,
            directions=self.directions,
        )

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


def _event_runs(name: str, ways: dict[str, list[str]], inputs: UpperInputs) -> list[Covariate]:
    """A categorical covariate on the early dates, and on those of the bottom rows."""
    recent = inputs.events[name]
    if recent.days:  # its days reach back by themselves
        return [replace(recent, days=recent.days.since(-inputs.n_early))]
    early = inputs.early_covariate(name, ways[name][0])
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
    return _count_on_sale(selection, first + inputs.n_early, len(inputs.dates))


def _known_means(columns: np.ndarray) -> np.ndarray:
    """Each series' mean of each column's known values, (series, 1, columns)."""
    known = ~np.isnan(columns)
    total = np.where(known, columns, 0.0).sum(axis=1, keepdims=True)
    return total / np.maximum(known.sum(axis=1, keepdims=True), 1)


def _count_on_sale(selection: Selection, first_sales: np.ndarray, dates: int) -> np.ndarray:
    """How many of each series' bottom series have sold by each date, (series, dates)."""
    launches = np.zeros((selection.A.shape[1], dates + 1))
    np.add.at(launches, (selection.cell, first_sales.clip(0).astype(np.int64)), 1)
    return selection.A @ launches[:, :-1].cumsum(axis=1)
