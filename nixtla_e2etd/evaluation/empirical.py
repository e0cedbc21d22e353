"""The baselines empD and S-empD: each series' own past values as its forecast."""

import numpy as np

from .pinball import mean_of_known


def empirical_summaries(
    history: np.ndarray, h: int, quantiles: np.ndarray, season_length: int = 1
) -> np.ndarray:
    """The mean and quantiles, (1 + quantiles, series, h), of the values in each step's phase.

    A phase without a known value takes the whole history; a series without one gets zeros.
    """
    dates = history.shape[1]
    out = np.empty((1 + len(quantiles), len(history), h))
    for step in range(min(h, season_length)):
        summaries = _summaries(
            history[:, (dates + step) % season_length :: season_length], quantiles
        )
        if (unseen := np.isnan(summaries[0])).any():
            summaries[:, unseen] = _summaries(history[unseen], quantiles)
        out[:, :, step::season_length] = np.nan_to_num(summaries)[:, :, None]
    return out


def _summaries(values: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """As `np.nanquantile`, which would loop over the rows in Python."""
    if values.shape[1] == 0:
        return np.full((1 + len(quantiles), len(values)), np.nan)
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    place = quantiles[:, None] * np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)
    below, above = (ordered[rows, end(place).astype(np.int64)] for end in (np.floor, np.ceil))
    return np.vstack([mean_of_known(values, axis=1), below + (place % 1) * (above - below)])
