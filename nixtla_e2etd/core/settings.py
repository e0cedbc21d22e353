"""The options that all three ways in share, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputTypeError
from .limits import check_argument, check_draws, check_season_length
from .notices import brief

PAPER_HALF_LIFE = 28.0


def whole_number(name: str, value: Any, least: int) -> int:
    """`value` as an int, or an error that names the argument."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputTypeError(f"`{name}` must be a whole number; got {brief(value)}.")
    if int(value) < least:
        raise ValueError(f"`{name}` must be at least {least}; got {value}.")
    return int(value)


def positive_number(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0:
        raise ValueError(f"`{name}` must be a positive number; got {value!r}.")


def one_of(name: str, value: Any, choices: Sequence[Any]) -> None:
    if value not in choices:
        raise ValueError(f"`{name}` must be one of {list(choices)}; got {value!r}.")


@dataclass(frozen=True)
class Settings:
    """See `E2ETopDown` for the meaning of each field."""

    upper_levels: Sequence[str] | None = None
    num_samples: int = 2000
    n_jobs: int = -1
    max_upper_series: int = 1000
    half_life: float | None = None
    copula: str = "plackett"
    reconcile_upper: bool = True
    season_length: int | None = None
    bottom_weight: float = 0.0
    unit: float | None = None
    preset: str = "default"
    seed: int = 0
    progress: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.upper_levels, str):
            raise InputTypeError(f"The upper levels must be a list, as in [{self.upper_levels!r}].")
        check_draws(1, 1, whole_number("num_samples", self.num_samples, 1))
        whole_number("max_upper_series", self.max_upper_series, 1)
        check_argument("seed", whole_number("seed", self.seed, 0), 2**64 - 1, "Pass a smaller one.")
        if whole_number("n_jobs", self.n_jobs, -(2**16)) == 0:
            raise ValueError("`n_jobs` cannot be 0: pass a number of threads, or -1 for all cores.")
        if self.half_life is not None:
            positive_number("half_life", self.half_life)
        if self.season_length is not None:
            check_season_length(whole_number("season_length", self.season_length, 1))
        if self.unit is not None:
            positive_number("unit", self.unit)
            if self.unit == np.inf:
                raise ValueError("`unit` must be finite. Leave it out to have it chosen.")
        if not (isinstance(self.bottom_weight, Real) and 0 <= self.bottom_weight <= 1):
            raise ValueError(
                f"`bottom_weight` must lie between 0 and 1; got {self.bottom_weight!r}."
            )
        if self.bottom_weight and (self.half_life or self.preset == "paper"):
            raise ValueError(
                "`bottom_weight` needs the default split distributions: leave out `half_life`."
            )
        one_of("preset", self.preset, ("default", "paper"))
        one_of("copula", self.copula, ("plackett", "independent"))


def interval_quantiles(level: Sequence[float]) -> np.ndarray:
    """The lower ends of the intervals, widest first, then their upper ends, narrowest first."""
    if isinstance(level, str | Real) or hasattr(level, "columns"):
        raise InputTypeError(f"`level` must be a list, as in [80, 95]; got {brief(level)}.")
    if not all(isinstance(value, Real) and 0 <= float(value) < 100 for value in level):
        raise ValueError(f"Each `level` must be a percentage from 0 to below 100; got {level!r}.")
    half = np.sort(np.asarray(level, np.float64)) / 200
    return np.concatenate([0.5 - half[::-1], 0.5 + half])


def check_quantiles(quantiles: Sequence[float] | np.ndarray) -> np.ndarray:
    if isinstance(quantiles, str | Real):
        raise InputTypeError(f"`quantiles` must be a list, as in [0.5, 0.95]; got {quantiles!r}.")
    if not all(isinstance(value, Real) and 0 <= float(value) <= 1 for value in quantiles):
        raise ValueError(f"Each of `quantiles` must lie between 0 and 1; got {quantiles!r}.")
    return np.asarray(quantiles, np.float64)
