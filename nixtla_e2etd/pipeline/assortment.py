"""Launches, delistings and moves, as `steps` calls them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..assortment.activity import for_new_cells, like_for_like_activity, over_usual, reference_cells
from ..assortment.changes import CellHistories, RangeChanges
from ..assortment.launches import Activity, fit_launches
from ..assortment.lifecycles import Lifecycles, choose_period
from ..assortment.moves import after_moves, find_moves, lowest_keys, planned_moves
from ..assortment.plan import Assortment, SaleSpans
from ..assortment.spillover import fit_spillover
from ..assortment.status import RangeStatus
from ..core.notices import listing, notify
from ..core.settings import Settings
from ..core.threads import slices
from ..core.units import in_units
from ..hierarchy.covariate import HOLIDAYS
from ..hierarchy.selection import Selection
from ..history.sums import sum_by_cell
from .bottom import Part, Parts
from .method import Method
from .records import History


def count_moves_once(history: History, method: Method) -> History:
    """The history with each moved item's past under its new keys. Sales off plan are reported."""
    plan, hierarchy, dates = history.assortment, history.hierarchy, history.bottom_dates
    if plan is None or not (plan.changes or method.finds_moves):
        return history
    spans, ids = history.bottom.sale_spans(), hierarchy.ids[hierarchy.bottom]
    off_plan = (spans.first + 1 <= plan.start) | (spans.stop - 1 >= plan.stop)
    if off_plan.any():
        notify(
            f"{off_plan.sum():,} series sold outside their dates in `assortment_df`: "
            f"{listing(ids[off_plan])}. Those sales are kept, and the forecasts follow the dates."
        )
    moves = find_moves(plan, spans, len(dates), dates.step_days) if method.finds_moves else None
    if moves is None or not len(moves.old):
        return history
    notify(
        f"{len(moves.old):,} series stopped as another with the same lowest keys began: "
        f"{listing(ids[moves.old] + ' -> ' + ids[moves.new])}. They count as moved, so the new "
        "series has the history, and the old one is forecast as zero."
    )
    plan, bottom = after_moves(plan, moves), history.bottom.with_moves(moves)
    incidents = tuple(
        own._replace(series=moves.with_successors(own.series, own.first))
        for own in history.incidents
    )
    return replace(history, bottom=bottom, assortment=plan, incidents=incidents)


def fit_changes(
    history: History, parts: Parts[Part], selection: Selection, settings: Settings, unit: float
) -> tuple[Parts[Part], RangeChanges | None, np.ndarray | None]:
    """The parts with their series' status, the fit, and the cells' history like for like."""
    plan, dates, cell = history.assortment, history.bottom_dates, selection.cell
    if plan is None or not plan.changes:
        return parts, None, None
    spans = SaleSpans.join(parts.collect(_sale_spans), len(cell))
    life = Lifecycles.of(plan, spans, len(dates), choose_period(dates, settings.season_length or 1))
    series, sums, totals = zip(*parts.collect(partial(_period_sums, life, unit)), strict=True)
    sums, total = np.concatenate(sums)[np.argsort(np.concatenate(series))], np.sum(totals, axis=0)
    rate = _recent_rates(sums, life)
    status = RangeStatus.of(plan, life, cell, rate)
    parts = parts.map(partial(_with_status, status))

    spillover = fit_spillover(selection.A, cell, sums, life, plan)
    kinds = status.counted, status.young, status.ended & ~status.counted
    histories = CellHistories(*_cell_histories(parts, kinds))
    like_for_like = histories.like_for_like(spillover, life.period)

    known = like_for_like / unit
    usual = _known_mean(known[:, -life.period :])
    plan, holidays = _with_former_selves(plan, spans, life), history.covariates.get(HOLIDAYS)
    calendar = holidays.group if holidays else None
    around = for_new_cells(reference_cells(selection.A, usual), usual, cell, plan.like, calendar)
    of_lasting = None
    if len(predecessors := np.unique(plan.like[status.young & (plan.like >= 0)])):
        ids = history.hierarchy.ids[history.hierarchy.bottom[predecessors]]
        _report_predecessors(ids, predecessors, life, status)
        lasting = status.established & np.isinf(life.end)
        sales, latest = _cell_histories(parts, [lasting])[0], np.nan_to_num(sums[:, -1]) * lasting
        of_lasting = like_for_like_activity(selection.A, sales / unit, cell, latest, life)
    activity = Activity(
        over_usual(total, np.array([_known_mean(total[k, p]) for k, p in enumerate(life.periods)])),
        over_usual(around @ np.where(np.isnan(known), usual[:, None], known), around @ usual),
        of_lasting,
    )
    launches = fit_launches(
        np.flatnonzero(status.young),
        plan,
        lowest_keys(plan.keys, spans),
        life,
        cell,
        sums,
        activity,
        partial(_read_paths, parts, unit),
    )
    changes = RangeChanges(status, life, cell, rate, usual, around, spillover, launches)
    return parts, changes, like_for_like


def _report_predecessors(
    ids: np.ndarray, series: np.ndarray, life: Lifecycles, status: RangeStatus
) -> None:
    if (unsold := np.isinf(life.after_last_sale[series])).any():
        notify(
            f"`like` names series that never sold: {listing(ids[unsold])}. Their successors are "
            "forecast from their keys instead."
        )
    just_stopped = np.abs(life.end[series] - life.length) < life.period
    if (unplanned := just_stopped & status.established[series]).any():
        notify(
            f"`like` names series that have just stopped selling: {listing(ids[unplanned])}. If "
            "they are delisted, give them an `end`. Without it their stop counts as a fall in "
            "demand, which lowers their successors' forecasts too."
        )


def _known_mean(values: np.ndarray) -> np.ndarray:
    return np.nansum(values, axis=-1) / np.maximum((~np.isnan(values)).sum(axis=-1), 1)


def _with_former_selves(plan: Assortment, spans: SaleSpans, life: Lifecycles) -> Assortment:
    former = np.where(life.returns, np.arange(len(plan.keys)), planned_moves(plan, spans))
    return replace(plan, like=np.where(plan.like >= 0, plan.like, former))


def _recent_rates(sums: np.ndarray, life: Lifecycles) -> np.ndarray:
    """Each series' sales a step of its life. A period counts half as much as the next."""
    sold, steps = np.zeros((2, len(sums)))
    for period in range(sums.shape[1])[-3:]:
        sold = sold / 2 + np.nan_to_num(sums[:, period])
        steps = steps / 2 + life.on_sale_in(period) * ~np.isnan(sums[:, period])
    return sold / np.maximum(steps, 1)


def _sale_spans(part: Part) -> tuple[np.ndarray, SaleSpans]:
    return part.series, SaleSpans.of(part.sales)


def _period_sums(
    life: Lifecycles, unit: float, part: Part
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its series, their sales in each period, and on each date those of that period's range.

    The last are sums of whole numbers, so the division into parts cannot change them.
    """
    first, n_periods = life.bounds[0], len(life.periods)
    sums, total = np.empty((len(part.series), n_periods)), np.zeros((n_periods, life.length))
    demand = part.panel.of_demand().sales
    for rows in slices(len(sums), max(1, 2**21 // life.length)):
        sales = in_units(demand[rows, first:], unit).astype(np.float64)
        by_period = sales.reshape(len(sales), n_periods, -1)
        is_known = ~np.isnan(by_period).all(axis=2)
        sums[rows] = np.where(is_known, life.period * _known_mean(by_period), np.nan)
        total[:, first:] += life.in_range(part.series[rows]) @ np.nan_to_num(sales)
    return part.series, sums.astype(np.float32), total


def _with_status(status: RangeStatus, part: Part) -> Part:
    return replace(part, status=status.of_series(part.series))


def _cell_histories(parts: Parts[Part], kinds: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each mask of the series, the cells' sums of those."""
    found = parts.collect(partial(_histories, kinds))
    cells, *by_kind = (np.concatenate(columns) for columns in zip(*found, strict=True))
    return [values[np.argsort(cells)] for values in by_kind]


def _histories(kinds: Sequence[np.ndarray], part: Part) -> tuple[np.ndarray, ...]:
    sums = (sum_by_cell(part.panel, part.grouping.cell, kind[part.series]) for kind in kinds)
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
    rows = np.searchsorted(part.series, series[held])[:, None]
    sales = in_units(part.panel.of_demand().sales[rows, inside], unit)
    return held, np.where(steps == inside, sales, np.nan)
