"""Everything that `E2EForecaster.fit` is given, read once and handed to the pipeline as arrays."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from ..core.notices import listing
from ..drivers.events.screening import lead_up
from ..hierarchy.covariate import HOLIDAYS, STOCKOUTS, Covariate
from ..history.early import EarlyHistory
from ..history.incidents import Incident
from ..pipeline.bottom import Bottom, InMemory
from ..pipeline.records import Future, History
from .columns import Frame, Names, as_frame, own_copy
from .holidays.places import Holidays, Places
from .sales import prices
from .sales.assortment import as_plan
from .sales.forecasts import add_forecasts, known_by, on_horizon
from .sales.incidents import read_incidents
from .sales.marks import as_marks
from .sales.rows import BottomRows, Sales, read_sales
from .sales.stockouts import stockout_shares
from .sales.upper_history import UpperRows, read_first_sales, read_upper_rows
from .tables.in_rows import Categories, categories_of, from_bottom_rows, from_upper_rows
from .tables.x_df import (
    CovariateTable,
    Excused,
    as_tables,
    from_tables,
    locate_tables,
    no_events,
    optional_events,
    split_off_empty,
)


@dataclass(frozen=True)
class InputLayout:
    """The checked arguments that say what the columns of the frames are."""

    levels: list[list[str]]
    freq: Any
    names: Names
    exog_vars: dict[str, list[str]]
    holidays: Places | None = None
    stockout_col: str | None = None
    value_col: str | None = None

    def covariate_frames(self, X_df: Any) -> Any:
        """`X_df` without the frames that serve only `value_col`."""
        return prices.without_price_lists(X_df, self.value_col, self.exog_vars)

    def check_columns(self, columns: list[str], tables: list[Frame]) -> None:
        """Each of the `columns` of `df` has one part to play, and each covariate is somewhere."""
        names = self.names
        if clash := [column for column in (names.time, names.target) if column in self.levels[-1]]:
            raise ValueError(f"`spec` takes key columns only: remove {clash} from it.")
        if names.target in self.exog_vars:
            raise ValueError(
                f"The target {names.target!r} cannot be a covariate: remove it from `exog_vars`."
            )
        if (flag := self.stockout_col) in (*self.levels[-1], names.time, names.target):
            raise ValueError(f"`stockout_col` must be a column of its own; got {flag!r}.")
        if self.value_col in (*self.levels[-1], names.time, names.target):
            raise ValueError(f"`value_col` must hold a price or a margin; got {self.value_col!r}.")
        if flag in self.exog_vars:
            raise ValueError(
                f"The stock-outs {flag!r} cannot be a covariate too, or they would count twice: "
                "remove them from `exog_vars`."
            )
        if flag is not None and flag not in columns:
            raise ValueError(
                f"`df` lacks the column {flag!r} of `stockout_col`; it has {listing(columns)}."
            )
        nowhere = [
            name
            for name in self.exog_vars
            if name not in columns and not any(name in table.columns for table in tables)
        ]
        if nowhere:
            raise ValueError(
                f"The covariates {nowhere} are columns of neither `df` nor `X_df`. Add them to one."
            )


class Frames(NamedTuple):
    """Those of one call, as the user gave them."""

    df: Any
    upper_df: Any = None
    X_df: Any = None
    first_sales: Any = None
    assortment_df: Any = None
    incidents_df: Any = None
    forecasts_df: Any = None


class OtherFrames(NamedTuple):
    """The model's own copies of those beside `df`. An update reads them again."""

    upper_df: Any
    X_df: list[Frame]
    first_sales: Any
    assortment_df: Any
    incidents_df: Any
    forecasts: Any = None  # the table of `add_forecasts`
    prices: Any = None  # the table of `sales.prices`


@dataclass(frozen=True)
class Inputs:
    """The frames of one call.

    Attributes:
        sales: `df`.
        covariates: On the dates of `df`; None for one that stays on the workers.
        tables: `X_df`, whose later dates serve `future`.
        early: `upper_df`, if given.
        first_sales: The position of each bottom series' first sale, if given.
        layout: What their columns are.
        frames: All but `df`.
        in_rows: The covariates that are columns of `df`.
        rows: Those of `df`. Only a backtest needs them.
        holidays: Where the covariate `HOLIDAYS` comes from, if there is one.
        daily: The covariates whose past came from a daily calendar.
        incidents: `incidents_df`, with those that have not begun.
    """

    sales: Sales
    covariates: Mapping[str, Covariate | None]
    tables: list[CovariateTable]
    early: EarlyHistory | None
    first_sales: np.ndarray | None
    layout: InputLayout
    frames: OtherFrames
    in_rows: tuple[str, ...]
    rows: BottomRows | None = None
    holidays: Holidays | None = None
    daily: frozenset[str] = frozenset()
    incidents: tuple[Incident, ...] = ()

    @property
    def past_covariates(self) -> dict[str, Covariate]:
        """Those that are in memory."""
        return {name: own for name, own in self.covariates.items() if own}

    def with_forecasts(self, forecasts_df: Any) -> "Inputs":
        """With these too, if there are any."""
        table = add_forecasts(self.frames.forecasts, forecasts_df, self.sales)
        return replace(self, frames=self.frames._replace(forecasts=table))

    def with_prices(self, X_df: Any, rows: BottomRows | None = None, name: str = "df") -> "Inputs":
        """With the values of `value_col` in `X_df`, and then in the `rows` of the frame `name`."""
        table = prices.with_tables(self.frames.prices, X_df, self.sales, self.layout.value_col)
        if rows is not None:
            table = prices.with_rows(table, rows, self.sales, self.layout.value_col, name)
        return replace(self, frames=self.frames._replace(prices=table))

    def history(self, bottom: Bottom | None = None) -> History:
        """Up to the end of `df`. Pass `bottom` if its rows are not in memory."""
        return self._history(self.sales.timeline.length, self.covariates, bottom)

    def future(self, h: int, X_df: Any = None, held: Collection[str] = ()) -> Future:
        """The `h` steps after `df`, with the covariates of `X_df`, or else of `tables`.

        Those that are `held` on the workers are left out.
        """
        sales, first, tables = self.sales, self.sales.timeline.length, self.tables
        columns = {
            name: past for name, past in self.covariates.items() if name not in (HOLIDAYS, *held)
        }
        if (X_df := self.layout.covariate_frames(X_df)) is not None:
            frames, empty = split_off_empty(X_df, sales.names.time, columns)
            tables = locate_tables(frames + no_events(empty, sales, columns), sales, columns)
        covariates = {
            name: from_tables(
                tables,
                name,
                sales,
                first,
                first + h,
                first,
                past.categories if past else None,
                sales.needs_no_covariates,
                past=past,
                was_daily=name in self.daily,
            )
            for name, past in columns.items()
        }
        if self.holidays:
            past = self.covariates[HOLIDAYS]
            covariates[HOLIDAYS] = self.holidays.covariate(sales.timeline, first, first + h, past)
        dates = sales.timeline.dates(first, first + h)
        beyond = self._events_from(first + h, dates.step_days, tables)
        forecasts = on_horizon(self.frames.forecasts, sales, first, h)
        return Future(dates, covariates, beyond, forecasts=forecasts)

    def window(
        self,
        length: int,
        h: int,
        bottom: Bottom | None = None,
        before: Callable[[int], Mapping[str, Covariate | None]] | None = None,
    ) -> tuple[History, Future]:
        """The first `length` dates, and the `h` steps after them.

        For rows that are not in memory, pass `bottom`, and the covariates `before` any position.
        """
        if length == self.sales.timeline.length:
            return self.history(), self.future(h)
        past, whole = map(before or self._covariates_before, (length, length + h))
        ahead = {name: c.between(length, length + h) for name, c in whole.items() if c}
        dates = self.sales.timeline.dates(length, length + h)
        beyond = self._events_from(length + h, dates.step_days, self.tables)
        forecasts = on_horizon(self.frames.forecasts, self.sales, length, h)
        future = Future(dates, ahead, beyond, forecasts=forecasts)
        return self._history(length, past, bottom), future

    def _events_from(
        self, first: int, step_days: float | None, tables: list[CovariateTable]
    ) -> dict[str, list[Covariate]]:
        """Those that are felt before position `first`: on the dates of `df`, then of `tables`."""
        stop, end = first + lead_up(step_days), self.sales.timeline.length
        return {
            name: [
                *([past.between(first, stop)] if first < end else []),
                *optional_events(tables, name, max(first, end), stop, past.categories),
            ]
            for name, past in self.covariates.items()
            if past and past.categories is not None and past.days is None
        }

    def _covariates_before(self, stop: int) -> dict[str, Covariate]:
        """Which series share a covariate is read off its values, so later ones must have no say."""
        assert self.rows is not None
        rows, earlier = self.rows, self.rows.position < stop
        return {
            name: from_bottom_rows(rows, self.sales, name, covariate.categories, earlier)
            if name in rows.frame.columns
            else covariate
            for name, covariate in self.covariates.items()
            if covariate
        }

    def _history(
        self, length: int, covariates: Mapping[str, Covariate | None], bottom: Bottom | None = None
    ) -> History:
        sales, early = self.sales, self.early
        held = {name: c.between(0, length) for name, c in covariates.items() if c}
        marks = {name: own.between(0, length) for name, own in sales.marks.items()}
        begun = (own for own in self.incidents if own.first < length)
        return History(
            sales.hierarchy,
            bottom or InMemory(sales.history[:, :length], held | marks),
            sales.timeline.dates(-early.length if early else 0, length),
            {name: held.get(name) for name in covariates},
            early,
            self.first_sales,
            sales.assortment,
            incidents=tuple(own._replace(stop=min(own.stop, length)) for own in begun),
            forecasts=known_by(self.frames.forecasts, sales, length),
        )


def read_inputs(given: Frames, layout: InputLayout) -> Inputs:
    df, upper_df, X_df, first_sales, assortment_df, incidents_df, forecasts_df = given
    names, keys = layout.names, layout.levels[-1]
    columns = set(as_frame(df, "df").columns)
    if names.id in columns and not columns & set(keys):
        raise ValueError(
            f"`df` has {names.id!r} but lacks the columns {keys}. Pass the bottom rows that "
            "`aggregate` takes; for its output, use `E2ETopDown`."
        )
    frame = as_frame(df, "df", [*keys, names.time, names.target])
    tables = as_tables(layout.covariate_frames(X_df), names.time, layout.exog_vars)
    layout.check_columns(frame.columns, tables)
    sales, rows = read_sales(frame, layout.levels, layout.freq, names, as_plan(assortment_df, keys))
    upper_rows = read_upper_rows(upper_df, sales)
    categories = read_categories([frame, *tables], upper_rows, layout)
    of_rows = {
        name: from_bottom_rows(rows, sales, name, categories[name])
        for name in layout.exog_vars
        if name in frame.columns
    }
    needed = {*keys, names.id, names.time, *layout.exog_vars}
    tables = [own_copy(table, needed) for table in tables]
    others = map(kept_copy, (first_sales, assortment_df, incidents_df))
    frames = OtherFrames(kept_copy(upper_df), tables, *others)
    inputs = complete_inputs(sales, of_rows, categories, upper_rows, frames, layout)
    if layout.stockout_col is not None:
        shares = stockout_shares(frame, layout.stockout_col, "df", sales)
        flags = as_marks(shares, rows.series, rows.position, sales.history)
        sales = replace(sales, marks={**sales.marks, STOCKOUTS: flags})
    return (
        replace(inputs, sales=sales, rows=rows).with_forecasts(forecasts_df).with_prices(X_df, rows)
    )


def kept_copy(data: Any) -> Any:
    """Of a frame that the model keeps, so that a later edit of the user's does not reach it."""
    if not hasattr(data, "columns"):
        return data
    return own_copy(nw.from_native(data, eager_only=True)).to_native()


def read_categories(
    frames: list[Frame], upper_rows: UpperRows | None, layout: InputLayout
) -> dict[str, Categories]:
    frames = [*frames, *([upper_rows.frame] if upper_rows else [])]
    return {name: categories_of(frames, name) for name in layout.exog_vars}


def complete_inputs(
    sales: Sales,
    of_rows: Mapping[str, Covariate | None],
    labels: Mapping[str, Categories],
    upper_rows: UpperRows | None,
    frames: OtherFrames,
    layout: InputLayout,
    excused: Excused | None = None,
) -> Inputs:
    """Add all else to the sales and to the covariates `of_rows`, where None is on the workers.

    `excused` is for `from_tables`.
    """
    excused = excused or sales.needs_no_covariates
    n_early, length = upper_rows.history.length if upper_rows else 0, sales.timeline.length
    tables = locate_tables(frames.X_df, sales, layout.exog_vars)
    covariates: dict[str, Covariate | None] = {}
    earlier: dict[tuple[str, str], Covariate] = {}
    for name, ways in layout.exog_vars.items():
        categories = labels[name]
        if name in of_rows:
            covariates[name] = of_rows[name]
        else:
            whole = from_tables(tables, name, sales, -n_early, length, 0, categories, excused)
            covariates[name] = whole.between(n_early, n_early + length)
            earlier |= {(name, way): whole.between(0, n_early) for way in ways}
        for way in ways:
            if (
                upper_rows
                and n_early
                and (own := from_upper_rows(upper_rows, name, way, categories))
            ):
                earlier[name, way] = own
    holidays = Holidays.of_series(layout.holidays, sales) if layout.holidays else None
    if holidays:
        whole = holidays.covariate(sales.timeline, -n_early, length)
        covariates[HOLIDAYS] = whole.between(n_early, n_early + length)
    early = replace(upper_rows.history, covariates=earlier) if upper_rows else None
    first = None if frames.first_sales is None else read_first_sales(frames.first_sales, sales)
    calendars = (table.frame.columns for table in tables if table.position is None)
    daily = frozenset().union(*calendars).difference(of_rows)
    return Inputs(
        sales,
        covariates,
        tables,
        early,
        first,
        layout,
        frames,
        tuple(of_rows),
        holidays=holidays,
        daily=daily,
        incidents=read_incidents(frames.incidents_df, sales),
    )
