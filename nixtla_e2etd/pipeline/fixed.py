"""Between steps III and V: the forecast, given the values that a plan fixes.

Given its cell's total, a split does not depend on any sum of cells. So only the cells change.
A fixed sum is met by the cells alone, so no large order falls within it.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..assortment.cells import ChangedCells
from ..core.notices import notify
from ..core.threads import serial_blas
from ..hierarchy.structure import Hierarchy
from ..reconciliation.conditioned import ConditionedCells
from ..reconciliation.fixed_sums import ContradictionError, settle
from ..reconciliation.gaussian import LARGEST_DRAW, ReconciledGaussian
from .questions import FixedValues, Question
from .records import Prediction

_SAMPLES = 200  # enough to say how far a value lies from the forecast
_FAR = 4  # sds: chance alone would not put one of some thousand values there
_NOTICEABLE = 0.005  # of a value: its change by rounding
_MOST_SHOWN = 4


def given_fixed(prediction: Prediction, hierarchy: Hierarchy, question: Question) -> Prediction:
    """`prediction`, given `question.fixed`."""
    fixed, cells, unit = question.fixed, prediction.cells, prediction.unit
    if fixed is None:
        return prediction
    assert isinstance(cells, ReconciledGaussian | ChangedCells)
    of_cells = _as_sums_of_cells(hierarchy, fixed.rows, prediction.cell)
    draws = cells.draw(slice(0, _SAMPLES), prediction.settings.seed, prediction.settings.n_jobs)
    edges, so_far = np.array([fixed.steps, fixed.steps + 1]), np.zeros(len(fixed.rows))
    if fixed.stretches is not None:
        edges[1], so_far = fixed.stretches
    if fixed.periods is not None:
        edges, so_far = _choose_reading(fixed, question, of_cells @ draws.mean(axis=2) * unit)
    off_sale = cells.off_sale if isinstance(cells, ChangedCells) else np.zeros(cells.shape, bool)
    C, rest = _over_steps(of_cells, edges, off_sale), (fixed.values - so_far) / unit
    _refuse_impossible(fixed, C, rest, so_far)
    try:
        with serial_blas():
            sums = settle(C, rest.clip(0))
    except ContradictionError as clash:
        raise ValueError(_explain(fixed, clash, so_far)) from None
    _report_rounding(fixed, sums.settled * unit + so_far, unit)
    _report_distance(fixed, C @ draws.reshape(-1, _SAMPLES) * unit + so_far[:, None], unit)
    orders = prediction.large_orders
    if len(orders.series):
        is_free = (C.sum(axis=0) == 0).reshape(cells.shape)
        orders = orders._replace(chance=orders.chance * is_free[orders.cell])
    return replace(prediction, cells=ConditionedCells(cells, sums, off_sale), large_orders=orders)


def fixed_entries(prediction: Prediction) -> np.ndarray:
    """(cells, steps): those that are part of a fixed sum."""
    cells = prediction.cells
    if not isinstance(cells, ConditionedCells):
        return np.zeros(cells.shape[:2], bool)
    is_fixed = np.zeros(cells.shape, bool)
    is_fixed.flat[np.r_[cells.sums.zeros, cells.sums.entries]] = True
    return is_fixed


def _as_sums_of_cells(hierarchy: Hierarchy, rows: np.ndarray, cell: np.ndarray) -> sparse.csr_array:
    distinct, place = np.unique(rows, return_inverse=True)
    if (sums := hierarchy.over_cells(distinct, cell)) is not None:
        return sums[place]
    wrong = (row[None] for row in distinct if hierarchy.over_cells(row[None], cell) is None)
    levels = [n for n, r in hierarchy.levels.items() if hierarchy.over_cells(r, cell) is not None]
    raise ValueError(
        f"`fixed_df` holds {hierarchy.describe(next(wrong))}, which is not a sum of cells: it is "
        "drawn as a share of the upper series, and cannot be fixed. The levels that can be are "
        f"{levels}. To fix another, add it to `E2ETopDown(upper_levels=...)`."
    )


def _choose_reading(
    fixed: FixedValues, question: Question, means: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The steps of values dated at periods' starts, as (2, values), and the sales before them.

    They are the periods' totals, unless they are nearer the `means` of single steps.
    """
    assert fixed.periods is not None and question.edges is not None
    each, (periods, usual_steps) = np.arange(len(means)), fixed.periods
    edges, so_far = question.edges[[periods, periods + 1]], np.zeros(len(means))
    if question.so_far is not None:
        so_far = question.so_far[fixed.rows] * (periods == 0)
    running = np.c_[np.zeros(len(means)), means.cumsum(axis=1)]
    totals = so_far + running[each, edges[1]] - running[each, edges[0]]
    totals = np.where(periods >= 0, totals, usual_steps * means.mean(axis=1))

    def distance(forecast: np.ndarray) -> float:
        floor = 0.1 * means.mean(axis=1) + 1e-300  # a closed day is no nearer to either
        return float(np.abs(np.log((fixed.values + floor) / (forecast + floor))).sum())

    if (fixed.steps >= 0).all() and distance(means[each, fixed.steps]) <= distance(totals):
        if (edges[1] - edges[0] != 1).any() or so_far.any():
            notify(
                "The dates of `fixed_df` all begin periods, but its values are nearer the "
                "forecasts of single steps than of periods. They were read as single steps."
            )
        return np.array([fixed.steps, fixed.steps + 1]), np.zeros(len(means))
    if (periods < 0).any():
        raise ValueError(
            f"`fixed_df` holds totals of periods that are not in the forecast: "
            f"{_show(fixed, periods < 0)}. Drop those rows, or let `h` finish their periods."
        )
    return edges, so_far


def _over_steps(
    of_cells: sparse.csr_array, edges: np.ndarray, off_sale: np.ndarray
) -> sparse.csr_array:
    """Each sum of cells over its steps, as a sum of the entries that are on sale."""
    terms = of_cells.tocoo()
    lengths = (edges[1] - edges[0])[terms.row]
    firsts = terms.col.astype(np.int64) * off_sale.shape[1] + edges[0, terms.row]
    entries = np.repeat(firsts - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())
    on_sale = ~off_sale.ravel()[entries]
    places = np.repeat(terms.row, lengths)[on_sale], entries[on_sale]
    return sparse.csr_array((np.ones(on_sale.sum()), places), (of_cells.shape[0], off_sale.size))


def _refuse_impossible(
    fixed: FixedValues, C: sparse.csr_array, rest: np.ndarray, so_far: np.ndarray
) -> None:
    """`rest` is what is left of each value after the sales `so_far`, in units."""
    if (wrong := rest < -0.5).any():
        raise ValueError(
            "`fixed_df` holds totals below what their period has sold so far: "
            f"{_show(fixed, wrong, 'sold', so_far)}. Raise them."
        )
    if (wrong := (rest >= 0.5) & (np.diff(C.indptr) == 0)).any():
        raise ValueError(
            f"`fixed_df` holds sales where every series is off sale: {_show(fixed, wrong)}. "
            "Set them to zero, or change `assortment_df`."
        )
    if (wrong := rest > LARGEST_DRAW).any():
        raise ValueError(
            f"`fixed_df` holds values above the limit of {LARGEST_DRAW:.3g} units: "
            f"{_show(fixed, wrong)}. Correct them."
        )


def _explain(fixed: FixedValues, clash: ContradictionError, so_far: np.ndarray) -> str:
    inner, outer = (
        f"{_show(fixed, rows)}" + f" (together {fixed.values[rows].sum():,.10g})" * (len(rows) > 1)
        for rows in (clash.inner, clash.outer)
    )
    sold = ", after the sales so far" * bool(so_far[np.r_[clash.inner, clash.outer]].any())
    return (
        f"The values in `fixed_df` contradict each other. All that is on sale in {inner} is also "
        f"in {outer}, and so cannot come to more{sold}. Make them agree, or drop one."
    )


def _report_rounding(fixed: FixedValues, settled: np.ndarray, unit: float) -> None:
    if (moved := np.abs(settled - fixed.values) > _NOTICEABLE * fixed.values).any():
        notify(
            f"Forecasts are multiples of {unit:g}, so values of `fixed_df` were rounded: "
            f"{_show(fixed, moved, 'now', settled)}. `E2ETopDown(unit=...)` sets that step."
        )


def _report_distance(fixed: FixedValues, samples: np.ndarray, unit: float) -> None:
    mean, sd = samples.mean(axis=1), np.maximum(samples.std(axis=1), unit)
    distance = np.abs(fixed.values - mean) / sd
    if n_far := np.count_nonzero(distance > _FAR):
        farthest = np.argsort(-distance, kind="stable")[:n_far]
        notify(
            f"`fixed_df` lies far outside the forecast, by up to {distance.max():,.0f} standard "
            f"deviations: {_show(fixed, farthest, 'forecast', mean)}. The values were kept, but "
            "the rest is then an extrapolation."
            + " For the total of a stretch, give 'start' and 'end'."
            * (fixed.stretches is None)
        )


def _show(
    fixed: FixedValues, which: np.ndarray, label: str = "", other: np.ndarray | None = None
) -> str:
    """The first few values, for a message, each beside its `other`."""
    places = np.arange(len(fixed.rows))[which]
    shown = [
        f"{fixed.labels[k]} = {fixed.values[k]:,.10g}"
        + ("" if other is None else f" ({label} {other[k]:,.6g})")
        for k in places[:_MOST_SHOWN]
    ]
    more = len(places) - len(shown)
    return ", ".join(shown) + f" and {more:,} more" * (more > 0)
