"""Regressors that the dates alone determine."""

import numpy as np
import pandas as pd

_YEAR = pd.Timedelta(days=365.25)


def fourier_terms(dates: pd.DatetimeIndex, pairs: int) -> np.ndarray:
    """(dates, 2 x pairs): the sines and cosines of the year's first harmonics."""
    years = np.asarray((dates.tz_localize(None) - pd.Timestamp("2000-01-01")) / _YEAR)
    angles = 2 * np.pi * np.outer(years, np.arange(1, pairs + 1))
    return np.hstack([np.sin(angles), np.cos(angles)])
