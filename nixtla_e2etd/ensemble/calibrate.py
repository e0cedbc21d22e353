"""The spread of a blend: the leading member's sd, scaled to the blend's size and to its errors."""

import numpy as np

from ..core.gaussian import SD_PER_MEAN_DEVIATION
from .combine import shrunken_ratios, standardised
from .forecast import Replay

_SD_POWER = 0.9  # of the mean, as in the smoothing member
_LARGEST_MOVE = 3.0  # of the mean, that the sd follows
# So many independent errors move the sd half way to what they show. It takes many, because the
# leading member's sd already leans on the same recent dates.
# A narrow interval does more harm than a wide one, so narrowing takes more.
_ERRORS_TO_WIDEN, _ERRORS_TO_NARROW = 50.0, 120.0


def sd_at(blend: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The sd that goes with a forecast the size of `blend`, if `sd` goes with `mean`."""
    move = (blend + sd + 1e-300) / (mean + sd + 1e-300)
    return sd * move.clip(1 / _LARGEST_MOVE, _LARGEST_MOVE) ** _SD_POWER


def calibrate(lead: Replay, blend: np.ndarray, n_errors: float) -> tuple[np.ndarray, np.ndarray]:
    """Each series' factor on `sd_at`, and the blend's errors in sds, with NaN for unknown ones.

    The blend's errors and the leading member's cover the same dates, so their ratio is steady. The
    size of the errors says more, since it also corrects the member's sd, but needs more of them.

    Args:
        lead: The leading member's replay, of the series of one level.
        blend: The blend's means at the same origins and steps.
        n_errors: How many of each series' errors count as independent.
    """
    known = np.isfinite(lead.actual + lead.mean + blend) & (lead.sd > 0)
    actual, mean, sd, blend = (np.where(known, values, 0.0) for values in (*lead, blend))
    errors = standardised(actual - mean, sd), standardised(actual - blend, sd_at(blend, mean, sd))
    before, after = (np.abs(own).sum(axis=(1, 2)) for own in errors)
    needed = max(SD_PER_MEAN_DEVIATION * before.sum() / max(known.sum(), 1), 1 / _LARGEST_MOVE)
    trust = n_errors / (n_errors + (_ERRORS_TO_WIDEN if needed > 1 else _ERRORS_TO_NARROW))
    factor = shrunken_ratios(after, before, n_errors) * needed**trust
    return factor, np.where(known, errors[1], np.nan)
