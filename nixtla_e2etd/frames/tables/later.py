"""A later `X_df`, laid over the frames that a model holds."""

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ...core.notices import listing, notify
from ..columns import Frame
from ..ids import find_ids
from ..inputs import Inputs
from .plain import plain_table


def lay_over(inputs: Inputs, later: list[Frame]) -> list[Frame]:
    """The frames of `X_df`, where `later` rows replace those with the same keys and time.

    Each covariate stays in one frame. In a list of events, a later row without an event cancels.
    """
    held, layout = inputs.frames.X_df, inputs.layout
    if not later:
        return held
    keys, time = [*layout.levels[-1], layout.names.id], layout.names.time
    tables = [plain_table(frame, keys, time, layout.exog_vars) for frame in held]
    lists = [table.frame for table in inputs.tables if table.may_omit_dates(inputs.covariates)]
    was_list = [any(frame is own for own in lists) for frame in held]
    for frame in later:
        new = plain_table(frame, keys, time, layout.exog_vars)
        unheld = [name for name in layout.exog_vars if name in new]
        own_keys = [key for key in keys if key in new]
        for place, old in enumerate(tables):
            if shared := [name for name in unheld if name in old]:
                rows = new[[*own_keys, time, *shared]]
                old_keys = [key for key in keys if key in old]
                table, replaced = _joined(old, rows, old_keys, time, shared)
                if was_list[place]:
                    _report_kept(old[time], replaced, shared)
                    values = table.drop(columns=[*old_keys, time])
                    cancelled = (values.isna() | values.isin([0, ""])).all(axis=1)
                    table = table[~cancelled].reset_index(drop=True)
                tables[place] = table
                unheld = [name for name in unheld if name not in shared]
        if unheld:
            tables.append(new[[*own_keys, time, *unheld]])
            was_list.append(False)
    return [nw.from_native(table, eager_only=True) for table in tables]


def _report_kept(times: pd.Series, replaced: np.ndarray, names: list[str]) -> None:
    if len(times) > 2 * np.count_nonzero(~replaced) > 0:
        notify(
            f"`X_df` repeats most events of {names}, but not those at "
            f"{listing(times[~replaced].astype(str).unique())}, which are kept. To cancel an "
            "event, give its row with a null or a 0."
        )


def _joined(
    old: pd.DataFrame, new: pd.DataFrame, keys: list[str], time: str, names: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """With the `keys` of the `old` rows, and which of those were replaced."""
    new = new.assign(**{key: _spelt_as(old[key], new[key]) for key in keys if key in new})
    if absent := [key for key in keys if key not in new]:
        if len(new.columns) > len(keys) - len(absent) + 1 + len(names):
            raise ValueError(
                f"The covariates {names} were given by {keys}. Add the columns {absent}."
            )
        common = [key for key in keys if key in new]
        new = new.merge(old[keys].drop_duplicates(), "inner" if common else "cross", common or None)
    new = new[[*keys, time, *names]].drop_duplicates()
    if isinstance(old[time].dtype, pd.DatetimeTZDtype) and getattr(new[time].dtype, "tz", None):
        new = new.assign(**{time: new[time].dt.tz_convert(old[time].dt.tz)})
    if old[time].dtype != new[time].dtype:
        raise ValueError(
            f"The times of {names} are {new[time].dtype}, but were {old[time].dtype} in `fit`. "
            "Give both one type."
        )
    both = pd.DataFrame({name: _stacked(old[name], new.get(name), len(new)) for name in old})
    slot = both.groupby([*keys, time], observed=True, sort=False, dropna=False).ngroup().to_numpy()
    earlier, later = slot[: len(old)], slot[len(old) :]
    # A replaced row hands on the covariates that the later one lacks.
    source = np.full(slot.max() + 1, -1)
    source[earlier] = np.arange(len(old))
    taken = np.r_[np.arange(len(old)), np.where(source[later] < 0, len(both) - 1, source[later])]
    for name in set(old) - set(new):
        both[name] = both[name].array.take(taken)
    replaced = np.isin(earlier, later)
    return both[np.r_[~replaced, np.ones(len(new), bool)]].reset_index(drop=True), replaced


def _spelt_as(old: pd.Series, new: pd.Series) -> pd.Series:
    """The store 1.0 is the store 1."""
    held, labels = old.cat.categories, new.cat.categories
    places = find_ids(held, labels)
    spelt = pd.Index(np.where(places < 0, labels, held[places]), dtype=object)
    return new.cat.rename_categories(spelt) if spelt.is_unique else new


def _stacked(old: pd.Series, new: pd.Series | None, length: int) -> pd.Series | pd.Categorical:
    parts = [old, pd.Series(np.full(length, np.nan)) if new is None else new]
    texts = [isinstance(part.dtype, pd.CategoricalDtype) for part in parts]
    if not any(texts):
        return pd.concat(parts, ignore_index=True)
    if not all(is_text or part.isna().all() for is_text, part in zip(texts, parts, strict=True)):
        raise ValueError(f"The covariate {old.name!r} must be text throughout, or numbers.")
    nulls = (pd.Categorical([None] * len(part), pd.Index([], dtype=object)) for part in parts)
    labels = [
        part.array if is_text else null
        for part, is_text, null in zip(parts, texts, nulls, strict=True)
    ]
    return pd.api.types.union_categoricals(labels)
