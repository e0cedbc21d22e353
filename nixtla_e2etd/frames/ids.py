"""How keys are spelt in ids, and how ids are looked up.

`aggregate` spells a key as its frame's library does: "true", or "2024-01-01" for a pandas
timestamp. Ids that are passed in may also spell it as Python does, or as another library would.
"""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..hierarchy.spec import Key, combine_codes
from .columns import Column, as_text

_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:[\d:.]+(Z|[+-][\d:]+)?)?")
_DURATION = re.compile(r"-?\d+ days( \+?[\d:.]+)?")
_TIME_OF_DAY = re.compile(r"\d\d:\d\d:\d\d\.\d+")
_FLOAT = re.compile(r"-?\d+(\.0|\.\d*[1-9])?(e[+-]\d\d?)?")


def spell_keys(values: Column) -> np.ndarray:
    """The distinct values of a key column, as they stand in the ids of `aggregate`."""
    if values.dtype in (nw.String, nw.Object, nw.Binary) or (
        values.dtype == nw.Duration and values.implementation.is_polars()  # which has no such cast
    ):
        return as_text(values)
    return as_text(values.alias("key").to_frame().select(nw.concat_str("key"))["key"])


def find_ids(ids: Iterable[Any], wanted: Iterable[Any]) -> np.ndarray:
    """The place of each wanted id among the distinct `ids`, or -1.

    Another spelling counts only where no id is spelt so, and just one can be meant.
    """
    known, texts = pd.Index([str(i) for i in ids]), pd.Index([str(i) for i in wanted])
    places = known.get_indexer(texts)
    if (missing := places < 0).any():
        neutral = known.map(_neutral_id)
        unambiguous = np.flatnonzero(~neutral.duplicated(keep=False))
        found = neutral[unambiguous].get_indexer(texts[missing].map(_neutral_id))
        places[missing] = np.append(unambiguous, -1)[found]
    return places


def find_keys(key: Key, texts: np.ndarray) -> np.ndarray:
    """The code of each value, or -1. Another frame may also hold a key as its text in an id."""
    codes = {text: code for form in (key.names, key.values) for code, text in enumerate(form)}
    found = np.array([codes.get(text, -1) for text in texts], np.int64)
    if (found < 0).any():
        found[found < 0] = find_ids(key.values, texts[found < 0])
    return found


def extend_keys(keys: dict[str, Key], others: Mapping[str, Key]) -> dict[str, Key]:
    """The series of `keys`, and then those of the `others` that are not among them."""
    joined = {}
    for column, key in keys.items():
        other = others[column]
        known = find_keys(key, other.values)
        new = np.flatnonzero(known < 0)
        known[new] = len(key.names) + np.arange(len(new))
        joined[column] = Key(
            np.r_[key.codes, known[other.codes]],
            np.r_[key.names, other.names[new]],
            np.r_[key.values, other.values[new]],
        )
    codes = [key.codes for key in joined.values()]
    examples = combine_codes(codes, len(codes[0]))[1]
    return {column: key.of_series(examples) for column, key in joined.items()}


def _neutral_id(text: str) -> str:
    """One text for all spellings of an id. It is only compared, so a key may hold "/" or "="."""
    return "".join(map(_neutral_key, re.split("([/=])", text)))


def _neutral_key(text: str) -> str:
    if text in ("True", "False"):
        return text.lower()
    with suppress(ValueError):  # it only looks like a date or a duration
        if _DATE.fullmatch(text):
            return pd.Timestamp(text).isoformat()
        if _DURATION.fullmatch(text):
            return pd.to_timedelta([text])[0].isoformat()
    if _TIME_OF_DAY.fullmatch(text):
        return text.rstrip("0").rstrip(".")
    if _FLOAT.fullmatch(text) and not text.lstrip("-").isdigit():
        value = float(text)
        if value.is_integer():
            return str(int(value))
        narrow = float(np.float32(value))  # Python shows a float32's 0.1 as 0.10000000149011612
        return str(np.float32(value)) if narrow == value else str(value)
    return text
