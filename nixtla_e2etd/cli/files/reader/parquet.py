"""Parquet files."""

import io

import numpy as np
import pandas as pd

from ..optional import require
from .table import FileCells, FileTable, clean


def read_parquet(data: bytes, source: str) -> FileTable:
    arrow = require("pyarrow", "Reading Parquet")
    try:
        frame = pd.read_parquet(io.BytesIO(data), dtype_backend="numpy_nullable")
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"{source} cannot be read as Parquet ({error}). Write it again.") from None
    names = ["" if name is None else name for name in frame.index.names]
    if any(name not in frame.columns for name in names) and (
        any(names) or not isinstance(frame.index, pd.RangeIndex)
    ):
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    header, columns = [], []
    for name, column in frame.items():
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.to_timestamp()
        try:
            columns.append(FileCells.of(column))
        except (TypeError, ValueError):  # lists and structs can be neither keys nor amounts
            continue
        header.append(clean(name))
    return FileTable(source, header, columns, 1 + np.arange(len(frame)), 0, "row")
