"""Several members' forecasts of the upper series as one, weighed and calibrated level by level.

The first member leads: the others move its mean, and it alone gives the shape of the distribution.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .calibrate import calibrate, sd_at
from .combine import PRIOR_ERRORS, combine, weighted_mean
from .forecast import Forecast, Replay


@dataclass(frozen=True)
class Blend:
    """What the replays showed.

    Attributes:
        weights: (members, series).
        sd_factor: (series,), from `calibrate`.
        errors: (series, replayed steps) the blend's, in sds; NaN is unknown.
        n_errors: How many of those steps count as independent.
    """

    weights: np.ndarray
    sd_factor: np.ndarray
    errors: np.ndarray
    n_errors: float

    def apply(self, lead: Forecast, others: Sequence[np.ndarray]) -> Forecast:
        """`others` are means, (series, steps). A step that the lead is sure of stays as it is."""
        weights = self.weights.copy()
        if lead.outdated is not None:
            weights[0] += lead.outdated * weights[1:].sum(axis=0)
            weights[1:] *= 1 - lead.outdated
        mean = weighted_mean(weights[:, :, None], np.array([lead.mean, *others]))
        mean = np.where(lead.sd > 0, mean, lead.mean)
        sd = sd_at(mean, lead.mean, lead.sd) * self.sd_factor[:, None]
        moved = min(1.0, 2 * float(1 - self.weights[0].mean()))
        trust = moved * self.n_errors / (self.n_errors + PRIOR_ERRORS)
        return replace(lead, mean=mean, sd=sd, blend_errors=(self.errors, trust))


def learn_blend(
    lead: Replay, others: Sequence[np.ndarray], levels: Mapping[str, np.ndarray], n_dates: int
) -> Blend:
    """From replays of the last `n_dates`. `others` are means; `levels` has each one's series."""
    means = np.array([lead.mean, *others])
    errors = np.where(lead.sd > 0, lead.actual - means, np.nan)
    weights, sd_factor = np.zeros(means.shape[:2]), np.ones(means.shape[1])
    blend_errors, most_errors = np.full(lead.mean.shape, np.nan), 0.0
    for series in map(np.unique, levels.values()):
        own = Replay(*(values[series] for values in lead))
        weights[:, series], n_errors = combine(errors[:, series], n_dates, np.nan_to_num(own.sd))
        if n_errors:
            blend = weighted_mean(weights[:, series, None, None], means[:, series])
            sd_factor[series], blend_errors[series] = calibrate(own, blend, n_errors)
        most_errors = max(most_errors, n_errors)
    return Blend(weights, sd_factor, blend_errors.reshape(len(sd_factor), -1), most_errors)
