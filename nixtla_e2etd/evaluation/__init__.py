"""Scores for forecasts of a whole hierarchy, the paper's baselines, and a backtest of both."""

from .baselines import forecast_baseline
from .rolling import backtest
from .scorecard import scorecard
from .scorer import Scorer

__all__ = ["Scorer", "backtest", "forecast_baseline", "scorecard"]
