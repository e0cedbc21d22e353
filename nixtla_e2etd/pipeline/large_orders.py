"""For step V: how likely and how large the orders are that the panels have set apart."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from ..assortment.cells import ChangedCells
from ..core.dates import Clock, Dates
from ..drivers.bottom.encoding import off_sale
from ..history.panel import Status
from ..reconciliation.gaussian import ReconciledGaussian
from ..sampling.large_orders import N_SIZES, NO_LARGE_ORDERS, LargeOrders
from ..sampling.uniforms import stream_keys
from ..topdown.splitter import ItemForecasts
from .bottom_members import Items
from .records import Fit, PartModels

_HALF_LIFE = 12  # in a series' mean gaps between orders: some 35 of them then count
_PRIOR_SD = 0.5  # of the log of a size. It counts as one order, so that two alike prove little
_STREAM = 3  # apart from the random numbers of the splits
# Normal quantiles, in an order that spreads every run of them over the whole range.
_NORMALS = ndtri((np.argsort(np.argsort(np.arange(N_SIZES) * 0.618034 % 1)) + 0.5) / N_SIZES)


def predict_large_orders(
    fitted: Fit, items: Items, cells: ReconciledGaussian | ChangedCells, dates: Dates
) -> LargeOrders:
    """Those of all parts, on the steps `dates`."""
    if not fitted.has_large_orders:  # on a cluster, asking the parts makes them again
        return NO_LARGE_ORDERS
    found = (entry for part in items.collect(partial(_of_part, dates)) for entry in part)
    series, chance, sizes = map(np.array, zip(*found, strict=True))
    cell, keys = fitted.selection.cell[series], stream_keys(fitted.settings.seed, _STREAM, series)
    may_close = cells.closed_chance()[cell] > 0
    return LargeOrders(
        series.astype(np.int64), cell.astype(np.int64), keys, chance, may_close, sizes
    )


def _of_part(
    dates: Dates, predicted: tuple[PartModels, ItemForecasts]
) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """For each series with large orders: its column of S, its chance at each step, and sizes."""
    (part, _, recent), items = predicted
    assert recent is not None
    assert part.dates is not None
    past, length = part.dates.recent(), part.sales.shape[1]
    panel = part.panel.since(length - len(past))
    series = np.flatnonzero((panel.status == Status.LARGE_ORDER).any(axis=1))
    was_open = Clock(past).to_steps(recent.panel.status[series] != Status.CLOSED)
    on_sale = np.ones((len(series), len(dates)))
    if part.status is not None:
        on_sale *= part.status.of_series(series).on_sale(length + np.arange(len(dates)))
    if (unlisted := off_sale(recent.encoded.encodings, items.covariates, series)) is not None:
        on_sale *= ~Clock.after(recent.context.dates, dates).to_steps(unlisted)
    found = []
    for place, row in enumerate(series.tolist()):
        is_order = panel.status[row] == Status.LARGE_ORDER
        sizes = (panel.sales[row, is_order] - panel.demand[row, is_order]) / np.float64(part.unit)
        is_known = is_order | panel.is_observed(row) & was_open[place]
        chance, weights = _chance(is_order[is_known])
        found.append((part.series[row], chance * on_sale[place], _smoothed(sizes, weights)))
    return found


def _chance(is_order: np.ndarray) -> tuple[float, np.ndarray]:
    """From the steps that could have had an order: the chance of one, and each order's weight."""
    weights = 0.5 ** (np.arange(len(is_order))[::-1] * is_order.mean() / _HALF_LIFE)
    return float(np.average(is_order, weights=weights)), weights[is_order]


def _smoothed(sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`N_SIZES` equally likely whole sizes with the same mean, by a lognormal kernel."""
    sizes, weights, count = sizes.clip(1), weights / weights.sum(), len(sizes)
    sd = np.sqrt(np.log(sizes).var() + _PRIOR_SD**2 / count)
    picks = np.searchsorted(weights.cumsum(), (np.arange(N_SIZES) + 0.5) / N_SIZES)
    smoothed = sizes[picks] * np.exp(sd * count**-0.2 * _NORMALS)  # Scott's bandwidth
    return np.rint(smoothed * (weights @ sizes / smoothed.mean())).astype(np.int64)
