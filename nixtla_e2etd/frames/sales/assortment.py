"""`assortment_df`: the dates on which series are on sale, and the series that `df` lacks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ...assortment.plan import Assortment
from ...core.notices import listing, notify
from ...hierarchy.spec import Key, combine_codes
from ...hierarchy.structure import Hierarchy
from ..calendars.timeline import Timeline
from ..columns import Column, Frame, as_frame, as_text, factorize, is_empty_frame, refuse_rows
from ..ids import extend_keys, find_keys, spell_keys
from .predecessors import find_predecessors

_NAME, _OWN_COLUMNS = "assortment_df", ("start", "end", "like")
_ANY, _UNKNOWN = -1, -2  # in place of a key's code


def given_values(column: Column) -> tuple[np.ndarray, Column]:
    """Each row's code, -1 for a null or an empty text, and each code's value."""
    codes, examples = factorize(column)
    values = column[examples]
    if values.dtype.is_float() and len(values) and not (values.to_numpy() % 1).any():
        values = values.cast(nw.Int64)  # a null turns pandas' integers into floats
    return np.where(np.append(as_text(values) == "", True)[codes], -1, codes), values


def row_codes(frame: Frame, keys: Mapping[str, Key]) -> np.ndarray:
    """(rows, key columns). A null or an absent column stands for any value."""
    found = np.full((len(frame), len(keys)), _ANY)
    for place, (column, key) in enumerate(keys.items()):
        if column in frame.columns:
            codes, values = given_values(frame[column])
            known = find_keys(key, as_text(values))
            found[:, place] = np.append(np.where(known < 0, _UNKNOWN, known), _ANY)[codes]
    return found


@dataclass(frozen=True)
class PlanRows:
    """The rows of a plan, whose columns were checked."""

    frame: Frame

    def with_new_series(self, keys: dict[str, Key]) -> dict[str, Key]:
        """The keys of the series of `df`, and then of those that only the plan has."""
        whole = np.flatnonzero((row_codes(self.frame, keys) != _ANY).all(axis=1))
        if not len(whole):
            return keys
        found = {column: given_values(self.frame[column][whole]) for column in keys}
        planned = {
            c: Key(codes, spell_keys(own), as_text(own)) for c, (codes, own) in found.items()
        }
        return extend_keys(keys, planned)

    def _bounds(self, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
        """Each row's start and stop; infinite where it has none."""
        frame, bounds = self.frame, []
        for side, (column, none) in enumerate([("start", -np.inf), ("end", np.inf)]):
            bound = np.full(len(frame), none)
            if column in frame.columns and len(
                dated := np.flatnonzero(given_values(frame[column])[0] >= 0)
            ):
                bound[dated] = timeline.covered(frame[column][dated], _NAME)[side]
            bounds.append(bound)
        start, stop = bounds
        refuse_rows(
            frame, np.flatnonzero(start >= stop), f"These rows of `{_NAME}` start after their end:"
        )
        return start, stop

    def assortment(
        self, keys: dict[str, Key], hierarchy: Hierarchy, timeline: Timeline, in_df: np.ndarray
    ) -> Assortment:
        """Where several rows cover a series, it is on sale when all agree that it is."""
        frame, codes, (start, stop) = (
            self.frame,
            row_codes(self.frame, keys),
            self._bounds(timeline),
        )
        plan = Assortment.unchanging(key_codes(keys))
        refuse_rows(
            frame,
            np.flatnonzero((codes == _ANY).all(axis=1)),
            f"These rows of `{_NAME}` have no key:",
        )
        like = (
            given_values(frame["like"])[0] if "like" in frame.columns else np.full(len(frame), -1)
        )
        stated = np.c_[start, stop, np.where(like < 0, np.inf, like)]
        self._refuse_contradictions(codes, stated)
        matched, like_row = np.zeros(len(frame), bool), np.full(len(plan.keys), -1)
        for rows, of_rows, of_series in matches(codes, plan.keys):
            matched[rows] = np.isin(of_rows, of_series)
            size = max(of_rows.max(), of_series.max()) + 1
            latest, earliest, named = (
                np.full(size, -np.inf),
                np.full(size, np.inf),
                np.full(size, -1),
            )
            np.maximum.at(latest, of_rows, start[rows])
            np.minimum.at(earliest, of_rows, stop[rows])
            np.maximum.at(named, of_rows, np.where(like[rows] < 0, -1, rows))
            np.maximum(plan.start, latest[of_series], out=plan.start)
            np.minimum(plan.stop, earliest[of_series], out=plan.stop)
            like_row = np.where(named[of_series] < 0, like_row, named[of_series])
        self._report_unmatched(~matched, np.isfinite(start), list(keys))
        if (undated := ~in_df & np.isinf(plan.start) & (plan.stop > timeline.length)).any():
            plan.start[undated] = timeline.length
            notify(
                f"The series {hierarchy.describe(hierarchy.bottom[undated])} of `{_NAME}` are not "
                "in `df` and have no `start`. They go on sale with the first date of the forecast."
            )
        if (like_row >= 0).any():
            texts, named = as_text(given_values(frame["like"])[1]), np.append(like, -1)[like_row]
            plan.like[:] = find_predecessors(texts, named, keys, hierarchy, in_df)
            problem = (
                f"In these rows of `{_NAME}`, `like` names no series of `df`. Give the id of one, "
                "or the value of a key, such as an item:"
            )
            refuse_rows(frame, np.unique(like_row[(like_row >= 0) & (plan.like < 0)]), problem)
        return plan

    def _refuse_contradictions(self, codes: np.ndarray, stated: np.ndarray) -> None:
        """Rows with the same keys must agree. One that lies within another must share a date."""
        problem, start, stop = f"These rows of `{_NAME}` contradict each other:", *stated.T[:2]
        same = combine_codes(list(codes.T + 2), len(codes))[0]
        known = (codes != _UNKNOWN).all(axis=1)
        for values in stated.T:
            rows = np.flatnonzero(np.isfinite(values) & known)
            rows = rows[np.argsort(same[rows], kind="stable")]
            clash = np.flatnonzero((np.diff(same[rows]) == 0) & (np.diff(values[rows]) != 0))
            refuse_rows(self.frame, np.c_[rows[clash], rows[clash + 1]].ravel(), problem)
        for wide, of_wide, of_all in matches(codes, codes):
            for sign, first, last in ((1, start, stop), (-1, stop, start)):
                order = np.argsort(sign * first[wide], kind="stable")
                strictest = np.full(max(of_wide.max(), of_all.max()) + 1, -1)
                strictest[of_wide[order]] = wide[order]
                other = strictest[of_all]
                apart = (other >= 0) & known[other] & (sign * first[other] >= sign * last)
                refuse_rows(self.frame, np.c_[other[apart], np.flatnonzero(apart)].ravel(), problem)

    def _report_unmatched(self, unmatched: np.ndarray, starts: np.ndarray, keys: list[str]) -> None:
        refuse_rows(
            self.frame,
            np.flatnonzero(unmatched & starts),
            f"These rows of `{_NAME}` match no series. A new series needs all of the keys {keys}:",
        )
        if unmatched.any():
            shown = self.frame[np.flatnonzero(unmatched)[:6]].to_native()
            notify(
                f"{unmatched.sum():,} rows of `{_NAME}` match no series, and do nothing:\n{shown}"
            )


def matches(codes: np.ndarray, targets: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """For each set of keys, fewest first: its rows, and a label that they share with `targets`."""
    patterns, pattern = np.unique(codes != _ANY, axis=0, return_inverse=True)
    for number in np.argsort(patterns.sum(axis=1), kind="stable"):
        rows = np.flatnonzero(pattern.ravel() == number)
        both = np.vstack([codes[rows], targets])[:, patterns[number]]
        labels = combine_codes(list(both.T + 2), len(both))[0]
        yield rows, labels[: len(rows)], labels[len(rows) :]


def key_codes(keys: Mapping[str, Key]) -> np.ndarray:
    return np.column_stack([key.codes for key in keys.values()]).astype(np.int32)


def as_plan(assortment_df: Any, keys: list[str]) -> PlanRows | None:
    """None if there is no plan, or if it has no rows."""
    if assortment_df is None or is_empty_frame(assortment_df):
        return None
    frame = as_frame(assortment_df, _NAME)
    every = np.arange(len(frame))
    if clash := [column for column in _OWN_COLUMNS if column in keys]:
        raise ValueError(f"`{_NAME}` needs the names {clash} for itself. Rename those key columns.")
    if unknown := [column for column in frame.columns if column not in (*keys, *_OWN_COLUMNS)]:
        problem = (
            f"`{_NAME}` has the columns {listing(unknown)}, which are neither the keys {keys} "
            "nor 'start', 'end' or 'like'. Rename or drop them:"
        )
        refuse_rows(frame, every, problem)
    if not {"start", "end"} & set(frame.columns):
        refuse_rows(frame, every, f"`{_NAME}` needs a column 'start', 'end' or both:")
    return PlanRows(frame)
