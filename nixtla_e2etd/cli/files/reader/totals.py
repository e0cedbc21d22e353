"""Rows that are not sales: totals, which would count twice, and notes under the table."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....core.notices import listing, notify
from .dates import is_time
from .numbers import is_number, read_numbers
from .options import ReadOptions
from .table import FileCells, FileTable, as_text

_WORDS = (
    r"(?:grand |sub[ -]?)?totals?|sum|summe|gesamt(?:summe|ergebnis)?|zwischensumme|ergebnis"
    r"|totaal|totale|total g[eé]n[eé]ral|suma|итого|合計|合计"
)
_CERTAIN = re.compile(rf"\W*(?:{_WORDS}|average)\W*", re.IGNORECASE)
_POSSIBLE = re.compile(rf"(?:{_WORDS}|all)\b.*|.*\b(?:{_WORDS})\W*", re.IGNORECASE)
_WORD = re.compile(rf"\W*\b(?:{_WORDS})\b\W*", re.IGNORECASE)
_ORDINARY, _BLANK, _PERHAPS_TOTAL, _TOTAL = range(4)
_LONGEST_FOOTER = 20


def _kind(value: Any) -> int:
    if not isinstance(value, str) or (value[0].isdigit() and value[-1].isdigit()):
        return _ORDINARY
    if _CERTAIN.fullmatch(value):
        return _TOTAL
    return _PERHAPS_TOTAL if _POSSIBLE.fullmatch(value) else _ORDINARY


def names_a_total(value: Any) -> bool:
    return value != "" and _kind(value) != _ORDINARY


def without_footer(
    table: FileTable, time: Sequence[int], amounts: Sequence[int], options: ReadOptions
) -> FileTable:
    """Drop the last rows that have neither a date nor an amount."""

    def cells(row: int, columns: Sequence[int]) -> list[Any]:
        own = [table.columns[column] for column in columns]
        return [column.values[column.codes[row]] for column in own if column.codes[row] >= 0]

    count = stop = len(table.lines)
    while stop > max(count - _LONGEST_FOOTER, 1):
        if any(map(is_number, cells(stop - 1, amounts))):
            break
        if any(is_time(cell, options) for cell in cells(stop - 1, time)):
            break
        stop -= 1
    if stop < count:
        first = cells(stop, range(len(table.columns)))[0]
        notify(f"{table.at(np.arange(stop, count))}: skipped as notes, from {str(first)!r} on.")
    return table.take(np.arange(count) < stop)


def without_totals(
    table: FileTable, needed: Sequence[int], amounts: Sequence[int], options: ReadOptions
) -> FileTable:
    """Drop rows of totals. `needed` are the keys and the time, which a row of sales must have.

    Every text column is searched: a subtotal counts twice even if its label is not in a key.
    """
    if options.totals == "keep":
        return table
    known = options.habits.totals if options.continued else {}
    if any(known.values()):  # on a day without sales, nothing shows that they are sums
        texts = [own for at, own in enumerate(table.columns) if at not in amounts and not own.typed]
        if (are_totals := np.any([own.where(known.get) for own in texts], axis=0)).any():
            table = table.take(~are_totals)
    kinds = {}
    complete = np.all([table.columns[column].filled for column in needed], axis=0)
    for column in sorted(set(range(len(table.columns))) - set(amounts)):
        cells = table.columns[column]
        found = [_ORDINARY] * len(cells.values)
        if not cells.typed:
            found = [_ORDINARY if value in known else _kind(value) for value in cells.values]
        codes = cells.codes[complete]
        if len(codes) and codes[0] >= 0 and (codes == codes[0]).all():
            found[codes[0]] = _ORDINARY  # a label on every row names the whole, as "All" does
        if column in needed or np.any(found):
            kinds[column] = cells.spread(found, np.int8(_BLANK))
    marks = pd.DataFrame(kinds)
    suspect = (marks >= _PERHAPS_TOTAL).any(axis=1).to_numpy()
    if not suspect.any():
        return table
    values = np.nan_to_num(read_numbers(table, amounts, options))
    dropped = np.zeros(len(suspect), bool)
    for _, group in marks[suspect].groupby(list(kinds)):
        rows, pattern = group.index.to_numpy(), group.iloc[0]
        groups = [table.columns[own].codes for own in needed if pattern[own] == _ORDINARY]
        named = [_subject(table.columns[own]) for own in kinds if pattern[own] == _PERHAPS_TOTAL]
        certain = pattern.max() == _TOTAL
        if (
            (certain and options.totals == "drop")
            or (pattern[list(needed)] == _BLANK).any()
            or _adds_up(groups, values, rows, ~suspect)
            or _adds_up([*groups, *named], values, rows, ~suspect)
        ):
            dropped[rows] = True
        elif certain:
            column = int(pattern.idxmax())
            raise ValueError(
                f"{table.cell(column, table.columns[column].codes[rows[0]])} looks like a total, "
                "but is not the sum of the other rows. Pass --totals drop to leave such rows "
                "out, or --totals keep if they are sales."
            )
    _note_labels(table, kinds, dropped, options)
    for column in kinds:
        cells = table.columns[column]
        kept = np.unique(cells.codes[~dropped & (kinds[column] == _PERHAPS_TOTAL)])
        if doubtful := [code for code in kept if _WORD.search(cells.values[code])]:
            notify(
                f"{table.cell(column, doubtful[0])} is no sum of other rows, so counts as sales."
            )
    if dropped.any():
        notify(f"{table.at(np.flatnonzero(dropped))}: skipped as totals; see --totals.")
    return table.take(~dropped)


def _note_labels(
    table: FileTable, kinds: dict[int, np.ndarray], dropped: np.ndarray, options: ReadOptions
) -> None:
    """Those that stand only on totals, or only on sales."""
    totals, sales = set[str](), set[str]()
    for column, kind in kinds.items():
        cells = table.columns[column]
        for labels, rows in ((totals, dropped), (sales, ~dropped)):
            labels.update(cells.values[np.unique(cells.codes[rows & (kind >= _PERHAPS_TOTAL)])])
    options.habits.totals |= {label: label in totals for label in sorted(totals ^ sales)}


def without_total_columns(table: FileTable, products: list[int], options: ReadOptions) -> list[int]:
    """Drop the sum of all products, and sums of those between two totals."""
    known = options.habits.totals
    if options.totals != "keep":
        products = [column for column in products if not known.get(table.name(column))]
    kinds = np.array(
        [_ORDINARY if table.name(at) in known else _kind(table.header[at]) for at in products]
    )
    ordinary = kinds == _ORDINARY
    if options.totals == "keep" or ordinary.all() or not ordinary.any():
        return products
    values = np.nan_to_num(read_numbers(table, products, options))
    run, dropped = np.cumsum(~ordinary), []
    for at in np.flatnonzero(~ordinary):
        name, own = table.name(products[at]), values[:, at]
        summed = (ordinary, ordinary & (run == run[at] - 1), ordinary & (run == run[at]))
        if (kinds[at] == _TOTAL and options.totals == "drop") or (
            own.any() and any(np.allclose(own, values[:, s].sum(axis=1), rtol=1e-3) for s in summed)
        ):
            dropped.append(products[at])
        elif kinds[at] == _TOTAL:
            raise ValueError(
                f"{table.source}: column {name!r} looks like a total, but is not the sum of the "
                "others. Pass --totals drop to leave it out, or --totals keep if it is sales."
            )
        elif _WORD.search(name):
            notify(f"{table.source}: column {name!r} is no sum of others, so counts as sales.")
    known |= {table.name(products[at]): products[at] in dropped for at in np.flatnonzero(~ordinary)}
    if dropped:
        names = listing(map(table.name, dropped))
        notify(f"{table.source}: skipped the columns {names} as totals; see --totals.")
    return [column for column in products if column not in dropped]


def _subject(cells: FileCells) -> np.ndarray:
    """Codes under which "North Total" is "North"."""
    subjects = np.array([_WORD.sub("", as_text(value)) for value in cells.values], object)
    return cells.spread(pd.factorize(subjects)[0], -1)


def _adds_up(
    groups: list[np.ndarray], values: np.ndarray, rows: np.ndarray, ordinary: np.ndarray
) -> bool:
    """Whether `rows` hold the sums of the ordinary rows that have their codes in `groups`."""

    def sums(chosen: np.ndarray) -> pd.DataFrame:
        own = values[chosen]
        by = [codes[chosen] for codes in groups]
        return pd.DataFrame(own).groupby(by or np.zeros(len(own))).sum()

    claimed = sums(rows)
    actual = sums(ordinary).reindex(claimed.index, fill_value=0)
    return bool(claimed.to_numpy().any() and np.allclose(claimed, actual, rtol=1e-3))
