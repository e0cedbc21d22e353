"""Cancels large returns against the earlier sales that they undo.

A return is large if it exceeds half the series' median sale by more than counting noise. Its credit
is the return plus the ordinary sales that it hid. That is taken off a sale of the year before: the
latest of just that size, or else the latest larger one, or else two smaller ones. What is left of
a sale stays, and is judged like any other value.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..hierarchy.covariate import Covariate
from .anomalies import Anomalies
from .explanations import Cycles
from .panel import Status
from .records import Records

_WINDOW = 14  # steps on each side of a return, which show the ordinary sales
_SDS, _SDS_IN_MAD = 4, 1.48  # an order and its credit each come with a step's ordinary noise
_ROUNDING = 0.02  # of a credit: by so much it may differ from its order in any case
_LEAST_PART = 0.4  # of a credit, in one sale: a correction of stock must not flatten every peak


def cancel_reversals(records: Records, returns: Covariate) -> tuple[Records, Anomalies]:
    """The records with net sales, and the values that changed. Sets `records.status` in place."""
    least = _least_large(records.unit, records.unit)
    candidates = np.flatnonzero(returns.values.max(axis=1)[returns.group] > least)
    year = Cycles(records.dates, records.season).year or len(records.dates)
    net, found = records.sales.copy(), []
    for row in candidates:
        credits = returns.values[returns.group[row]]
        for date in _cancel(net[row], records.status[row], credits, records.unit, round(year)):
            found.append((row, date))
    if not found:
        return records, Anomalies.join([])
    series, dates = np.unique(np.array(found), axis=0).T
    recorded = records.sales[series, dates] - returns.values[returns.group[series], dates]
    records = replace(records, sales=net)
    for rows in records.batches(np.unique(series)):
        usual = np.rint(records.usual_sales(rows) / records.unit) * records.unit
        net[rows] = np.where(records.status[rows] == Status.ONE_OFF, usual, net[rows])
    kinds = np.full(len(series), "reversal", object)
    # A new one, without the sums that were cached before the estimates.
    return replace(records), Anomalies(series, dates, recorded, net[series, dates], kinds)


def with_reversals(found: Anomalies, reversals: Anomalies) -> Anomalies:
    """Both lists. A net sale that was then set aside has one entry, with its recorded value."""
    places, own = ((each.rows << 32) + each.positions for each in (found, reversals))
    is_again = np.isin(places, own) & (found.kinds != "break")
    at, later = np.searchsorted(own, places[is_again]), found.kinds[is_again]
    expected, kinds = reversals.expected.astype(float), reversals.kinds.copy()
    expected[at] = found.expected[is_again]
    kinds[at] = np.where(later == "one-off", kinds[at], later)
    others = Anomalies(*(column[~is_again] for column in found))
    return Anomalies.join([others, reversals._replace(expected=expected, kinds=kinds)])


def _least_large(median_sale: float, unit: float) -> float:
    return median_sale / 2 + 3 * (median_sale * unit) ** 0.5


def _cancel(
    sales: np.ndarray, status: np.ndarray, returns: np.ndarray, unit: float, year: int
) -> Iterator[int]:
    """Changes one series in place, and yields the dates. What is wholly undone is a one-off."""
    if not (sales > 0).any():
        return
    is_known = (status == Status.OBSERVED) & (returns == 0)
    least = _least_large(float(np.median(sales[sales > 0])), unit)
    for date in np.flatnonzero(returns > least).tolist():
        near, first = slice(max(date - _WINDOW, 0), date + _WINDOW + 1), max(date - year, 0)
        around = sales[near][is_known[near]]
        # The lower median, so that beside one ordinary value the order is not the usual one.
        usual = _lower_median(around)
        noise = max(_SDS_IN_MAD * _lower_median(np.abs(around - usual)), (usual * unit) ** 0.5)
        credit = float(returns[date]) + usual
        tolerance = _SDS * noise + _ROUNDING * credit
        for place, left in _undone(sales[first:date] - usual, credit, tolerance):
            sales[first + place] = usual + left
            if not left and status[first + place] == Status.OBSERVED:
                status[first + place] = Status.ONE_OFF
            yield first + place
        if status[date] == Status.OBSERVED:
            sales[date], status[date] = usual, Status.ONE_OFF
            yield date


def _lower_median(values: np.ndarray) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2]) if len(values) else 0.0


def _undone(excess: np.ndarray, credit: float, tolerance: float) -> Iterator[tuple[int, float]]:
    """The place of each sale that a credit undoes, and what is left of its `excess`."""
    least = _LEAST_PART * credit
    is_open = excess > max(least, tolerance)
    while credit > least and is_open.any():
        choices = is_open & (np.abs(excess - credit) <= tolerance), is_open & (excess > credit)
        place = int(np.flatnonzero(next(own for own in (*choices, is_open) if own.any()))[-1])
        left = float(excess[place]) - credit
        yield place, left if left > tolerance else 0.0
        credit, is_open[place] = -left, False
