"""Frames to CSV, Parquet or xlsx, with no text that a spreadsheet would run."""

import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import pandas as pd

from .optional import require

_LIBRARIES = {".csv": None, ".parquet": "pyarrow", ".xlsx": "xlsxwriter"}
_SHEET_ROWS = 1_048_576
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")


def check_destination(path: Path, inputs: Iterable[Path] = (), flag: str = "--out") -> None:
    """Refuse now what would otherwise fail, or do harm, after the heavy work."""
    folder = path.resolve().parent
    if not folder.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist. Create it, or change {flag}.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file. Give {flag} a file name.")
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise ValueError(f"You may not write {path}. Change its permissions, or {flag}.")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ValueError(f"{path} is an input file. Give {flag} another name.")


def check_format(path: Path, n_rows: int = 0, flag: str = "--out") -> None:
    suffix = path.suffix.lower()
    if suffix not in _LIBRARIES:
        raise ValueError(f"{flag} must end in {', '.join(_LIBRARIES)}; got {path.name!r}.")
    if library := _LIBRARIES[suffix]:
        require(library, f"Writing {suffix}")
    if suffix == ".xlsx" and n_rows >= _SHEET_ROWS:
        raise ValueError(
            f"The result has {n_rows:,} rows, but a sheet holds {_SHEET_ROWS - 1:,}. "
            "Write .parquet or .csv instead."
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` only once it is whole."""
    target = path.resolve()  # a link keeps pointing at the result
    draft = target.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    draft.touch(exist_ok=False)
    try:
        if target.exists():
            shutil.copymode(target, draft)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_file(frame: pd.DataFrame, path: Path) -> None:
    check_format(path, len(frame))
    with replacing(path) as draft:
        if path.suffix.lower() == ".parquet":
            frame.to_parquet(draft, index=False)
        elif path.suffix.lower() == ".xlsx":
            _write_workbook(frame, draft)
        else:
            with draft.open("w", encoding="utf-8", newline="") as stream:
                write_csv(frame, stream)


def write_csv(frame: pd.DataFrame, stream: TextIO) -> None:
    safe = frame.copy(deep=False)
    for name in frame.columns:
        if frame[name].dtype.kind == "O":
            codes, texts = pd.factorize(frame[name])
            safe[name] = pd.Index([*(_inert(str(text)) for text in texts), ""])[codes]
    header = [_inert(name) for name in frame.columns]
    safe.to_csv(stream, index=False, header=header, lineterminator="\n")


def _inert(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text) else text


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    frame, date_format = frame.copy(deep=False), "yyyy-mm-dd"
    for name in frame.columns:
        if frame[name].dtype.kind == "M":
            frame[name] = frame[name].dt.tz_localize(None)  # a sheet has no time zones
            if (frame[name] != frame[name].dt.normalize()).any():
                date_format = "yyyy-mm-dd hh:mm:ss"
    options = {"constant_memory": True, "default_date_format": date_format}
    with path.open("wb") as stream:
        book = require("xlsxwriter", "Writing .xlsx").Workbook(stream, options)
        sheet = book.add_worksheet()
        # Left to itself, the library turns "=1+1" and "{=1+1}" into formulas.
        sheet.add_write_handler(str, lambda own, *cell: own.write_string(*cell))
        sheet.set_column(0, frame.shape[1] - 1, 20)
        sheet.freeze_panes(1, 0)
        sheet.write_row(0, 0, list(frame.columns))
        for number, row in enumerate(frame.itertuples(index=False, name=None), 1):
            sheet.write_row(number, 0, [None if pd.isna(value) else value for value in row])
        book.close()
