"""What is known of a file before it is read: from the user, from an earlier file, from a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from .labels import KnownLabels


@dataclass
class Habits:
    """What a long file settles, and one night's is too short to show.

    The reader follows what is set, and sets the rest as it finds it. Saved models hold these
    fields by name: see docs/file-format.md.

    Attributes:
        time_col: As the flag would name it, like `target_col`.
        date_orders: Those that fit every date.
        six_digits: What ends 202401: a "month" or a "week".
        decimal_periods: What ends 2024.1: a "quarter"; a "month" or a "week" that lost its last
            zero; or a "plain" month.
        decimals: The decimal mark of each covariate, and under "" that of the amounts.
        totals: Of each label that looks like a total's, whether it is one.
        products: Of each header under --melt, whether it is a product.
        is_finer: Whether a file of covariates has several dates in a period.
        others: Those of the other files, by what they hold.
    """

    time_col: str | None = None
    target_col: str | None = None
    date_orders: list[str] | None = None
    six_digits: str | None = None
    decimal_periods: str | None = None
    decimals: dict[str, str] = field(default_factory=dict)
    totals: dict[str, bool] = field(default_factory=dict)
    products: dict[str, bool] = field(default_factory=dict)
    is_finer: bool = False
    others: dict[str, "Habits"] = field(default_factory=dict)


@dataclass(frozen=True)
class Continued:
    """What a saved model says of the rows that may follow its own.

    Attributes:
        has_dates: Or else its times are integers.
        zone: Of its times, if they have one.
        is_text: Of each covariate whose kind is known.
        labels: Of each key, each text covariate, and a plan's "like".
    """

    has_dates: bool
    zone: Any
    is_text: Mapping[str, bool]
    labels: Mapping[str, KnownLabels]


@dataclass(frozen=True)
class ReadOptions:
    """Each field in `FLAGS` is the flag of the same name. None leaves it to the file."""

    time_col: str | None = None
    target_col: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    date_format: str | None = None
    melt: str | None = None
    blank: str | None = None
    dash: str | None = None
    totals: str | None = None
    freq: str | int | None = None
    drop_time: bool = False
    stockout_col: str | None = None  # an option of the model, which a later run cannot change
    habits: Habits = field(default_factory=Habits)
    continued: Continued | None = None

    @property
    def counts_steps(self) -> bool:
        """Whether integers are to stay integers, whatever dates they look like."""
        return isinstance(self.freq, int) or bool(self.continued and not self.continued.has_dates)

    def labels_of(self, column: str) -> KnownLabels | None:
        return self.continued.labels.get(column) if self.continued else None

    def of_other_file(self, content: str) -> "ReadOptions":
        return replace(self, habits=self.habits.others.setdefault(content, Habits()))


_NO_FLAGS = "stockout_col", "habits", "continued"
FLAGS = [own.name for own in fields(ReadOptions) if own.name not in _NO_FLAGS]
AS_BEFORE = "as in the file that the model was fitted to"
