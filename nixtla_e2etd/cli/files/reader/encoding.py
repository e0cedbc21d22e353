"""Bytes to text."""

import codecs
import re
from contextlib import suppress

from ....core.notices import notify

_MARKS = (  # UTF-32's mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PROBE_BYTES = 1 << 20
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5\xd0\xd1][\x80-\xbf]")
# Western words have an accent here and there; other scripts come out as runs of them.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


def decode(data: bytes, source: str, encoding: str | None) -> str:
    declared = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    chosen = declared or _unmarked_utf16(data) or "utf-8"
    try:
        text = data.decode(chosen)
    except LookupError:
        raise ValueError(f"--encoding {chosen!r} is unknown. Try cp1252 or utf-16.") from None
    except UnicodeDecodeError as error:
        text = _code_page(data, source, error, may_assume=declared is None and chosen == "utf-8")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"{source}, line {line} has a NUL character, so the file is damaged or not text. "
            "Save it again as CSV, or pass --encoding."
        )
    return text


def _not_text(source: str) -> str:
    return f"{source} is not CSV, Parquet or a workbook. Save it as one, or pass --encoding."


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) * 6 > min(len(data), 2000) and min(even, odd) * 10 < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes, source: str, error: UnicodeDecodeError, may_assume: bool) -> str:
    if may_assume and b"\0" in data:
        raise ValueError(_not_text(source))
    line = data.count(b"\n", 0, error.start) + 1
    near = data[max(error.start - 12, 0) : error.start + 12]
    if may_assume and not _NOT_WESTERN.search(data) and not _UTF8_LETTER.search(data):
        notify(
            f"{source} is not UTF-8, and was read as Windows-1252: line {line} has "
            f"{near.decode('cp1252')!r}. If that is wrong, pass --encoding."
        )
        return data.decode("cp1252")
    likely = "cp1251"
    with suppress(ImportError):
        from charset_normalizer import from_bytes

        start = data.rfind(b"\n", 0, error.start) + 1
        if best := from_bytes(data[start : start + _PROBE_BYTES]).best():
            likely = best.encoding
    raise ValueError(
        f"{source}, line {line}: {near!r} is not {error.encoding}. Save the whole file as UTF-8, "
        f"or name its encoding, as in --encoding {likely}."
    )
