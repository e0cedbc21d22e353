"""A ZIP file of JSON documents and NumPy arrays, written at one stroke and read with care."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from ..core.limits import MOST_HISTORY_VALUES, check_memory
from .replacing import replacing
from .revisions import Revision, Revisions

_LARGEST_DOCUMENT = 2**30  # bytes; a million series' keys take a hundredth of it
_MEMORY_PER_BYTE = 4  # of JSON, once it is parsed
_KINDS = "biufM"  # of arrays: no objects, and no text
# What reading a file that is cut short or altered can raise, in the archive or in its contents.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, AttributeError,
           ValueError, RuntimeError, OverflowError, AssertionError)  # fmt: skip


class RefusedError(ValueError):
    """Says itself why the file cannot be loaded."""


def write_archive(
    path: Path,
    documents: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
    revisions: Revisions,
    overwrite: bool,
) -> None:
    """Whatever goes wrong, a file that is at `path` stays as it is."""
    path = path.resolve()
    with (
        replacing(path, lambda: None if overwrite else revisions.check_unchanged(path)) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.comment = revisions.fit_id
        for name, document in documents.items():
            archive.writestr(name, json.dumps(document, allow_nan=False))
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                npy.write_array(member, array, allow_pickle=False)
    revisions.seen[path] = Revision.of(archive)


class Archive:
    """The members of an open file. Sizes are checked before anything is allocated."""

    def __init__(self, file: zipfile.ZipFile) -> None:
        self.file = file

    def _reserve(self, name: str, n_bytes: int, is_beyond_limit: bool) -> None:
        task = f"{name!r} in {self.file.filename}"
        if is_beyond_limit:
            raise RefusedError(
                f"{task} claims {n_bytes / 2**30:,.1f} GiB, which is beyond the limits of any "
                "model. The file is damaged, or was not written by `save`."
            )
        try:
            check_memory(n_bytes, task, "Load it on a larger machine.")
        except ValueError as error:
            raise RefusedError(str(error)) from None

    def document(self, name: str) -> Any:
        size = self.file.getinfo(name).file_size
        self._reserve(name, _MEMORY_PER_BYTE * size, size > _LARGEST_DOCUMENT)
        return json.loads(self.file.read(name))

    def array(self, name: str) -> np.ndarray:
        with self.file.open(name) as member:
            is_first = npy.read_magic(member) == (1, 0)
            read = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            shape, _, dtype = read(member)
            count = math.prod(shape)
            self._reserve(name, count * dtype.itemsize, max(count, *shape, 0) > MOST_HISTORY_VALUES)
            if dtype.kind not in _KINDS:
                raise ValueError(f"{name!r} holds {dtype}, and no numbers")
            if member.tell() + count * dtype.itemsize != self.file.getinfo(name).file_size:
                raise ValueError(f"{name!r} is not as long as it claims")
        with self.file.open(name) as member:
            return npy.read_array(member, allow_pickle=False)


def _check_comment(file: BinaryIO, comment: bytes) -> None:
    """It ends the file, after its stated length, and `zipfile` accepts one that is cut short."""
    file.seek(-2 - len(comment), os.SEEK_END)
    stated = int.from_bytes(file.read(2), "little")
    if file.read() == comment and stated > len(comment):
        raise EOFError("its last bytes are missing")


@contextmanager
def open_archive(path: Path, first_member: str) -> Iterator[Archive]:
    """Within the block, what the contents cause is reported as damage to the file."""
    with path.open("rb") as file:
        begins = file.read(30 + len(first_member))
        is_ours = begins.startswith(b"PK\x03\x04") and begins[30:] == first_member.encode()
        try:
            with zipfile.ZipFile(file) as archive:
                is_ours = first_member in archive.namelist()
                archive.getinfo(first_member)
                _check_comment(file, archive.comment)
                yield Archive(archive)
        except RefusedError as error:
            raise ValueError(str(error)) from None
        except (*_DAMAGE, OSError) as error:
            if not is_ours:
                raise ValueError(f"{path} is not a model file that `save` wrote.") from None
            raise ValueError(
                f"The model file {path} is truncated or damaged ({error}). Restore it from a copy, "
                "or fit and save the model again."
            ) from error
