"""What step II hands to step III."""

from dataclasses import dataclass

import numpy as np

SD_PER_MEAN_DEVIATION = 1.25  # of Gaussian errors: the root of pi / 2, rounded


@dataclass(frozen=True)
class BaseForecasts:
    """Forecasts of the distinct selected series, before reconciliation.

    Attributes:
        mean: (series, steps).
        sd: (series, steps).
        residuals: (series, dates), one step ahead; NaN is unknown.
        impulse: (series, steps), the psi weights with which a one-step error carries forward,
            from psi_0 = 1; None if the model does not give them.
        lead_errors: (series, dates), rolling-origin errors several steps ahead, if there are any.
    """

    mean: np.ndarray
    sd: np.ndarray
    residuals: np.ndarray
    impulse: np.ndarray | None = None
    lead_errors: np.ndarray | None = None
