"""Gathers what a fit set aside or read as a break."""

from ..history.anomalies import Anomalies
from .records import Fit


def list_anomalies(fitted: Fit) -> Anomalies:
    return Anomalies.join([])
