"""The grid on which amounts are split. Splits need whole numbers; amounts need not be."""

import numpy as np

from .threads import slices

_DATES_SEEN = 112
_MOST_UNITS = 2.0**38  # in one date's grand total, which leaves room for growth and for sums


def unit_limits(history: np.ndarray) -> np.ndarray:
    """For each series, the largest unit that would not show; infinite if any would do.

    Counting in units adds a Poisson's variance, unit x mean. That must be small beside the
    series' own noise, and a typical sale must span many units.
    """
    recent = np.nan_to_num(history[:, -_DATES_SEEN:]).astype(np.float64)
    total = recent.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        sale = total / np.count_nonzero(recent, axis=1)
        dispersion = (np.diff(recent) ** 2).sum(axis=1) / 2 / total
    return np.where(total > 0, np.clip(dispersion / 4, sale / 2**16, sale / 16), np.inf)


def are_counts(history: np.ndarray) -> bool:
    parts = (history[rows] for rows in slices(len(history), max(1, 2**22 // history.shape[1])))
    return not any((np.abs(part - np.rint(part)) > 0).any() for part in parts)


def choose_unit(history: np.ndarray) -> float:
    """1 for counts. Otherwise a power of two, so that sums stay exact on the user's scale."""
    unit = 1.0
    if not are_counts(history):
        limits = unit_limits(history)
        limits = limits[np.isfinite(limits)]
        typical = np.quantile(limits, 0.1) if len(limits) else np.nanmax(history) / 256
        unit = 2.0 ** np.floor(np.log2(typical))
    largest = float(np.nansum(history, axis=0, dtype=np.float64).max())
    return float(max(unit, 2.0 ** np.ceil(np.log2(max(largest, 1e-300) / _MOST_UNITS))))


def in_units(history: np.ndarray, unit: float) -> np.ndarray:
    return history if unit == 1 and are_counts(history) else np.rint(history / np.float32(unit))
