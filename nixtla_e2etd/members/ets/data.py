"""The series and regressors of a fit: checked, centred and scaled."""

from typing import NamedTuple

import numpy as np


class Standardised(NamedTuple):
    """y and the regressors that vary, centred and scaled, from the first known value on."""

    y: np.ndarray
    X: np.ndarray
    known: np.ndarray
    y_centre: float
    y_scale: float
    X_centre: np.ndarray
    X_scale: np.ndarray
    used: np.ndarray
    n_regressors: int
    leading_gap: int
    n_known: int


def checked_period(season_length: int) -> int:
    if not isinstance(season_length, int | np.integer) or season_length < 1:
        raise ValueError(
            f"season_length must be a positive integer, got {season_length!r}. "
            "Use 1 for a series without season."
        )
    return int(season_length)


def checked_series(y: np.ndarray) -> np.ndarray:
    y = np.asarray(y, dtype=np.float64)
    if y.ndim != 1:
        raise ValueError(f"y must have shape (time,), got {y.shape}. Fit one series at a time.")
    if np.isinf(y).any():
        raise ValueError("y holds infinite values. Replace them with NaN to mark them as unknown.")
    if np.isnan(y).all():
        raise ValueError("y has no known value. Give at least one, or drop the series.")
    return y


def checked_regressors(
    X: np.ndarray | None, rows: int, name: str, columns: int | None = None
) -> np.ndarray:
    if X is None:
        if columns:
            raise ValueError(
                f"The model was fitted with {columns} regressor(s), but {name} is missing. Pass "
                f"an array of shape {(rows, columns)}; StatsForecast takes future values as X_df."
            )
        return np.empty((rows, 0))
    try:
        X = np.asarray(X, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Expected numbers in {name} ({error}). Encode categories as dummy columns."
        ) from error
    X = X[:, None] if X.ndim == 1 else X
    if X.ndim != 2 or len(X) != rows or columns not in (None, X.shape[1]):
        width = "regressors" if columns is None else columns
        raise ValueError(
            f"Expected {name} to have shape ({rows}, {width}), got {X.shape}. "
            "Give one row per step and one column per regressor of the fit."
        )
    if not np.isfinite(X).all():
        row, column = np.argwhere(~np.isfinite(X))[0]
        raise ValueError(
            f"Found NaN or infinite values in {name}, first in row {row} of column {column}. "
            "Fill them in or drop that regressor."
        )
    return X


def standardise(y: np.ndarray, X: np.ndarray | None) -> Standardised:
    y = checked_series(y)
    X = checked_regressors(X, len(y), "X")
    leading_gap = int(np.isnan(y).argmin())
    y, X = y[leading_gap:], X[leading_gap:]
    known = ~np.isnan(y)
    y_centre, y_scale = float(y[known].mean()), float(y[known].std()) or 1.0
    X_centre, X_scale = X[known].mean(axis=0), X[known].std(axis=0)
    used = np.flatnonzero(X_scale > 1e-12 * np.abs(X_centre))
    return Standardised(
        y=np.where(known, (y - y_centre) / y_scale, 0.0),
        X=(X[:, used] - X_centre[used]) / X_scale[used],
        known=known,
        y_centre=y_centre,
        y_scale=y_scale,
        X_centre=X_centre[used],
        X_scale=X_scale[used],
        used=used,
        n_regressors=X.shape[1],
        leading_gap=leading_gap,
        n_known=int(known.sum()),
    )


def keeping(data: Standardised, kept: np.ndarray) -> Standardised:
    """The data with only the regressors at the positions `kept`."""
    return data._replace(
        X=data.X[:, kept],
        X_centre=data.X_centre[kept],
        X_scale=data.X_scale[kept],
        used=data.used[kept],
    )
