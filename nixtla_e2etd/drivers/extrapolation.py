"""How far a covariate's effect is followed beyond the values that it was learned from."""

import numpy as np
from scipy.ndimage import uniform_filter1d

# A slope is followed in full for one range beyond the past's, and then less and less: for at most
# so many more.
_FURTHER_RANGES = 6.0
_PARTS_OF_A_DRIFT = 4  # what lasts for this part of the history cannot be told from the level
_WRONG_UNIT = 8.0  # units differ tenfold or more, and a price or a count seldom does


def levelled_off(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, room: np.ndarray | float
) -> np.ndarray:
    """The values, bent smoothly so that they pass `low` and `high` by less than `room`."""
    inside = values.clip(low, high)
    return inside + room * np.tanh((values - inside) / np.maximum(room, np.float32(1e-30)))


def trust_in_slope(past: np.ndarray) -> float:
    """From 0 to 1: high if the values went up and down, and low if they drifted like a trend."""
    slow = uniform_filter1d(past, len(past) // _PARTS_OF_A_DRIFT + 1)
    return float(min(np.var(past - slow) / (np.var(past) + 1e-300), 1) ** 2)


def trusted_values(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, trust: np.ndarray | float = 1.0
) -> np.ndarray:
    """What stands for each value, given that the past ran from `low` to `high`.

    A value of another order of magnitude is likelier a mistake than a plan, and counts as one
    range beyond the past's.
    """
    span = high - low
    first, last = low - span, high + span
    if not ((values < first) | (values > last)).any():
        return values
    is_mistake = np.abs(values) > _WRONG_UNIT * np.maximum(np.abs(low), np.abs(high))
    is_mistake |= (low > 0) & (values < low / _WRONG_UNIT)
    return levelled_off(values, first, last, trust * _FURTHER_RANGES * span * ~is_mistake)
