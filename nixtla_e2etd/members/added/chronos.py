"""Chronos-2, a pretrained model, as an added member. It learns nothing from the user's data.

References:
    Ansari et al. (2025), "Chronos-2: from univariate to universal forecasting".
"""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ...core.settings import Settings
from ...core.threads import thread_count
from ...drivers.table import Drivers
from ...ensemble.forecast import Forecast
from ...history.panel import Panel
from .base import AddedMember, PlainDrivers, cause_of

NAME, _ON_THE_HUB = "chronos-2", "amazon/chronos-2"
_CONTEXT = 512  # dates, or eight weeks of shorter steps: its time grows in proportion
_PATCH = 16  # dates that it reads as one token
_MOST_BOTTOM_TOKENS = 20_000  # about a minute on two cores
_WIDEST_INTERVAL = 0.9  # its outermost quantiles can be hundreds of times the series' maximum
_BATCH = 100  # series and covariates that are read together, as its makers advise


def weights_of(member: str) -> str:
    """From "chronos-2" or "chronos-2:FOLDER": where its weights are, if they can be read."""
    name, _, folder = member.partition(":")
    if name.strip().lower() != NAME:
        raise ValueError(
            f"The only member that goes by a name is {NAME!r}, or '{NAME}:FOLDER' for weights on "
            f"disk; got {member!r}. Pass any other as a model, as in AutoETS(season_length=7)."
        )
    if find_spec("chronos") is None:
        raise ValueError(
            f"The member {NAME!r} needs the package chronos-forecasting. Install it, or this "
            "project with its extra `chronos`."
        )
    if folder and not (Path(folder).expanduser() / "config.json").is_file():
        raise ValueError(
            f"The folder {folder!r} of the member {NAME!r} has no config.json. Fill it with "
            f"`hf download {_ON_THE_HUB} --local-dir FOLDER`."
        )
    return str(Path(folder).expanduser().resolve()) if folder else _ON_THE_HUB


@cache
def _pipeline(weights: str) -> Any:
    """On a GPU if there is one. Only safetensors are read, which hold no code."""
    import torch
    from chronos import Chronos2Pipeline

    device = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        return Chronos2Pipeline.from_pretrained(weights, device_map=device, use_safetensors=True)
    except (OSError, ValueError, AssertionError) as error:
        raise ValueError(
            f"The weights of {NAME!r} could not be read from {weights} ({cause_of(error)}). "
            f"Without a network, copy them to a folder and pass '{NAME}:FOLDER'."
        ) from error


class Chronos(AddedMember):
    """Reads each series' latest values and covariates, with their gaps."""

    name = NAME
    most_origins = 4
    most_replayed = 32

    def __init__(self, settings: Settings, member: str) -> None:
        super().__init__(settings)
        self.weights = weights_of(member)

    def covers_bottom(self, n_series: int, n_dates: int, n_covariates: int) -> bool:
        tokens = min(n_dates, _CONTEXT) / _PATCH + 2
        return n_series * (1 + n_covariates) * tokens <= _MOST_BOTTOM_TOKENS

    def fit(self, panel: Panel, drivers: Drivers) -> "Chronos":
        self._read(panel, drivers)
        return self

    def predict(self, drivers: Drivers) -> Forecast:
        assert isinstance(drivers, PlainDrivers)
        h, context = len(drivers.dates), slice(-self.past.dates.steps_to_keep(_CONTEXT), None)
        series = np.flatnonzero(np.isfinite(self.history[:, context]).any(axis=1))
        mean, sd = np.full((2, len(self.history), h), np.nan)
        if len(series):
            past, ahead = self.past.values[series, context], drivers.values[series]
            levels, quantiles = self._quantiles(self.history[series, context], past, ahead)
            # Its own "mean" is the median, which for slow sellers is far lower.
            central = np.abs(levels - 0.5) < _WIDEST_INTERVAL / 2 + 1e-6
            levels, quantiles = levels[central], quantiles[:, central]
            shares = np.diff(np.r_[0, (levels[1:] + levels[:-1]) / 2, 1])[:, None]
            mean[series] = (shares * quantiles).sum(axis=1)
            sd[series] = np.sqrt((shares * (quantiles - mean[series, None]) ** 2).sum(axis=1))
        return Forecast(mean, sd, np.empty((len(mean), 0)))

    def _quantiles(
        self, history: np.ndarray, past: np.ndarray, ahead: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Their levels, and their values, (series, levels, steps)."""
        import torch

        def named(covariates: np.ndarray) -> dict[str, np.ndarray]:
            return {str(k): own.astype(np.float32) for k, own in enumerate(covariates.T)}

        inputs = [
            {"target": y, "past_covariates": named(before), "future_covariates": named(after)}
            for y, before, after in zip(history.astype(np.float32), past, ahead, strict=True)
        ]
        pipeline, threads = _pipeline(self.weights), torch.get_num_threads()
        torch.set_num_threads(thread_count(self.settings.n_jobs))
        try:
            found = pipeline.predict(inputs, ahead.shape[1], _BATCH, cross_learning=True)
        finally:
            torch.set_num_threads(threads)
        quantiles = np.array([own[0].numpy() for own in found], np.float64)
        return np.array(pipeline.quantiles), quantiles.clip(0)
