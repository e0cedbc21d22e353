"""A hierarchy from the bottom series' keys, with the ids that `aggregate` gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.errors import InputTypeError
from ..core.notices import listing, notify
from .structure import Hierarchy, membership

TOTAL = "total"


@dataclass(frozen=True)
class Key:
    """One key column.

    Attributes:
        codes: Of each bottom series.
        names: Each code's text in an id.
        values: Each code's value as Python spells it, by which other frames are matched.
    """

    codes: np.ndarray
    names: np.ndarray
    values: np.ndarray

    def of_series(self, series: np.ndarray) -> "Key":
        return Key(self.codes[series], self.names, self.values)


def check_spec(spec: Sequence[Sequence[str]]) -> list[list[str]]:
    """The distinct levels, coarsest first as in `aggregate`."""
    if not isinstance(spec, list | tuple) or any(not isinstance(s, list | tuple) for s in spec):
        raise InputTypeError(
            "`spec` must be a list of levels, each a list of columns, "
            f"as in [[], ['store'], ['store', 'item']]; got {spec!r}."
        )
    levels = sorted((list(level) for level in dict.fromkeys(map(tuple, spec))), key=len)
    columns = list(dict.fromkeys(column for level in levels for column in level))
    if not columns or set(levels[-1]) != set(columns):
        raise ValueError(f"`spec` needs a bottom level with every key column: add {columns}.")
    names = [level_name(level) for level in levels]
    if len(set(names)) < len(names):
        raise ValueError(
            f"Two levels of `spec` have one name among {names}. Rename a key column; "
            "or, with a column 'total', leave out `[]`, which is the same level."
        )
    return levels


def level_name(level: Sequence[str]) -> str:
    return "/".join(level) or TOTAL


def combine_codes(columns: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """A code for each distinct combination, and one position that holds each."""
    combined, bound = np.zeros(count, np.int64), 1
    for codes in columns:
        size = int(codes.max(initial=0)) + 1
        if bound * size >= 2**62:
            combined, distinct = pd.factorize(combined)
            bound = len(distinct)
        combined *= size
        combined += codes
        bound *= size
    return number_values(combined)


def number_values(values: Any) -> tuple[np.ndarray, np.ndarray]:
    """Codes in order of appearance, -1 for a null, and the first position of each code."""
    codes = pd.factorize(values)[0]
    highest = np.maximum.accumulate(codes)
    return codes, np.searchsorted(highest, np.arange(highest[-1] + 1 if len(codes) else 0))


def _ids(
    level: list[str], keys: dict[str, Key], examples: np.ndarray, explicit: bool
) -> np.ndarray:
    if not level:
        return np.array([TOTAL], object)
    parts = []
    for column in level:
        names = keys[column].names
        if explicit:
            escaped = (name.replace("%", "%25").replace("/", "%2F") for name in names)
            names = np.array([f"{column}={name}" for name in escaped], object)
        parts.append(names[keys[column].codes[examples]])
    return np.array(["/".join(values) for values in zip(*parts, strict=True)], object)


def _distinct_ids(
    levels: list[list[str]], keys: dict[str, Key], examples: list[np.ndarray]
) -> list[np.ndarray]:
    """Each level's ids. A level that would share one spells out its columns instead."""
    explicit = np.zeros(len(levels), bool)
    while True:
        ids = [
            _ids(level, keys, rows, bool(named))
            for level, rows, named in zip(levels, examples, explicit, strict=True)
        ]
        every = pd.Index(np.concatenate(ids))
        shared = every.duplicated(keep=False)
        if not shared.any():
            return ids
        level_of_id = np.repeat(np.arange(len(levels)), [len(level_ids) for level_ids in ids])
        clashing = [k for k in np.unique(level_of_id[shared]) if levels[k] and not explicit[k]]
        if not clashing:
            raise ValueError(
                f"Several series have the ids {listing(every[shared])}. Rename the key columns."
            )
        explicit[clashing] = True
        example = _ids(levels[clashing[0]], keys, examples[clashing[0]][:1], True)[0]
        notify(
            f"Different series would share the ids {listing(every[shared].unique())}. In the "
            f"levels {[level_name(levels[k]) for k in clashing]}, ids name their columns, as in "
            f"{example!r}."
        )


def hierarchy_from_keys(
    levels: list[list[str]], keys: dict[str, Key]
) -> tuple[Hierarchy, np.ndarray]:
    """The hierarchy, each level sorted by id, and for each of its columns the given series."""
    count = len(keys[levels[-1][0]].codes)
    groups = [combine_codes([keys[column].codes for column in level], count) for level in levels]
    ids = _distinct_ids(levels, keys, [examples for _, examples in groups])
    orders = [np.argsort(level_ids) for level_ids in ids]
    columns = groups[-1][1][orders[-1]]
    blocks = [
        membership(np.argsort(order)[codes[columns]])
        for order, (codes, _) in zip(orders, groups, strict=True)
    ]
    all_ids = np.concatenate(
        [level_ids[order] for level_ids, order in zip(ids, orders, strict=True)]
    )
    rows = np.split(np.arange(len(all_ids)), np.cumsum([len(order) for order in orders])[:-1])
    tags = {level_name(level): level_rows for level, level_rows in zip(levels, rows, strict=True)}
    S = sparse.csr_array(sparse.vstack(blocks))
    return Hierarchy(S, tags, rows[-1], all_ids), columns
