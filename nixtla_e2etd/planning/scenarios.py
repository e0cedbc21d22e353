"""What-ifs: the bottom series' means by the real pipeline, with some covariates as usual."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.dates import Dates
from ..core.notices import muted
from ..ensemble.forecast import Forecast
from ..hierarchy.covariate import HOLIDAYS, Covariate
from ..pipeline.bottom import OnePart
from ..pipeline.bottom_members import predict_items, sum_items
from ..pipeline.records import Fit, Future, PartModels
from ..pipeline.splits import bottom_shares, predict_splits
from ..pipeline.upper_series import predict_upper, reconcile
from ..topdown.distributions.moments import normalise

_USUAL_DAYS, _FEWEST_USUAL_STEPS = 91, 26  # recent enough for a price, and long beside a promotion
_MOSTLY_ON = 0.8  # a flag that is on more often, such as "open", is usually on


def local_models(fitted: Fit) -> PartModels:
    """Of a fit in memory, whose one part holds every series."""
    assert isinstance(fitted.parts, OnePart)
    return fitted.parts.content


def is_flag(past: Covariate) -> bool:
    values = past.values
    return past.categories is None and bool(
        ((values == 0) | (values == 1) | np.isnan(values)).all()
    )


def usual_values(fitted: Fit, name: str, past: Covariate, dates: Dates) -> Covariate:
    """On one date: a flag off, no event, or each series' recent regular value."""
    values = past.values[:, -max(int(_USUAL_DAYS / (dates.step_days or 7)), _FEWEST_USUAL_STEPS) :]
    if past.categories is not None:
        codes, counts = np.unique(np.nan_to_num(values, nan=-1), return_counts=True)
        is_none = name == HOLIDAYS or past.days is not None or codes[0] < 0
        usual = np.full(len(values), np.nan if is_none else codes[counts.argmax()])
    elif is_flag(past):
        usual = 1.0 * ((past.values == 1).mean(axis=1) > _MOSTLY_ON)
    else:
        values = np.where(_is_off_sale(fitted, name, values), np.nan, values)
        usual = _regular(values)
    return Covariate(past.group, usual[:, None].astype(np.float32), past.categories)


def _regular(values: np.ndarray) -> np.ndarray:
    """Each row's commonest value, such as a regular price, if it has a third; else its median."""
    ordered, counts = np.sort(values, axis=1), np.count_nonzero(~np.isnan(values), axis=1)
    places = (counts[:, None] * np.array([3, 1, 5]) // 6).clip(max=values.shape[1] - 1)
    candidates = np.take_along_axis(ordered, places, axis=1)  # any such value is one of these
    times = np.array([(values == own[:, None]).sum(axis=1) for own in candidates.T]).T
    return candidates[
        np.arange(len(values)), (times * (3 * times >= counts[:, None])).argmax(axis=1)
    ]


def _is_off_sale(fitted: Fit, name: str, values: np.ndarray) -> np.ndarray:
    encoding = fitted.shares.overview.encodings.get(name) if fitted.shares else None
    marks = encoding.off_sale_values if encoding else ()
    return np.isin(values, marks) | (np.isnan(values) & np.isnan(marks).any())


def at_usual(fitted: Fit, name: str, usual: Covariate, planned: Covariate) -> Covariate:
    """`planned` at its `usual` values. A series that it has off sale stays so."""
    both = usual.followed_by(planned)
    values, days = np.repeat(both.values[:, :1], both.values.shape[1] - 1, axis=1), planned.days
    if planned.categories is None:
        is_kept = np.isnan(values) | _is_off_sale(fitted, name, both.values[:, 1:])
        values = np.where(is_kept, both.values[:, 1:], values)
    if days is not None:
        days = replace(days, group=days.group[:0], code=days.code[:0], day=days.day[:0])
        return replace(planned, values=np.full_like(planned.values, np.nan), days=days)
    return Covariate(both.group, values, planned.categories)


def differs(first: Covariate, second: Covariate) -> bool:
    if first.days is not None and second.days is not None:
        return len(first.days.day) != len(second.days.day)
    both, steps = first.followed_by(second).values, first.values.shape[1]
    return not np.array_equal(both[:, :steps], both[:, steps:], equal_nan=True)


class Scenario(NamedTuple):
    """Our own forecast, without the user's members and forecasts.

    Attributes:
        if_open: (bottom series, steps), their means on the user's scale if their cells are open.
        mean: The same, less the chance of being closed.
        upper: The upper series' forecast.
    """

    if_open: np.ndarray
    mean: np.ndarray
    upper: Forecast


class Scenarios:
    """Runs steps II to IV on variants of one future. Nothing is drawn, so there is no noise."""

    def __init__(self, fitted: Fit, future: Future, shares: np.ndarray | None = None) -> None:
        """`shares` are those of `future` itself, if they are known."""
        self.fitted, self.future = fitted, future
        recent = local_models(fitted).recent
        self.moving_shares = {*recent.encoded.varying().encodings} if recent else set()
        if fitted.changes or (recent and recent.blocks):
            self.moving_shares = {*future.covariates}
        self._held: tuple[list[Covariate], np.ndarray] | None = None
        if shares is not None:
            self._held = self._bearing_on_shares(future), shares

    def _bearing_on_shares(self, future: Future) -> list[Covariate]:
        return [own for name, own in future.covariates.items() if name in self.moving_shares]

    def run(
        self,
        changed: Mapping[str, Covariate],
        emptied: Collection[str] = (),
        is_planned: bool = True,
    ) -> Scenario:
        """With some covariates `changed`, and no later events of those that are `emptied`.

        Unless it `is_planned`, no series comes or goes.
        """
        fitted, cell = self.fitted, self.fitted.selection.cell
        beyond = {name: own for name, own in self.future.beyond.items() if name not in emptied}
        future = replace(
            self.future, covariates={**self.future.covariates, **changed}, beyond=beyond
        )
        with muted():  # all was said of the real future
            items = predict_items(fitted, future)
            upper = predict_upper(fitted, future, sum_items(fitted, items))
            cells, newcomers = reconcile(fitted, upper), None
            if fitted.changes and is_planned:
                cells, newcomers = fitted.changes.apply(cells)  # type: ignore[assignment]
            bearing, held = self._bearing_on_shares(future), self._held
            if is_planned and held and all(a is b for a, b in zip(bearing, held[0], strict=True)):
                share = held[1]
            else:
                share = bottom_shares(predict_splits(fitted, items, cells, newcomers, future))[0]
                self._held = (bearing, share) if is_planned else held
        if fitted.changes and not is_planned:
            established = fitted.changes.status.established[:, None]
            share = normalise(share * established, cell, np.arange(len(cell)))
        if_open = share * (fitted.unit * cells.mean.clip(0))[cell]
        return Scenario(if_open, if_open * (1 - cells.closed_chance())[cell], upper)
