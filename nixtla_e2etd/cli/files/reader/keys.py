"""Finding the key columns, and keys that may be one key spelt in two ways."""

import unicodedata
from collections.abc import Collection, Sequence

import pandas as pd

from ....core.notices import listing, notify
from .dates import is_date, is_time
from .header import close_name, find_column, need_column, unnamed_columns
from .options import ReadOptions
from .table import FileTable, as_text


def find_keys(table: FileTable, keys: Sequence[str], options: ReadOptions) -> dict[str, int]:
    """Keys that the header lacks take the columns without a header, if there are just as many."""
    found = {key: at for key in keys if (at := find_column(table, key)) is not None}
    missing = [key for key in keys if key not in found]
    spare = _unnamed_keys(table, found.values(), options) if missing else []
    if len(spare) == len(missing) and not any(close_name(table, key) for key in missing):
        for key, column in zip(missing, spare, strict=True):
            notify(
                f"{table.source}: column {column + 1} has no header, and was read as {key!r}: "
                f"{listing(map(as_text, table.columns[column].values[:7]))}."
            )
            found[key] = column
    remedy = "the header" if options.continued else "--by"
    columns = {key: found[key] if key in found else need_column(table, key, remedy) for key in keys}
    if len(set(columns.values())) < len(keys):
        raise ValueError(f"--by spells one column in two ways among {list(keys)}. Use one.")
    return columns


def _unnamed_keys(table: FileTable, taken: Collection[int], options: ReadOptions) -> list[int]:
    def numbers_the_rows(values: pd.Index) -> bool:  # as pandas and R do, unasked
        texts = [as_text(value) for value in values]
        if len(texts) < len(table.lines) or not all(text.isdecimal() for text in texts):
            return False
        return not is_wide or texts[0] == "0"

    is_wide = sum(is_time(name, options) for name in table.header) > 1
    unnamed = {column: table.columns[column].values for column in unnamed_columns(table, taken)}
    return [
        column
        for column, values in unnamed.items()
        if not numbers_the_rows(values) and not is_date(values[0], options)
    ]


def _plain(key: str) -> str:
    text = unicodedata.normalize("NFKC", key).casefold()
    while text and unicodedata.category(text[-1])[0] in "PZ":  # punctuation and spaces
        text = text[:-1]
    return text or key


def report_lookalikes(source: str, name: str, keys: pd.Index) -> None:
    spellings: dict[str, list[str]] = {}
    for key in keys:
        spellings.setdefault(_plain(key), []).append(key)
    if alike := [own for own in spellings.values() if len(own) > 1]:
        more = f" and {len(alike) - 5:,} more" if len(alike) > 5 else ""
        notify(
            f"{source}: keys in {name!r} differ only in case, trailing punctuation or the width "
            f"of letters: {', '.join(map(listing, alike[:5]))}{more}. They are separate series. "
            "If they are the same, spell them alike."
        )
