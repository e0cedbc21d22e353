"""Parts that add up to each bottom series' mean. Any other series' parts are sums of theirs.

A covariate's part is what the forecast loses when it alone is set to its usual value. What several
bring only together is shared among them, in proportion to the sizes of those parts. The rest is the
forecast of a usual day: its holidays, its season and its baseline.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..core.dates import Dates
from ..core.notices import muted
from ..drivers.bottom.responses import smooth
from ..hierarchy.covariate import HOLIDAYS, Covariate
from ..history.panel import Status
from ..history.sums import sum_by_cell
from ..pipeline.draws import sampled_means
from ..pipeline.questions import Question
from ..pipeline.records import Fit, Future, Prediction
from ..pipeline.splits import bottom_shares
from .adjusted import adjusted, override_effects
from .factors import past_factors, season_factors, short_cycle, without_season
from .overrides import Overrides
from .scenarios import Scenario, Scenarios, at_usual, differs, local_models, usual_values

BASELINE, SEASON, HOLIDAY_PART = "baseline", "season", "holidays"
LAUNCHES, OTHERS, ORDERS, OVERRIDES = "launches", "other forecasts", "large orders", "overrides"
SOLD, UNEXPLAINED = "sold", "unexplained"
OWN_PARTS = BASELINE, SEASON, HOLIDAY_PART, LAUNCHES, OTHERS, ORDERS, OVERRIDES, SOLD, UNEXPLAINED
_LEVEL_HALF_LIFE = 14  # steps on each side of a past date, from which its level is taken


class Explanation(NamedTuple):
    """The bottom series' means, and the `parts` that add up to them; each is (series, steps)."""

    mean: np.ndarray
    parts: dict[str, np.ndarray]


def part_name(covariate: str) -> str:
    if covariate == HOLIDAYS:
        return HOLIDAY_PART
    return f"{covariate} (covariate)" if covariate in OWN_PARTS else covariate


def _shared_out(
    whole: np.ndarray, usual: np.ndarray, without: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Parts that add up to `whole` - `usual`, from the means `without` each cause."""
    alone = {name: whole - own for name, own in without.items()}
    floor = 1e-9 * (whole + usual) + 1e-300  # two causes may each close a store
    joint = whole - usual - sum(alone.values())
    size = sum(np.abs(own) + floor for own in alone.values())
    return {name: own + joint * (np.abs(own) + floor) / size for name, own in alone.items()}


def explain_future(
    fitted: Fit,
    future: Future,
    prediction: Prediction,
    past: Mapping[str, Covariate],
    overrides: Overrides | None,
    series: np.ndarray,
) -> Explanation:
    """Of some bottom `series`. `prediction` is that of `future`, and `past` has the covariates."""
    cell, unit, hierarchy = fitted.selection.cell, fitted.unit, fitted.hierarchy
    share, cells = bottom_shares(prediction.splits)[0], prediction.cells
    assert not isinstance(cells, np.ndarray)
    whole = share * (unit * cells.mean.clip(0) * (1 - cells.closed_chance()))[cell]  # type: ignore[union-attr]
    has_sources = bool(fitted.sources.members or future.forecasts)
    scenarios = Scenarios(fitted, future, None if has_sources else share)
    own = scenarios.run({}).mean if has_sources else whole

    changed = {}
    for name, planned in future.covariates.items():
        usual = at_usual(
            fitted, name, usual_values(fitted, name, past[name], future.dates), planned
        )
        if differs(planned, usual) or future.beyond.get(name):
            changed[name] = usual
    # In this order, the shares are worked out anew only when they move.
    order = sorted(changed, key=lambda name: name in scenarios.moving_shares)
    without = {
        name: scenarios.run({name: changed[name]}, [name]).mean for name in order if len(order) > 1
    }
    plain = scenarios.run(changed, changed)
    by_covariate = _shared_out(own, plain.mean, without or dict.fromkeys(changed, plain.mean))

    ordinary = steady = _ordinary_days(fitted, plain)
    if fitted.changes:
        steady = _ordinary_days(fitted, scenarios.run(changed, changed, is_planned=False))
    with muted():
        factors = season_factors(fitted, future.dates, future)
    baseline = without_season(steady, factors, short_cycle(fitted, future.dates))
    parts = {BASELINE: baseline, SEASON: steady - baseline, HOLIDAY_PART: plain.mean - ordinary}
    for name in future.covariates:
        label = part_name(name)
        parts[label] = parts.get(label, 0) + by_covariate.get(name, np.zeros(own.shape))
    if fitted.changes:
        parts[LAUNCHES] = ordinary - steady
    if has_sources:
        parts[OTHERS] = whole - own
    if len((orders := prediction.large_orders).series):
        parts[ORDERS] = np.zeros(own.shape)
        parts[ORDERS][orders.series] = (
            unit * orders.chance * orders.sizes.mean(axis=1, keepdims=True)
        )
    if overrides is not None:
        with muted():
            moved, before, after = override_effects(
                prediction, hierarchy, overrides, np.sum(list(parts.values()), axis=0) / unit
            )
        parts[OVERRIDES] = np.zeros(own.shape)
        parts[OVERRIDES][moved] = unit * (after - before)

    # The mean is that of the draws, as in `predict`. The baseline takes up their noise.
    drawn = adjusted(prediction, hierarchy, Question(np.empty(0)), overrides)
    mean, parts = (
        sampled_means(drawn, hierarchy.bottom[series]),
        {n: p[series] for n, p in parts.items()},
    )
    parts[BASELINE] += mean - sum(parts.values())
    return Explanation(mean, parts)


def _ordinary_days(fitted: Fit, scenario: Scenario) -> np.ndarray:
    """Without the feasts and the closed dates that the model found by itself."""
    upper, cells = scenario.upper, slice(-fitted.selection.A.shape[1], None)
    factors = np.ones(upper.mean.shape) if upper.day_effects is None else 1 / upper.day_effects
    if upper.closed is not None:
        factors = factors * (1 - upper.closed.paused)
    return scenario.if_open * (factors * (upper.mean + upper.sd > 0))[cells][fitted.selection.cell]


def explain_past(fitted: Fit, past: Mapping[str, Covariate], count: int) -> Explanation:
    """Of the last `count` steps: the sales, with an estimate for each unknown value.

    Each series' level is that of the dates around, once all factors are taken out.
    """
    part, cell = local_models(fitted).part, fitted.selection.cell
    assert part.dates is not None
    dates = part.dates.recent()[
        -(count + 6 * _LEVEL_HALF_LIFE + 4 * short_cycle(fitted, part.dates)) :
    ]
    panel = part.panel.since(len(part.dates) - len(dates))
    usual = {name: usual_values(fitted, name, own, dates) for name, own in past.items()}
    season, factors = season_factors(fitted, dates), past_factors(fitted, past, usual, len(dates))
    is_closed, is_routine = _closed_dates(fitted, sum_by_cell(panel, cell) == 0, dates)
    factors[HOLIDAYS] = factors[HOLIDAYS] * ~(is_closed & ~is_routine)[cell]
    together = np.prod(list(factors.values()), axis=0)
    exposure = season * ~is_routine[cell] * together * (panel.status <= Status.LOWER_BOUND)
    demand = np.where(exposure > 0, panel.demand, 0)
    level = smooth(demand, _LEVEL_HALF_LIFE) / (smooth(exposure, _LEVEL_HALF_LIFE) + 1e-6)
    is_on_sale = ~np.isin(panel.status, [Status.OFF_SALE, Status.BEFORE_FIRST_SALE])
    ordinary = level * season * ~is_routine[cell] * is_on_sale
    without = {
        name: ordinary * np.prod([own for other, own in factors.items() if other != name], axis=0)
        for name in factors
    }
    baseline = without_season(ordinary, season, short_cycle(fitted, dates))
    parts = {BASELINE: baseline, SEASON: ordinary - baseline}
    parts |= {
        part_name(n): own for n, own in _shared_out(ordinary * together, ordinary, without).items()
    }
    sales = np.where(np.isnan(panel.sales), panel.demand, panel.sales).astype(np.float64)
    parts[UNEXPLAINED] = sales - ordinary * together
    return Explanation(sales[:, -count:], {name: own[:, -count:] for name, own in parts.items()})


def _closed_dates(fitted: Fit, is_empty: np.ndarray, dates: Dates) -> tuple[np.ndarray, np.ndarray]:
    """(cells, steps): where a cell was closed, and where it nearly always is in its cycle."""
    assert fitted.upper is not None
    upper, phase = fitted.upper, dates.positions % short_cycle(fitted, dates)
    assert upper.panel is not None
    status = upper.panel.status[
        -len(is_empty) :, upper.clock.tick_of_step[-len(dates) :] - len(upper.clock)
    ]
    is_closed = is_empty & (status == Status.CLOSED)
    by_phase = np.array([np.bincount(phase, own) for own in is_closed]) / np.bincount(phase).clip(1)
    return is_closed, is_closed & (by_phase > 0.8)[:, phase]
