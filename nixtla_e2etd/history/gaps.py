"""What an upper history needs before a model sees it: a season length, and no gaps."""

import numpy as np

_SEASONS = (4, 5, 6, 7, 12, 24, 52)  # quarters, weeks of 5 to 7 days, months, hours and weeks
_DATES_USED = 1000  # a round value that holds even the longest of them 19 times


def detect_season(history: np.ndarray) -> int:
    """The usual season length that best explains the series' sum, by BIC; 1 if none does."""
    changes = np.diff(np.nansum(history[:, -_DATES_USED:], axis=0, dtype=np.float64))
    count = len(changes)

    def bic(season: int) -> float:
        phase = np.arange(count) % season
        errors = changes - (np.bincount(phase, changes) / np.bincount(phase))[phase]
        return count * np.log(errors @ errors + 1e-9 * changes @ changes) + season * np.log(count)

    if not changes.any():
        return 1
    return min([1, *(season for season in _SEASONS if count >= 2 * season)], key=bic)


def fill_gaps(y: np.ndarray, season_length: int) -> np.ndarray:
    """Interpolate unknown values between the same phases of neighbouring seasons."""
    if not np.isnan(y).any():
        return y
    y = y.copy()
    for values in (*(y[phase::season_length] for phase in range(season_length)), y):
        known = np.flatnonzero(~np.isnan(values))
        if len(known):
            values[:] = np.interp(np.arange(len(values)), known, values[known])
    return np.nan_to_num(y)
