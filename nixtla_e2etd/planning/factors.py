"""The factors that the fitted models hold for seasons, holidays and past covariates.

They are read from the leading upper member, the learned shares and the responses. All lie on the
steps, with a row for each bottom series.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..core.dates import Clock, Dates
from ..drivers.bottom.block import FINAL
from ..drivers.columns import Columns, DriverKind
from ..drivers.table import UpperDrivers
from ..hierarchy.covariate import HOLIDAYS, Covariate
from ..hierarchy.structure import membership
from ..pipeline.records import Fit, Future
from .scenarios import local_models

_SHORTER_THAN_A_YEAR = 300  # days
_SETTLING_STEPS = 60  # after which every carry-over has ended

Choose = Callable[[Columns], np.ndarray]


def _of_cells(fitted: Fit, drivers: UpperDrivers, choose: Choose) -> np.ndarray:
    """(cells, ticks). A model that the user chose shows none."""
    assert fitted.upper is not None
    n_series, n_cells = fitted.selection.A.shape
    factors = fitted.upper.members[0].factors(drivers, range(n_series - n_cells, n_series), choose)
    return np.ones((n_cells, len(drivers.dates))) if factors is None else factors


def _is_seasonal(columns: Columns) -> np.ndarray:
    return (columns.kinds <= DriverKind.CALENDAR) & ~columns.rare


def _past_drivers(fitted: Fit) -> UpperDrivers:
    assert fitted.upper is not None
    return fitted.upper.design.past(fitted.upper.clock)


def _last_steps(fitted: Fit, of_cells: np.ndarray, count: int) -> np.ndarray:
    """From the cells on the ticks of the history, to the bottom series on its last steps."""
    assert fitted.upper is not None
    clock = fitted.upper.clock
    return of_cells[:, clock.tick_of_step[-count:] - len(clock)][fitted.selection.cell]


def season_factors(fitted: Fit, dates: Dates, future: Future | None = None) -> np.ndarray:
    """On the `dates` of the `future`, or without one on the last dates of the history."""
    assert fitted.upper is not None
    upper, cell = fitted.upper, fitted.selection.cell
    past = _of_cells(fitted, _past_drivers(fitted), _is_seasonal)
    usual = past.mean(axis=1, keepdims=True)
    if future is None:
        factors = _last_steps(fitted, past / usual, len(dates))
    else:
        clock = Clock(dates, upper.clock.stop)
        drivers = upper.design.future(clock, dates, future.covariates, future.beyond)
        factors = clock.to_steps(_of_cells(fitted, drivers, _is_seasonal) / usual)[cell]
    if (shares := getattr(local_models(fitted).splitter, "shares", None)) is not None:
        own, members = shares.season_factors(dates), membership(cell) * (shares.volume + 1e-9)
        factors = factors * own / (members @ own / members.sum(axis=1)[:, None])[cell]
    return factors * (dates.redated() if upper.redate else dates).lengths


def short_cycle(fitted: Fit, dates: Dates) -> int:
    """The steps in a week, or in another season that is shorter than a year; else 1."""
    season = fitted.settings.season_length or 1
    season = dates.week_length if dates.week_length and season == dates.season_length else season
    return season if season * (dates.step_days or 0) < _SHORTER_THAN_A_YEAR else 1


def without_season(ordinary: np.ndarray, factors: np.ndarray, cycle: int) -> np.ndarray:
    """Ordinary days' means over their seasonal factors, both summed over the nearest cycle."""
    steps = ordinary.shape[1]
    width = min(cycle, steps)
    first = (np.arange(steps) - width // 2).clip(0, steps - width)

    def summed(values: np.ndarray) -> np.ndarray:
        sums = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
        return sums[:, first + width] - sums[:, first]

    return summed(ordinary) / (summed(factors) + 1e-30)


def past_factors(
    fitted: Fit, past: Mapping[str, Covariate], usual: Mapping[str, Covariate], count: int
) -> dict[str, np.ndarray]:
    """On the last `count` steps: of the holidays, and of each covariate against `usual`."""
    assert fitted.upper is not None
    drivers, events = _past_drivers(fitted), fitted.upper.design.events
    source_of = dict(zip(events.names, events.covariates, strict=True))
    responses, factors = _responses(fitted, usual, count), {}
    for name in dict.fromkeys([HOLIDAYS, *past]):
        if name == HOLIDAYS or past[name].categories is not None:

            def is_own(columns: Columns, name: str = name) -> np.ndarray:
                return columns.rare & [
                    source_of.get(own, HOLIDAYS) == name for own in columns.names
                ]

            # The responses to events were learned on top of their cells'.
            of_cells = _last_steps(fitted, _of_cells(fitted, drivers, is_own), count)
            factors[name] = of_cells * responses.get(name, 1)
        elif name in responses:
            factors[name] = responses[name]
        else:
            factors[name] = _last_steps(
                fitted, _of_number(fitted, drivers, name, usual[name]), count
            )
    return factors


def _of_number(fitted: Fit, drivers: UpperDrivers, name: str, usual: Covariate) -> np.ndarray:
    assert fitted.upper is not None
    numbers, design = drivers.numbers.copy(), fitted.upper.design
    for column, (own, way) in enumerate(design.numeric):
        if own == name:
            numbers[:, :, column] = usual.upward(fitted.selection, way)
    for column, (at, form) in enumerate(design.carry_overs, design.numbers.shape[2]):
        if design.number_names[at] == name:
            numbers[:, :, column] = form.of(numbers[:, :, at], numbers.shape[1])

    def is_own(columns: Columns) -> np.ndarray:
        return (columns.kinds == DriverKind.COVARIATE) & (columns.names == name)

    return _of_cells(fitted, drivers, is_own) / _of_cells(
        fitted, replace(drivers, numbers=numbers), is_own
    )


def _responses(fitted: Fit, usual: Mapping[str, Covariate], count: int) -> dict[str, np.ndarray]:
    """By covariate, for those to which the bottom series have responses of their own."""
    part, _, recent = local_models(fitted)
    if recent is None or not recent.slopes:
        return {}
    assert part.dates is not None
    length, found = len(recent.context.dates), dict[str, list[np.ndarray]]()
    ticks = Clock(part.dates.recent()).tick_of_step[-count:]
    settled = {
        name: own.followed_by(
            replace(usual[name], values=usual[name].values.repeat(_SETTLING_STEPS, 1))
        )
        for name, own in recent.encoded.covariates.items()
    }
    for block in recent.blocks:
        columns, slopes = block.columns(settled), recent.slopes[block.key, FINAL]
        for name in dict.fromkeys(columns.names.tolist()):
            effect = block.effect(columns, slopes * (columns.names == name))
            found.setdefault(name, []).append(effect[:, :length][:, ticks] / effect[:, -1:])
    return {name: recent.in_part_order(own) for name, own in found.items()}
