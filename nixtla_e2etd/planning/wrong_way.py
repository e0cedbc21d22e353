"""Warns when a what-if on a price runs the wrong way: dearer, and yet more is sold."""

import re
from collections.abc import Mapping

import numpy as np

from ..core.notices import notify
from ..hierarchy.covariate import Covariate
from ..hierarchy.structure import membership
from ..pipeline.records import Fit, Future
from .scenarios import Scenarios, at_usual, is_flag

_A_PRICE = re.compile(r"pri[cxjs]|preis|precio|prezzo|pre[cç]o", re.IGNORECASE)
_ANOTHERS = re.compile(r"compet|rival|fuel|oil|index", re.IGNORECASE)
_MOST_SERIES = 10_000  # it takes two more forecasts of the means
_CLEAR_PRICE_MOVE, _CLEAR_SALES_MOVE = 0.02, 0.01
_LEAST_SHARE = 0.05  # of the sales whose price moved: a few small series are noise


def report_wrong_way(fitted: Fit, future: Future, past: Mapping[str, Covariate]) -> None:
    """Against the forecast at each series' latest price. A price goes by its name."""
    if len(fitted.hierarchy.bottom) > _MOST_SERIES:
        return
    for name, planned in future.covariates.items():
        is_price = _A_PRICE.search(str(name)) and not _ANOTHERS.search(str(name))
        if (
            is_price
            and name not in fitted.signs
            and planned.categories is None
            and not is_flag(past[name])
        ):
            _report(fitted, future, name, _latest(past[name]))


def _latest(past: Covariate) -> Covariate:
    is_known = past.values > 0
    last = past.values[np.arange(len(is_known)), -1 - is_known[:, ::-1].argmax(axis=1)]
    return Covariate(past.group, np.where(is_known.any(axis=1), last, np.nan)[:, None])


def _report(fitted: Fit, future: Future, name: str, latest: Covariate) -> None:
    planned, cell, hierarchy = future.covariates[name], fitted.selection.cell, fitted.hierarchy
    ratio = planned.values[planned.group] / latest.values[latest.group]
    moves = np.log(np.where(ratio > 0, ratio, 1)).mean(axis=1)
    if not (is_moved := np.abs(moves) > _CLEAR_PRICE_MOVE).any():
        return
    scenarios, unchanged = Scenarios(fitted, future), at_usual(fitted, name, latest, planned)
    after, before = (scenarios.run(own).mean.sum(axis=1) for own in ({}, {name: unchanged}))
    # A series whose neighbours' prices moved further may rightly go with its own.
    of_cell = (membership(cell) @ (before * moves) / (membership(cell) @ before + 1e-300))[cell]
    is_judged = is_moved & (np.sign(moves) * (moves - of_cell) > -_CLEAR_PRICE_MOVE)
    gains = np.sign(moves) * (after - before)
    is_wrong = is_judged & (gains > _CLEAR_SALES_MOVE * before)
    if before[is_wrong].sum() > _LEAST_SHARE * before[is_moved].sum():
        worst = np.argmax(gains * is_wrong)
        notify(
            f"The forecast moves with {name!r}, and not against it, for {is_wrong.sum():,} series. "
            f"For {hierarchy.ids[hierarchy.bottom[worst]]!r}, a change of "
            f"{np.expm1(moves[worst]):+.0%} brings {after[worst] / before[worst] - 1:+.1%}. The "
            f"history may have had high prices when demand was high. Pass signs={{{name!r}: -1}}."
        )
