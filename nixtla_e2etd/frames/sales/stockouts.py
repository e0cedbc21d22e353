"""`stockout_col`: for each bottom series and date, the share of the step without stock."""

import numpy as np
import pandas as pd

from ...hierarchy.covariate import Covariate
from ..columns import Frame, as_text, factorize, is_number, numbers, refuse_rows
from .rows import Sales

FLAG_WORDS = {
    **dict.fromkeys(("true", "t", "yes", "y"), "1"),
    **dict.fromkeys(("false", "f", "no", "n", ""), "0"),
}


def stockout_shares(frame: Frame, column: str, name: str, sales: Sales) -> np.ndarray:
    """Each row's value, from numbers, booleans or text. A null is 0."""
    if is_number(frame[column]):
        values = numbers(frame, column, name)
        values = np.where(np.isnan(values), 0, values)
    elif frame[column].is_null().all():  # such a column has no type to speak of
        values = np.zeros(len(frame))
    else:
        codes, examples = factorize(frame[column])
        texts = [text.strip().lower() for text in as_text(frame[column][examples])]
        read = pd.to_numeric([FLAG_WORDS.get(text, text) for text in texts], errors="coerce")
        values = np.append(read, 0)[codes]
    values = values.astype(np.float32)
    refuse_rows(
        frame.select(*sales.keys, sales.names.time, column),
        np.flatnonzero(~((values >= 0) & (values <= 1))),
        f"Column {column!r} of `{name}` must hold stock-outs: 0, false or null in stock, 1 or true "
        "if sold out, or else the share of the step without stock. Correct these rows:",
    )
    return values


def stockout_covariate(
    shares: np.ndarray, series: np.ndarray, position: np.ndarray, history: np.ndarray
) -> Covariate:
    """From the rows' `shares`, in the shape of `history`. Series without any share a row of zeros.

    An absent row is in stock, and so is one whose sales are unknown. Repeated rows give their
    largest value, since a sum with a lower bound in it is a lower bound.
    """
    rows = np.flatnonzero(shares > 0)
    rows = rows[~np.isnan(history[series[rows], position[rows]])]
    is_flagged = np.bincount(series[rows], minlength=len(history)) > 0
    group = np.cumsum(is_flagged) * is_flagged
    values = np.zeros((is_flagged.sum() + 1, history.shape[1]), np.float32)
    np.maximum.at(values, (group[series[rows]], position[rows]), shares[rows])
    return Covariate(group, values)


def continued_stockouts(
    past: Covariate,
    previous: np.ndarray,
    history: np.ndarray,
    later: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None,
) -> Covariate:
    """For a later `history`, whose series were at `previous`, or -1.

    The shares, series and positions of `later` rows replace what was held.
    """
    held = np.flatnonzero(previous >= 0)
    row, position = np.nonzero((past.values > 0)[past.group[previous[held]]])
    series = held[row]
    shares = past.values[past.group[previous[series]], position]
    if later is not None:
        length = np.int64(history.shape[1])
        shares[np.isin(series * length + position, later[1] * length + later[2])] = 0
        both = zip((shares, series, position), later, strict=True)
        shares, series, position = map(np.concatenate, both)
    return stockout_covariate(shares, series, position, history)
