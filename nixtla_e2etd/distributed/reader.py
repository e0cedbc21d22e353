"""Makes a `Part` from its rows, on a worker."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..assortment.moves import Moves
from ..core.notices import muted
from ..core.settings import Settings
from ..frames.questions.periods import PeriodSpans
from ..frames.sales.rows import Sales
from ..frames.tables.x_df import from_tables
from ..hierarchy.covariate import STOCKOUTS, Covariate
from ..hierarchy.grouping import Grouping
from ..pipeline.bottom import OtherDates, Part
from .covariate_frames import FrameLayout
from .routing import Source, unroute
from .rows import NO_STOCK, HeldRows


@dataclass(frozen=True)
class Reader:
    """For the first `length` dates, and the `h` steps after them.

    Attributes:
        sales: The structure, without the history.
        length: In a backtest, fewer than `df` has.
        h: The steps to forecast.
        n_early: The dates that only `upper_df` has.
        past: The covariates on the history; None for those that the workers hold.
        ahead: Those that they hold of the steps, each with a past that tells how to read `X_df`.
        in_rows: The covariates that are columns of `df`.
        frames: Those of `X_df` that they hold.
        has_stockouts: Whether the rows have the column `NO_STOCK`.
        spans: In a backtest, the steps or periods whose sales are compared.
    """

    sales: Sales
    length: int
    h: int
    n_early: int
    past: Mapping[str, Covariate | None]
    ahead: Mapping[str, Covariate | None]
    in_rows: list[str]
    frames: list[FrameLayout]
    has_stockouts: bool
    spans: PeriodSpans | None = None

    def sources(self) -> list[Source]:
        """`df`, then `frames`."""
        is_backtest = self.length < self.sales.timeline.length
        own = [
            name
            for name in self.in_rows
            if self.past[name] is None or (is_backtest and name in self.ahead)
        ]
        own += [NO_STOCK] if self.has_stockouts else []
        return [
            Source([self.sales.names.target, *own], np.arange(len(self.sales.hierarchy.bottom))),
            *(Source(frame.names, frame.group_of_series) for frame in self.frames),
        ]

    def groups(self, name: str) -> np.ndarray:
        """The group of each bottom series in a covariate's history."""
        if past := self.past[name]:
            return past.group
        return next(s.group_of_series for s in self.sources() if name in s.columns)

    def part(
        self,
        moves: Moves | None,
        grouping: Grouping,
        part_of_series: np.ndarray,
        settings: Settings,
        number: int,
        rows: pd.DataFrame,
    ) -> Part:
        series, length = np.flatnonzero(part_of_series == number), self.length
        of_df, *of_frames = unroute(self.sources(), rows)
        held = HeldRows(self.sales, of_df, series)  # with those that moved to this part's
        past, other = self._covariates(held, of_frames)
        history, kept = held.history[:, :length], np.searchsorted(held.series, series)
        if moves is not None:
            history, past = moves.carry_over(held.series, history, past)
            history, past = history[kept], _of_series(past, kept)
        other = OtherDates(
            _of_series(other.earlier, kept),
            _of_series(other.ahead, kept),
            other.notices,
            self.spans and self.spans.sums(held.history)[kept],
        )
        return Part(
            number, series, grouping.of_series(series), history, past, settings, None, other
        )

    def _covariates(
        self, held: HeldRows, of_frames: list[pd.DataFrame]
    ) -> tuple[dict[str, Covariate], OtherDates]:
        sales, length, h, n_early = self.sales, self.length, self.h, self.n_early
        end, whole, earlier = sales.timeline.length, {}, {}
        pairs = zip(self.frames, of_frames, strict=True)
        tables = [frame.table(rows, held.series) for frame, rows in pairs]
        read = partial(from_tables, tables, excused=sales.needs_no_covariates, series=held.series)
        for name in self.past:
            if name in held.frame.columns:
                whole[name] = _apart(held.covariate(name), len(sales.hierarchy.bottom))
            elif self.past[name] is None:
                both = _apart(read(name, sales, -n_early, end, 0), self.groups(name).max() + 1)
                whole[name] = both.between(n_early, n_early + end)
                earlier[name] = both.between(0, n_early)
        past = {
            name: _for_series(shared, held.series) if shared else whole[name].between(0, length)
            for name, shared in self.past.items()
        }
        past |= {name: own.between(0, length) for name, own in held.marks.items()}
        if self.has_stockouts:
            past[STOCKOUTS] = held.covariate(NO_STOCK).between(0, length)
        with muted() as notices:
            ahead = {
                name: whole[name].between(length, length + h)
                if length < end
                else _apart(
                    read(name, sales, end, end + h, end, past=example, was_daily=self._daily(name)),
                    len(sales.hierarchy.bottom),
                )
                for name, example in self.ahead.items()
            }
        return past, OtherDates(earlier, ahead, tuple(notices))

    def _daily(self, name: str) -> bool:
        calendars = (frame for frame in self.frames if frame.by_time.position is None)
        return name not in self.in_rows and any(name in frame.names for frame in calendars)


def _apart(covariate: Covariate, n_groups: int) -> Covariate:
    """One row of values would say that all series share it, though the other parts' do not."""
    values = covariate.values
    if len(values) > 1 or n_groups == 1:
        return covariate
    return replace(covariate, values=np.vstack([values, np.full_like(values, np.nan)]))


def _for_series(covariate: Covariate, series: np.ndarray) -> Covariate:
    return _apart(covariate.of_series(series), len(covariate.values))


def _of_series(covariates: Mapping[str, Covariate], series: np.ndarray) -> dict[str, Covariate]:
    return {name: _for_series(covariate, series) for name, covariate in covariates.items()}
