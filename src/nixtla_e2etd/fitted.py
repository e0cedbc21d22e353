"""One fit of `E2EForecaster`: the inputs up to a cutoff, and the models fitted to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .covariate import Covariate
from .frames.inputs import Inputs
from .hierarchy.selection import Selection
from .history import cell_history, upper_history
from .method import Method
from .notices import notify
from .settings import Settings
from .topdown.sampler import PlackettTopDownSampler
from .upper.calendar import fourier_terms
from .upper.ets import AutoETSX
from .upper.gaps import detect_season
from .upper.models import UpperModels
from .upper.regressors import Regressors, count_on_sale, known_means


@dataclass(frozen=True)
class UpperOptions:
    """How the selected series are forecast; see `E2EForecaster`."""

    model: Any
    season_length: int | None
    exog_vars: dict[str, list[str]]
    fourier_pairs: int
    on_sale_count: bool


class Fitted:
    """Fits to the first `length` dates of `df`. Nothing later is read."""

    def __init__(
        self, inputs: Inputs, length: int, settings: Settings, options: UpperOptions
    ) -> None:
        self.inputs, self.length, self.options = inputs, length, options
        history = inputs.sales.history[:, :length]
        self.method = Method(
            inputs.sales.hierarchy, history, settings, candidates=self._candidates(settings)
        )
        selection = self.method.selection
        with self.method.timing("upper models"):
            upper = upper_history(
                selection.A,
                np.hstack([self._early_cells(selection), cell_history(selection.cell, history)]),
            )
            self.season_length = (
                options.season_length
                or inputs.sales.timeline.step.season_length
                or detect_season(upper)
            )
            model = AutoETSX(self.season_length) if options.model is None else options.model
            self.models = UpperModels(
                model, upper, self._past_regressors(selection), self.season_length, settings.n_jobs
            )
        _ = self.method.splitter

    def _candidates(self, settings: Settings) -> list[str] | None:
        """The levels whose series are sums of those in `upper_df`."""
        hierarchy, early = self.inputs.sales.hierarchy, self.inputs.early
        if early is None:
            return None
        groups = early.rows.group_of_series
        levels = [
            name
            for name, rows in hierarchy.levels.items()
            if hierarchy.over_cells(rows, groups) is not None
        ]
        finer = [
            name
            for name in settings.upper_levels or []
            if name in hierarchy.levels and name not in levels
        ]
        if finer or not levels:
            raise ValueError(
                f"`upper_df` is too coarse for the levels {finer or list(hierarchy.levels)}. "
                "Give it the key columns of the lowest upper level."
            )
        return levels

    def _early_cells(self, selection: Selection) -> np.ndarray:
        early = self.inputs.early
        if early is None or not self.inputs.n_early:
            return np.empty((selection.A.shape[1], 0))
        cell_of_group = np.empty(early.rows.n_groups, np.int64)
        cell_of_group[early.rows.group_of_series] = selection.cell
        return cell_history(cell_of_group, early.values)

    def _fourier(self, first: int, stop: int) -> np.ndarray:
        timeline, pairs = self.inputs.sales.timeline, self.options.fourier_pairs
        if pairs and not timeline.has_dates:
            raise ValueError("`fourier_pairs` needs dates in the time column; it holds integers.")
        return (
            fourier_terms(timeline.times(first, stop), pairs)
            if pairs
            else np.empty((stop - first, 0))
        )

    def _past_regressors(self, selection: Selection) -> Regressors:
        inputs, n_early = self.inputs, self.inputs.n_early
        names = [(name, way) for name, ways in self.options.exog_vars.items() for way in ways]
        own = np.full(
            (len(selection.A), n_early + self.length, len(names) + self.options.on_sale_count),
            np.nan,
        )
        for column, (name, way) in enumerate(names):
            own[:, n_early:, column] = (
                inputs.covariates[name].between(0, self.length).upward(selection, way)
            )
            if (name, way) in inputs.early_covariates:
                own[:, :n_early, column] = inputs.early_covariates[name, way].upward(selection, way)
            elif n_early:
                notify(
                    f"`upper_df` lacks the covariate {name!r}, so before `df` begins it stands at "
                    "its mean."
                )
        if self.options.on_sale_count:
            if n_early and inputs.first_sales is None:
                raise ValueError(
                    "`on_sale_count` needs `first_sales` with `upper_df`: "
                    "`df` cannot show when a series first sold before it begins."
                )
            own[:, :, -1] = count_on_sale(
                selection, self.method.history, inputs.first_sales, n_early
            )
        self._stand_ins = known_means(own)
        if self.options.on_sale_count:  # future launches are not known
            self._stand_ins[:, 0, -1] = own[:, -1, -1]
        return Regressors(
            np.where(np.isnan(own), self._stand_ins, own), self._fourier(-n_early, self.length)
        )

    def _future_regressors(self, h: int, future: dict[str, Covariate]) -> Regressors:
        own = np.repeat(self._stand_ins, h, axis=1)
        names = [(name, way) for name, ways in self.options.exog_vars.items() for way in ways]
        for column, (name, way) in enumerate(names):
            values = future[name].upward(self.method.selection, way)
            np.copyto(own[:, :, column], values, where=~np.isnan(values))
        return Regressors(own, self._fourier(self.length, self.length + h))

    def sampler(self, h: int, future: dict[str, Covariate]) -> PlackettTopDownSampler:
        """The next `h` steps, given the covariates' values on them."""
        return self.method.sampler(
            lambda _: self.models.predict(h, self._future_regressors(h, future))
        )
