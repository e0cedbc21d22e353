"""Holds a covariate's coefficients to the direction that the user stated."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..core.errors import InputTypeError
from ..core.notices import brief


def read_signs(signs: Any, covariates: Collection[str]) -> dict[str, int]:
    """The argument `signs`, checked."""
    if signs is None:
        return {}
    if not isinstance(signs, Mapping):
        raise InputTypeError(f"`signs` must be a dict, as in {{'price': -1}}; got {brief(signs)}.")
    if unknown := [name for name in signs if name not in covariates]:
        raise ValueError(f"`signs` names {unknown}, but `exog_vars` has only {list(covariates)}.")
    for name, sign in signs.items():
        if isinstance(sign, bool) or not np.isscalar(sign) or sign not in (-1, 0, 1):
            raise ValueError(
                f"The sign of {name!r} must be -1 (more of it never sells more), 1 (never less) "
                f"or 0 (either); got {brief(sign)}."
            )
    return {name: int(sign) for name, sign in signs.items() if sign}


def check_signs(signs: Mapping[str, int], labels: Mapping[str, Any]) -> None:
    if texts := [name for name in signs if labels.get(name) is not None]:
        raise ValueError(
            f"`signs` names {texts}, which hold text and so have no direction. Make a column of 0 "
            "and 1 for each label that has one."
        )


def held_to_signs(coefficients: np.ndarray, direction: np.ndarray, names: np.ndarray) -> np.ndarray:
    """`coefficients` is (..., columns). See `Columns.direction`.

    A covariate's first column is its value, and later ones add to that, as the dip after a deal
    does. Each is cut back just so far that their sum up to it does not run the wrong way.
    """
    if not direction.any():
        return coefficients
    held, so_far = coefficients.copy(), dict[str, np.ndarray]()
    for column in np.flatnonzero(direction):
        before = so_far.get(names[column], 0.0)
        so_far[names[column]] = np.maximum(before + direction[column] * held[..., column], 0)
        held[..., column] = (so_far[names[column]] - before) / direction[column]
    return held
