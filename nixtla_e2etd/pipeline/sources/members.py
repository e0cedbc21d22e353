"""Runs the user's members on the upper series and, in a small hierarchy, on the bottom ones.

They are shown ordinary days of the usual length: our own factors for events, holidays and the
length of a period are taken out of their history, and put back into their forecasts.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.dates import Clock, Dates
from ...core.notices import muted, notify
from ...core.threads import spaced_runs
from ...drivers.bottom.encoding import EncodedCovariates
from ...ensemble.forecast import Forecast
from ...ensemble.replay import replay
from ...hierarchy.covariate import Covariate
from ...history.panel import Panel, Status
from ...members.added.base import AddedMember, PlainDrivers
from ...topdown.splitter import ItemForecasts
from ..bottom import in_block_order
from ..bottom_members import Items
from ..records import Fit, Future, PartModels
from ..replays import on_targets
from .records import Source

_UPPER, _BOTTOM = 0, 1
_RUN = 8  # series are sampled in runs, so that peers come together


class _Shown(NamedTuple):
    """Some series as the members see them, in an order that their history decides.

    Attributes:
        panel: Their history.
        drivers: Its covariates.
        factors: (series, dates), from what a member sees to the sales.
        levels: For each level, its rows of S and their series.
    """

    panel: Panel
    drivers: PlainDrivers
    factors: np.ndarray
    levels: list[tuple[np.ndarray, np.ndarray]]

    def as_source(self, mean: np.ndarray, sd: np.ndarray) -> Source:
        rows, series = map(np.concatenate, zip(*self.levels, strict=True))
        return Source(rows, mean[series].clip(0), sd[series], True)


def _shown(
    sales: np.ndarray,
    factors: np.ndarray,
    drivers: PlainDrivers,
    levels: list[tuple[np.ndarray, np.ndarray]],
) -> _Shown:
    ordinary = sales / np.where(factors > 0, factors, np.nan)
    status = np.isnan(ordinary) * np.uint8(Status.UNKNOWN)
    return _Shown(Panel(ordinary, status, ordinary, drivers.dates), drivers, factors, levels)


def _upper(fitted: Fit) -> _Shown:
    upper, selection = fitted.upper, fitted.selection
    assert upper is not None
    assert upper.panel is not None
    effects, lengths = upper.members[0].day_effects(), upper.panel.dates.lengths
    factors = lengths * (np.ones(upper.panel.sales.shape) if effects is None else effects)
    numbers = upper.clock.to_ticks(upper.design.numbers, 1)[:, upper.design.first :]
    levels = [
        (fitted.hierarchy.levels[level], series)
        for level, series in selection.series_by_level(fitted.hierarchy).items()
    ]
    drivers = _upper_drivers(fitted, upper.panel.dates, numbers)
    return _shown(upper.panel.observed() * lengths, factors, drivers, levels)


def _upper_drivers(fitted: Fit, ticks: Dates, numbers: np.ndarray) -> PlainDrivers:
    """A covariate that goes upward in two ways is given in the first."""
    assert fitted.upper is not None
    every = [name for name, _ in fitted.upper.design.numeric]
    names = list(dict.fromkeys(every))
    return PlainDrivers(ticks, numbers[:, :, [every.index(name) for name in names]], names)


def _bottom_names(fitted: Fit) -> list[str]:
    """The numbers, and the labels that differ within cells. The others are in the factors."""
    assert fitted.shares is not None
    encodings = fitted.shares.overview.encodings
    return [name for name, own in encodings.items() if own.categories is None or own.varies]


def _covariates(encoded: EncodedCovariates, names: list[str], series: np.ndarray) -> np.ndarray:
    """(names, series, dates). A label becomes its rank by frequency, and no label 0."""

    def numbers(name: str) -> np.ndarray:
        if (categories := encoded.encodings[name].categories) is None:
            return encoded.given(name, series)
        zeros = np.zeros((len(series), encoded.covariates[name].values.shape[1]))
        dummies = encoded.dummies(name, series, len(categories))
        return sum((rank * own for rank, own in enumerate(dummies, 1)), zeros)

    return np.array([numbers(name) for name in names], np.float32)


def _stacked(by_block: Sequence[np.ndarray], n_series: int, n_dates: int) -> np.ndarray:
    """From each block's `_covariates` to (series, dates, names)."""
    if not len(by_block[0]):
        return np.empty((n_series, n_dates, 0), np.float32)
    return np.concatenate(by_block, axis=1).transpose(1, 2, 0)


def _past_of_part(names: list[str], fitted: PartModels) -> dict[int, tuple[np.ndarray, ...]]:
    part, recent = fitted.part, fitted.recent
    assert recent is not None
    return {
        int(part.grouping.block[own[0]]): (
            part.series[own],
            recent.panel.observed(own),
            _covariates(recent.encoded, names, own),
        )
        for own in recent.series_by_block()
    }


def _ahead_of_part(
    names: list[str], predicted: tuple[PartModels, ItemForecasts]
) -> dict[int, np.ndarray]:
    (part, _, recent), items = predicted
    assert recent is not None
    ahead = recent.encoded.on(items.covariates)
    return {
        int(part.grouping.block[own[0]]): _covariates(ahead, names, own)
        for own in recent.series_by_block()
    }


def _bottom(fitted: Fit) -> tuple[_Shown, np.ndarray]:
    """With the series' cells."""
    assert fitted.shares is not None
    context, names = fitted.shares.overview.context, _bottom_names(fitted)
    blocks = in_block_order(fitted.parts.collect(partial(_past_of_part, names)))
    columns, sales, covariates = zip(*blocks, strict=True)
    series = np.concatenate(columns)
    values, cells = _stacked(covariates, len(series), len(context.dates)), fitted.selection.cell
    shown = _shown(
        np.concatenate(sales) * np.float64(fitted.unit),
        context.cell_exposure[cells[series]],
        PlainDrivers(context.dates, values, names),
        [(fitted.hierarchy.bottom[series], np.arange(len(series)))],
    )
    return shown, cells[series]


def covers_bottom(fitted: Fit, member: AddedMember) -> bool:
    assert fitted.shares is not None
    overview, are_upper = (
        fitted.shares.overview,
        fitted.hierarchy.bottom[0] in fitted.selection.rows,
    )
    size = overview.n_series, len(overview.context.dates), len(_bottom_names(fitted))
    return not are_upper and member.covers_bottom(*size)


def _joined(parts: Sequence[Source]) -> Source:
    rows, mean, sd = (np.concatenate([own[k] for own in parts]) for k in range(3))
    return Source(rows, mean, sd, True)


def member_origins(fitted: Fit, member: AddedMember) -> np.ndarray:
    """Some of those from which our own members were replayed, counted back from the end."""
    assert fitted.shares is not None
    context = fitted.shares.overview.context
    origins = context.origins[(context.origins > 0) & (context.origins < len(context.dates))]
    chosen = np.linspace(len(origins) - 1, 0, min(len(origins), member.most_origins))
    return origins[np.unique(chosen.round().astype(int))] - len(context.dates)


def replay_members(
    fitted: Fit, members: Sequence[AddedMember], origins: np.ndarray, reach: int
) -> list[Source]:
    """Each one's forecasts from its own among the `origins`, which count back from the end."""
    panels = {_UPPER: _upper(fitted)}
    if any(covers_bottom(fitted, member) for member in members):
        panels[_BOTTOM] = _bottom(fitted)[0]
    sources = []
    for member in members:
        shown = [own for at, own in panels.items() if at == _UPPER or covers_bottom(fitted, member)]
        is_own = np.isin(origins, member_origins(fitted, member))
        with muted() as causes:
            source = _joined([_replay(member, own, origins, is_own, reach) for own in shown])
        if not np.isfinite(source.mean).any():
            cause = causes[-1] if causes else "the history is too short"
            notify(f"The member {member.label} could not be replayed ({cause}), and is left out.")
        sources.append(source)
    return sources


def _replay(
    member: AddedMember, shown: _Shown, origins: np.ndarray, is_own: np.ndarray, reach: int
) -> Source:
    """On a sample of each level."""
    levels = (np.unique(series) for _, series in shown.levels)
    samples = [own[spaced_runs(len(own), member.most_replayed / len(own), _RUN)] for own in levels]
    series, length = np.unique(np.concatenate(samples)), len(shown.panel.dates)
    drivers = replace(shown.drivers, values=shown.drivers.values[series])
    own = replay(member, shown.panel.of_series(series), drivers, length + origins[is_own], reach)
    factors = on_targets(shown.factors[series], origins[is_own], reach)
    mean, sd = np.full((2, len(shown.panel), len(origins), reach), np.nan)
    place = np.ix_(series, is_own)
    mean[place], sd[place] = own.mean * factors, own.sd * factors
    return shown.as_source(np.where(np.isfinite(mean), mean, np.nan), sd)


def predict_members(
    fitted: Fit,
    members: Sequence[AddedMember],
    future: Future,
    covariates: Mapping[str, Covariate],
    items: Items,
    base: Forecast,
) -> list[Source]:
    """`covariates` are those of the upper series, and `base` is our forecast of them."""
    assert fitted.upper is not None
    dates = future.dates.redated() if fitted.upper.redate else future.dates
    clock = Clock(dates, fitted.upper.clock.stop)
    factors = dates.lengths * (
        np.ones_like(base.mean) if base.day_effects is None else base.day_effects
    )
    numbers = fitted.upper.design.future(clock, dates, covariates, future.beyond).numbers
    panels = {_UPPER: (_upper(fitted), _upper_drivers(fitted, clock.dates, numbers), factors)}
    if any(covers_bottom(fitted, member) for member in members):
        (shown, cells), names = _bottom(fitted), _bottom_names(fitted)
        by_block = in_block_order(items.collect(partial(_ahead_of_part, names)))
        ahead = PlainDrivers(clock.dates, _stacked(by_block, len(cells), len(clock)), names)
        panels[_BOTTOM] = shown, ahead, factors[-fitted.selection.A.shape[1] :][cells]
    return [_predict(fitted, member, panels, clock) for member in members]


def _predict(
    fitted: Fit,
    member: AddedMember,
    panels: Mapping[int, tuple[_Shown, PlainDrivers, np.ndarray]],
    clock: Clock,
) -> Source:
    trained, parts, failed = fitted.sources.trained, [], []
    with muted() as causes:
        for at, (shown, ahead, factors) in panels.items():
            if at == _BOTTOM and not covers_bottom(fitted, member):
                continue
            if (member.label, at) not in trained:
                trained[member.label, at] = copy(member)
                trained[member.label, at].fit(shown.panel, shown.drivers)
            own = trained[member.label, at].predict(ahead)
            mean = np.where(np.isfinite(own.mean), own.mean, np.nan)
            parts.append(shown.as_source(*(clock.to_steps(v) * factors for v in (mean, own.sd))))
            is_failed = np.where(
                (shown.panel.sales > 0).any(axis=1), np.isnan(mean).all(axis=1), False
            )
            failed += [rows[is_failed[series]] for rows, series in shown.levels]
    if len(rows := np.concatenate(failed)):
        notify(
            f"The member {member.label} failed on {len(rows):,} series, and is left out there: "
            f"{fitted.hierarchy.describe(rows)} ({causes[-1] if causes else 'no finite forecast'})."
        )
    return _joined(parts)
