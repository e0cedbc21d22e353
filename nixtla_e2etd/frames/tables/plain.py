"""Frames in pandas and in few types, so that they can be joined and stored."""

from collections.abc import Collection

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..calendars.timeline import read_times
from ..columns import Column, Frame, as_text, factorize, numbers
from .in_rows import categories_of


def _as_texts(codes: np.ndarray, texts: np.ndarray) -> pd.Categorical:
    same, distinct = pd.factorize(texts)
    return pd.Categorical.from_codes(np.append(same, -1)[codes], pd.Index(distinct, dtype=object))


def as_labels(column: Column) -> pd.Categorical:
    codes, examples = factorize(column)
    return _as_texts(codes, as_text(column[examples]))


def plain_table(
    frame: Frame, keys: Collection[str], time: str, values: Collection[str]
) -> pd.DataFrame:
    """Those columns that it has: `keys` as text, the `time`, and `values` as numbers or text."""
    codes, times = read_times(frame, time, "X_df")
    columns = {name: as_labels(frame[name]) for name in keys if name in frame.columns}
    columns[time] = (times.as_unit("us") if isinstance(times, pd.DatetimeIndex) else times)[codes]
    for name in (name for name in values if name in frame.columns and name not in columns):
        if frame[name].is_null().all():
            columns[name] = np.full(len(frame), np.nan)
        elif categories_of([frame], name) is None:
            columns[name] = numbers(frame, name, "X_df")
        else:
            columns[name] = as_labels(frame[name])
    return pd.DataFrame(columns)


def plain_plan(frame: Frame) -> pd.DataFrame:
    """A plan or incidents. A bare date still covers its day, and a period all of its days."""
    columns = {}
    for name in frame.columns:
        column, is_date = frame[name], name in ("start", "end")
        codes, examples = factorize(column)
        values = column[examples].to_list()
        if is_date and column.dtype.is_numeric():
            columns[name] = numbers(frame, name, "assortment_df")
        elif is_date and column.dtype == nw.Datetime and values:
            columns[name] = pd.DatetimeIndex(values).as_unit("us").take(codes, fill_value=pd.NaT)
        else:
            texts = [_plan_text(value, name) for value in values]
            columns[name] = _as_texts(codes, np.array(texts, object))
    return pd.DataFrame(columns)


def _plan_text(value: object, name: str) -> str:
    if isinstance(value, pd.Period) and name in ("start", "end"):
        return str((value.start_time if name == "start" else value.end_time).date())
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
