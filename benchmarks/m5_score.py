"""Scores a forecast with score_m5.py, which holds the competition's scales and weights."""

import importlib.util
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


@cache
def _scorer(script: Path) -> Any:
    spec = importlib.util.spec_from_file_location("score_m5", script)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.Scorer()


def official_wspl(script: Path, forecast: pd.DataFrame) -> np.ndarray:
    """The WSPL of levels 1 to 12."""
    with tempfile.TemporaryDirectory() as folder:
        forecast.to_parquet(Path(folder, "forecast.parquet"))
        scorer = _scorer(script)
        return scorer.wspl(*scorer.read(Path(folder, "forecast.parquet"), None))
