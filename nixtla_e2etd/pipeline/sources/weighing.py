"""Sets each source's past forecasts beside ours from the same origins, and learns its weights."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.dates import Clock
from ...ensemble.stacking import Record, learn_weights
from ...members.added.base import AddedMember
from ...members.added.choose import make_members
from ..records import Fit, History
from ..replays import replay_own
from .members import member_origins, replay_members
from .records import ForecastRows, Source, Sources, SourceWeights
from .views import OwnForecast, needs_bottom, times

_MOST_ORIGINS, _FEWEST_ORIGINS = 60, 2  # of `forecasts_df`; more would mostly overlap
_MOST_VALUES = 4_000_000  # of each source in its record: it bounds the time and the memory
_LONGEST_LEAD = 4  # times the usual horizon


def require_learned_shares(fitted: Fit) -> None:
    if fitted.shares is None:
        raise ValueError(
            "`members` and `forecasts_df` are weighed against replays of the default method. Leave "
            "out the paper's preset and `half_life`."
        )


def fit_sources(
    fitted: Fit, history: History, listed: Sequence[Any], earlier: SourceWeights | None
) -> Sources:
    """`listed` are the user's members. An update keeps the `earlier` weights."""
    require_learned_shares(fitted)
    members, rows = make_members(listed, fitted.settings), history.forecasts
    names = [member.label for member in members]
    if clash := sorted({*names} & {*(rows.names if rows else ())}):
        raise ValueError(f"{clash} name both members and columns of `forecasts_df`. Rename those.")
    if earlier is not None:
        return Sources(earlier, tuple(members))
    if rows is not None:
        rows = rows.take(rows.position < len(history.bottom_dates))
        names += rows.names
    if not names:
        return Sources()
    is_member = np.arange(len(names)) < len(members)
    overall, by_level = learn_weights(_records(fitted, history, members, rows), is_member)
    weights = SourceWeights(tuple(names), overall, by_level)
    # A planner vouches for their own forecasts, but a model has to prove itself.
    is_unproven = is_member & [not weights.has_record(name) for name in names]
    for own in (overall, *(level.weights for level in by_level.values())):
        own[is_unproven] = 0
    return Sources(weights, tuple(members))


def _records(
    fitted: Fit, history: History, members: Sequence[AddedMember], rows: ForecastRows | None
) -> dict[str, Record]:
    assert fitted.shares is not None
    context = fitted.shares.overview.context
    origins = [np.zeros(0, np.int64), *(member_origins(fitted, member) for member in members)]
    reach = context.spans.reach
    if rows is not None:
        rows, given, longest = _on_ticks(fitted, history, rows)
        origins, reach = [*origins, given], max(longest, reach * bool(members))
    every = np.unique(np.concatenate(origins))
    if not len(every):
        return {}
    sources = replay_members(fitted, members, every, reach) if members else []
    sources += _given_sources(rows, every, reach) if rows else []
    has_bottom = any(needs_bottom(fitted.selection, source.rows) for source in sources)
    upper, pieces = replay_own(fitted, every, reach, has_bottom)
    own = OwnForecast(
        fitted.hierarchy, fitted.selection, fitted.unit, upper.mean, pieces.mean, has_bottom
    )
    # A sum of bottom series is judged with our own forecast in place of their unknown values.
    is_known = np.isfinite(pieces.actual)
    filled = replace(own, upper=upper.actual, pieces=np.where(is_known, pieces.actual, pieces.mean))
    records = {}
    for level, level_rows, views in own.by_level(sources):
        actual, ours = filled.of_rows(level, level_rows), own.of_rows(level, level_rows)
        if level not in fitted.selection.levels:
            known = times(own.summing(level_rows), is_known * np.nan_to_num(pieces.mean))
            actual = np.where(known > ours / 2, actual, np.nan)
        records[level] = Record(actual, ours, views, every)
    return records


def _on_ticks(
    fitted: Fit, history: History, rows: ForecastRows
) -> tuple[ForecastRows, np.ndarray, int]:
    """The rows that can be judged, on ticks that count back from the end; their origins and reach.

    Our own models are replayed in the later half of their history only.
    """
    assert fitted.shares is not None
    context, clock = fitted.shares.overview.context, Clock(history.bottom_dates)
    rows, ticks = rows.take(rows.origin >= 0), clock.tick_of_step - len(clock)
    rows = rows._replace(origin=ticks[rows.origin], position=ticks[rows.position])
    is_near = rows.position - rows.origin < _LONGEST_LEAD * context.spans.reach
    rows = rows.take(is_near & (-rows.origin <= len(context.dates) // 2))
    reach = int((rows.position - rows.origin).max(initial=0)) + 1
    has_bottom = needs_bottom(fitted.selection, rows.row)
    size = reach * len(fitted.hierarchy.ids if has_bottom else fitted.selection.rows)
    most, chosen = np.clip(_MOST_VALUES // size, _FEWEST_ORIGINS, _MOST_ORIGINS), []
    for source in range(len(rows.names)):
        own = np.unique(rows.origin[rows.source == source])
        # The latest, but far enough apart to show several horizons.
        stride = max(1, min(len(own) // most, reach // 2))
        chosen.append(own[::stride][-most:])
    return rows, np.concatenate([np.zeros(0, np.int64), *chosen]), reach


def _given_sources(rows: ForecastRows, origins: np.ndarray, reach: int) -> list[Source]:
    sources = []
    for source in range(len(rows.names)):
        own = rows.take((rows.source == source) & np.isin(rows.origin, origins))
        distinct, place = np.unique(own.row, return_inverse=True)
        values = np.full((2, len(distinct), len(origins), reach), np.nan)
        origin, lead = np.searchsorted(origins, own.origin), own.position - own.origin
        values[:, place, origin, lead] = own.mean, own.sd
        sources.append(Source(distinct, values[0], values[1], False))
    return sources
