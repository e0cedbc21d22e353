"""Step II for `E2EForecaster`: the selected series' history, regressors and models."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.notices import notify
from ..core.settings import Settings
from ..frames.inputs import Inputs
from ..hierarchy.covariate import Covariate
from ..hierarchy.history import cell_history, upper_history
from ..hierarchy.selection import Selection
from ..hierarchy.structure import membership
from .base import BaseForecasts
from .calendar import Calendar, fourier_terms
from .default.models import DefaultModels
from .ets import AutoETSX
from .events import CLEAR, DOUBTFUL, NEVER, Events
from .outside import OutsideModels
from .regressors import Regressors, count_on_sale, known_means

_DAYS = {"second": 1 / 86_400, "business day": 1.4, "month": 30.44}


@dataclass(frozen=True)
class UpperOptions:
    """How the selected series are forecast; see `E2EForecaster`."""

    model: Any
    exog_vars: dict[str, list[str]]
    fourier_pairs: int
    on_sale_count: bool


class UpperFit:
    """The selected series' models.

    Args:
        inputs: Their early history and covariates. Nothing after the dates of `cells` is read.
        cells: The cells' history, (cells, dates of `df` up to the cutoff).
        first_sales: The position of each bottom series' first sale on those dates.
        selection: The series.
        settings: The options, with a season length.
        options: The model and its regressors.
    """

    def __init__(
        self,
        inputs: Inputs,
        cells: np.ndarray,
        first_sales: np.ndarray,
        selection: Selection,
        settings: Settings,
        options: UpperOptions,
    ) -> None:
        self.inputs, self.first_sales, self.length = inputs, first_sales, cells.shape[1]
        self.selection, self.options = selection, options
        season_length = settings.season_length or 1
        cells = np.hstack([self._early_cells(cells), cells])
        series = upper_history(selection.A, cells)
        calendar = Calendar(self._step_days(), season_length, settings.uses("calendar"))
        self.numeric = [
            (name, way)
            for name, ways in options.exog_vars.items()
            for way in ways
            if inputs.covariates[name].categories is None
        ]
        least_score = DOUBTFUL if options.model is None else CLEAR
        if not settings.uses("event windows"):
            least_score = NEVER
        self.events = Events(self._past_events(), selection, series, calendar.period, least_score)
        regressors = self._past_regressors(selection)
        self.models: DefaultModels | OutsideModels
        if options.model is None and settings.preset != "paper":
            times = inputs.sales.timeline.times(-inputs.n_early, self.length)
            total = cells.sum(axis=0)
            self.models = DefaultModels(series, total, regressors, times, calendar, settings)
            self._report_stopped(self.models.stopped)
        else:
            model = AutoETSX(season_length) if options.model is None else options.model
            self.models = OutsideModels(
                model, series, self._filled(regressors), season_length, settings.n_jobs
            )

    def forecast(self, h: int, future: dict[str, Covariate]) -> BaseForecasts:
        """The next `h` steps, given the covariates' values on them."""
        regressors = self._future_regressors(h, future)
        if isinstance(self.models, DefaultModels):
            times = self.inputs.sales.timeline.times(self.length, self.length + h)
            return self.models.predict(regressors, times)
        return self.models.predict(h, self._filled(regressors))

    def _report_stopped(self, stopped: np.ndarray) -> None:
        rows = self.selection.rows[stopped[self.selection.series_of_row]]
        if len(rows):
            notify(
                f"The series {self.inputs.sales.hierarchy.describe(rows)} sold steadily, then "
                "nothing, and are forecast as zero. If their data is only late, give those dates "
                "rows with a null target."
            )

    def _step_days(self) -> float | None:
        step = self.inputs.sales.timeline.step
        return step.count * _DAYS[step.unit] if step.unit in _DAYS else None

    def _filled(self, regressors: Regressors) -> Regressors:
        """For models that take no unknown values."""
        own = regressors.own
        return replace(regressors, own=np.where(np.isnan(own), self._stand_ins, own))

    def _past_events(self) -> dict[str, list[Covariate]]:
        inputs, past = self.inputs, {}
        for name, ways in self.options.exog_vars.items():
            recent = inputs.covariates[name].between(0, self.length)
            if recent.categories is None:
                continue
            early = inputs.early_covariates.get((name, ways[0]))
            if early is None:
                blank = np.full((1, inputs.n_early), np.nan)
                early = Covariate(np.zeros_like(recent.group), blank, recent.categories)
                if inputs.n_early:
                    notify(
                        f"`upper_df` lacks the covariate {name!r}, so before `df` begins it counts "
                        "as no event."
                    )
            past[name] = [early, recent]
        return past

    def _early_cells(self, cells: np.ndarray) -> np.ndarray:
        early = self.inputs.early
        if early is None:
            return cells[:, :0]
        cell_of_group = np.empty(early.rows.n_groups, np.int64)
        cell_of_group[early.rows.group_of_series] = self.selection.cell
        members = membership(cell_of_group)
        theirs = members @ early.overlap[:, : self.length].astype(np.float64)
        ours = cells[:, : theirs.shape[1]]
        differs = np.nansum(np.abs(theirs - ours), axis=1) > 0.01 * np.nansum(ours, axis=1)
        if differs.any():
            notify(
                f"`upper_df` differs from the sums of `df` by over 1% in {differs.sum():,} of the "
                f"{len(cells):,} lowest upper series. On the dates that both have, `df` is used."
            )
        return cell_history(cell_of_group, early.values) if self.inputs.n_early else cells[:, :0]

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
        names = self.numeric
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
                    f"`upper_df` lacks the covariate {name!r}, so it counts as unknown before "
                    "`df` begins."
                )
        if self.options.on_sale_count:
            if n_early and inputs.first_sales is None:
                raise ValueError(
                    "`on_sale_count` needs `first_sales` with `upper_df`: "
                    "`df` cannot show when a series first sold before it begins."
                )
            first = (
                self.first_sales
                if inputs.first_sales is None
                else np.minimum(self.first_sales, inputs.first_sales)
            )
            own[:, :, -1] = count_on_sale(selection, first + n_early, n_early + self.length)
        self._stand_ins = known_means(own)
        if self.options.on_sale_count:  # future launches are not known
            self._stand_ins[:, 0, -1] = own[:, -1, -1]
        dummies = self.events.past_dummies if self.events.count else None
        return Regressors(own, self._fourier(-n_early, self.length), dummies)

    def _future_regressors(self, h: int, future: dict[str, Covariate]) -> Regressors:
        own = np.repeat(self._stand_ins, h, axis=1)
        for column, (name, way) in enumerate(self.numeric):
            own[:, :, column] = future[name].upward(self.selection, way)
        named = {name: c for name, c in future.items() if c.categories is not None}
        dummies = partial(self.events.dummies, future=self.events.future(named, h))
        fourier = self._fourier(self.length, self.length + h)
        return Regressors(own, fourier, dummies if self.events.count else None)
