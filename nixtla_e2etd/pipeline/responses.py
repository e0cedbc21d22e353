"""Learns each bottom series' response to the covariates, where that is worth the time."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.notices import notify
from ..core.threads import serial_blas, thread_map
from ..drivers.bottom.block import FINAL, TRIAL
from ..drivers.bottom.encoding import EncodedCovariates, Encoding
from ..drivers.bottom.responses import Prior
from ..drivers.bottom.screening import (
    Sample,
    Screening,
    is_small,
    sampled,
    screen,
    take_sample,
)
from ..hierarchy.covariate import Covariate
from ..hierarchy.structure import Hierarchy, membership
from .bottom import Parts, in_block_order
from .recent import Overview, Recent
from .records import FitState, SeriesState

_FEWEST_DATES = 12  # fewer leave nothing to replay
_SLIGHTLY_OUTSIDE = 0.25  # of the past's range: a hot day or a year's inflation needs no warning

Bound = np.ndarray | float


def fit_responses(
    recent: Parts[Recent], overview: Overview, hierarchy: Hierarchy, earlier: FitState | None
) -> tuple[Parts[Recent], Overview, bool]:
    """The parts with their responses, the overview with any carry-overs that were found, and
    whether the bottom members are worth trying.

    The responses of an `earlier` fit are kept, and then nothing is to be tried.
    """
    if earlier:
        known = earlier.series and earlier.series.of_series(earlier.rows_of(hierarchy))
        return (
            recent.map(partial(_with_known_responses, known)) if known else recent,
            overview,
            False,
        )
    n_dates, n_series = len(overview.context.dates), overview.n_series
    if n_dates < _FEWEST_DATES:
        return recent, overview, False
    small = is_small(n_series, n_dates)
    found = Screening(None, small)
    if overview.encodings:
        found = recent.reduce(partial(_samples, n_series, small), partial(_screen, overview, small))
    if found.priors is None and not found.tries_model:
        return recent, overview, False
    encodings = {
        name: replace(own, carry_overs=tuple(form for of, form in found.carry_overs if of == name))
        for name, own in overview.encodings.items()
    }
    recent = recent.map(partial(_with_responses, found.priors, found.tries_model, encodings))
    return recent, overview._replace(encodings=encodings), found.tries_model


def series_state(recent: Recent) -> SeriesState | None:
    """What an update will need of a part that holds every series."""
    if not recent.blocks:
        return None
    blocks, slopes = recent.blocks, recent.slopes
    responses = [slopes.get((b.key, FINAL), np.zeros((len(b.series), 0))) for b in blocks]
    names = [block.names[:, -1] for block in blocks]
    return SeriesState(recent.in_part_order(responses), recent.in_part_order(names))


def _samples(n_series: int, small: bool, recent: Recent) -> dict[int, Sample | None]:
    samples = {}
    for series in recent.series_by_block():
        rows = sampled(len(series), n_series, len(recent.context.dates))
        # In a large block the sampled series stand in for their neighbours, to spare reading all.
        block = recent.block(series if small else series[rows])
        samples[block.key] = take_sample(block, rows if small else np.arange(len(rows)))
    return samples


def _screen(overview: Overview, small: bool, parts: list[dict[int, Sample | None]]) -> Screening:
    with serial_blas():
        return screen(in_block_order(parts), overview.context, small, overview.item_weight)


def _with_responses(
    priors: tuple[Prior, Prior] | None,
    with_trial: bool,
    encodings: Mapping[str, Encoding],
    recent: Recent,
) -> Recent:
    recent = replace(recent, encoded=replace(recent.encoded, encodings=encodings))
    blocks, cutoffs = list(map(recent.block, recent.series_by_block())), recent.context.cutoffs
    if priors is None:
        return replace(recent, blocks=blocks)
    versions = (TRIAL, FINAL) if with_trial else (FINAL,)
    tasks = [(block, version) for block in blocks for version in versions]
    slopes = thread_map(
        lambda task: task[0].slopes(priors[task[1]], cutoffs[task[1]]),
        tasks,
        recent.part.settings.n_jobs,
    )
    by_block = {(block.key, version): s for (block, version), s in zip(tasks, slopes, strict=True)}
    return replace(recent, blocks=blocks, slopes=by_block)


def _with_known_responses(known: SeriesState, recent: Recent) -> Recent:
    known, blocks = (
        known.of_series(recent.part.series),
        list(map(recent.block, recent.series_by_block())),
    )
    for block in blocks:  # the trees know an item by the name that it had
        block.names[:, 1:] = known.peer_names[block.series, None]
    slopes = {(b.key, FINAL): known.responses[b.series] for b in blocks if known.responses.size}
    return replace(recent, blocks=blocks, slopes=slopes)


def share_effects(
    recent: Recent, covariates: Mapping[str, Covariate] | None = None
) -> np.ndarray | None:
    """The covariates' factor on each series over that on its cell, on the dates of `covariates`."""
    if not recent.slopes:
        return None
    effects = []
    for block in recent.blocks:
        effect = block.effect(block.columns(covariates), recent.slopes[block.key, FINAL])
        size = block.volume / effect[:, : block.length].mean(axis=1)
        members = membership(block.cell) * size
        effects.append(effect / (members @ effect / members.sum(axis=1)[:, None])[block.cell])
    return recent.in_part_order(effects).astype(np.float32)


def report_unseen_values(encodings: Mapping[str, Encoding], ahead: Mapping[str, Covariate]) -> None:
    """Warn of numbers that lie well outside the past of all series."""
    for name, encoding in encodings.items():
        if encoding.usual_range:
            values = ahead[name].values
            values = np.where(np.isin(values, encoding.off_sale_values), np.nan, values)
            _report_outside(name, values, encoding.lowest, encoding.highest, encoding.usual_range)


def report_unseen_moves(past: EncodedCovariates, ahead: Mapping[str, Covariate]) -> None:
    """Warn of numbers that other series have had, but that are a larger move than any has made."""
    for name, encoding in past.encodings.items():
        if encoding.usual_range and encoding.widest_ratio:
            series = np.arange(len(past.tops[name]))
            values, (low, high) = past.on(ahead).given(name, series), past.seen_range(name, series)
            is_known = (values >= encoding.lowest) & (values <= encoding.highest)
            span = np.maximum(high - low, encoding.usual_range)
            _report_outside(name, np.where(is_known, values, np.nan), low, high, span)


def _report_outside(name: str, values: np.ndarray, low: Bound, high: Bound, span: Bound) -> None:
    excess = np.nan_to_num(np.maximum(low - values, values - high) / span)
    if excess.max(initial=0) > _SLIGHTLY_OUTSIDE:
        value, low, high = (a.flat[excess.argmax()] for a in np.broadcast_arrays(values, low, high))
        notify(
            f"The covariate {name!r} reaches {value:g} in the horizon, where the history shows its "
            f"effect only from {low:g} to {high:g}. The effect is extrapolated up to a limit, and "
            "the intervals do not allow for that. Check its unit, and treat those forecasts with "
            "caution."
        )
