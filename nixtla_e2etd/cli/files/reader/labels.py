"""The reader tidies text, but a model from Python has its keys and labels as they were given."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property

from ....core.notices import listing
from .table import clean


def as_in_csv(text: str) -> str:
    """What is left of a field once it is parsed."""
    return re.sub(r"\r*\n|\r", "\n", text).lstrip(" ")


class KnownLabels:
    """A saved model's values of one column."""

    def __init__(self, labels: Iterable[str] = ()) -> None:
        self._labels = labels

    @cached_property
    def _spellings(self) -> dict[str, set[str]]:
        spellings: dict[str, set[str]] = {}
        for label in self._labels:
            spellings.setdefault(clean(label), set()).add(label)
        return spellings

    def find(self, written: str, place: str, as_parsed: Callable[[str], str] = str) -> str | None:
        """The one that is meant, or None. `as_parsed` has the losses of the file's format."""
        alike = self._spellings.get(clean(written), set())
        if len(alike) < 2:
            return next(iter(alike), None)
        exact = [label for label in alike if written in (label, as_parsed(label))]
        if len(exact) != 1:
            raise ValueError(
                f"{place}: {written!r} could be any of the model's {listing(sorted(alike))}. "
                "Spell it exactly, in a Parquet file with a row for each sale, or fit the model "
                "again with names that differ in more than spaces and invisible marks."
            )
        return exact[0]
