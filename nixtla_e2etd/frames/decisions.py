"""The frames of `explain`, `effects` and `order`, from a fit in memory."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.notices import muted
from ..hierarchy.covariate import HOLIDAYS, Covariate
from ..pipeline.questions import Question
from ..pipeline.records import Fit, Future, Prediction
from ..planning.effects import measure_effects
from ..planning.explain import SOLD, Explanation, explain_future, explain_past
from ..planning.scenarios import local_models
from .inputs import Inputs
from .output.forecasts import MODEL, Wanted, plain_frame
from .output.keys import key_columns
from .questions.periods import check_period, spans_over
from .questions.request import Request, asked_rows, known_prices, read_request

_FEWEST_STEPS, _MOST_STEPS = 7, 24  # on which effects are measured: one season, within these


def explanation_frame(
    inputs: Inputs, fit: Fit, ahead: tuple[Future, Prediction] | None, wanted: Wanted, past: int
) -> Any:
    """Of the last `past` dates, and of those `ahead`."""
    sales, covariates = inputs.sales, inputs.past_covariates
    length, h = sales.timeline.length, len(ahead[0].dates) if ahead else 0
    request = _with_past(inputs, fit, wanted, h, past) if past else read_request(inputs, wanted, h)
    S = sales.hierarchy.S[request.rows]
    series, first = np.unique(S.indices), int(request.spans.edges[0]) if past else length
    pieces = []
    if first < length:
        mean, parts = explain_past(fit, covariates, length - first)
        pieces.append(Explanation(mean[series], {name: own[series] for name, own in parts.items()}))
    if ahead:
        pieces.append(explain_future(fit, *ahead, covariates, request.overrides, series))
    worth = known_prices(inputs, first, length + h)[series] if wanted.value else np.ones((1, 1))
    spans, S = request.spans._replace(edges=request.spans.edges.clip(first)), S[:, series]

    def summed(each: list[np.ndarray]) -> np.ndarray:
        values = np.hstack(each)
        if (unpriced := (np.isnan(worth) & (np.abs(values) > 1e-4)).any(axis=1)).any():
            ids = sales.hierarchy.describe(sales.hierarchy.bottom[series[unpriced]])
            raise ValueError(
                f"`value_col` has no value for {ids}. Give them one in `df` or `X_df`."
            )
        return S @ spans.sums(values * np.nan_to_num(worth), first)

    columns = {MODEL: summed([own.mean for own in pieces])}
    for name in dict.fromkeys(name for own in pieces for name in own.parts):
        columns[name] = summed([own.parts.get(name, 0 * own.mean) for own in pieces])
    if (so_far := request.question.so_far) is not None and not past:
        columns[SOLD] = np.zeros(columns[MODEL].shape)
        columns[SOLD][:, 0] = so_far[request.rows]
        columns[MODEL] += columns[SOLD]
    return request.labelled(request.frame(columns))


def _with_past(inputs: Inputs, fit: Fit, wanted: Wanted, h: int, past: int) -> Request:
    """Its spans reach back so far, and to the start of that period."""
    timeline, dates = inputs.sales.timeline, local_models(fit).part.dates
    assert dates is not None
    length, most = timeline.length, len(dates.recent())
    if past > most:
        raise ValueError(
            f"`past` can be at most {most:,}, the dates that the model reads; got {past:,}."
        )
    if wanted.period:
        check_period(wanted.period, timeline)
    spans = spans_over(timeline, wanted.period, length - past, length + h).between(
        length - most, length + h
    )
    if not len(spans.starts):
        raise ValueError("Those dates hold no whole period. Raise `past` or `h`.")
    request = read_request(inputs, replace(wanted, period=None), h) if h else None
    question = replace(
        request.question if request else Question(np.empty(0)),
        rows=asked_rows(inputs.sales, wanted),
    )
    return Request(
        inputs.sales, wanted, length, spans, question, request.overrides if request else None
    )


def effects_frame(inputs: Inputs, fit: Fit, wanted: Wanted, level: float) -> Any:
    sales, covariates = inputs.sales, inputs.past_covariates
    if not inputs.layout.exog_vars:
        raise ValueError(
            "The model has no covariates, and so no effects. Name some in `exog_vars`."
        )
    first = sales.timeline.length
    stop = first + min(max(fit.settings.season_length or 1, _FEWEST_STEPS), _MOST_STEPS)
    holidays: Mapping[str, Covariate] = {}
    if inputs.holidays:
        holidays = {
            HOLIDAYS: inputs.holidays.covariate(sales.timeline, first, stop, covariates[HOLIDAYS])
        }
    with muted():
        future = Future(sales.timeline.dates(first, stop), holidays)
        found = list(measure_effects(fit, future, covariates, level))
    rows = asked_rows(sales, wanted)
    rows = np.arange(len(sales.hierarchy.ids)) if rows is None else rows
    columns = {
        name: np.tile(np.array([getattr(own, name) for own in found], object), len(rows))
        for name in ("covariate", "label", "kind")
    }
    for name, field in (("effect", "effect"), ("lo", "low"), ("hi", "high")):
        columns[name] = np.array([getattr(own, field)[rows] for own in found]).T.ravel()
    return series_frame(inputs, rows.repeat(len(found)), columns, wanted)


def series_frame(
    inputs: Inputs, rows: np.ndarray, columns: Mapping[str, np.ndarray], wanted: Wanted
) -> Any:
    """With a row for each of these rows of S."""
    sales = inputs.sales
    keys = key_columns(sales, wanted.key_levels, rows) if wanted.key_levels else {}
    return plain_frame(
        {sales.names.id: sales.hierarchy.ids[rows], **keys, **columns}, sales.backend
    )
