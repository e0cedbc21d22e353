"""Charts of forecasts, of their parts and of their scores. Each function returns a figure."""

from .explanation import plot_explanation, plot_waterfall
from .forecast import plot_forecast
from .scores import plot_accuracy, plot_calibration

__all__ = [
    "plot_accuracy",
    "plot_calibration",
    "plot_explanation",
    "plot_forecast",
    "plot_waterfall",
]
