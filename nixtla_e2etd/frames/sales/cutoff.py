"""Where the history ends: a mistyped date must not move that, and its rows can be taken back.

Dates without rows count as unsold. So a row that lies far ahead says of every other series that it
sold nothing meanwhile, which only rows from most of the hierarchy can vouch for.
"""

import math

import numpy as np

from ...core.notices import notify
from ..calendars.timeline import Timeline
from ..columns import Frame

_RECENT_STEPS = 400  # that show how many series sell on a date, and for how long all may close
_QUIET_DATE = 0.05  # the quantile of those counts that stands for a date with little trade
_MISSED_DAYS = 3  # a job that was down over a long weekend


def _gaps(has_rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first position of each run of dates without rows, and the position that ends it."""
    present = np.flatnonzero(has_rows)
    before = np.flatnonzero(np.diff(present) > 1)
    return present[before] + 1, present[before + 1]


def _is_unusual(counts: np.ndarray, first: int, stop: int) -> bool:
    """Whether a gap is longer than those that recur before it, such as nights and weekends."""
    firsts, stops = _gaps(counts[max(0, first - _RECENT_STEPS) : first] > 0)
    return bool(np.count_nonzero(stops - firsts >= stop - first) < 2)


def _is_missed_run(timeline: Timeline, first: int, stop: int) -> bool:
    return stop - first <= math.ceil(_MISSED_DAYS / (timeline.step_days or _MISSED_DAYS))


def _quiet_count(counts: np.ndarray) -> float:
    """How many series sell on a date with little trade, from the count of each past date."""
    recent = counts[-_RECENT_STEPS:]
    return float(np.quantile(recent[recent > 0], _QUIET_DATE)) if recent.any() else 0.0


def refuse_rows_far_ahead(
    frame: Frame,
    name: str,
    timeline: Timeline,
    position: np.ndarray,
    history: np.ndarray | None = None,
) -> None:
    """Refuse the rows after an unusual gap, if they are at most half of a quiet date's.

    Args:
        frame: The rows, and `name` the argument that they came in.
        timeline: Up to the last of them.
        position: Each one's place on it.
        history: In an update, the (series, dates) that the model holds.
    """
    counts, held = np.bincount(position, minlength=timeline.length), 0
    if history is not None:
        held = history.shape[1]
        counts[:held][-_RECENT_STEPS:] = np.count_nonzero(history[:, -_RECENT_STEPS:], axis=0)
    later = np.cumsum(counts[::-1])[::-1]
    for first, stop in zip(*_gaps(counts > 0), strict=True):
        if 2 * later[stop] > counts.max():
            continue
        # Dates that the model holds without sales may have come as rows of 0.
        first_new = max(first, held) if stop >= held else first
        # After a missed night, each store may send its rows alone.
        is_missed = first <= held and later[stop] > 1 and _is_missed_run(timeline, first_new, stop)
        if is_missed or first_new == stop:
            continue
        quiet = _quiet_count(counts[: min(first, held or first)])  # tonight's may be partial
        if 2 * later[stop] > quiet or not _is_unusual(counts, first, stop):
            continue
        rows = np.flatnonzero(position >= stop)
        last, *_, resumed = timeline.times(first_new - 1, stop + 1)
        if stop >= held:
            message = (
                f"`{name}` has no rows between {last} and {resumed}, and only {len(rows):,} from "
                "then on. All other series would count as unsold for that time. Correct or drop "
                "these rows. If their dates are right, give the other series rows of 0 on the "
                f"last date.\n{frame[rows[:5]].to_native()}"
            )
            if held or len(rows) == 1 or not _is_missed_run(timeline, first, stop):
                raise ValueError(message)
            notify(message)  # an export on the morning after a holiday looks like this
        elif not len(rows):  # an earlier release let them in
            notify(
                f"The model has no sales between {last} and {resumed}, and only {later[stop]:,} "
                "from then on. If their dates are mistyped, give those rows again with a null "
                "target, which takes them back."
            )
    # With no gap before them they may be right, as on a day when few stores open.
    if 0 < held < len(counts) - 1 and 4 * counts[-1] <= min(
        counts[-2], _quiet_count(counts[:held])
    ):
        shown = frame[np.flatnonzero(position == len(counts) - 1)[:5]].to_native()
        notify(
            f"`{name}` has only {counts[-1]:,} rows on its last date, and all other series count "
            "as unsold then. If that date is mistyped, give these rows again with a null target, "
            f"which takes them back.\n{shown}"
        )


def length_after_nulls(timeline: Timeline, history: np.ndarray, before: np.ndarray) -> int:
    """How many dates of an updated `history` remain, given the one `before` the update.

    Nulls take back the rows that lie beyond an unusual gap, and the gap goes with them. They also
    take back a last date that had only a few rows. Other nulls just make their dates unknown.
    """
    if not np.isnan(history[:, -1]).any() or (history[:, -1] > 0).any():
        return history.shape[1]
    counts = np.count_nonzero(history, axis=0)  # a null counts: it came in a row
    last_sale = np.flatnonzero(np.r_[True, (history[:, 1:] > 0).any(axis=0)])[-1]
    for first, stop in zip(*_gaps(counts > 0), strict=True):
        if first > last_sale and _is_unusual(counts, first, stop):
            if (before[:, stop:] > 0).any():
                return int(first)
            # Nulls that were sent twice must not move the end either.
            if not _is_missed_run(timeline, max(first, before.shape[1]), stop):
                return max(int(first), before.shape[1])
    are_few = 2 * counts[-1] <= _quiet_count(counts[:-1])
    return history.shape[1] - int(are_few and (before[:, history.shape[1] - 1 :] > 0).any())
