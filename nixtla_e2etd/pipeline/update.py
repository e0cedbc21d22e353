"""A fit to a later history, from the lessons of an earlier one: `fit` without its learning."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..core.notices import not_repeating, notify
from ..core.units import choose_unit
from ..drivers.design import UpperOptions
from ..hierarchy.grouping import Grouping, group_leaves
from ..hierarchy.selection import Selection, continue_selection
from ..topdown.shares.tracking import shifted_dates
from ..topdown.splitter import LearnedSplitter
from . import steps
from .assortment import count_moves_once, fit_changes
from .bottom import OnePart, Part
from .evidence import covariate_evidence
from .log import Log
from .recent import read_recent
from .records import Fit, History, Lessons, SeriesLessons, ShareLessons
from .responses import FINAL, with_known_responses
from .splits import fit_paper_splits, learned_splitter
from .upper_series import fit_upper

_MOST_UNIT_CHANGE = 4  # a unit that is off by more would show in the forecasts


class _CannotUpdateError(Exception):
    """The history has what the lessons know nothing of. Its message completes "because ..."."""

    def __init__(self, reason: str, steady_since: int = 0) -> None:
        super().__init__(reason)
        self.steady_since = steady_since


def lessons_of(fitted: Fit) -> Lessons:
    """Of a fit in memory, with upper models of its own."""
    assert fitted.upper is not None
    return Lessons(
        fitted.hierarchy.ids[fitted.hierarchy.bottom],
        _share_lessons(fitted),
        fitted.settings,
        fitted.unit,
        fitted.selection,
        fitted.upper.without_replays(),
        fitted.labels,
        fitted.fitted_length,
        fitted.evidence,
        fitted.steady_since,
    )


def _share_lessons(fitted: Fit) -> ShareLessons | None:
    assert isinstance(fitted.parts, OnePart)
    part, splitter, recent = fitted.parts.content
    if not isinstance(splitter, LearnedSplitter):
        return None
    assert recent is not None and fitted.overview is not None and fitted.learned is not None
    count = len(part.series)
    width = max((slopes.shape[1] for slopes in recent.slopes.values()), default=0)
    responses, names = np.zeros((count, width)), np.zeros(count, np.float32)
    for block in recent.blocks:
        names[block.series] = block.names[:, -1]
        responses[block.series] = recent.slopes.get((block.key, FINAL), 0)
    return ShareLessons(
        fitted.overview,
        splitter.shares.panel.scales,
        bool(part.grouping.chain),
        bool(recent.blocks),
        SeriesLessons(responses, names),
        fitted.learned,
        fitted.bottom_up,
    )


def _structure(
    lessons: Lessons, history: History, previous: np.ndarray
) -> tuple[Selection, Grouping]:
    selection = continue_selection(lessons.selection, history.hierarchy, previous)
    if selection is None:
        raise _CannotUpdateError(f"the levels {lessons.selection.levels} have other series now")
    grouping = group_leaves(history.hierarchy, selection.cell)
    if lessons.shares and lessons.shares.has_peers != bool(grouping.chain):
        raise _CannotUpdateError("the levels below the upper ones divide them in another way now")
    for name, covariate in history.covariates.items():
        was = lessons.labels[name] is None, name in lessons.upper.design.dated
        if covariate and was != (covariate.categories is None, covariate.days is not None):
            raise _CannotUpdateError(f"the covariate {name!r} is of another kind now")
    unit = lessons.settings.unit or choose_unit(history.bottom.magnitudes())
    if not 1 / _MOST_UNIT_CHANGE <= unit / lessons.unit <= _MOST_UNIT_CHANGE:
        raise _CannotUpdateError("the sales are on another scale now")
    return selection, grouping


def update(lessons: Lessons, history: History, options: UpperOptions, log: Log) -> Fit:
    """The covariates of `history` begin with the lessons' labels.

    On the very history of the lessons, it gives the fit that they came from. If they do not apply
    to it, it is fitted anew, with a warning. So it is if it has much more to teach, which is
    routine and only noted.
    """
    since = lessons.steady_since
    if lesson := _new_lesson(lessons, history):
        log.notices.append(f"The model was fitted anew, to learn from {lesson}.")
    else:
        try:
            return _update(lessons, history, options, log)
        except _CannotUpdateError as reason:
            since = max(since, reason.steady_since)
            with not_repeating(()):
                notify(f"The model was fitted anew, because {reason}.")
    fitted = steps.fit(history, lessons.settings, options, log)
    return replace(fitted, steady_since=since if since < fitted.fitted_length else 0)


def _new_lesson(lessons: Lessons, history: History) -> str | None:
    """What the history can teach that it could not at the fit, if anything."""
    if len(history.dates) < lessons.upper.design.own.shape[1]:
        return "a shorter history"
    since = lessons.steady_since
    if len(history.bottom_dates) - since >= 2 * (lessons.fitted_length - since):
        return "twice as many dates" + " since the shares shifted" * (since > 0)
    found = covariate_evidence(history.hierarchy, history.covariates)
    names = [name for name, now in found.items() if lessons.evidence[name].is_outdated_by(now)]
    return f"new or corrected values of {names}" if names else None


def _check_shares(lessons: Lessons, part: Part) -> None:
    counted = part.status.established if part.status else np.ones(len(part.series), bool)
    if lessons.shares and (
        n_dates := shifted_dates(
            part.sales,
            part.grouping.cell,
            counted,
            lessons.fitted_length,
            lessons.shares.overview.context.spans.reach,
        )
    ):
        reason = "the series' shares have shifted more than ever before"
        raise _CannotUpdateError(reason, part.sales.shape[1] - n_dates)


def _update(lessons: Lessons, history: History, options: UpperOptions, log: Log) -> Fit:
    settings, unit, shares, hierarchy = (
        lessons.settings,
        lessons.unit,
        lessons.shares,
        history.hierarchy,
    )
    with log.timing("selection"):
        previous = pd.Index(lessons.ids).get_indexer(hierarchy.ids[hierarchy.bottom])
        selection, grouping = _structure(lessons, history, previous)
        history = count_moves_once(history, settings)
        parts = history.bottom.by_block(grouping, settings)
    with log.timing("assortment"):
        parts, changes, like_for_like = fit_changes(history, parts, selection, settings, unit)
    parts.collect(partial(_check_shares, lessons))
    with log.timing("upper models"):
        models = fit_upper(
            history, parts, selection, settings, options, changes, like_for_like, lessons.upper
        )
    fitted = partial(
        Fit, hierarchy, settings, unit, selection, models,
        changes=changes, labels=history.labels, fitted_length=lessons.fitted_length,
        evidence=lessons.evidence, steady_since=lessons.steady_since,
    )  # fmt: skip
    with log.timing("split models"):
        if shares is None:
            return fitted(fit_paper_splits(parts, unit))
        recent, overview = read_recent(
            parts, history.bottom_dates, {}, selection.cell,
            models.cell_day_effects(), settings, unit, shares.overview,
        )  # fmt: skip
        shares = shares._replace(of_series=shares.of_series.of_series(previous))
        recent = recent.map(partial(with_known_responses, shares.of_series, shares.has_blocks))
        splitters = recent.map(partial(learned_splitter, shares))
    return replace(fitted(splitters, shares.learned, shares.bottom_up), overview=overview)
