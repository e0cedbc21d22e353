"""What the user can say about a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the flag of the same name. None leaves it to the file."""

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
