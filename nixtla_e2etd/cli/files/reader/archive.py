"""Compressed files."""

import gzip
import io
import zipfile
import zlib
from pathlib import PurePosixPath

from ....core.limits import check_memory
from ....core.notices import listing, notify

ZIP_MARK = b"PK\x03\x04"
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx", ".xlsm", ".xls", ".ods"}
_NOTES = ("readme", "license", "licence")


def unpacked(data: bytes, source: str) -> bytes:
    """What a gzip file holds, or the one data file of a zip. Anything else is left as it is."""
    if data.startswith(ZIP_MARK):
        data = _unzipped(data, source)
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{source} is a damaged gzip file ({error}). Fetch it again.") from None


def _unzipped(data: bytes, source: str) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if _WORKBOOK_MEMBERS.intersection(archive.namelist()):
                return data
            member = _data_member(archive, source)
            check_memory(member.file_size, f"Unpacking {source}", "Pass a smaller file.")
            return archive.read(member)
    # RuntimeError is how zipfile reports a password, or a compression that it lacks.
    except (zipfile.BadZipFile, RuntimeError, EOFError, OSError, zlib.error) as error:
        reason = "it has a password" if "password" in str(error) else error
        raise ValueError(
            f"{source} cannot be read as a workbook or a zip ({reason}). Unpack it, or save it "
            "again."
        ) from None


def _data_member(archive: zipfile.ZipFile, source: str) -> zipfile.ZipInfo:
    paths = {own: PurePosixPath(own.filename.lower()) for own in archive.infolist()}
    visible = [
        member
        for member, path in paths.items()
        if not member.is_dir() and not path.name.startswith(".") and "__macosx" not in path.parts
    ]
    found = [
        member
        for member in visible
        if paths[member].suffix in _DATA_SUFFIXES and not paths[member].name.startswith(_NOTES)
    ] or visible
    if len(found) != 1:
        raise ValueError(
            f"{source} must hold one data file, but has {listing(own.filename for own in found)}. "
            "Unpack it, and pass the one to read."
        )
    if len(visible) > 1:
        notify(f"Of the {len(visible)} files in {source}, {found[0].filename!r} was read.")
    return found[0]
