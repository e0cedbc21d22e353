"""What a member gives: a forecast of the steps ahead, or forecasts from past origins."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class ClosedChances:
    """Two independent causes for which a series may sell nothing.

    Attributes:
        scheduled: (series, steps), the chance that its calendar closes it.
        paused: (series, steps), the chance that a pause at the cutoff still lasts. It never rises.
        pause_start: (series,), the position at which that pause began; -1 if there is none.
    """

    scheduled: np.ndarray
    paused: np.ndarray
    pause_start: np.ndarray


class Replay(NamedTuple):
    """Forecasts from past origins, given open, each (series, origins, steps).

    Attributes:
        actual: The history; NaN where it is unknown, closed or past its end.
        mean: NaN where there is no forecast.
        sd: Likewise.
    """

    actual: np.ndarray
    mean: np.ndarray
    sd: np.ndarray


@dataclass(frozen=True)
class Forecast:
    """A forecast of the series of a panel. Only the leading upper member needs more than a mean.

    `mean` and `sd` hold given that every cell is open. They are zero where a series never is: on
    a step of the season that is always closed, and once it has ended.

    Attributes:
        mean: (series, steps); NaN for a series that the member does not cover.
        sd: (series, steps).
        residuals: (series, dates), one step ahead; NaN is unknown.
        impulse: (series, steps), the psi weights with which a one-step error carries forward,
            from psi_0 = 1; None if the model does not give them.
        lead_errors: (series, dates), rolling-origin errors several steps ahead, if there are any.
        closed: The chances of being closed; None if there are none.
        day_effects: (series, steps), the factor by which rare days, such as events, multiply
            `mean`; None if the model does not give it.
        skew: (series,), the draws' skewness over that of a lognormal with their mean and sd;
            None if they are Gaussian.
        blend_errors: If `mean` is a blend, its replayed errors, (series, steps), and the weight of
            their correlation beside that of the others.
        outdated: (series,), the share of the recent history that lies before a break. Other
            members learned from it as it stands, and lose that share of their weight.
        keeps_mean: Whether Gaussian draws are made non-negative so that `mean` is kept. The
            paper just cuts them at zero.
    """

    mean: np.ndarray
    sd: np.ndarray
    residuals: np.ndarray
    impulse: np.ndarray | None = None
    lead_errors: np.ndarray | None = None
    closed: ClosedChances | None = None
    day_effects: np.ndarray | None = None
    skew: np.ndarray | None = None
    blend_errors: tuple[np.ndarray, float] | None = None
    keeps_mean: bool = False
    outdated: np.ndarray | None = None

    @classmethod
    def of_means(cls, mean: np.ndarray) -> "Forecast":
        return cls(mean, np.broadcast_to(np.nan, mean.shape), np.empty((len(mean), 0)))

    @property
    def expected(self) -> np.ndarray:
        """`mean`, less each series' own chance of being closed."""
        if self.closed is None:
            return self.mean
        return self.mean * (1 - self.closed.scheduled) * (1 - self.closed.paused)
