"""Everything that `E2EForecaster.fit` is given, as arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..covariate import Covariate
from .columns import Names, as_frame
from .covariates import as_tables, categories_of, from_bottom_rows, from_early_history, from_tables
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
    """

    sales: Sales
    covariates: dict[str, Covariate]
    early: EarlyHistory | None
    early_covariates: dict[tuple[str, str], Covariate]
    first_sales: np.ndarray | None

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
    frame = as_frame(df, "df", [*levels[-1], names.time, names.target])
    tables = as_tables(X_df, names.time, exog_vars)
    if names.target in exog_vars:
        raise ValueError(
            f"The target {names.target!r} cannot be a covariate: remove it from `exog_vars`."
        )
    nowhere = [name for name in exog_vars if not any(name in t.columns for t in [frame, *tables])]
    if nowhere:
        raise ValueError(
            f"The covariates {nowhere} are columns of neither `df` nor `X_df`. Add them to one."
        )
    sales, series, position = read_sales(frame, levels, freq, names)
    early = None if upper_df is None else read_early_history(upper_df, sales)
    n_early, length = 0 if early is None else early.values.shape[1], sales.timeline.length
    covariates = {}
    early_covariates: dict[tuple[str, str], Covariate] = {}
    for name, ways in exog_vars.items():
        categories = categories_of([frame, *tables, *([early.frame] if early else [])], name)
        if name in frame.columns:
            covariates[name] = from_bottom_rows(frame, name, sales, series, position, categories)
        else:
            whole = from_tables(tables, name, sales, -n_early, length, 0, categories)
            covariates[name] = whole.between(n_early, n_early + length)
            early_covariates |= {(name, way): whole.between(0, n_early) for way in ways}
        for way in ways:
            if early and n_early and (own := from_early_history(early, name, way, categories)):
                early_covariates[name, way] = own
    first = None if first_sales is None else read_first_sales(first_sales, sales)
    return Inputs(sales, covariates, early, early_covariates, first)
