"""Step I: the sub-hierarchy whose series are forecast.

A level is smooth if mean |y[t] - y[t - 1]| / mean y is at most _NOISIEST for its median series.
The paper chooses the levels by hand.

References:
    Zambon, Azzimonti and Corani, "End-to-end probabilistic hierarchical forecasting of large
    hierarchies via probabilistic top-down".
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..core.notices import listing
from ..core.settings import Settings
from .structure import Hierarchy, membership

MOST_SERIES = 10_000  # the Gaussian step holds a dense covariance of the selected series
RECENT_DATES = 112  # 16 whole weeks of days: enough for a steady mean, yet still the present
_NOISIEST = 0.6  # mean absolute change over mean; a Poisson series of mean 3.5 stands here

Sums = Callable[[np.ndarray], np.ndarray]  # rows of S -> their last RECENT_DATES values


@dataclass(frozen=True)
class Selection:
    """The series to forecast. The lowest level's series are the cells.

    Distinct series come in an order that their history decides, aggregates before cells, so
    that the order of S cannot change a draw.

    Attributes:
        levels: The selected levels' names.
        rows: Their rows of S, ascending.
        series_of_row: For each of `rows`, its distinct series: equal rows of S are one series.
        A: (distinct series, cells). It ends in the identity.
        cell: For each bottom series, its cell.
        reason: Why these levels.
    """

    levels: list[str]
    rows: np.ndarray
    series_of_row: np.ndarray
    A: np.ndarray
    cell: np.ndarray
    reason: str

    def series_by_level(self, hierarchy: Hierarchy) -> dict[str, np.ndarray]:
        """The distinct series of each selected level's rows."""
        return {
            level: self.series_of_row[np.searchsorted(self.rows, hierarchy.levels[level])]
            for level in self.levels
        }

    def merge_equal_rows(self, values: np.ndarray) -> np.ndarray:
        """From one row of values for each of `rows` to one for each distinct series."""
        known, groups = np.isfinite(values), membership(self.series_of_row)
        with np.errstate(invalid="ignore"):
            return groups @ np.where(known, values, 0.0) / (groups @ known)


def recent_sums(S: sparse.csr_array, history: np.ndarray) -> Sums:
    """What selection sees of the bottom history."""
    recent = np.nan_to_num(history[:, -RECENT_DATES:]).astype(np.float64)
    return lambda rows: S[rows] @ recent


def select_named(
    hierarchy: Hierarchy, levels: Sequence[str], sums: Sums, reason: str = "named by the user"
) -> Selection:
    """Select these levels, or say which level they lack."""
    unknown = [name for name in levels if name not in hierarchy.levels]
    if unknown or not len(levels):
        raise ValueError(
            f"The upper levels must be one or more of {list(hierarchy.levels)}; "
            f"got {unknown or list(levels)}."
        )
    levels = [name for name in hierarchy.levels if name in levels]
    lowest = lowest_level(hierarchy, levels, levels)
    if lowest is None:
        missing = lowest_level(hierarchy, levels, hierarchy.levels)
        raise ValueError(
            f"The upper levels {levels} are no covering sub-hierarchy: one of them must hold every "
            "bottom series once, and the others must be sums of its series. "
            + (f"Add the level {missing!r}." if missing else "Add such a level to S and `tags`.")
        )
    rows = np.unique(np.concatenate([hierarchy.levels[name] for name in levels]))
    if len(rows) > MOST_SERIES:
        raise ValueError(
            f"The upper levels {levels} hold {len(rows):,} series, and the limit is "
            f"{MOST_SERIES:,}. Choose coarser levels, or add a total to the hierarchy."
        )
    cell = _cells(hierarchy, lowest)
    over_cells = hierarchy.over_cells(rows, cell)
    assert over_cells is not None
    members = over_cells.astype(bool).toarray()
    _, firsts, series = np.unique(
        np.packbits(members, axis=1), axis=0, return_index=True, return_inverse=True
    )
    members, history = members[firsts], sums(rows[firsts])
    first_column = hierarchy.S.indices[hierarchy.S.indptr[rows[firsts]]]
    order = np.lexsort((first_column, *history.T, -history.sum(axis=1), -members.sum(axis=1)))
    cell_order = members[order[-members.shape[1] :]].argmax(axis=1)
    return Selection(
        levels=levels,
        rows=rows,
        series_of_row=np.argsort(order)[series.ravel()],
        A=members[order][:, cell_order].astype(np.float64),
        cell=np.argsort(cell_order)[cell],
        reason=reason,
    )


def continue_selection(
    earlier: Selection, hierarchy: Hierarchy, previous: np.ndarray
) -> Selection | None:
    """The same series, in a hierarchy whose bottom series were the `previous` ones, or -1 if new.

    None if it has other upper series.
    """
    lowest, kept = lowest_level(hierarchy, earlier.levels, earlier.levels), previous >= 0
    if lowest is None:
        return None
    labels = _cells(hierarchy, lowest)
    cell_of_label = np.full(labels.max() + 1, -1)
    cell_of_label[labels[kept]] = earlier.cell[previous[kept]]
    if not np.array_equal(np.sort(cell_of_label), np.arange(earlier.A.shape[1])):
        return None
    rows = np.unique(np.concatenate([hierarchy.levels[name] for name in earlier.levels]))
    over_cells = hierarchy.over_cells(rows, cell_of_label[labels])
    assert over_cells is not None
    known = {members.tobytes(): series for series, members in enumerate(earlier.A > 0)}
    series = np.array([known.get(members.tobytes(), -1) for members in over_cells.toarray() > 0])
    if not np.array_equal(np.unique(series), np.arange(len(earlier.A))):
        return None
    return replace(earlier, rows=rows, series_of_row=series, cell=cell_of_label[labels])


def _cells(hierarchy: Hierarchy, level: str) -> np.ndarray:
    labels = hierarchy.labels(hierarchy.levels[level])
    assert labels is not None
    return np.unique(labels, return_inverse=True)[1]


def _sums_of(hierarchy: Hierarchy, lowest: str, levels: Collection[str]) -> list[str]:
    """Those of `levels` whose series are sums of the series of `lowest`."""
    if hierarchy.labels(hierarchy.levels[lowest]) is None:
        return []
    cell = _cells(hierarchy, lowest)
    return [
        name for name in levels if hierarchy.over_cells(hierarchy.levels[name], cell) is not None
    ]


def lowest_level(
    hierarchy: Hierarchy, levels: Collection[str], candidates: Collection[str]
) -> str | None:
    """The coarsest candidate that covers the bottom and adds up to each of `levels`."""
    finest = sorted(levels, key=lambda name: len(hierarchy.levels[name]))[-1:]
    for name in sorted(candidates, key=lambda name: (len(hierarchy.levels[name]), name)):
        # The finest level is the likeliest to divide a cell, so it is tried alone first.
        if all(_sums_of(hierarchy, name, own) == own for own in (finest, list(levels))):
            return name
    return None


def _noise(history: np.ndarray) -> float:
    """The median series' mean absolute change over its mean, on dates with any sale."""
    history = history[history.any(axis=1)][:, history.any(axis=0)]
    if history.shape[1] < 2:
        return np.inf
    return float(np.median(np.abs(np.diff(history)).mean(axis=1) / history.mean(axis=1)))


def select_smooth(
    hierarchy: Hierarchy, sums: Sums, budget: int, candidates: Collection[str]
) -> Selection:
    """The smooth level with the most levels above it, and those, within the budget."""
    size = {name: len(hierarchy.levels[name]) for name in candidates}
    upper = [name for name in candidates if not hierarchy.is_bottom(name)]
    # A level of single series is a last resort: it leaves nothing to split.
    for pool in (upper, list(candidates)):
        pool = sorted((n for n in pool if size[n] <= MOST_SERIES), key=lambda n: (size[n], n))
        options = {name: above for name in pool if (above := _sums_of(hierarchy, name, pool))}
        if options:
            break
    else:
        raise ValueError(
            f"None of the levels {listing(candidates)} holds every bottom series once in at most "
            f"{MOST_SERIES:,} series. Add a total to the hierarchy (`[]` in `spec`)."
        )
    for name in sorted(options, key=lambda name: (len(options[name]), size[name]), reverse=True):
        if size[name] > budget or (noise := _noise(sums(hierarchy.levels[name]))) > _NOISIEST:
            continue
        if sum(size[level] for level in options[name]) <= MOST_SERIES:
            reason = (
                f"{name!r} is the finest level that is smooth (its median series changes by "
                f"{noise:.0%} a step) and keeps the selection within {budget:,} series"
            )
            selection = select_named(hierarchy, options[name], sums, reason)
            if len(selection.A) <= budget:
                return selection
    coarsest = next(iter(options))
    reason = f"no level is both smooth and within {budget:,} series; {coarsest!r} is the coarsest"
    return select_named(hierarchy, options[coarsest], sums, reason)


def select_forecast(hierarchy: Hierarchy, sums: Sums, budget: int, given: np.ndarray) -> Selection:
    """Choose among the levels that have forecasts; `given` marks the rows that do."""
    if given.all():
        return select_smooth(hierarchy, sums, budget, hierarchy.levels)
    complete = [name for name, rows in hierarchy.levels.items() if given[rows].all()]
    covered = np.zeros(len(given), bool)
    covered[hierarchy.bottom] = True
    for name in complete:
        covered[hierarchy.levels[name]] = True
    for name, rows in hierarchy.levels.items():
        if (given & ~covered)[rows].any():
            require_forecasts(hierarchy, rows, given, f"level {name!r}")
    if not complete:
        raise ValueError("No level has a forecast for each series. Forecast `select_upper(...)`.")
    upper = [name for name in complete if not hierarchy.is_bottom(name)] or complete
    if lowest_level(hierarchy, upper, upper) is None and len(upper) < len(complete):
        return select_smooth(hierarchy, sums, budget, complete)
    return select_named(hierarchy, upper, sums, "these levels came with forecasts")


def select(
    hierarchy: Hierarchy,
    sums: Sums,
    settings: Settings,
    given: np.ndarray | None = None,
    candidates: Collection[str] | None = None,
) -> Selection:
    """Step I. `given` marks the rows with outside forecasts; `candidates` can be forecast."""
    if settings.upper_levels is not None:
        selection = select_named(hierarchy, settings.upper_levels, sums)
        if given is not None:
            require_forecasts(hierarchy, selection.rows, given, "`upper_levels`")
        return selection
    if given is not None:
        return select_forecast(hierarchy, sums, settings.max_upper_series, given)
    return select_smooth(hierarchy, sums, settings.max_upper_series, candidates or hierarchy.levels)


def rows_in_question(
    hierarchy: Hierarchy, settings: Settings, candidates: Collection[str] | None
) -> np.ndarray:
    """The rows of S whose sums `select` may ask for, without outside forecasts."""
    levels = hierarchy.levels
    if settings.upper_levels is not None:
        names = [name for name in levels if name in settings.upper_levels]
    else:
        names = list(candidates or levels)
        names = [name for name in names if not hierarchy.is_bottom(name)] or names
        most = max(settings.max_upper_series, min(len(levels[name]) for name in names))
        names = [name for name in names if len(levels[name]) <= most]
    return np.unique(np.concatenate([[0], *(levels[name] for name in names)]))


def require_forecasts(hierarchy: Hierarchy, rows: np.ndarray, given: np.ndarray, of: str) -> None:
    """Refuse to read a placeholder as a forecast."""
    if not given[rows].all():
        raise ValueError(
            f"The series {hierarchy.describe(rows[~given[rows]])} of {of} have no finite "
            "forecast for some steps. Forecast them, or name other `upper_levels`."
        )
