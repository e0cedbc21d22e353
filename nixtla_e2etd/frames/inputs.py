"""Everything that `E2EForecaster.fit` is given, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..hierarchy.covariate import Covariate
from ..upper.gaps import detect_season
from .columns import Frame, Names, as_frame
from .covariates import (
    Categories,
    as_tables,
    categories_of,
    from_bottom_rows,
    from_early_history,
    from_tables,
)
from .sales import Sales, read_sales
from .upper_history import EarlyHistory, read_early_history, read_first_sales


@dataclass(frozen=True)
class Inputs:
    """The history, in two parts: the dates of `df`, and the earlier ones of `upper_df`.

    Attributes:
        sales: `df`.
        covariates: On the dates of `df`.
        early: `upper_df`, if given.
        early_covariates: On the earlier dates, by name and way of going upward, where known.
        first_sales: The position of each bottom series' first sale, if given.
        reread: The covariates of `df` from its rows before a position; only a backtest needs it.
    """

    sales: Sales
    covariates: dict[str, Covariate]
    early: EarlyHistory | None
    early_covariates: dict[tuple[str, str], Covariate]
    first_sales: np.ndarray | None
    reread: Callable[[int], dict[str, Covariate]] | None = None

    def season_length(self, given: int | None, history: np.ndarray) -> int:
        """The user's, or the usual one for the frequency, or the one that `history` shows."""
        return given or self.sales.timeline.step.season_length or detect_season(history)

    def covariates_between(self, first: int, stop: int) -> dict[str, Covariate]:
        return {name: c.between(first, stop) for name, c in self.covariates.items()}

    def window(self, length: int, h: int) -> tuple["Inputs", dict[str, Covariate]]:
        """The inputs as after `length` dates, and the covariates on the next `h`.

        Which series share a covariate is read off its values, so later ones must not have a say.
        """
        assert self.reread is not None
        past, whole = (
            replace(self, covariates=self.covariates | self.reread(stop))
            for stop in (length, length + h)
        )
        return past, whole.covariates_between(length, length + h)

    def future(self, h: int, X_df: Any) -> dict[str, Covariate]:
        """The covariates on the `h` steps after `df`."""
        sales, first = self.sales, self.sales.timeline.length
        tables = as_tables(X_df, sales.names.time, self.covariates)
        return {
            name: from_tables(tables, name, sales, first, first + h, first, past.categories)
            for name, past in self.covariates.items()
        }

    @property
    def n_early(self) -> int:
        return 0 if self.early is None else self.early.values.shape[1]


def read_inputs(
    df: Any,
    upper_df: Any,
    X_df: Any,
    first_sales: Any,
    levels: list[list[str]],
    freq: Any,
    exog_vars: dict[str, list[str]],
    names: Names,
) -> Inputs:
    given = set(as_frame(df, "df").columns)
    if names.id in given and not given & set(levels[-1]):
        raise ValueError(
            f"`df` has {names.id!r} but lacks the columns {levels[-1]}. Pass the bottom rows that "
            "`aggregate` takes; for its output, use `E2ETopDown`."
        )
    frame = as_frame(df, "df", [*levels[-1], names.time, names.target])
    tables = as_tables(X_df, names.time, exog_vars)
    check_columns(frame.columns, tables, levels, exog_vars, names)
    sales, series, position = read_sales(frame, levels, freq, names)
    read_column = partial(from_bottom_rows, frame, sales, series, position)
    early = read_early_history(upper_df, sales)
    inputs = complete_inputs(sales, frame, read_column, early, tables, first_sales, exog_vars)

    def reread(stop: int) -> dict[str, Covariate]:
        own = {name: c for name, c in inputs.covariates.items() if name in frame.columns}
        return {name: read_column(name, c.categories, position < stop) for name, c in own.items()}

    return replace(inputs, reread=reread)


def check_columns(
    columns: list[str],
    tables: list[Frame],
    levels: list[list[str]],
    exog_vars: dict[str, list[str]],
    names: Names,
) -> None:
    """Each column of `df` has one part to play, and each covariate is somewhere."""
    if clash := [column for column in (names.time, names.target) if column in levels[-1]]:
        raise ValueError(f"`spec` takes key columns only: remove {clash} from it.")
    if names.target in exog_vars:
        raise ValueError(
            f"The target {names.target!r} cannot be a covariate: remove it from `exog_vars`."
        )
    nowhere = [
        name
        for name in exog_vars
        if name not in columns and not any(name in t.columns for t in tables)
    ]
    if nowhere:
        raise ValueError(
            f"The covariates {nowhere} are columns of neither `df` nor `X_df`. Add them to one."
        )


def complete_inputs(
    sales: Sales,
    frame: Frame,
    read_column: Callable[[str, Categories], Covariate],
    early: EarlyHistory | None,
    tables: list[Frame],
    first_sales: Any,
    exog_vars: dict[str, list[str]],
) -> Inputs:
    """Add all else to the sales. `frame` shows the covariates of `df`; `read_column` reads one."""
    n_early, length = 0 if early is None else early.values.shape[1], sales.timeline.length
    covariates = {}
    early_covariates: dict[tuple[str, str], Covariate] = {}
    for name, ways in exog_vars.items():
        categories = categories_of([frame, *tables, *([early.frame] if early else [])], name)
        if name in frame.columns:
            covariates[name] = read_column(name, categories)
        else:
            whole = from_tables(tables, name, sales, -n_early, length, 0, categories)
            covariates[name] = whole.between(n_early, n_early + length)
            early_covariates |= {(name, way): whole.between(0, n_early) for way in ways}
        for way in ways:
            if early and n_early and (own := from_early_history(early, name, way, categories)):
                early_covariates[name, way] = own
    first = None if first_sales is None else read_first_sales(first_sales, sales)
    return Inputs(sales, covariates, early, early_covariates, first)
