"""Which steps each row of a forecast sums: one, those of a period, or all up to its date.

The arguments say so, or else the `attrs` of a pandas frame. Without them, the dates and the
observed values may prove it. Otherwise the forecasts' size beside the sales decides.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.notices import listing, notify
from ..frames.calendars.timeline import Timeline, read_times
from ..frames.columns import Frame, numbers
from ..frames.questions.periods import (
    MONTHS,
    WEEKDAYS,
    Period,
    PeriodSpans,
    check_period,
    parse_period,
    show_times,
    spans_over,
)
from ..frames.questions.request import ATTRS_KEY
from ..frames.sales.rows import Sales
from .pinball import mean_of_known

_SAME = 0.01  # observed values may differ by this part: they may be rounded, or hold returns
_CLEARLY_NEARER = 0.5  # of the misfit as single steps
_LARGEST_MISFIT = np.log(2)  # beyond it, size is no evidence of a period
_RECENT_DATES, _RECENT_DAYS = 12, 28  # the longer of the two shows the usual sales


@dataclass(frozen=True)
class Sums:
    """One reading of a frame.

    Attributes:
        period: None for single steps.
        cumulative: Whether the rows are running totals.
        spans: The periods or steps, from the earliest of any window.
        lengths: For each window, the number of dates up to its cutoff.
        first: For each window, its first place in `spans`.
        window: For each row, its window.
        place: For each row, its place in `spans`.
    """

    period: Period | None
    cumulative: bool
    spans: PeriodSpans
    lengths: np.ndarray
    first: np.ndarray
    window: np.ndarray
    place: np.ndarray

    @property
    def step(self) -> np.ndarray:
        """For each row, the steps or periods after the cutoff, from 0."""
        return self.place - self.first[self.window]

    @property
    def n_steps(self) -> np.ndarray:
        """That each row sums."""
        begin = self.first[self.window] if self.cumulative else self.place
        return self.spans.edges[self.place + 1] - self.spans.edges[begin]

    def observed(self, sales: Sales, series: np.ndarray) -> np.ndarray:
        """For each row, given its row of S; NaN if some of its steps are unknown."""
        actual, step, edges = np.full(len(series), np.nan), self.step, self.spans.edges
        for window, first in enumerate(self.first):
            rows = self.window == window
            stop = min(edges[self.place[rows].max() + 1], sales.timeline.length)
            if 0 <= edges[first] < stop:
                own = self.spans.between(edges[first], stop)
                sums = sales.hierarchy.S @ own.sums(sales.history)
                sums = sums.cumsum(axis=1) if self.cumulative else sums
                rows &= (step >= 0) & (step < sums.shape[1])
                actual[rows] = sums[series[rows], step[rows]]
        return actual

    def before(self, timeline: Timeline, window: int, earliest: int = 0) -> PeriodSpans:
        """The whole periods or steps from position `earliest` to that window's first."""
        stop = int(np.clip(self.spans.edges[self.first[window]], earliest + 1, timeline.length))
        return spans_over(timeline, self.period, earliest, stop).between(earliest, stop)


def stated_sums(forecast: Any) -> dict[str, Any] | None:
    """What `predict` noted on a pandas frame."""
    return forecast.attrs.get(ATTRS_KEY) if isinstance(forecast, pd.DataFrame) else None


def read_sums(
    frame: Frame,
    sales: Sales,
    series: np.ndarray,
    values: np.ndarray,
    stated: dict[str, Any] | None,
    period: Any = None,
    cumulative: bool | None = None,
) -> Sums:
    """`series` holds each row's row of S, and `values` its forecast. See `stated_sums`.

    `period` and `cumulative` are None if they are not known, and False for single steps.
    """
    values = np.nan_to_num(values)
    if stated and period is None:
        period = stated["period"] or False
    if stated and cumulative is None:
        cumulative = stated["cumulative"]
    dates = _Dates.of(frame, sales, stated["start"] if stated and cumulative else None)
    if period is None:
        readings = dates.readings()
    else:
        readings = [dates.read(None if period is False else parse_period(period))]
    if cumulative is not None:
        readings = [replace(each, cumulative=bool(cumulative)) for each in readings]
    elif _never_fall(readings[0], series, values):
        readings += [replace(each, cumulative=True) for each in readings]
    if len(readings) > 1 and sales.names.target in frame.columns:
        y = numbers(frame, sales.names.target, "forecast")
        proved = [each for each in readings if _agree(y, each.observed(sales, series))]
        if len(proved) == 1:
            return proved[0]
        readings = proved or readings
    sums = _nearest_in_size(readings, sales, series, values)
    guessed = period is None and not _dates_show_period(sums, sales.timeline, readings)
    if guessed or (cumulative is None and sums.cumulative):
        _report_guess(sums)
    return sums


@dataclass(frozen=True)
class _Dates:
    """A frame's distinct `times` and its windows. Without cutoffs, it may have a known `start`."""

    timeline: Timeline
    codes: np.ndarray
    times: pd.Index
    window: np.ndarray
    lengths: np.ndarray | None
    start: int | None  # its place in `times`

    @classmethod
    def of(cls, frame: Frame, sales: Sales, start: str | None) -> "_Dates":
        timeline = sales.timeline
        codes, times = read_times(frame, sales.names.time, "forecast")
        times = timeline.comparable(times, "forecast")
        if "cutoff" in frame.columns:
            of_rows, cutoffs = read_times(frame, "cutoff", "forecast")
            after = timeline.positions(cutoffs, "forecast")[of_rows] + 1
            window, lengths = pd.factorize(after, sort=True)
            return cls(timeline, codes, times, window, lengths, None)
        if start is not None:  # running totals keep their start when the first rows are dropped
            first = pd.Index([pd.Timestamp(start) if timeline.has_dates else int(start)])
            times = times.append(timeline.comparable(first, "forecast"))
        window = np.zeros(len(frame), np.int64)
        return cls(timeline, codes, times, window, None, None if start is None else len(times) - 1)

    def readings(self) -> list[Sums]:
        """All that the dates allow, the shortest first."""
        timeline, times, found = self.timeline, self.times, []
        if not timeline.has_dates:
            return [self.read(None)]
        if not timeline.step.locate(timeline.start, times)[1].any():
            found = [single for single in [self.read(None)] if single.step.min() >= 0]
        month, shortest = times[0].month - 1, 1.01 if found else 0
        names = [
            "h",
            "D",
            f"W-{WEEKDAYS[times[0].day_of_week - 1]}",
            "MS",
            f"QS-{MONTHS[month % 3]}",
        ]
        for name in [*names, f"6MS-{MONTHS[month % 6]}", f"YS-{MONTHS[month]}"]:
            period = parse_period(name.removesuffix("-SUN").removesuffix("-JAN"))
            fits = period.fits(timeline) and period.steps(timeline) > shortest
            if fits and (period.starts(times) == times).all():
                found += [sums for sums in [self._in(period)] if sums and sums.step.min() >= 0]
        return found or [self.read(None)]

    def read(self, period: Period | None) -> Sums:
        if period is not None:
            check_period(period, self.timeline)
        if (sums := self._in(period)) is None:
            assert period is not None
            raise ValueError(
                f"The times {listing(show_times(self.times))} of `forecast` are not all starts of "
                f"periods {period.name!r}. Pass the `period` that made it, or False for none."
            )
        return sums

    def _in(self, period: Period | None) -> Sums | None:
        timeline, lengths = self.timeline, self.lengths
        if period is None:
            near = timeline.positions(self.times, "forecast")
        else:
            near = (timeline.near(self.times) + np.array([[-1], [1]])).ravel()
        near = near if lengths is None else np.r_[near, lengths]
        spans = spans_over(timeline, period, int(near.min()), int(near.max()) + 1)
        place = spans.starts.get_indexer(self.times)
        if (place < 0).any():
            return None
        if lengths is None:
            first = place.min(keepdims=True) if self.start is None else place[[self.start]]
            lengths = spans.edges[first]
        else:
            first = np.searchsorted(spans.edges, lengths, "right") - 1
            first += (spans.edges[first] < 0) & (period is not None)  # `predict` drops that one
        return Sums(period, False, spans, lengths, first, self.window, place[self.codes])


def _never_fall(sums: Sums, series: np.ndarray, values: np.ndarray) -> bool:
    """Whether the values could be running totals: none falls, and some rise."""
    path = series * len(sums.first) + sums.window
    order = np.argsort(path * len(sums.spans.edges) + sums.place, kind="stable")
    changes = np.diff(values[order])[np.diff(path[order]) == 0]
    return bool((changes >= 0).all() and changes.any())


def _agree(stated: np.ndarray, actual: np.ndarray) -> bool:
    both = ~np.isnan(stated + actual)
    return bool(both.any() and np.abs(stated - actual)[both].sum() <= _SAME * actual[both].sum())


def _nearest_in_size(
    readings: list[Sums], sales: Sales, series: np.ndarray, values: np.ndarray
) -> Sums:
    """The first, unless another fits the sales clearly better."""
    if len(readings) == 1:
        return readings[0]
    misfits = [_misfit(each, sales, series, values) for each in readings]
    first, best = readings[0], int(np.argmin(misfits))
    if first.period is None and readings[best].period and misfits[best] > _LARGEST_MISFIT:
        return first
    return readings[best] if misfits[best] < _CLEARLY_NEARER * misfits[0] else first


def _misfit(sums: Sums, sales: Sales, series: np.ndarray, values: np.ndarray) -> float:
    """The mean log ratio, date by date, to what sold then or to the usual sales if nearer."""
    stop = int(np.clip(sums.lengths[0], 1, sales.timeline.length))
    dates = max(_RECENT_DATES, int(_RECENT_DAYS / (sales.timeline.step.days or 1)))
    recent = sales.history[:, max(stop - dates, 0) : stop].astype(np.float64)
    rate = sales.hierarchy.S @ np.nan_to_num(mean_of_known(recent, axis=1))
    usual, actual = rate[series] * sums.n_steps, sums.observed(sales, series)
    date = pd.factorize(sums.window * len(sums.spans.edges) + sums.place)[0]
    forecast, floor = np.bincount(date, values.clip(0)), 0.01 * np.bincount(date, rate[series])
    return min(
        np.abs(np.log((forecast + floor + 1e-9) / (np.bincount(date, sold) + floor + 1e-9))).mean()
        for sold in (usual, np.where(np.isnan(actual), usual, actual))
    )


def _dates_show_period(sums: Sums, timeline: Timeline, readings: list[Sums]) -> bool:
    """They do if they allow no other, or if they begin one period after another."""
    if sums.period is None:
        return True
    if sums.period.steps(timeline) < 1.01:  # single steps with the wrong dates look the same
        return False
    only = all(each.period == sums.period for each in readings)
    return only or bool((np.diff(np.unique(sums.place)) == 1).any())


def _report_guess(sums: Sums) -> None:
    name = sums.period.name if sums.period else False
    what = f"sums of periods {name!r}" if name else "single steps"
    notify(
        f"By its dates and its size beside the sales, `forecast` was read as "
        f"{'running totals of ' * sums.cumulative}{what}. Pass period={name!r} and "
        f"cumulative={sums.cumulative} to confirm that, or other values to correct it."
    )
