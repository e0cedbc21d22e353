"""Checks of what an outside model returns, against the history that it was given."""

from typing import NamedTuple

import numpy as np

_ABSURD = 10  # times the largest value: beyond any season, trend or promotion that was learned
_COMPARED_DATES = 14  # a diverging state shows most at the end; two weeks of days steady the mean
_MOST_DRIFT = 0.25  # of the errors' size; such a bias adds 3% to it
_ROUNDING = 1e-6  # of the largest value


class Returned(NamedTuple):
    """A model's output. NaN is not given.

    Attributes:
        mean: (steps,).
        sd: (steps,).
        fitted: (dates,).
    """

    mean: np.ndarray
    sd: np.ndarray
    fitted: np.ndarray


def _beyond(returned: Returned, y: np.ndarray, margin: float) -> list[str]:
    """The parts that leave the range of `y` by `margin`, which grows as a linear trend would."""
    ahead = margin * (1 + np.arange(len(returned.mean)) / len(y))
    middle, half = (y.max() + y.min()) / 2, np.ptp(y) / 2
    is_beyond = {
        "mean": ~(np.abs(returned.mean - middle) <= half + ahead),  # NaN too
        "sd": returned.sd > ahead,
        "fitted": np.abs(returned.fitted - middle) > half + margin,
    }
    return [name for name, where in is_beyond.items() if where.any()]


def is_suspect(returned: Returned, y: np.ndarray) -> bool:
    """Whether it is a range's width outside the range. A false alarm only costs a fit."""
    return bool(_beyond(returned, y, np.ptp(y) + _ROUNDING * np.abs(y).max()))


def absurd_parts(returned: Returned, y: np.ndarray) -> list[str]:
    """The names of those that cannot be used. A history of zeros has no scale to judge by."""
    return _beyond(returned, y, _ABSURD * np.abs(y).max() or np.inf)


class FitEnd(NamedTuple):
    """The last dates that a model was fitted to. Its `forward` should repeat their fitted values.

    Attributes:
        start: The first one's place in the history.
        y: Their values.
        fitted: Their fitted values.
        sigma: The root mean square of all the fit's errors.
    """

    start: int
    y: np.ndarray
    fitted: np.ndarray
    sigma: float

    @classmethod
    def of(cls, y: np.ndarray, fitted: np.ndarray) -> "FitEnd":
        start = max(len(y) - _COMPARED_DATES, 0)
        sigma = _root_mean_square(y - fitted) + _ROUNDING * _root_mean_square(y)
        return cls(start, y[start:].copy(), fitted[start:].copy(), sigma)

    def has_drifted(self, y: np.ndarray, fitted: np.ndarray) -> bool:
        """Whether `fitted` has moved on those dates by more than corrections to `y` explain."""
        dates = slice(self.start, self.start + len(self.y))
        if len(y) < dates.stop:
            return True
        corrected = _root_mean_square(y[dates] - self.y)
        return _root_mean_square(fitted[dates] - self.fitted) > _MOST_DRIFT * self.sigma + corrected


def _root_mean_square(values: np.ndarray) -> float:
    """Of those that are known; 0 if none is."""
    known = values[~np.isnan(values)]
    return float(np.linalg.norm(known) / np.sqrt(max(len(known), 1)))
