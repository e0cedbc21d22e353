"""A standard normal path, drawn step by step, whose correlation at lag k is c + w phi^k.

It is a constant of variance c, plus an AR(1) of variance w and coefficient phi, plus noise. The
Kalman filter's innovations form needs one normal e a step for the last two. With m the AR(1)'s
mean given the path so far, and p the fraction of its variance that the path leaves unexplained:

    v = 1 - c - w (1 - p)
    value = constant + m + sqrt(v) e
    m <- phi (m + e w p / sqrt(v))
    p <- 1 - phi^2 (1 - p (1 - w p / v))

A path starts at m = 0 and p = 1. The functions are plain arithmetic, so that they serve numpy
arrays and numba scalars alike. They are two because p is the same for all samples.

References:
    Durbin and Koopman (2012), "Time Series Analysis by State Space Methods", second edition.
"""

from typing import Any

import numpy as np


def ar1_gains(c: Any, w: Any, phi: Any, p: Any) -> tuple[Any, Any, Any]:
    """This step's `sd` and `gain`, and the next step's p."""
    variance = 1.0 - c - w * (1.0 - p)
    sd = np.sqrt(variance)
    return sd, w * p / sd, 1.0 - phi * phi * (1.0 - p * (1.0 - w * p / variance))


def ar1_step(constant: Any, m: Any, e: Any, sd: Any, gain: Any, phi: Any) -> tuple[Any, Any]:
    """This step's value, and the next step's m."""
    return constant + m + sd * e, phi * (m + gain * e)
