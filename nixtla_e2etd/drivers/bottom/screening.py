"""Learns the responses' prior from a sample of the series, and says what is worth the time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.threads import spaced_runs
from ..carry_over import CarryOver
from ..carry_over_search import carried_over, choose_carry_overs, worth_trying
from .block import Block, Context
from .responses import Observations, Prior, expected_sales, fit_slopes

_SAMPLE_VALUES, _FEWEST_SAMPLED = 100_000, 200
_RUN = 20  # series are sampled in runs, so that peers come together
# Up to this size everything is tried, in a few seconds. Beyond it a cell holds so many series that
# their own stories mostly cancel, and the time is spent only where the sample shows otherwise.
_MOST_SERIES_TRIED, _MOST_VALUES_TRIED = 10_000, 3_000_000
_WORTH_IN_CELLS = 0.25  # of a cell's variance, that single items' covariates must explain
_WORTH_IN_SHARES = 0.03  # of the series' variance, that their own response to shared ones must


class Sample(NamedTuple):
    """As `Observations`, with the columns as an array; and the `sources` of carry-overs by name."""

    sales: np.ndarray
    exposure: np.ndarray
    columns: np.ndarray
    group: np.ndarray
    is_shared: np.ndarray
    sources: dict[str, np.ndarray]
    has_signs: bool = False


class Screening(NamedTuple):
    """`priors` are for the trial and the final model; None if no responses are to be learned."""

    priors: tuple[Prior, Prior] | None
    tries_model: bool
    carry_overs: tuple[tuple[str, CarryOver], ...] = ()


def is_small(n_series: int, n_dates: int) -> bool:
    return n_series <= _MOST_SERIES_TRIED and n_series * n_dates <= _MOST_VALUES_TRIED


def sampled(count: int, n_series: int, n_dates: int) -> np.ndarray:
    """Which of a block's `count` series are in the sample."""
    return spaced_runs(count, max(_SAMPLE_VALUES / n_dates, _FEWEST_SAMPLED) / n_series, _RUN)


def take_sample(block: Block, rows: np.ndarray) -> Sample | None:
    """None if no covariate varies."""
    columns = block.columns()
    if not len(columns):
        return None
    data = block.observations(columns, rows)
    sources = {name: columns.source(name, rows) for name in columns.may_carry_over}
    traits = columns.is_shared, sources, bool(columns.direction[~columns.is_shared].any())
    return Sample(data.sales, data.exposure, columns(rows), data.group, *traits)


def screen(
    samples: Sequence[Sample | None], context: Context, small: bool, item_weight: float
) -> Screening:
    """`item_weight` turns the variance of the items' log effects into a share of a cell's."""
    taken = [sample for sample in samples if sample]
    if not taken:
        return Screening(None, small)
    sales, exposure, x = (np.concatenate([sample[k] for sample in taken]) for k in range(3))
    firsts = np.cumsum([0, *(sample.group.max() + 1 for sample in taken)])
    group = np.concatenate([s.group + first for s, first in zip(taken, firsts, strict=False)])
    data, half_life = (
        Observations(sales, exposure, x.__getitem__, x.shape[1], group),
        context.half_life,
    )
    slopes, prior = fit_slopes(data, half_life)
    tries_model = small
    if not small:
        shared, mean = taken[0].is_shared, expected_sales(sales, exposure, half_life)
        of_items = np.einsum("nkt,nk->nt", x[:, ~shared], slopes[:, ~shared])
        tries_model = (mean * of_items**2).sum() / mean.sum() * item_weight > _WORTH_IN_CELLS
        own = np.einsum("nkt,nk->nt", x[:, shared], (slopes - prior.mean)[:, shared])
        size = mean.mean(axis=1, keepdims=True) + 1e-9
        explained = ((mean * own) ** 2 / size).sum() / (((sales - mean) ** 2 / size).sum() + 1e-9)
        # Only the responses can hold to a sign, so they alone carry such a covariate.
        if not tries_model and explained < _WORTH_IN_SHARES and not taken[0].has_signs:
            return Screening(None, False)
    names, chosen = list(taken[0].sources), []
    if names:
        sources = np.concatenate([np.stack(list(s.sources.values()), axis=1) for s in taken])
        tried = worth_trying(sources, context.dates.times, context.dates.step_days)
        names, sources = [names[at] for at in tried], sources[:, tried]
        chosen = choose_carry_overs(data, slopes, sources, half_life, context.dates.step_days)
    if chosen:
        x = np.hstack([x, carried_over(sources, chosen)])
        data = data._replace(columns=x.__getitem__, n_columns=x.shape[1])
        prior = fit_slopes(data, half_life)[1]
    trial = fit_slopes(data.until(context.cutoffs[0]), half_life)[1] if tries_model else prior
    return Screening(
        (trial, prior), bool(tries_model), tuple((names[at], own) for at, own in chosen)
    )


def item_weight(cells: np.ndarray, concentration: np.ndarray, season: int) -> float:
    """For the median cell: its items' summed squared shares, over its squared relative noise."""
    changes = np.nan_to_num(cells[:, season:] - cells[:, :-season])
    variance = (changes**2).sum(axis=1) / 2 / (np.nansum(cells**2, axis=1) + 1e-9)
    return float(np.median(concentration / (variance + 1e-9)))
