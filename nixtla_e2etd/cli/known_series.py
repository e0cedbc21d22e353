"""The series of a later file beside those of the model: respelt, new or missing."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ..core.notices import listing, notify
from ..frames.columns import as_frame
from ..frames.ids import find_keys
from ..frames.inputs import Inputs
from ..frames.sales.rows import Sales
from ..frames.tables.in_rows import categories_of
from ..hierarchy.spec import Key
from .files.reader.table import clean

_NUMBER = re.compile(r"\d+(\.\d+)?")
_STEADY = 28  # steps on each of which a series sold, for its absence to be no chance


def model_labels(inputs: Inputs) -> dict[str, Key]:
    """The values of each key, of each text covariate, past or planned, and of a plan's "like"."""

    def as_key(values: Iterable[str]) -> Key:
        texts = np.array(list(dict.fromkeys(values)), object)
        return Key(np.arange(len(texts)), texts, texts)

    keys = inputs.sales.keys
    named = chain(*(key.values for key in keys.values()), inputs.sales.hierarchy.ids)
    labels = {"like": as_key(named)}
    for name in inputs.layout.exog_vars:
        past = inputs.covariates[name]
        planned = categories_of(inputs.frames.X_df, name) or ()
        if texts := [*((past and past.categories) or ()), *planned]:
            labels[name] = as_key(texts)
    return labels | keys


def respelt(frame: pd.DataFrame, known: Mapping[str, Key], source: str) -> pd.DataFrame:
    """A spreadsheet makes 7 of 007, as does pandas before a fit. That is no new series or event."""
    for name in known.keys() & set(frame.select_dtypes("category")):
        labels = frame[name].cat.categories
        codes = find_keys(known[name], labels.to_numpy(object))
        meant, absent = {}, dict[Decimal, list[str]]()
        if (codes < 0).any():
            for held in np.delete(known[name].values, codes[codes >= 0]):
                if _NUMBER.fullmatch(text := clean(held)):
                    absent.setdefault(Decimal(text), []).append(held)
        for label in filter(_NUMBER.fullmatch, labels[codes < 0]):
            if len(alike := absent.pop(Decimal(label), [])) > 1:
                raise ValueError(
                    f"{source}: {label!r} in {name!r} could be any of the model's "
                    f"{listing(alike)}. Write the column as text, spelt as in the model."
                )
            if alike:
                meant[label] = alike[0]
        if meant:
            notify(
                f"{source}: the values {listing(meant)} in {name!r} were read as the model's "
                f"{listing(meant.values())}."
            )
        # As "true" for "True": the library would match a key so, but not a covariate's label.
        meant |= dict(zip(labels[codes >= 0], known[name].values[codes[codes >= 0]], strict=True))
        merged, distinct = pd.factorize(np.array([meant.get(own, own) for own in labels], object))
        of_rows = np.append(merged, -1)[frame[name].cat.codes]
        frame = frame.assign(**{name: pd.Categorical.from_codes(of_rows, distinct)})
    return frame


def locate(
    sales: Sales, frame: pd.DataFrame, source: str, freq: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's bottom series, -1 for a new one, and its position in time."""
    codes, times = pd.factorize(frame[sales.names.time])
    times = times.as_unit("us") if isinstance(times, pd.DatetimeIndex) else times
    positions = sales.timeline.admitting(times, freq).positions(times, "new_rows")[codes]
    return sales.match(as_frame(frame, source), source).group, positions


def held_amounts(sales: Sales, series: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Zero for the series and dates that the model lacks."""
    held, amounts = (series >= 0) & (positions >= 0), np.zeros(len(series))
    held &= positions < sales.timeline.length
    amounts[held] = sales.history[series[held], positions[held]]
    return amounts


def report_new_series(sales: Sales, frame: pd.DataFrame, series: np.ndarray, source: str) -> None:
    """A misspelt key looks just the same."""
    if len(new := frame.loc[series < 0, list(sales.keys)].drop_duplicates()):
        names = listing("/".join(row) for row in new.head(7).itertuples(index=False))
        notify(f"{source} has {len(new):,} series that are new to the model: {names}.")


def report_missing_series(
    sales: Sales, series: np.ndarray, positions: np.ndarray, source: str
) -> None:
    """Those that always sell, and have no row on the last date: as when a store's export fails."""
    last = positions.max()
    if last < sales.timeline.length or sales.timeline.length < _STEADY:
        return
    expected = sales.assortment.stop > last
    has_row = np.isin(np.arange(len(expected)), series[positions == last])
    recent, S = np.nan_to_num(sales.history[:, -_STEADY:]), sales.hierarchy.S
    recent = recent[:, recent.any(axis=0)] * expected[:, None]
    missing = (S @ recent > 0).all(axis=1) & (S @ has_row.astype(np.float64) == 0)
    if recent.size and missing.any():
        notify(
            f"{source} has no rows on its last date for {listing(sales.hierarchy.ids[missing])}, "
            "which always sold of late. That counts as no sales, until an update brings the rows."
        )
