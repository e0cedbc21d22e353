"""Reads a distributed frame. The driver learns its structure and some sums, but no history."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from ..assortment.plan import SaleSpans
from ..core.notices import notify
from ..core.settings import Settings
from ..core.units import Magnitude, measure
from ..frames.calendars.timeline import read_timeline
from ..frames.columns import Frame, as_frame
from ..frames.inputs import (
    Frames,
    InputLayout,
    Inputs,
    OtherFrames,
    complete_inputs,
    read_categories,
)
from ..frames.sales import prices
from ..frames.sales.assortment import PlanRows, as_plan
from ..frames.sales.rows import (
    BottomRows,
    Sales,
    arrange_series,
    known_length,
    read_keys,
    report_closed_dates,
    report_repeated_rows,
    report_unknown_end,
    require_history,
)
from ..frames.sales.upper_history import read_upper_rows
from ..frames.tables.in_rows import (
    Categories,
    categories_of,
    covariate_values,
    shared_covariate,
    shared_levels,
)
from ..frames.tables.on_steps import value_kinds
from ..frames.tables.x_df import as_tables, require_one_frame
from ..frames.values import report_returns
from ..hierarchy.covariate import Covariate
from ..hierarchy.selection import recent_sums, rows_in_question
from ..hierarchy.spec import number_values
from ..history.early import upper_candidates
from ..pipeline.records import Future, History
from .cluster import Table, gather
from .covariate_frames import FrameLayout, Scanned, header, scan_if_large
from .reader import Reader
from .rows import NO_STOCK, PLACES, POSITION, SERIES, HeldRows, locate
from .workers import OnWorkers, count_parts

Covariates = Mapping[str, Covariate | None]


class _BeforeCutoff(NamedTuple):
    """What the driver needs of some series to select levels."""

    recent_sums: np.ndarray
    magnitude: Magnitude
    spans: tuple[np.ndarray, SaleSpans]


class _Findings(NamedTuple):
    """That for each cutoff, and what it needs to check the sales and read the covariates."""

    before: dict[int, _BeforeCutoff]
    has_values: bool
    known_length: int
    repeated_rows: int
    returns: np.ndarray
    example_rows: pd.DataFrame
    example_values: dict[str, np.ndarray]


@dataclass(frozen=True)
class Survey:
    """The inputs without their history, and the rows that hold it.

    Attributes:
        inputs: With None for the covariates that stay on the workers.
        lengths: The dates before each cutoff.
        tables: `df`, then the `frames`.
        frames: Those of `X_df` that stay on the workers.
        eligible: The rows of S that could be selected, ascending.
        parts: What each showed.
        examples: Rows that say where the covariates of `df` are shared.
    """

    inputs: Inputs
    lengths: list[int]
    tables: list[Table]
    frames: list[FrameLayout]
    eligible: np.ndarray
    parts: list[_Findings]
    examples: Frame

    def window(self, length: int, h: int) -> tuple[OnWorkers, History, Future]:
        """As `Inputs.window`. The future lacks the covariates that the workers hold."""
        inputs, sales = self.inputs, self.inputs.sales
        if length == sales.timeline.length:
            report_unknown_end(sales, max(part.known_length for part in self.parts))
            pasts = {name: c or self._stand_in(name) for name, c in inputs.covariates.items()}
            ahead = {name: pasts[name] for frame in self.frames for name in frame.names}
            history = inputs.history(bottom := self._bottom(length, h, inputs.covariates, ahead))
            future = replace(inputs, covariates=pasts).future(h, held=ahead)
        else:
            unread = {name: None for name, c in self._before(length + h).items() if c is None}
            bottom = self._bottom(length, h, self._before(length), unread)
            history, future = inputs.window(length, h, bottom, self._before)
        held = (name for frame in self.frames for name in frame.names)
        early = tuple(name for name in held if bottom.reader.n_early and name not in self._in_rows)
        return bottom, replace(history, held_early=early), future

    @property
    def _in_rows(self) -> list[str]:
        return [name for name in self.inputs.covariates if name in self.examples.columns]

    def _before(self, stop: int) -> dict[str, Covariate | None]:
        """Which series share a covariate is read off its values, so later ones must have no say."""
        sales, rows = self.inputs.sales, self.examples.filter(nw.col(POSITION) < stop)
        return {
            name: _read_covariate(sales, rows, name, c.categories if c else None)
            if name in self._in_rows
            else c
            for name, c in self.inputs.covariates.items()
        }

    def _stand_in(self, name: str) -> Covariate:
        """For a past on the workers, a value of each kind, which says what gaps in `X_df` mean."""
        values = np.zeros(1, np.float32)  # in a frame that has both, what they meant before
        if name in self._in_rows:
            values = np.concatenate([part.example_values[name] for part in self.parts])
        return Covariate(np.zeros(1, np.int64), values[None])

    def _bottom(self, length: int, h: int, past: Covariates, ahead: Covariates) -> OnWorkers:
        sales, early = self.inputs.sales, self.inputs.early
        past = {name: c and c.between(0, length) for name, c in past.items()}
        n_early = early.length if early else 0
        flagged = self.inputs.layout.stockout_col is not None
        reader = Reader(sales, length, h, n_early, past, ahead, self._in_rows, self.frames, flagged)
        sums, magnitudes, spans = zip(*(part.before[length] for part in self.parts), strict=True)
        joined = SaleSpans.join(spans, len(sales.hierarchy.bottom))
        return OnWorkers(
            self.tables, reader, list(magnitudes), self.eligible, np.sum(sums, axis=0), joined
        )


def survey(
    frames: Frames,
    layout: InputLayout,
    settings: Settings,
    h: int,
    cutoffs: Callable[[int], list[int]] | None = None,
) -> Survey:
    """`df` is a `Table`, and `X_df` a list in which those on the same engine are too.

    In a backtest, `cutoffs` gives the windows' starts from the count of dates.
    """
    df, names, exog_vars = frames.df, layout.names, layout.exog_vars
    price_lists, frames = (
        frames.X_df,
        frames._replace(X_df=layout.covariate_frames(frames.X_df) or []),
    )
    headers = [header(table) if isinstance(table, Table) else table for table in frames.X_df]
    layout.check_columns(df.columns, as_tables(headers or None, names.time, exog_vars))
    sales = _read_structure(df, layout, as_plan(frames.assortment_df, layout.levels[-1]))
    end = sales.timeline.length
    lengths = cutoffs(end) if cutoffs else [end]
    in_rows = [name for name in exog_vars if name in df.columns]
    kept, n_parts = [names.target, *in_rows], count_parts(len(sales.hierarchy.bottom))
    flags = [] if layout.stockout_col is None else [layout.stockout_col]
    needed = df.select(list(dict.fromkeys([*layout.levels[-1], names.time, *kept, *flags])))
    like = PLACES.assign(**{NO_STOCK: 0.0}) if flags else PLACES
    rows = needed.map_rows(partial(locate, sales, kept, flags, n_parts), kept, like).persist()

    upper_rows = read_upper_rows(frames.upper_df, sales)
    early = upper_rows.history if upper_rows else None
    candidates = upper_candidates(sales.hierarchy, early, settings.upper_levels)
    eligible = rows_in_question(sales.hierarchy, settings, candidates)
    parts = gather(rows, partial(_inspect, sales, sales.hierarchy.S[eligible], in_rows, lengths))
    require_history(any(part.has_values for part in parts), names)
    report_repeated_rows(sum(part.repeated_rows for part in parts), "df")
    report_returns(np.sum([part.returns for part in parts], axis=0))
    examples = nw.from_native(pd.concat([part.example_rows for part in parts], ignore_index=True))

    texts = [name for name in in_rows if categories_of([examples], name) is not None]
    tables, large = _divide_covariates(frames.X_df, sales, layout, texts)
    of_large = [frame.examples for frame in large]
    categories = read_categories([examples, *tables, *of_large], upper_rows, layout)
    of_rows = {name: _read_covariate(sales, examples, name, categories[name]) for name in in_rows}
    for name in (name for frame in large for name in frame.names):
        holders = sum(name in frame.columns for frame in (*tables, *of_large))
        if name not in in_rows or not cutoffs:
            require_one_frame(
                holders, name, sales, *((end, end + h) if name in in_rows else (0, end))
            )
        of_rows.setdefault(name, None)
    others = OtherFrames(
        frames.upper_df, tables, frames.first_sales, frames.assortment_df, frames.incidents_df
    )
    inputs = complete_inputs(sales, of_rows, categories, upper_rows, others, layout)
    inputs = inputs.with_forecasts(frames.forecasts_df)
    if layout.value_col is not None and not cutoffs:
        inputs = _with_prices(inputs, df, price_lists)
    located = [frame.locate(sales) for frame in large]
    held, layouts = [table for table, _ in located], [own for _, own in located]
    return Survey(inputs, lengths, [rows, *held], layouts, eligible, parts, examples)


def _with_prices(inputs: Inputs, df: Table, X_df: list[Any]) -> Inputs:
    """The driver gets those of `X_df`, and the runs of one price in `df`."""
    layout, column = inputs.layout, inputs.layout.value_col
    needed = [*layout.levels[-1], layout.names.id, layout.names.time, column]

    def own_columns(table: Table) -> Table:
        return table.select([name for name in table.columns if name in needed])

    lists = (own for own in X_df if column in own.columns)
    inputs = inputs.with_prices(
        [own_columns(x).to_pandas() if isinstance(x, Table) else x for x in lists]
    )
    if column not in df.columns:
        return inputs
    like = pd.DataFrame({"id": [""], "first": 0, "stop": 0, "value": np.float32(0)})
    runs = (
        own_columns(df).map_rows(partial(_price_runs, inputs.sales, column), [], like).to_pandas()
    )
    # Where runs overlap the later one counts, as the rows of `df` do after those of `X_df`.
    runs = pd.concat([inputs.frames.prices, runs.astype({"id": object})], ignore_index=True)
    return replace(inputs, frames=inputs.frames._replace(prices=runs))


def _price_runs(sales: Sales, column: str, rows: pd.DataFrame) -> pd.DataFrame:
    frame = as_frame(rows, "df")
    return prices.with_rows(None, BottomRows(frame, *sales.locate(frame)), sales, column, "df")


def _divide_covariates(
    X_df: list[Any], sales: Sales, layout: InputLayout, texts: list[str]
) -> tuple[list[Frame], list[Scanned]]:
    """The frames that the driver reads, and those that stay. `texts` are covariates of `df`."""
    small, large = [], []
    for frame in X_df:
        if not isinstance(frame, Table):
            small.append(as_frame(frame, "X_df"))
            continue
        if scanned := scan_if_large(frame, sales, layout.exog_vars):
            own = [
                name
                for name in scanned.names
                if name in texts or categories_of([scanned.examples], name) is not None
            ]
            if not own:
                large.append(scanned)
                continue
            notify(
                f"A frame of `X_df` was collected on the driver, because it holds the text "
                f"covariates {own}. To keep its numbers on the workers, give those a frame of "
                "their own, with only the keys that they vary by."
            )
        if any(name in frame.columns for name in layout.exog_vars):
            small.append(as_frame(frame.to_pandas(), "X_df"))
    return small, large


def _read_structure(df: Table, layout: InputLayout, plan: PlanRows | None) -> Sales:
    """The hierarchy and the timeline, with a history of no dates."""
    names, keys = layout.names, layout.levels[-1]
    as_frame(header(df), "df", [*keys, names.time, names.target])

    def distinct(columns: list[str]) -> Frame:
        return as_frame(df.select(columns).distinct().to_pandas(), "df")

    timeline, position = read_timeline(distinct([names.time]), names.time, layout.freq)
    report_closed_dates(timeline, position)
    structure = arrange_series(
        read_keys(distinct(keys), keys, "df")[0], layout.levels, timeline, plan
    )
    history = np.empty((len(structure.given), 0))
    return structure.sales(timeline, history, names, nw.Implementation.PANDAS)


def _read_covariate(
    sales: Sales, examples: Frame, name: str, categories: Categories
) -> Covariate | None:
    """None for a covariate of single series, which stays on the workers."""
    values = covariate_values(examples, name, "df", categories)
    series, position = (
        examples[column].to_numpy().astype(np.int64) for column in (SERIES, POSITION)
    )
    shared = shared_covariate(values, sales, series, position, categories)
    if shared is None and categories is not None:
        raise ValueError(
            f"The text covariate {name!r} differs between single series, which a distributed `df` "
            "cannot carry. Turn it into columns of 0 and 1, or pass it in `X_df`."
        )
    return shared


def _inspect(
    sales: Sales,
    S: sparse.csr_array,
    covariates: list[str],
    lengths: list[int],
    _part: int,
    rows: pd.DataFrame,
) -> _Findings:
    """`S` holds the rows that may be selected."""
    held = HeldRows(sales, rows)

    def before(history: np.ndarray) -> _BeforeCutoff:
        sums = recent_sums(S[:, held.series], history)(np.arange(S.shape[0]))
        return _BeforeCutoff(sums, measure(history), (held.series, SaleSpans.of(history)))

    def example_values(name: str) -> np.ndarray:
        values = held.covariate(name).values.ravel()
        return values[number_values(value_kinds(values))[1]]

    numeric = [name for name in covariates if categories_of([held.frame], name) is None]
    return _Findings(
        {length: before(held.history[:, :length]) for length in lengths},
        bool(rows[sales.names.target].notna().any()),
        known_length(held.history),
        int(rows.duplicated([SERIES, POSITION]).sum()),
        held.returns,
        _example_rows(sales, rows, covariates),
        {name: example_values(name) for name in numeric},
    )


def _example_rows(sales: Sales, rows: pd.DataFrame, covariates: list[str]) -> pd.DataFrame:
    """Few rows that say of each covariate what all would: up to when it is shared, and as what."""
    rows, chosen = rows.reset_index(drop=True), [np.zeros(1, np.int64)]
    for name in covariates:
        for group in shared_levels(sales.hierarchy):
            keys = {"position": rows[POSITION], "group": group[rows[SERIES].to_numpy(np.int64)]}
            distinct = pd.DataFrame(keys | {"value": rows[name]}).drop_duplicates()
            conflicts = distinct[distinct.duplicated(list(keys), keep=False)]
            earliest = conflicts.sort_values(list(keys))[:2]
            if len(earliest):
                distinct = distinct[distinct["position"] < earliest["position"].iloc[0]]
            chosen += [distinct.index.to_numpy(), earliest.index.to_numpy()]
    return rows.loc[np.unique(np.concatenate(chosen)), [SERIES, POSITION, *covariates]]
