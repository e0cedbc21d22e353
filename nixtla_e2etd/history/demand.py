"""From the bottom series' records to their demand: each reason to correct a value, in order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..hierarchy.covariate import Covariate
from .anomalies import Anomalies
from .censoring import estimate_lost
from .imputation import impute
from .incidents import Incident
from .item_episodes import find_item_episodes
from .new_levels import new_levels
from .panel import Panel, Status
from .records import Records
from .reversals import cancel_reversals, with_reversals
from .spikes import find_spikes
from .zero_runs import find_zero_runs

_FEWEST_ORDERS = 4  # occasions that make large orders a habit; fewer may each have their own story
_NEAR_A_BREAK = 3  # steps: what begins or ends so near a declared one is no one-off


class Reading(NamedTuple):
    """How to read the records.

    Attributes:
        incidents: Those that the user declared, with the series counted as in the records.
        finds_one_offs: Whether spikes and runs of zeros are sought.
        parts_orders: Whether large orders that recur are set apart, to be drawn on their own.
    """

    incidents: Sequence[Incident] = ()
    finds_one_offs: bool = False
    parts_orders: bool = False


def read_demand(
    records: Records,
    stockouts: np.ndarray | None,
    reading: Reading,
    returns: Covariate | None = None,
) -> Panel:
    """Sets `records.status` in place. `stockouts` is each step's share without stock."""
    reversals = Anomalies.join([])
    if returns is not None and reading.finds_one_offs:
        records, reversals = cancel_reversals(records, returns)
    sales, status = records.sales, records.status
    _mark_declared(status, reading.incidents)
    if stockouts is not None:
        status[(stockouts > 0) & (status == Status.OBSERVED)] = Status.LOWER_BOUND
    corrected = _Corrected(records)
    if reading.finds_one_offs:
        _set_aside_one_offs(corrected, reading, finds_zero_runs=stockouts is None)
    if stockouts is not None and (status == Status.LOWER_BOUND).any():
        series, steps = np.nonzero(status == Status.LOWER_BOUND)
        mean, draws = estimate_lost(records, stockouts)
        sold = sales[series, steps]
        corrected.put(series, steps, sold + mean, "stock-out", sold + draws)
    is_declared = status == Status.DECLARED if reading.incidents else np.False_
    if (is_unknown := np.isnan(sales) | is_declared).any():
        is_unknown &= status != Status.OFF_SALE
        is_known, cell = status <= Status.LOWER_BOUND, records.cell
        corrected.demand = impute(
            corrected.demand, is_known, is_unknown, cell, records.dates, records.season
        )
        if is_declared.any():
            series, steps = np.nonzero(is_declared)
            corrected.put(series, steps, corrected.demand[series, steps], "one-off")
    level_variance = np.zeros(len(sales))
    for level in new_levels(replace(records, sales=corrected.demand), reading.incidents):
        corrected.rescale(level.series, level.first, level.ratio, level.before)
        level_variance[level.series] = level.variance
    anomalies = with_reversals(Anomalies.join(corrected.anomalies), reversals)
    return Panel(
        sales,
        status,
        corrected.demand,
        records.dates,
        anomalies=anomalies,
        level_variance=level_variance,
    )


def _mark_declared(status: np.ndarray, incidents: Sequence[Incident]) -> None:
    """A series that would be left without any observed value keeps those that it has."""
    for series, first, stop, _ in (own for own in incidents if not own.is_break):
        own = status[series]
        inside = own[:, max(first, 0) : max(stop, 0)]
        inside[inside == Status.OBSERVED] = Status.DECLARED
        has_more = (own == Status.OBSERVED).any(axis=1)
        status[series[has_more]] = own[has_more]


class _Corrected:
    """The demand so far, and the list of its corrections. The sales are copied at the first."""

    def __init__(self, records: Records) -> None:
        self.records, self.demand = records, records.sales
        self.anomalies: list[Anomalies] = []

    def put(
        self,
        series: np.ndarray,
        dates: np.ndarray,
        expected: np.ndarray,
        kind: str,
        demand: np.ndarray | None = None,
    ) -> None:
        """The `demand` of some values, by series and date; by default the `expected` one."""
        if len(series):
            self._note(series, dates, expected, kind)
            values = expected if demand is None else demand
            self._own_demand()[series, dates] = self._in_whole_units(values, series)

    def rescale(self, series: np.ndarray, stop: int, ratio: np.ndarray, before: np.ndarray) -> None:
        """Brings the dates before a break to its level."""
        self._note(series, np.full(len(series), stop), before, "break")
        values = (self.demand[series, :stop] * ratio[:, None]).ravel()
        whole = self._in_whole_units(values, series.repeat(stop))
        self._own_demand()[series, :stop] = whole.reshape(len(series), stop)

    def _own_demand(self) -> np.ndarray:
        if self.demand is self.records.sales:
            self.demand = self.demand.copy()
        return self.demand

    def _note(self, series: np.ndarray, dates: np.ndarray, expected: np.ndarray, kind: str) -> None:
        sales, kinds = self.records.sales[series, dates], np.full(len(series), kind, object)
        self.anomalies.append(Anomalies(series, dates, sales, expected, kinds))

    def _in_whole_units(self, values: np.ndarray, series: np.ndarray) -> np.ndarray:
        """Rounds each series' running total, so that a slow seller's fractions are not lost."""
        unit, starts = self.records.unit, np.flatnonzero(np.diff(series, prepend=-1))
        # In whole parts of a unit the sums are exact, so no series depends on those before it.
        parts = np.rint(values / np.float64(unit) * 256).astype(np.int64)
        after = parts.cumsum()
        after -= (after - parts)[starts].repeat(np.diff(starts, append=len(parts)))
        return ((after + 128) // 256 - (after - parts + 128) // 256) * unit


def _set_aside_one_offs(corrected: _Corrected, reading: Reading, finds_zero_runs: bool) -> None:
    """Among the dates that the models of the bottom series learn from."""
    offset = len(corrected.records.dates) - len(corrected.records.dates.recent())
    records = corrected.records.since(offset)
    touched = []

    def set_aside(row: int, dates: slice, reason: Status) -> None:
        own, is_open = records.status[row, dates], records.cell_sales[records.cell[row], dates] > 0
        own[is_open & (own == Status.OBSERVED)] = reason
        touched.append(row)

    def is_at_a_break(series: np.ndarray | int, dates: np.ndarray) -> np.ndarray:
        is_near = np.zeros(len(dates), bool)
        for own in (incident for incident in reading.incidents if incident.is_break):
            is_near |= np.isin(series, own.series) & (
                abs(offset + dates - own.first) < _NEAR_A_BREAK
            )
        return is_near

    for row, run in find_item_episodes(records):
        if not is_at_a_break(row, np.array([run.start, run.stop])).any():
            set_aside(row, run, Status.ONE_OFF)
    series, dates = find_spikes(records)
    is_spike = ~is_at_a_break(series, dates)
    is_new_occasion = (np.diff(series, prepend=-1) > 0) | (np.diff(dates, prepend=-2) != 1)
    is_order = np.bincount(series, is_spike & is_new_occasion)[series] >= _FEWEST_ORDERS
    is_spike &= ~is_order | reading.parts_orders
    series, dates, is_order = series[is_spike], dates[is_spike], is_order[is_spike]
    records.status[series, dates] = np.where(is_order, Status.LARGE_ORDER, Status.ONE_OFF)
    for row, run in find_zero_runs(records) if finds_zero_runs else ():
        set_aside(row, run, Status.ZERO_RUN)
    kinds = {
        Status.ONE_OFF: "one-off",
        Status.LARGE_ORDER: "large order",
        Status.ZERO_RUN: "stock-out",
    }
    for rows in records.batches(np.union1d(series, np.array(touched, np.int64))):
        usual, status = records.usual_sales(rows), records.status[rows]
        for code, kind in kinds.items():
            place, dates = np.nonzero(status == code)
            corrected.put(rows[place], offset + dates, usual[place, dates], kind)
