"""What the planner knows of the history: one-offs and breaks that are declared, not detected."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Incident(NamedTuple):
    """One row of `incidents_df`.

    Positions count from the first date of the bottom rows. They may lie before it, or after the
    last one.

    Attributes:
        series: The bottom series that it touches, ascending.
        first: The position of its first step.
        stop: For a one-off, the position after its last step. A break has no end.
        is_break: Whether a new level begins at `first`. If not, it is a one-off.
    """

    series: np.ndarray
    first: int
    stop: int
    is_break: bool


def incidents_among(incidents: Sequence[Incident], series: np.ndarray) -> list[Incident]:
    """Those that touch the ascending `series`, with places among these in place of their own."""
    found = (own._replace(series=np.flatnonzero(np.isin(series, own.series))) for own in incidents)
    return [own for own in found if len(own.series)]
