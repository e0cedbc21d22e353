"""How much larger than usual the errors are at each time of year.

A date's variance factor is the mean squared standardised error around that date in earlier years.
A series' own is shrunk towards that of all series, and that towards 1.
"""

import numpy as np
import pandas as pd

from ...drivers.calendar import DAYS_IN_YEAR

_FEWEST_YEARS = 2.5  # in the first year or two, the errors are those of a season not yet learned
_NEARBY_DAYS = 10  # the weights fall to nothing over this many, or a step and a half
_LARGEST_SQUARE = 16  # four sds: one outlier counts for no more
# In days, or longer steps: what 1 counts for against all series, and they against one series.
_PRIOR_OF_ALL, _PRIOR_OF_ONE = 4, 20


def seasonal_widening(
    errors: np.ndarray, sizes: np.ndarray, past: pd.Index, future: pd.Index, step_days: float | None
) -> np.ndarray:
    """(series, steps) factors of the sd. They are at least 1: a few calm years prove little.

    Args:
        errors: (series, dates); NaN is unknown.
        sizes: (series,) their mean sales.
        past: The dates of the errors.
        future: The steps.
        step_days: The length of a step; None if the times are integers.
    """
    known = np.isfinite(errors)
    if step_days is None or known.any(axis=0).sum() * step_days < _FEWEST_YEARS * DAYS_IN_YEAR:
        return np.ones((len(errors), len(future)))
    squares = np.nan_to_num(errors) ** 2
    for cap in (_LARGEST_SQUARE, np.inf):
        mean = squares.sum(axis=1) / known.sum(axis=1).clip(1)
        squares = np.minimum(squares / (mean[:, None] + 1e-30), cap)
    days, day = np.unique(future.day_of_year, return_inverse=True)
    apart = np.subtract.outer(np.asarray(past.day_of_year), days) % DAYS_IN_YEAR
    reach = max(_NEARBY_DAYS, 1.5 * step_days)
    nearness = (1 - np.minimum(apart, DAYS_IN_YEAR - apart) / reach).clip(0) * min(step_days, 1)
    total, count = squares @ nearness, known @ nearness
    shares = np.sqrt(sizes) / (np.sqrt(sizes).sum() + 1e-30)
    # Squared Gaussian errors have a variance of 2. Heavier tails make an average say less.
    noise = (((squares**2).sum(axis=1) / known.sum(axis=1).clip(1) - 1) / 2).clip(1)
    prior = _PRIOR_OF_ALL * shares @ noise + 1e-30
    of_all = (shares @ total + prior) / (shares @ count + prior)
    priors = _PRIOR_OF_ONE * noise[:, None]
    return np.sqrt((total + priors * of_all) / (count + priors)).clip(1)[:, day]
