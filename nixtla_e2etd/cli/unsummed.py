"""Later rows of sales that are summed by period: each period is summed anew from all its rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.notices import listing, notify
from .files.reader.coverage import ends_early, shown
from .files.reader.later import LaterRows
from .files.reader.periods import CalendarPeriods, Periods, one_row_per_period
from .files.reader.stockouts import with_period_stockouts

_USUAL = 0.8  # of a weekday's dates have rows, if one without is worth a word


def _stacked(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Labels stay categories, which `pd.concat` would spell out on every row."""
    if first.empty or second.empty:
        return (second if first.empty else first).reset_index(drop=True)
    frames = [first.copy(deep=False), second.copy(deep=False)]
    for name in first.columns.union(second.columns):
        held = [own[name] for own in frames if name in own]
        labels = [own.cat.categories for own in held if own.dtype == "category"]
        kind = pd.CategoricalDtype(labels[0].append(labels[1:]).unique()) if labels else None
        for own in frames:
            if name not in own:
                own[name] = np.nan
            if kind is not None:
                own[name] = pd.Categorical(own[name], dtype=kind)
    return pd.concat(frames, ignore_index=True)


def _shares_slot(first: pd.DataFrame, second: pd.DataFrame, by: Sequence[str]) -> np.ndarray:
    """Whether each row of `first` has the values in `by` of some row of `second`.

    The last of those columns is the time.
    """
    shares = first[by[-1]].isin(second[by[-1]].unique()).to_numpy(copy=True)
    slots = [pd.MultiIndex.from_frame(own[list(by)]) for own in (first[shares], second)]
    shares[shares] = slots[0].isin(slots[1])
    return shares


def _replaced(
    earlier: pd.DataFrame, new: pd.DataFrame, by: list[str], periods: Periods
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Both with the times to match them by, and which of the `earlier` rows give way.

    A bare date stands for all its day's receipts, unless the shop usually has rows at midnight.
    """
    time = by[-1]
    if isinstance(periods, CalendarPeriods) and not periods.within_days:
        distinct = pd.DatetimeIndex(earlier[time].unique())
        days = distinct.normalize()
        mixed = days[days == distinct].intersection(days[days != distinct])
        if 2 * len(mixed) < days.nunique():
            old, fresh = (own.assign(**{time: own[time].dt.normalize()}) for own in (earlier, new))
            is_bare, was_bare = fresh[time] == new[time], old[time] == earlier[time]
            by_day = _shares_slot(old, fresh[is_bare], by) | (
                was_bare & _shares_slot(old, fresh, by)
            )
            return old, fresh, np.asarray(by_day | _shares_slot(earlier, new, by))
    return earlier, new, _shares_slot(earlier, new, by)


def _report_missed_days(earlier: pd.Series, later: pd.Series, source: str) -> None:
    """A day that is missing from a week leaves no date without rows, only a lower sum."""
    if earlier.dtype.kind != "M":
        return
    before, new = (
        pd.DatetimeIndex(own.unique()).tz_localize(None).normalize().unique()
        for own in (earlier, later)
    )
    spanned = pd.date_range(before.min(), before.max())
    seen, all_days = (np.bincount(own.day_of_week, minlength=7) for own in (before, spanned))
    absent = pd.date_range(before.max(), new.max())[1:].difference(new)
    if len(missed := absent[(seen > _USUAL * all_days)[absent.day_of_week]]):
        notify(
            f"Neither {source} nor the model has rows on {listing(missed.astype(str))}. Those "
            "days count as without sales, until an update brings them."
        )


class Summed(NamedTuple):
    """Later rows among the earlier ones, and the periods that they bear on.

    Attributes:
        rows: All, unsummed.
        sales: The sums of the periods that are newly whole, or were corrected.
        before: What the earlier rows alone give for those same series and periods.
        future: The covariates of the periods that follow.
    """

    rows: pd.DataFrame
    sales: pd.DataFrame
    before: np.ndarray
    future: pd.DataFrame


def sum_later(
    earlier: pd.DataFrame,
    later: LaterRows,
    periods: Periods,
    span: tuple[Any, Any],
    by: list[str],
    target: str,
    flag: str | None,
) -> Summed:
    """`span` has the model's first and last period, and `by` the keys and then the time.

    `flag` is the column of stock-outs, if the model has one.
    """
    new, time, (first, last) = later.sales, by[-1], span
    if (too_old := periods.dates(new[time]) < first).any() if len(new) else False:
        notify(
            f"{later.source}: {too_old.sum():,} rows lie before the model's first period, "
            f"{shown(first)}, and were left out."
        )
        new = new[~too_old]
    if flag is not None and flag not in new:
        notify(f"{later.source} has no column {flag!r}, so its rows count as in stock.")
        new = new.assign(**{flag: 0.0})
    old, fresh, replaced = _replaced(earlier, new, by, periods)
    rows = _stacked(earlier[~replaced], new)
    if len(new):
        _report_missed_days(earlier[time], new[time], later.source)
        old, fresh = (one_row_per_period(own, by, target) for own in (old[replaced], fresh))
        both = old.merge(fresh, on=by, suffixes=("", " now"))
        report_corrections(both[target].to_numpy(), both[f"{target} now"].to_numpy(), later.source)

    dates = periods.dates(rows[time])
    dated, final = rows.assign(**{time: dates}), dates.max()
    dated = with_period_stockouts(dated, rows[time], by, target, flag)
    if final > last and ends_early(rows[time], periods):
        notify(
            f"The period {shown(final)} is partial: its rows end at {shown(rows[time].max())}. "
            "They are kept until it is whole, and the forecast begins with it."
        )
        final = dates[dates < final].max()
    touched = _shares_slot(dated, dated.iloc[len(dated) - len(new) :], by)
    # A covariate that the file lacks comes from elsewhere, and must not pass for unknown.
    chosen = dated.loc[(touched | (dates > last)) & (dates <= max(final, last)), new.columns]
    sales = one_row_per_period(chosen, by, target)

    past = earlier[[*by, target]].assign(**{time: periods.dates(earlier[time])})
    past = _stacked(sales[by].assign(**{target: 0.0}), past[_shares_slot(past, sales, by)])
    future = later.future
    if len(future):
        future = future.assign(**{time: periods.dates(future[time])})
        future = _stacked(dated.loc[dates > final, future.columns], future[future[time] > final])
        future = one_row_per_period(future, by, target)
    return Summed(rows, sales, one_row_per_period(past, by, target)[target].to_numpy(), future)


def differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A model holds amounts in single precision, and returns as zero."""
    return ~np.isclose(np.maximum(first, 0), np.maximum(second, 0), 1e-5, equal_nan=True)


def report_corrections(held: np.ndarray, new: np.ndarray, source: str) -> None:
    """A file of late receipts alone would take the place of the day's others."""
    if (changed := differ(held, new) & (held > 0)).any():
        notify(
            f"{source} corrects {changed.sum():,} amounts, from {held[changed].sum():,.6g} in all "
            f"to {np.nansum(new[changed]):,.6g}. Its rows replace those with the same keys and "
            "time, and are not added to them."
        )
