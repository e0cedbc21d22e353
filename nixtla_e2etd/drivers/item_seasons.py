"""The selling seasons of single bottom series, such as an item for Advent or for the summer.

A season's profile is a factor on the series' sales, beside the rest of its cell. The learners take
it out of the history and put it back into the forecast, as they do the effects of covariates. So
the months without a sale neither lower the level nor look like a stock-out.

Only a season that is large and that the years agree on gets one. The learners' own seasonal indices
do better on the others.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.threads import slices
from ..hierarchy.structure import membership
from ..history.panel import Panel
from .annual import (
    Agreement,
    Year,
    departures,
    dispersion,
    step_penalty,
    step_profile,
    sum_by_phase,
    without_season,
)

_LEAST_CORRELATION = 0.7  # on real sales, seasons from 0.5 to here did no better than none
_LEAST_SIZE, _LEAST_SIZE_OF_A_FORTNIGHT = 0.8, 0.3  # as in `Agreement`; a peak may be a few days
_OVERLAP_FOR_A_LULL = 0.5  # of a year; in less, two lulls are too often two stock-outs
# With so many years of weeks or months the learners' own indices do better, unless the series stops
# selling: that is a fall of nearly 1.
_OVERLAP_FOR_AN_INDEX, _UNSOLD = 4, 0.99
_FEWEST_SALES = 30  # a few sales coincide too easily
_OTHER_LAGS = (0.58, 0.66, 0.74)  # of a year; what agrees at these does so by chance
_ALIKE = 0.15  # correlations that differ by less count as equally high
_MOST_CHANCE = 0.3  # the share of the seasons found that chance may account for
_LEAST_REST = 0.02  # of a cell's mean; it stands in for the rest where there is none
_ENOUGH_SALES = 30  # a step with more says little more of a series' level
_OFF_SEASON = 0.5  # of the usual factor; below it, a step says too little of the level
_MOST_UNSEEN_RISE = 5  # that a series may take from its peers
_NEXT_TO_NOTHING = 0.1  # of a series' level
_LATEST_YEARS, _CLEAR_SALES = 0.01, 5  # half a week, in which so many sales are no stray ones
_SERIES_AT_ONCE = 256  # so that no copy of a large block's history is made
_TINY = 1e-9


@dataclass(frozen=True)
class ItemSeasons:
    """The series of a panel that have a season.

    Attributes:
        rows: Which they are.
        year: The phases of any dates.
        profiles: (rows, phases), 1 in the part of the year that shows the series' level best.
        counts: (rows, dates) whether the sales show its level.
        levels: (rows, dates) what it would be expected to sell at a factor of 1; 0 where its
            sales were not observed.
    """

    rows: np.ndarray
    year: Year
    profiles: np.ndarray
    counts: np.ndarray
    levels: np.ndarray

    def factors(self, times: pd.Index) -> np.ndarray:
        """(rows, times), in the history or after it."""
        return self.profiles.astype(np.float32)[:, self.year.phases(times)]

    def deseasonalised(self, demand: np.ndarray, times: pd.Index) -> np.ndarray:
        """The `demand` of the history, (rows, times), as it would be at a factor of 1."""
        divided = demand / np.maximum(self.factors(times), _OFF_SEASON)
        return np.where(self.counts | (self.levels == 0), divided, self.levels)


def find_seasons(
    panel: Panel,
    block: np.ndarray,
    cell: np.ndarray,
    peer: np.ndarray | None,
    effects: np.ndarray | None,
    known: int | None = None,
) -> ItemSeasons | None:
    """Among the series of one block; None if it has none.

    Args:
        panel: The history.
        block: The series, in an order that their history decides.
        cell: Each series' cell. Like the next two, it has a row for each series of the panel.
        peer: Each series' group of peers, which may share a season.
        effects: (series, dates), the covariates' factor.
        known: How many dates the profiles may be learned from; by default all.
    """
    year = Year.of(panel.dates[:known])
    if year is None:
        return None
    read = slice(year.first, known)
    cell = np.unique(cell[block], return_inverse=True)[1]
    group = np.unique(np.arange(len(block)) if peer is None else peer[block], return_inverse=True)[
        1
    ]
    own_trust, group_trust = _screen(year, _binned(year, panel.sales, block, read), cell, group)
    chosen = (own_trust > 0) | (group_trust[group] > 0)
    if not chosen.any():
        return None

    rows, group = block[chosen], group[chosen]
    exposure = _rest_of_cells(panel, block, cell, chosen)[cell[chosen]] * panel.is_observed(rows)
    if effects is not None:
        exposure *= effects[rows]
    sales = np.where(exposure > 0, panel.sales[rows], 0.0)
    phase = year.phases(panel.dates.times)
    history = year, phase[read], sales[:, read], exposure[:, read]
    profiles = _profiles(*history, group, own_trust[chosen], group_trust)
    profiles /= _usual_factor(profiles[:, phase[read]], sales[:, read])
    factors = profiles[:, phase]
    levels = without_season(sales, exposure * factors, year.steps) / factors
    is_off = factors < _OFF_SEASON
    counts = (exposure > 0) & ~is_off & ~_ended_early(sales > 0, is_off)
    kept = np.ptp(profiles, axis=1) > 0
    kept &= ~_sells_out_of_season(sales[:, read], levels[:, read], year.steps)
    if not kept.any():
        return None
    return ItemSeasons(
        rows[kept], year, profiles[kept], counts[kept], levels[kept].astype(np.float32)
    )


def _binned(year: Year, sales: np.ndarray, block: np.ndarray, read: slice) -> np.ndarray:
    """The block's sales, (series, bins); NaN where a bin holds an unknown value."""
    batches = slices(len(block), _SERIES_AT_ONCE)
    return np.concatenate([year.binned(sales[block[batch], read]) for batch in batches])


def _screen(
    year: Year, sales: np.ndarray, cell: np.ndarray, group: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From 0 to 1, how far the profile of each series and of each group can be trusted."""
    known = ~np.isnan(sales) & np.logical_or.accumulate(sales > 0, axis=1)
    sales = np.where(known, sales, np.float32(0))
    totals = membership(cell).astype(np.float32) @ sales
    rest = totals[cell] - sales + np.float32(_LEAST_REST) * totals.mean(axis=1, keepdims=True)[cell]
    lengths = year.binned(np.ones((1, year.length), np.float32))
    # A cell that mostly sells nothing, such as the item in all stores, is nothing to compare with.
    rest[((totals == 0).mean(axis=1) > 1 / 2)[cell]] = lengths
    own = _trust(year, sales, known * rest, known * lengths)
    if group.max() + 1 == len(group):
        return own, np.zeros(len(group))
    weights = membership(group) * (sales.sum(axis=1) / (known.sum(axis=1) + _TINY))
    relative = known * rest / (rest.mean(axis=1, keepdims=True) + _TINY)
    pooled = membership(group) @ sales, weights @ relative, weights @ (known * lengths)
    return own, _trust(year, *pooled)


def _trust(year: Year, sales: np.ndarray, rest: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """A season must show both in the sales and in their ratio to the `rest` of the cell.

    Otherwise it is the whole cell's, or a neighbour's. All are (series, bins).
    """
    least_size = _LEAST_SIZE_OF_A_FORTNIGHT if year.bins < year.steps else _LEAST_SIZE
    sales = sales * (sales.sum(axis=1, keepdims=True) >= _FEWEST_SALES)
    relative = departures(sales, rest, year.bins)

    def score(departures: np.ndarray, lag: int | None = None) -> np.ndarray:
        correlation, rise, fall, overlap = Agreement.of(departures, year.bins, lag)
        size = np.maximum(rise, fall * (overlap > _OVERLAP_FOR_A_LULL))
        size *= (overlap < _OVERLAP_FOR_AN_INDEX) | (fall > _UNSOLD)
        return correlation * (correlation > _LEAST_CORRELATION) * (size > least_size)

    scores, trust = score(relative), np.zeros(len(sales))
    rows = np.flatnonzero(scores)
    absolute = departures(sales[rows], lengths[rows], year.bins)
    rows = rows[score(absolute) > 0]
    if not len(rows):
        return trust
    by_chance = np.concatenate([score(relative, round(k * year.bins)) for k in _OTHER_LAGS])

    def n_as_high(others: np.ndarray) -> np.ndarray:
        return len(others) - np.sort(others).searchsorted(scores[rows] - _ALIKE)

    chance = n_as_high(by_chance) / len(_OTHER_LAGS) / n_as_high(scores)
    years = np.maximum((relative[rows] != 0).sum(axis=1) / year.bins, 2)
    reliability = years * scores[rows] / (1 + (years - 1) * scores[rows])  # of the years' mean
    trust[rows] = reliability * (1 - chance) * (chance < _MOST_CHANCE)
    return trust


def _rest_of_cells(
    panel: Panel, block: np.ndarray, cell: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """(cells, dates): the demand of the series that are not `chosen`, over its mean."""
    members = membership(cell).astype(np.float32)
    totals = np.nan_to_num(members @ panel.demand[block])
    rest = totals - np.nan_to_num(members[:, chosen] @ panel.demand[block[chosen]])
    rest = rest.clip(0) + _LEAST_REST * totals.mean(axis=1, keepdims=True, dtype=np.float64) + _TINY
    return rest / rest.mean(axis=1, keepdims=True)


def _profiles(
    year: Year,
    phase: np.ndarray,
    sales: np.ndarray,
    exposure: np.ndarray,
    group: np.ndarray,
    own_trust: np.ndarray,
    group_trust: np.ndarray,
) -> np.ndarray:
    """(series, phases): the likeliest of its group's profile, its own, and a flat one."""
    expected = without_season(sales, exposure, year.steps)
    # In less than a year, a series' level cannot be told from its season.
    has_year = (exposure[:, : -year.steps] > 0).any(axis=1)
    groups, group = np.unique(group, return_inverse=True)
    pooling, trust = membership(group) * has_year, np.r_[own_trust, group_trust[groups]]
    sold, due = (np.vstack([values, pooling @ values]) for values in (sales, expected))
    noise = dispersion(year.binned(sold), year.binned(due), year.bins).clip(1)[:, None]
    sold, due = (sum_by_phase(values, phase, year.n_phases) / noise for values in (sold, due))
    profiles, trusted = np.ones(sold.shape), trust > 0
    profiles[trusted] += trust[trusted, None] * (step_profile(sold[trusted], due[trusted]) - 1)

    count, penalty = len(sales), step_penalty(year.n_phases)
    options = np.array([profiles[count + group], profiles[:count], np.ones((count, year.n_phases))])
    sold, due = sold[:count], due[:count]
    level = ((due * options).sum(axis=2) + _TINY) / (due.sum(axis=1) + _TINY)
    likelihood = (sold * np.log(options / level[:, :, None])).sum(axis=2)
    likelihood[1] -= penalty * np.count_nonzero(np.diff(options[1]), axis=1)
    # The group's profile stands unless the series clearly departs from it, or has been seen only
    # in the group's off-season: any sales there would then be multiplied many times.
    seen = (options[0] * (due > 0)).max(axis=1)
    applies = trusted[count + group] & (options[0].max(axis=1) < _MOST_UNSEEN_RISE * seen)
    likelihood[0] = np.where(applies, likelihood[0] + penalty, -np.inf)
    return options[likelihood.argmax(axis=0), np.arange(count)]


def _usual_factor(factors: np.ndarray, sales: np.ndarray) -> np.ndarray:
    """(series, 1): the median over the dates, each weighed by what it says of the level."""
    order = np.argsort(factors, axis=1, kind="stable")
    weights = np.take_along_axis(sales.clip(max=_ENOUGH_SALES), order, axis=1).cumsum(axis=1)
    middle = (weights >= weights[:, -1:] / 2).argmax(axis=1)
    return np.take_along_axis(np.sort(factors, axis=1), middle[:, None], axis=1)


def _ended_early(sold: np.ndarray, is_off: np.ndarray) -> np.ndarray:
    """The dates from a season's last sale to its end. They say nothing of the next season."""
    time = np.arange(sold.shape[1])

    def last_was(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        latest = (np.maximum.accumulate(np.where(own, time, -1), axis=1) for own in (one, other))
        return np.greater(*latest)

    return last_was(sold, is_off) & last_was(is_off[:, ::-1], (sold & ~is_off)[:, ::-1])[:, ::-1]


def _sells_out_of_season(sales: np.ndarray, levels: np.ndarray, year: int) -> np.ndarray:
    """Whether each series now sells where a year ago it did not. Its profile is then outdated."""
    count = round(_LATEST_YEARS * year)
    latest = slice(-max(count, 1), None)
    # A year ago is read a little wider, as weeks and seasons shift by some days.
    before = slice(latest.start - year - count, count - year)
    now, then = (
        sales[:, own].sum(axis=1) / (levels[:, own].sum(axis=1) + _TINY) for own in (latest, before)
    )
    was_off = (then < _NEXT_TO_NOTHING) & levels[:, before].any(axis=1)
    return was_off & (now > 2 * _NEXT_TO_NOTHING) & (sales[:, latest].sum(axis=1) > _CLEAR_SALES)
