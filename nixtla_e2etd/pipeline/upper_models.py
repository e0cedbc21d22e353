"""Step II when the forecasts are ours to make: the upper members, with their panel and drivers."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from ..core.dates import Clock, Dates
from ..core.settings import Settings
from ..drivers.calendar import Calendar
from ..drivers.columns import DriverKind
from ..drivers.design import UpperDesign, UpperInputs, UpperOptions
from ..drivers.table import Drivers
from ..ensemble.blend import Blend
from ..ensemble.forecast import Forecast, Replay
from ..ensemble.member import Member
from ..ensemble.replay import replay
from ..hierarchy.covariate import Covariate
from ..hierarchy.selection import Selection
from ..history.anomalies import Anomalies
from ..history.early import continued_back
from ..history.episodes import find_episodes
from ..history.panel import Panel, Status, upper_panel
from ..history.sums import CellSums, upper_demand, upper_history
from .method import Method


class UpperModels:
    """Fits the upper members, on the ticks of the wall clock and to sales per usual step.

    Args:
        selection: The series.
        sums: The bottom rows, summed by cell.
        inputs: What else is known of the past.
        settings: The options, with a season length.
        method: The members and their drivers.
        options: The regressors that the user asked for.
        unit: The step between possible values.
        earlier: A fit to a shorter or uncorrected history. Its members are then advanced.

    Attributes:
        members: The first leads.
        n_dates: The length of the history.
    """

    def __init__(
        self,
        selection: Selection,
        sums: CellSums,
        inputs: UpperInputs,
        settings: Settings,
        method: Method,
        options: UpperOptions,
        unit: float,
        earlier: "UpperModels | None" = None,
    ) -> None:
        dates, self.A, self.n_dates = inputs.dates, selection.A, len(inputs.dates)
        cells, self.n_early, self.level_variance = sums.sales, inputs.n_early, sums.level_variance
        if inputs.early:
            cells = inputs.early.before(cells, sums.corrections, selection.cell)
        if inputs.like_for_like is not None:
            cells = continued_back(inputs.like_for_like, cells)
        self.redate: bool = earlier.redate if earlier else dates.is_misdated(cells.sum(axis=0))
        dates = dates.redated() if self.redate else dates
        cells = cells / dates.lengths
        series = (
            upper_demand(self.A, cells, dates)
            if method.fills_sums
            else upper_history(self.A, cells)
        )
        design = earlier.design if earlier else None
        calendar = design.calendar if design else Calendar(dates, settings.season_length or 1)
        rules = method.least_score, method.has_calendar
        self.design: UpperDesign = UpperDesign(
            selection, series, sums, inputs, options, calendar, *rules, design
        )
        self.clock = Clock(dates)
        drivers = self.design.past(self.clock, design)
        series = self.clock.sales(series)[:, self.design.first :]
        panel = upper_panel(
            series, self.A, drivers.dates, calendar.season_length, method.finds_closures
        )
        if method.finds_one_offs:
            season, causes = calendar.season_length, lru_cache(8)(partial(_causes, drivers))
            usual = find_episodes(panel.observed(), self.A, drivers.dates, season, unit, causes)
            panel = panel.without_episodes(usual)
        self.panel: Panel | None = panel
        self.members: list[Member] = []
        if earlier and earlier.members:
            for member in map(copy, earlier.members):
                member.settings = settings
                self.members.append(member.advance(panel, drivers))
        else:
            self.members = [make(settings).fit(panel, drivers) for make in method.upper]

    def for_storage(self, with_members: bool = True) -> "UpperModels":
        """Just what the next update needs. Without the members, that fits them again."""
        models = copy(self)
        models.members = [member.for_storage() for member in self.members if with_members]
        models.panel = None
        return models

    def cell_day_effects(self) -> np.ndarray | None:
        """As `Member.day_effects`, of the cells by the leading member, on all ticks.

        It is 0 during an episode too, so that no model of the bottom series learns from that.
        """
        assert self.panel is not None
        effects, cells = self.members[0].day_effects(), slice(-self.A.shape[1], None)
        if effects is None:
            return None
        effects = effects[cells] * (self.panel.status[cells] != Status.ONE_OFF)
        return np.pad(effects, ((0, 0), (self.design.first, 0)), constant_values=1)

    def anomalies(self) -> Anomalies:
        """The episodes, and the leading member's breaks. The rows are the distinct series."""
        panel = self.panel
        assert panel is not None
        series, ticks, expected = np.reshape(self.members[0].breaks(), (-1, 3)).T
        series, ticks, kinds = (
            series.astype(int),
            ticks.astype(int),
            np.full(len(ticks), "break", object),
        )
        breaks = Anomalies(series, ticks, panel.sales[series, ticks], expected, kinds)
        own = Anomalies.join([breaks, *([panel.anomalies] if panel.anomalies else [])])
        lengths = panel.dates.lengths[own.positions]
        steps = self.clock.step_of_tick[self.design.first + own.positions] - self.n_early
        return Anomalies(own.rows, steps, own.sales * lengths, own.expected * lengths, own.kinds)

    def replays(self, origins: np.ndarray, reach: int) -> list[Replay]:
        """Each member's. The `origins` count back from the end of the history, so are negative."""
        assert self.panel is not None
        panel, drivers = self.panel, self.design.past(self.clock)
        return [
            replay(own, panel, drivers, len(panel.dates) + origins, reach) for own in self.members
        ]

    def predict(
        self,
        dates: Dates,
        covariates: Mapping[str, Covariate],
        beyond: Mapping[str, list[Covariate]],
        blend: Blend | None = None,
        sums: Sequence[tuple[Member, np.ndarray]] = (),
    ) -> Forecast:
        """The steps that follow the history, given their covariates and the events `beyond`.

        With a `blend`, `sums` are the bottom members with their forecasts of the cells.
        """
        dates = dates.redated() if self.redate else dates
        clock = Clock(dates, self.clock.stop)
        drivers = self.design.future(clock, dates, covariates, beyond)
        base = self.members[0].predict(drivers)
        if blend is not None:
            cells = slice(-self.A.shape[1], None)
            is_open = base.mean[cells] + base.sd[cells] > 0
            effects = 1.0 if base.day_effects is None else base.day_effects[cells]
            others = [member.predict(drivers).mean for member in self.members[1:]]
            for member, own in sums:
                factor = is_open if member.knows_rare_days else is_open * effects
                others.append(upper_history(self.A, clock.to_ticks(own) * factor))
            base = blend.apply(base, others)
        if self.level_variance.any():
            errors = self.A @ (
                np.sqrt(self.level_variance)[:, None] * base.mean[-self.A.shape[1] :]
            )
            base = replace(base, sd=np.hypot(base.sd, errors))
        return _on_steps(base, clock, dates)


def _causes(drivers: Drivers, series: int) -> np.ndarray:
    """(dates, columns): a series' drivers, less the seasons."""
    columns = drivers.of_series(series)
    return columns.values[:, columns.kinds != DriverKind.SEASON]


def _on_steps(base: Forecast, clock: Clock, dates: Dates) -> Forecast:
    """From a forecast on the ticks and per usual step."""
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
