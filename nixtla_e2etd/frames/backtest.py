"""Runs the pipeline on each window of a backtest, from frames in memory."""

from typing import Any

import numpy as np

from ..core.settings import Settings
from ..drivers.design import UpperOptions
from ..pipeline import steps
from ..pipeline.draws import summaries_in_memory
from ..pipeline.log import Log
from ..pipeline.questions import Question
from ..pipeline.records import FitState
from ..pipeline.update import state_of, update
from .inputs import Inputs
from .output.forecasts import Wanted
from .output.windows import refitted, windows_frame


def forecast_windows(
    inputs: Inputs,
    settings: Settings,
    options: UpperOptions,
    starts: list[int],
    h: int,
    wanted: Wanted,
    refit: bool | int = True,
) -> Any:
    """The frame of `cross_validation`, from the first `starts[k]` dates of inputs already read."""
    anew = refitted(refit, len(starts))
    learned: list[FitState] = []

    def forecast(length: int, question: Question) -> dict[str, np.ndarray]:
        (history, future), log = inputs.window(length, h), Log(settings.progress)
        if anew[starts.index(length)]:
            fitted = steps.fit(history, settings, options, log)
        else:
            fitted = update(learned[0], history, options, log)
        learned[:] = [] if all(anew) else [state_of(fitted)]
        prediction = steps.predict(fitted, future, log)
        return wanted.columns(summaries_in_memory(prediction, question, log))

    return windows_frame(inputs, starts, h, forecast, wanted)
