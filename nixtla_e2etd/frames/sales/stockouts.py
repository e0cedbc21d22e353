"""`stockout_col`: for each bottom series and date, the share of the step without stock."""

import numpy as np
import pandas as pd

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
