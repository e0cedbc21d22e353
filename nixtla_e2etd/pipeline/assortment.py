"""Launches, delistings and moves, as `steps` calls them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..assortment.changes import CellHistories, RangeChanges
from ..assortment.launches import Activity, fit_launches
from ..assortment.lives import Lives, choose_period
from ..assortment.moves import after_moves, find_moves, lowest_keys, planned_moves
from ..assortment.plan import Assortment, SaleSpans
from ..assortment.spillover import fit_spillover
from ..assortment.standing import Standing
from ..assortment.surroundings import (
    activity_of_the_same_series,
    for_new_cells,
    over_usual,
    surroundings,
)
from ..core.notices import listing, notify
from ..core.settings import Settings
from ..core.threads import slices
from ..core.units import in_units
from ..hierarchy.covariate import HOLIDAYS
from ..hierarchy.selection import Selection
from ..history.sums import cell_history
from .bottom import Part, Parts
from .records import History


def count_moves_once(history: History, settings: Settings) -> History:
    """The history with each moved item's past under its new keys. Stray sales are reported."""
    plan, hierarchy, dates = history.assortment, history.hierarchy, history.bottom_dates
    if plan is None or not (plan.changes or settings.uses("moves")):
        return history
    spans, ids = history.bottom.sale_spans(), hierarchy.ids[hierarchy.bottom]
    stray = (spans.first + 1 <= plan.start) | (spans.stop - 1 >= plan.stop)
    if stray.any():
        notify(
            f"{stray.sum():,} series sold outside their dates in `assortment_df`: "
            f"{listing(ids[stray])}. Those sales are kept, and the forecasts follow the dates."
        )
    moves = find_moves(plan, spans, len(dates), dates.step_days) if settings.uses("moves") else None
    if moves is None or not len(moves.old):
        return history
    notify(
        f"{len(moves.old):,} series stopped as another with the same lowest keys began: "
        f"{listing(ids[moves.old] + ' -> ' + ids[moves.new])}. They count as moved, so the new "
        "series has the history, and the old one is forecast as zero."
    )
    plan = after_moves(plan, moves)
    return replace(history, bottom=history.bottom.with_moves(moves), assortment=plan)


def fit_changes(
    history: History, parts: Parts[Part], selection: Selection, settings: Settings, unit: float
) -> tuple[Parts[Part], RangeChanges | None, np.ndarray | None]:
    """The parts with their series' standing, the fit, and the cells' history like for like."""
    plan, dates, cell = history.assortment, history.bottom_dates, selection.cell
    if plan is None or not plan.changes:
        return parts, None, None
    spans = SaleSpans.join(parts.collect(_sale_spans), len(cell))
    lives = Lives.of(plan, spans, len(dates), choose_period(dates, settings.season_length or 1))
    series, sums, totals = zip(*parts.collect(partial(_period_sums, lives, unit)), strict=True)
    sums, total = np.concatenate(sums)[np.argsort(np.concatenate(series))], np.sum(totals, axis=0)
    rate = _recent_rates(sums, lives)
    standing = Standing.of(plan, lives, cell, rate)
    parts = parts.map(partial(_with_standing, standing))

    spillover = fit_spillover(selection.A, cell, sums, lives, plan)
    kinds = standing.counted, standing.young, standing.ended & ~standing.counted
    histories = CellHistories(*_cell_histories(parts, kinds))
    like_for_like = histories.like_for_like(spillover, lives.period)

    known = like_for_like / unit
    usual = _known_mean(known[:, -lives.period :])
    plan, holidays = _with_former_selves(plan, spans, lives), history.covariates.get(HOLIDAYS)
    calendar = holidays.group if holidays else None
    around = for_new_cells(surroundings(selection.A, usual), usual, cell, plan.like, calendar)
    of_lasting = None
    if len(predecessors := np.unique(plan.like[standing.young & (plan.like >= 0)])):
        ids = history.hierarchy.ids[history.hierarchy.bottom[predecessors]]
        _report_predecessors(ids, predecessors, lives, standing)
        lasting = standing.established & np.isinf(lives.end)
        sales, latest = _cell_histories(parts, [lasting])[0], np.nan_to_num(sums[:, -1]) * lasting
        of_lasting = activity_of_the_same_series(selection.A, sales / unit, cell, latest, lives)
    activity = Activity(
        over_usual(
            total, np.array([_known_mean(total[k, p]) for k, p in enumerate(lives.periods)])
        ),
        over_usual(around @ np.where(np.isnan(known), usual[:, None], known), around @ usual),
        of_lasting,
    )
    launches = fit_launches(
        np.flatnonzero(standing.young),
        plan,
        lowest_keys(plan.keys, spans),
        lives,
        cell,
        sums,
        activity,
        partial(_read_paths, parts, unit),
    )
    changes = RangeChanges(standing, lives, cell, rate, usual, around, spillover, launches)
    return parts, changes, like_for_like


def _report_predecessors(
    ids: np.ndarray, series: np.ndarray, lives: Lives, standing: Standing
) -> None:
    if (unsold := np.isinf(lives.last_sale[series])).any():
        notify(
            f"`like` names series that never sold: {listing(ids[unsold])}. Their successors are "
            "forecast from their keys instead."
        )
    just_stopped = np.abs(lives.end[series] - lives.length) < lives.period
    if (unplanned := just_stopped & standing.established[series]).any():
        notify(
            f"`like` names series that have just stopped selling: {listing(ids[unplanned])}. If "
            "they are delisted, give them an `end`. Without it their stop counts as a fall in "
            "demand, which lowers their successors' forecasts too."
        )


def _known_mean(values: np.ndarray) -> np.ndarray:
    return np.nansum(values, axis=-1) / np.maximum((~np.isnan(values)).sum(axis=-1), 1)


def _with_former_selves(plan: Assortment, spans: SaleSpans, lives: Lives) -> Assortment:
    former = np.where(lives.returns, np.arange(len(plan.keys)), planned_moves(plan, spans))
    return replace(plan, like=np.where(plan.like >= 0, plan.like, former))


def _recent_rates(sums: np.ndarray, lives: Lives) -> np.ndarray:
    """Each series' sales a step of its life. A period counts half as much as the next."""
    sold, steps = np.zeros((2, len(sums)))
    for period in range(sums.shape[1])[-3:]:
        sold = sold / 2 + np.nan_to_num(sums[:, period])
        steps = steps / 2 + lives.on_sale_in(period) * ~np.isnan(sums[:, period])
    return sold / np.maximum(steps, 1)


def _sale_spans(part: Part) -> tuple[np.ndarray, SaleSpans]:
    return part.series, SaleSpans.of(part.sales)


def _period_sums(
    lives: Lives, unit: float, part: Part
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its series, their sales in each period, and on each date those of that period's range.

    The last are sums of whole numbers, so the division into parts cannot change them.
    """
    first, n_periods = lives.bounds[0], len(lives.periods)
    sums, total = np.empty((len(part.series), n_periods)), np.zeros((n_periods, lives.length))
    for rows in slices(len(sums), max(1, 2**21 // lives.length)):
        sales = in_units(part.sales[rows, first:], unit).astype(np.float64)
        by_period = sales.reshape(len(sales), n_periods, -1)
        is_known = ~np.isnan(by_period).all(axis=2)
        sums[rows] = np.where(is_known, lives.period * _known_mean(by_period), np.nan)
        total[:, first:] += lives.in_range(part.series[rows]) @ np.nan_to_num(sales)
    return part.series, sums.astype(np.float32), total


def _with_standing(standing: Standing, part: Part) -> Part:
    return replace(part, standing=standing.of_series(part.series))


def _cell_histories(parts: Parts[Part], kinds: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each mask of the series, the cells' sums of those."""
    found = parts.collect(partial(_histories, kinds))
    cells, *by_kind = (np.concatenate(columns) for columns in zip(*found, strict=True))
    return [values[np.argsort(cells)] for values in by_kind]


def _histories(kinds: Sequence[np.ndarray], part: Part) -> tuple[np.ndarray, ...]:
    sums = (cell_history(part.grouping.cell, part.sales, kind[part.series]) for kind in kinds)
    return part.grouping.cell_numbers, *sums


def _read_paths(
    parts: Parts[Part], unit: float, series: np.ndarray, first: np.ndarray, width: int
) -> np.ndarray:
    paths = np.empty((len(series), width), np.float32)
    for held, values in parts.collect(partial(_paths, unit, series, first, width)):
        paths[held] = values
    return paths


def _paths(
    unit: float, series: np.ndarray, first: np.ndarray, width: int, part: Part
) -> tuple[np.ndarray, np.ndarray]:
    held = np.flatnonzero(np.isin(series, part.series))
    steps = first[held, None] + np.arange(width)
    inside = steps.clip(0, part.sales.shape[1] - 1)
    sales = in_units(part.sales[np.searchsorted(part.series, series[held])[:, None], inside], unit)
    return held, np.where(steps == inside, sales, np.nan)
