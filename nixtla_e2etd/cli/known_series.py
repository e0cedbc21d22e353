"""The series of a later file beside those of the model: respelt, new or missing."""

import re
from collections.abc import Mapping
from decimal import Decimal

import numpy as np
import pandas as pd

from ..core.notices import listing, notify
from ..frames.columns import as_frame
from ..frames.ids import find_keys
from ..frames.sales import Sales
from ..hierarchy.spec import Key

_NUMBER = re.compile(r"\d+(\.\d+)?")
_STEADY = 28  # steps on each of which a series sold, for its absence to be no chance


def respelt(frame: pd.DataFrame, keys: Mapping[str, Key], source: str) -> pd.DataFrame:
    """A spreadsheet makes 7 of 007, as does pandas before a fit. That is no new series."""
    for name in keys.keys() & set(frame.columns):
        labels = frame[name].cat.categories
        codes, absent = find_keys(keys[name], labels.to_numpy(object)), dict[Decimal, list[str]]()
        for held in np.delete(keys[name].values, codes[codes >= 0]):
            if _NUMBER.fullmatch(held):
                absent.setdefault(Decimal(held), []).append(held)
        meant = {
            label: absent.pop(Decimal(label))[0]
            for label in labels[codes < 0]
            if _NUMBER.fullmatch(label) and len(absent.get(Decimal(label), ())) == 1
        }
        if meant:
            notify(
                f"{source}: the keys {listing(meant)} in {name!r} were read as the model's "
                f"{listing(meant.values())}."
            )
            frame = frame.assign(**{name: frame[name].cat.rename_categories(meant)})
    return frame


def locate(sales: Sales, frame: pd.DataFrame, source: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's bottom series, -1 for a new one, and its position in time."""
    codes, times = pd.factorize(frame[sales.names.time])
    times = times.as_unit("us") if isinstance(times, pd.DatetimeIndex) else times
    positions = sales.timeline.positions(times, "new_rows")[codes]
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
