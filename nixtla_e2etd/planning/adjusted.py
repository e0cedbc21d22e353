"""The distribution that a question is answered from: given a plan, overridden, and in value."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaincinv

from ..core.notices import listing
from ..hierarchy.structure import Hierarchy
from ..pipeline.draws import cell_means, sampled_means, with_cells_drawn
from ..pipeline.fixed import fixed_entries, given_fixed
from ..pipeline.questions import Question
from ..pipeline.records import Prediction
from ..pipeline.splits import bottom_shares
from ..sampling.changes import FIXED, KEPT, PER_CELL, PER_OWN, LeafChanges
from ..sampling.uniforms import stream_keys
from .overrides import Overrides, overridden_means

_STREAM = 4  # apart from the random numbers of the splits and the large orders
# A series is raised by scaling its own draws, up to so many times. What it gets beyond that, as
# when its forecast is zero, has nothing to go by: it errs by this share, at all steps alike.
_MOST_SCALED, _DOUBT = 4.0, 0.3
_MOST_SAMPLED = 2000  # bottom series whose means are drawn, so that their totals are met exactly
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill the unit interval evenly
_PRICE_ERROR = 1e-4  # of a price, from counting value in whole numbers
_LARGEST_WORTH = 2**24


def adjusted(
    prediction: Prediction,
    hierarchy: Hierarchy,
    question: Question,
    overrides: Overrides | None = None,
    prices: np.ndarray | None = None,
    n_samples: int | None = None,
) -> Prediction:
    """`prices` is (bottom series, steps). `n_samples` is how many will be drawn, if not all."""
    prediction = given_fixed(prediction, hierarchy, question)
    if overrides is None and prices is None:
        return prediction
    count, is_fixed = (
        max(n_samples or 0, prediction.settings.num_samples),
        fixed_entries(prediction),
    )
    prediction = with_cells_drawn(prediction, count)  # once, since the means need them too
    n_series, steps = len(hierarchy.bottom), prediction.cells.shape[1]
    moved, unit = np.zeros(0, np.int64), prediction.unit
    if overrides is not None:
        moved, own_moves = _moves(prediction, hierarchy, overrides)
    series = moved if prices is None else np.arange(n_series)
    moves, worth = np.zeros((len(series), steps, 4)), np.ones((len(series), steps), np.int64)
    moves[..., KEPT] = 1
    if overrides is not None:
        moves[np.searchsorted(series, moved)] = own_moves
        _refuse_fixed(is_fixed[prediction.cell[moved]], hierarchy, moved, own_moves)
    if prices is not None:
        worth, unit = _whole_prices(prediction, hierarchy, prices * unit, moves)
    shape = _DOUBT**-2
    doubt = gammaincinv(shape, (0.5 + _GOLDEN * np.arange(count)) % 1) / shape
    cell, keys = prediction.cell[series], stream_keys(prediction.settings.seed, _STREAM, series)
    changes = LeafChanges(series, cell.astype(np.int64), keys, moves, doubt, worth)
    return replace(prediction, changes=changes, unit=unit)


def expected_sales(prediction: Prediction) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In units: the bottom series' means, the part of their variance beyond a count's, and the
    cells' means. Only the cells are drawn.
    """
    cells, (share, excess), orders = (
        cell_means(prediction),
        bottom_shares(prediction.splits),
        prediction.large_orders,
    )
    mean = share * cells[prediction.cell]
    mean[orders.series] += orders.chance * orders.sizes.mean(axis=1, keepdims=True)
    return mean, np.broadcast_to(excess, mean.shape), cells


def override_effects(
    prediction: Prediction, hierarchy: Hierarchy, overrides: Overrides, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bottom series that are overridden, with their means in units before and after."""
    S, unit = hierarchy.S[overrides.rows], prediction.unit
    series = np.unique(S.indices).astype(np.int64)
    mean, is_total = mean[series], np.isnan(overrides.factor)
    # The splits do not give a series just its share, so a total goes by the draws themselves.
    small = np.flatnonzero(is_total & (np.diff(S.indptr) <= _MOST_SAMPLED))
    if 0 < len(drawn := np.unique(S[small].indices)) <= _MOST_SAMPLED:
        sampled = sampled_means(prediction, hierarchy.bottom[drawn]) / unit
        mean[np.searchsorted(series, drawn)] = sampled
    return series, mean, overridden_means(overrides, S[:, series], mean * unit, unit) / unit


def _moves(
    prediction: Prediction, hierarchy: Hierarchy, overrides: Overrides
) -> tuple[np.ndarray, np.ndarray]:
    """The series that are overridden, and their `LeafChanges.moves`."""
    mean, excess, cells = expected_sales(prediction)
    series, mean, target = override_effects(prediction, hierarchy, overrides, mean)
    moves, added = np.empty((*mean.shape, 4)), (target - mean) * (target > mean * (1 + 1e-12))
    scaled = np.minimum(added, (_MOST_SCALED - 1) * mean)
    # A draw shows its series' demand only as far as its variance is not a count's. The rest of
    # what is added follows the cell.
    own, of_cell = excess[series], cells[prediction.cell[series]]
    own = np.where(of_cell > 0, own, 1)
    moves[..., KEPT] = np.where(target < mean * (1 - 1e-12), target / (mean + 1e-300), 1)
    moves[..., PER_OWN] = own * scaled / (mean + 1e-300)
    moves[..., PER_CELL] = (1 - own) * scaled / (of_cell + 1e-300)
    moves[..., FIXED] = added - scaled
    return series, moves


def _refuse_fixed(
    is_fixed: np.ndarray, hierarchy: Hierarchy, series: np.ndarray, moves: np.ndarray
) -> None:
    is_moved = (moves != [1, 0, 0, 0]).any(axis=2) & is_fixed
    if is_moved.any():
        ids = hierarchy.ids[hierarchy.bottom[series[is_moved.any(axis=1)]]]
        raise ValueError(
            f"`overrides_df` moves {listing(ids)} on dates for which `fixed_df` fixes their sum, "
            "which would then not hold. Give that sum as a total in `overrides_df` instead."
        )


def _whole_prices(
    prediction: Prediction,
    hierarchy: Hierarchy,
    prices: np.ndarray,
    moves: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The prices of a unit in whole multiples of a power of ten, such as a cent; and that."""
    if (is_unpriced := np.isnan(prices)).any():
        sells = (expected_sales(prediction)[0] + moves[..., FIXED]) > 1e-4
        if (wrong := (is_unpriced & sells).any(axis=1)).any():
            raise ValueError(
                f"`value_col` has no value for {hierarchy.describe(hierarchy.bottom[wrong])}, "
                "which are forecast to sell. Give them one in `df` or `X_df`."
            )
    prices = np.nan_to_num(prices)
    sizes = np.unique(np.abs(prices[prices != 0]))
    step = 10.0 ** np.floor(np.log10(sizes[0])) if len(sizes) else 1.0
    while (np.abs(sizes / step - np.rint(sizes / step)) > _PRICE_ERROR * sizes / step).any():
        if sizes[-1] / step > _LARGEST_WORTH:
            break
        step /= 10
    return np.rint(prices / step).astype(np.int64), float(step)
