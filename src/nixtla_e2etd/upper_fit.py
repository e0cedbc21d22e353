"""Step II for `E2EForecaster`: the selected series' history, regressors and models."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .covariate import Covariate
from .frames.inputs import Inputs
from .hierarchy.selection import Selection
from .history import cell_history, upper_history
from .notices import notify
from .settings import Settings
from .upper.calendar import fourier_terms
from .upper.ets import AutoETSX
from .upper.gaussian import BaseForecasts
from .upper.models import UpperModels
from .upper.regressors import Regressors, count_on_sale, known_means


@dataclass(frozen=True)
class UpperOptions:
    """How the selected series are forecast; see `E2EForecaster`."""

    model: Any
    exog_vars: dict[str, list[str]]
    fourier_pairs: int
    on_sale_count: bool


class UpperFit:
    """Fits to the dates of the bottom `history`, and the earlier ones. Nothing later is read."""

    def __init__(
        self,
        inputs: Inputs,
        history: np.ndarray,
        selection: Selection,
        season_length: int,
        settings: Settings,
        options: UpperOptions,
    ) -> None:
        self.inputs, self.history, self.length = inputs, history, history.shape[1]
        self.selection, self.options = selection, options
        cells = np.hstack([self._early_cells(selection), cell_history(selection.cell, history)])
        model = AutoETSX(season_length) if options.model is None else options.model
        self.models = UpperModels(
            model,
            upper_history(selection.A, cells),
            self._past_regressors(selection),
            season_length,
            settings.n_jobs,
        )

    def forecast(self, h: int, future: dict[str, Covariate]) -> BaseForecasts:
        """The next `h` steps, given the covariates' values on them."""
        return self.models.predict(h, self._future_regressors(h, future))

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
            own[:, :, -1] = count_on_sale(selection, self.history, inputs.first_sales, n_early)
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
            values = future[name].upward(self.selection, way)
            np.copyto(own[:, :, column], values, where=~np.isnan(values))
        return Regressors(own, self._fourier(self.length, self.length + h))
