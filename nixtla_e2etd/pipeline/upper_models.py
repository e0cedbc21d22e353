"""Step II when the forecasts are ours to make: a model for each selected series."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from ..core.dates import Clock, Dates
from ..core.notices import notify
from ..core.settings import Settings
from ..drivers.calendar import Calendar
from ..drivers.design import UpperDesign, UpperInputs, UpperOptions
from ..drivers.events import CLEAR, DOUBTFUL, NEVER
from ..ensemble.combine import Blend, learn_blend
from ..ensemble.forecast import BaseForecasts
from ..hierarchy.covariate import Covariate
from ..hierarchy.selection import Selection
from ..hierarchy.structure import Hierarchy
from ..history.early import continued_back
from ..history.sums import CellSums, upper_history
from ..members.ets import AutoETSX
from ..members.outside.models import OutsideModels
from ..members.smoothing.member import DefaultModels


class UpperForecaster:
    """Fits the selected series' models, on the wall clock and to sales per usual step.

    Args:
        hierarchy: The structure, for messages.
        selection: The series.
        sums: The bottom rows, summed by cell.
        inputs: What else is known of the past.
        settings: The options, with a season length.
        options: The model and its regressors.
        earlier: A fit to a shorter or uncorrected history. Its states are then moved on.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        selection: Selection,
        sums: CellSums,
        inputs: UpperInputs,
        settings: Settings,
        options: UpperOptions,
        earlier: "UpperForecaster | None" = None,
    ) -> None:
        season_length, dates = settings.season_length or 1, inputs.dates
        cells = inputs.early.before(sums.sales, selection.cell) if inputs.early else sums.sales
        if inputs.like_for_like is not None:
            cells = continued_back(inputs.like_for_like, cells)
        self.redate: bool = earlier.redate if earlier else dates.is_misdated(cells.sum(axis=0))
        dates = dates.redated() if self.redate else dates
        cells = cells / dates.lengths
        series = upper_history(selection.A, cells)
        calendar = (
            earlier.calendar
            if earlier
            else Calendar(dates, season_length, settings.uses("calendar"))
        )
        self.calendar: Calendar = calendar
        least_score = DOUBTFUL if options.model is None else CLEAR
        if not settings.uses("event windows"):
            least_score = NEVER
        self.design: UpperDesign = UpperDesign(
            selection,
            series,
            sums,
            inputs,
            options,
            calendar,
            least_score,
            earlier.design if earlier else None,
        )
        self.A = selection.A
        self.clock = clock = Clock(dates)
        series, regressors = clock.sales(series), self.design.past.on_ticks(clock)
        self.models: DefaultModels | OutsideModels
        model = AutoETSX(season_length) if options.model is None else options.model
        if earlier is not None:
            same = self.design.shared_with(earlier.design)
            if isinstance(earlier.models, DefaultModels):
                ticks = int(np.searchsorted(clock.step_of_tick, same))
                self.models = earlier.models.advanced(
                    series, self.A, regressors, clock.dates, ticks
                )
            else:
                filled = self.design.filled(regressors)
                self.models = earlier.models.advanced(model, series, filled, same == len(dates))
        elif options.model is None and settings.preset != "paper":
            self.models = DefaultModels(series, self.A, regressors, clock.dates, calendar, settings)
        else:
            self.models = OutsideModels(
                model, series, self.design.filled(regressors), season_length, settings.n_jobs
            )
        if isinstance(self.models, DefaultModels):
            _report_stopped(hierarchy, selection, self.models.stopped)

    def without_replays(self) -> "UpperForecaster":
        """Without what only `weigh` needs."""
        forecaster = copy(self)
        forecaster.models = self.models.without_replays()
        return forecaster

    def cell_day_effects(self) -> np.ndarray | None:
        """As `DefaultModels.day_effects`, of the cells; None with any other model."""
        if not isinstance(self.models, DefaultModels):
            return None
        return self.models.day_effects[-self.A.shape[1] :]

    def weigh(
        self, sums: np.ndarray, origins: np.ndarray, levels: Mapping[str, np.ndarray]
    ) -> Blend | None:
        """The blend with the bottom-up model. A model that the user chose is left as it is.

        Args:
            sums: Its replayed forecasts of the cells on ordinary days, (cells, origins, steps).
            origins: Counted back from the end of the history, and so negative.
            levels: The series of each.
        """
        effects = self.cell_day_effects()
        if effects is None or not isinstance(self.models, DefaultModels):
            return None
        reach = sums.shape[2]
        effects = effects[:, np.minimum(origins[:, None] + np.arange(reach), -1)]
        # The sums are forecast with all their cells open.
        sums = np.tensordot(self.A, sums * np.where(effects > 0, effects, 1), 1)
        own = self.models.replay(len(self.clock) + origins, reach)
        return learn_blend(own, sums, levels, -origins[0])

    def predict(
        self,
        dates: Dates,
        covariates: Mapping[str, Covariate],
        beyond: Mapping[str, list[Covariate]],
        blend: Blend | None = None,
        sums: np.ndarray | None = None,
    ) -> BaseForecasts:
        """The steps that follow the history, given their covariates and the events `beyond`.

        With a `blend`, `sums` are the cells' forecasts by the bottom-up model, (cells, steps).
        """
        dates = dates.redated() if self.redate else dates
        clock = Clock(dates, self.clock.stop)
        regressors = self.design.future(dates, covariates, beyond).on_ticks(clock)
        if isinstance(self.models, DefaultModels):
            base = self.models.predict(regressors, clock.dates.times)
        else:
            base = self.models.predict(len(clock), self.design.filled(regressors))
        if blend is not None and sums is not None and base.day_effects is not None:
            cells = slice(-len(sums), None)
            open_cells = base.day_effects[cells] * (base.mean[cells] + base.sd[cells] > 0)
            base = blend.apply(base, self.A @ (clock.to_ticks(sums) * open_cells))
        lags = np.minimum(np.arange(len(dates)), len(clock) - 1)
        if closed := base.closed:
            scheduled, paused = clock.to_steps(closed.scheduled), clock.to_steps(closed.paused)
            closed = replace(closed, scheduled=scheduled, paused=paused)
        return replace(
            base,
            mean=clock.to_steps(base.mean) * dates.lengths,
            sd=clock.to_steps(base.sd) * dates.lengths,
            impulse=None if base.impulse is None else base.impulse.take(lags, axis=1),
            closed=closed,
            day_effects=None if base.day_effects is None else clock.to_steps(base.day_effects),
        )


def _report_stopped(hierarchy: Hierarchy, selection: Selection, stopped: np.ndarray) -> None:
    rows = selection.rows[stopped[selection.series_of_row]]
    if len(rows):
        notify(
            f"The series {hierarchy.describe(rows)} sold steadily, then nothing. They are forecast "
            "as likely to stay closed, the more so the longer they have been. If their data is "
            "only late, give those dates rows with a null target."
        )
