"""A hierarchy from the bottom series' keys, with the ids that `aggregate` gives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from .structure import Hierarchy, membership

TOTAL = "total"


@dataclass(frozen=True)
class Key:
    """One key column: each bottom series' code, and each code's text."""

    codes: np.ndarray
    names: np.ndarray


def check_spec(spec: Sequence[Sequence[str]]) -> list[list[str]]:
    """The distinct levels, coarsest first as in `aggregate`."""
    if not isinstance(spec, list | tuple) or any(not isinstance(s, list | tuple) for s in spec):
        raise TypeError(
            "`spec` must be a list of levels, each a list of columns, "
            f"as in [[], ['store'], ['store', 'item']]; got {spec!r}."
        )
    levels = sorted((list(level) for level in dict.fromkeys(map(tuple, spec))), key=len)
    columns = list(dict.fromkeys(column for level in levels for column in level))
    if not columns or set(levels[-1]) != set(columns):
        raise ValueError(f"`spec` needs a bottom level with every key column: add {columns}.")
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
    combined, distinct = pd.factorize(combined)
    example = np.empty(len(distinct), np.int64)
    example[combined] = np.arange(count)
    return combined, example


def _ids(level: list[str], keys: dict[str, Key], examples: np.ndarray) -> np.ndarray:
    if not level:
        return np.array([TOTAL], object)
    parts = (keys[column].names[keys[column].codes[examples]] for column in level)
    return np.array(["/".join(values) for values in zip(*parts, strict=True)], object)


def hierarchy_from_keys(
    levels: list[list[str]], keys: dict[str, Key]
) -> tuple[Hierarchy, np.ndarray]:
    """The hierarchy, each level sorted by id, and for each of its columns the given series."""
    count = len(keys[levels[-1][0]].codes)
    groups = [combine_codes([keys[column].codes for column in level], count) for level in levels]
    ids = [_ids(level, keys, examples) for level, (_, examples) in zip(levels, groups, strict=True)]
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
