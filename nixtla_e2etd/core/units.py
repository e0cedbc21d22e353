"""The grid on which amounts are split. Splits need whole numbers; amounts need not be."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .threads import slices

_DATES_SEEN = 112  # 16 whole weeks of days: enough for a steady variance, yet still the present
_MOST_UNITS = 2.0**38  # in one date's grand total, which leaves room for growth and for sums
_UNITS_IN_DISPERSION = 4  # the grid then adds at most a quarter to a variance, or 12% to an sd
# A typical sale spans so many units: rounding moves it by 3% at most, and a series without noise
# cannot ask for an endless grid.
_FEWEST_IN_A_SALE, _MOST_IN_A_SALE = 16, 2**16
_CACHED_VALUES = 2**16  # a batch whose temporaries stay in the processor's cache
_FINEST_SERIES = 0.1  # the quantile of the limits that sets the unit, so that a few odd ones do not
_UNITS_IN_LARGEST = 256  # a round fallback, for when nothing sold of late


class Magnitude(NamedTuple):
    """What some series say of the unit.

    Attributes:
        counts: Whether all values are whole.
        limits: For each series that has sold, the largest unit that would not show in it.
        totals: The series' sum at each date.
    """

    counts: bool
    limits: np.ndarray
    totals: np.ndarray


def measure(history: np.ndarray) -> Magnitude:
    """Counting in units adds a Poisson's variance, unit x mean.

    That must be small beside a series' own noise, and a typical sale must span many units.
    """
    counts, limits, totals = True, [], np.zeros(history.shape[1])
    for rows in slices(len(history), max(1, 2**20 // history.shape[1])):
        values = np.nan_to_num(history[rows])
        counts = counts and bool((values == np.rint(values)).all())
        totals += values.sum(axis=0, dtype=np.float64)
        recent = values[:, -_DATES_SEEN:].astype(np.float64)
        recent = recent[recent.any(axis=1)]
        sale = recent.sum(axis=1) / np.count_nonzero(recent, axis=1)
        dispersion = (np.diff(recent) ** 2).sum(axis=1) / 2 / recent.sum(axis=1)
        limits.append(
            np.clip(
                dispersion / _UNITS_IN_DISPERSION, sale / _MOST_IN_A_SALE, sale / _FEWEST_IN_A_SALE
            )
        )
    return Magnitude(counts, np.concatenate(limits), totals)


def choose_unit(parts: Sequence[Magnitude]) -> float:
    """1 for counts. Otherwise a power of two, so that sums stay exact on the user's scale."""
    unit, largest = 1.0, np.sum([part.totals for part in parts], axis=0).max()
    if not all(part.counts for part in parts):
        limits = np.concatenate([part.limits for part in parts])
        limit = np.quantile(limits, _FINEST_SERIES) if len(limits) else largest / _UNITS_IN_LARGEST
        unit = 2.0 ** np.floor(np.log2(limit))
    return float(max(unit, 2.0 ** np.ceil(np.log2(max(largest, 1e-300) / _MOST_UNITS))))


def _is_whole(values: np.ndarray) -> bool:
    batches = np.array_split(values, 1 + values.size // _CACHED_VALUES)
    return not any((np.abs(batch - np.rint(batch)) > 0).any() for batch in batches)


def in_units(history: np.ndarray, unit: float) -> np.ndarray:
    """Whole numbers in float32, whose seven digits are enough for shares."""
    if unit == 1 and history.dtype == np.float32 and _is_whole(history):
        return history
    return np.rint(history / np.float64(unit)).astype(np.float32)


def integer_type(largest_sum: float) -> type[np.signedinteger]:
    """32 bits if they hold a sample's sum over all cells with room to spare."""
    return np.int32 if largest_sum < 2**29 else np.int64


def narrowest(draws: np.ndarray) -> np.ndarray:
    """Given draws, (cells, steps, samples), copied into that type."""
    largest_sum = draws.sum(axis=0, dtype=np.float64).max()
    return draws.astype(integer_type(largest_sum), order="C")


def with_room_for_totals(draws: np.ndarray) -> np.ndarray:
    """Those draws in a type that holds their sums over steps too."""
    largest_sum = np.abs(draws).sum(axis=(0, 1), dtype=np.float64).max()  # a margin may be negative
    return draws.astype(np.promote_types(draws.dtype, integer_type(largest_sum)), copy=False)
