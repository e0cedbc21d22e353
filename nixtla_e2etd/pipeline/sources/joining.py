"""Moves our forecast towards the sources', level by level, as far as each has earned.

The upper series are moved before they are reconciled. Below them, the bottom series are scaled to
each level's blend in turn, from the finest, and the result sets their shares of their cells.
"""

from dataclasses import replace

import numpy as np

from ...core.notices import notify
from ...ensemble.forecast import Forecast
from ...ensemble.stacking import Views
from ...topdown.splitter import BottomTargets
from ..bottom import Parts
from ..bottom_members import Items
from ..records import Fit, Future, PartSplits
from ..splits import predict_splits
from ..upper_series import reconcile, upper_covariates
from .members import predict_members
from .records import ForecastRows, Source, SourceWeights
from .views import OwnForecast, needs_bottom, places_among, raked
from .weighing import require_learned_shares

_ABSURD = 10  # times our highest likely value: another unit, or a model that has diverged
_LIKELY_SDS = 3
_LEAST_WEIGHT = 0.01  # a member that has less everywhere is not worth running
_LIKELY_OPEN = 0.9  # of a series' sales. Below it, a source may or may not have counted on closures


def join_sources(
    fitted: Fit, future: Future, items: Items, base: Forecast
) -> tuple[Forecast, BottomTargets | None]:
    """From our own upper forecasts to the blend's, and to any targets for the bottom series."""
    require_learned_shares(fitted)
    A, unit, steps = fitted.selection.A, fitted.unit, len(future.dates)
    reconciled = reconcile(fitted, base)
    cells, newcomers = fitted.changes.apply(reconciled) if fitted.changes else (reconciled, None)
    sums, steady = A @ cells.mean.clip(0), A @ reconciled.mean.clip(0)
    # The upper forecasts are like for like, while a planner's know of launches and delistings.
    planned = np.divide(sums, steady, out=np.zeros(sums.shape), where=steady > 0)
    weights, sources = _sources(fitted, future, items, base, planned)
    has_bottom = any(needs_bottom(fitted.selection, source.rows) for source in sources)
    pieces = np.array([cells.mean.clip(0), cells.sd])
    if has_bottom:
        pieces = _bottom_moments(predict_splits(fitted, items, cells, newcomers, future))
    pieces = unit * pieces
    open_cells = 1 - cells.closed_chance()
    is_open = A @ (cells.mean.clip(0) * open_cells) > _LIKELY_OPEN * sums
    pieces[0] *= (open_cells > _LIKELY_OPEN)[fitted.selection.cell if has_bottom else slice(None)]
    upper_mean, upper_sd = base.mean * planned * is_open, base.sd * planned
    own = OwnForecast(fitted.hierarchy, fitted.selection, unit, upper_mean, pieces[0], has_bottom)
    spread = replace(own, upper=upper_sd, pieces=pieces[1])
    sources = [
        _plausible(*named, own, spread) for named in zip(weights.names, sources, strict=True)
    ]

    mean, sd = base.mean.copy(), base.sd.copy()
    bottom_mean, bottom_sd = pieces[0], np.full(pieces[0].shape, np.nan)
    for level, rows, views in own.by_level(sources):
        ours = own.of_rows(level, rows), spread.of_rows(level, rows)
        blend = weights.at(level).apply(*ours, views, _leads(sources, rows, steps))
        moved, moved_sd = np.where(_is_spoken_of(views), blend, np.nan)
        if level in fitted.selection.levels:
            series = own.series_of(rows)
            for values, new in ((mean, moved), (sd, moved_sd)):
                values[series] = np.where(
                    np.isnan(new), values[series], new / (planned[series] + 1e-300)
                )
        else:
            bottom_mean = raked(bottom_mean, own.summing(rows), moved)
            if fitted.hierarchy.is_bottom(level):
                bottom_sd[own.summing(rows).indices] = moved_sd
    targets = BottomTargets(bottom_mean / unit, bottom_sd / unit) if has_bottom else None
    return replace(base, mean=mean, sd=sd), targets


def _is_spoken_of(views: Views) -> np.ndarray:
    return np.isfinite(views.mean).any(axis=0)


def _sources(
    fitted: Fit, future: Future, items: Items, base: Forecast, planned: np.ndarray
) -> tuple[SourceWeights, list[Source]]:
    """Their weights, and their forecasts in the same order."""
    rows, steps = future.forecasts, len(future.dates)
    weights = fitted.sources.weights.including(rows.names if rows else ())
    members = [
        member
        for k, member in enumerate(fitted.sources.members)
        if any(
            weights.at(level).weights[k].max() > _LEAST_WEIGHT for level in fitted.hierarchy.levels
        )
    ]
    found = {}
    if members:
        covariates, selection = upper_covariates(fitted, future), fitted.selection
        forecasts = predict_members(fitted, members, future, covariates, items, base)
        for member, source in zip(members, forecasts, strict=True):
            place, upper = places_among(source.rows, selection.rows)
            for values in (source.mean, source.sd):
                values[place] *= planned[selection.series_of_row[upper]]
            found[member.label] = source
    for k, name in enumerate(rows.names if rows else ()):
        assert rows is not None
        found[name] = _latest(rows.take(rows.source == k), steps)
        if not len(found[name].rows):
            notify(f"`forecasts_df` has no forecast by {name!r} for the dates ahead.")
        elif not weights.has_record(name):
            notify(
                f"The forecasts by {name!r} have no track record, so they get a weight of "
                f"{weights.overall[weights.names.index(name)]:.0%}. To let them earn one, give "
                "`fit` or `update` their forecasts of recent dates, each with its 'cutoff'."
            )
    silent = Source(np.zeros(0, np.int64), np.empty((0, steps)), np.empty((0, steps)), True)
    return weights, [found.get(name, silent) for name in weights.names]


def _latest(rows: ForecastRows, steps: int) -> Source:
    """Of one source's forecasts for each series and step, the one that was made last."""
    rows = rows.take(np.argsort(-rows.origin, kind="stable"))
    rows = rows.take(np.unique(rows.row * steps + rows.position, return_index=True)[1])
    distinct, place = np.unique(rows.row, return_inverse=True)
    values, leads = (
        np.full((2, len(distinct), steps), np.nan),
        np.zeros((len(distinct), steps), int),
    )
    values[:, place, rows.position] = rows.mean, rows.sd
    leads[place, rows.position] = rows.position - rows.origin
    return Source(distinct, values[0], values[1], False, leads)


def _leads(sources: list[Source], rows: np.ndarray, steps: int) -> np.ndarray:
    """(sources, rows, steps). A series that a source only implies gets its usual lead."""
    leads = np.tile(np.arange(steps), (len(sources), len(rows), 1))
    for k, source in enumerate(sources):
        if source.leads is not None and len(source.rows):
            is_given = np.isfinite(source.mean)
            leads[k] = (source.leads * is_given).sum(axis=0) // np.maximum(is_given.sum(axis=0), 1)
            place, given = places_among(rows, source.rows)
            leads[k, place] = np.where(is_given[given], source.leads[given], leads[k, place])
    return leads


def _plausible(name: str, source: Source, own: OwnForecast, spread: OwnForecast) -> Source:
    """Without the series for which it lies far beyond anything that we expect."""
    is_absurd = np.zeros(len(source.rows), bool)
    for level in own.levels:
        place, given = places_among(rows := own.hierarchy.levels[level], source.rows)
        if len(place):
            mean, sd = own.of_rows(level, rows[place]), spread.of_rows(level, rows[place])
            highest = (mean + _LIKELY_SDS * sd).max(axis=1, keepdims=True) + own.unit
            is_absurd[given] = ((source.mean[given] > _ABSURD * highest) & (mean > 0)).any(axis=1)
    if is_absurd.any():
        notify(
            f"The forecasts by {name!r} are over {_ABSURD} times the most that we expect for "
            f"{is_absurd.sum():,} series, and are left out there: "
            f"{own.hierarchy.describe(source.rows[is_absurd])}. Check their unit."
        )
    return source._replace(mean=np.where(is_absurd[:, None], np.nan, source.mean))


def _bottom_moments(splits: Parts[PartSplits]) -> np.ndarray:
    """The bottom series' means and sds in units, (2, series, steps)."""
    series, moments = zip(*splits.collect(_leaf_moments), strict=True)
    mean, variance = np.concatenate(moments, axis=1)[:, np.argsort(np.concatenate(series))]
    return np.array([mean, np.sqrt(variance)], np.float64)


def _leaf_moments(own: PartSplits) -> tuple[np.ndarray, np.ndarray]:
    return own.part.series, own.splits.marginals[:2, : own.forest.n_leaves]
