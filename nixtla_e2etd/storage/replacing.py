"""Replaces a file at one stroke: whole or not at all, in private, and one writer at a time."""

import glob
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

# Another writer holds the folder for a moment. A lock that lasts longer is someone else's, such as
# that of a `flock` around this very job, and would never be released.
_PATIENCE_SECONDS = 3.0


def _lock(descriptor: int) -> bool:
    """False if another process holds it. Without locks in the system, all go ahead."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


@contextmanager
def _locked_folder(folder: Path) -> Iterator[int | None]:
    """Its descriptor; None where a folder cannot be opened, as on Windows."""
    descriptor = None
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not _lock(descriptor) and time.monotonic() < deadline:
            time.sleep(0.01)
    try:
        yield descriptor
    finally:
        if descriptor is not None:
            os.close(descriptor)


def _draft_prefix(path: Path) -> str:
    return f".{path.name[:100]}."


def _remove_abandoned_drafts(path: Path) -> None:
    """A draft that is being written is locked; on Windows it cannot be removed."""
    for draft in path.parent.glob(f"{glob.escape(_draft_prefix(path))}{'?' * 8}.partial"):
        with suppress(OSError):
            with draft.open("rb") as file:
                is_abandoned = _lock(file.fileno())
            if is_abandoned:
                draft.unlink()


def _open_draft(draft: Path, mode: int, folder: int | None) -> tuple[int, bool]:
    """Its descriptor, and whether it has its name yet. One without vanishes if we are killed."""
    if hasattr(os, "O_TMPFILE") and folder is not None and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):  # not every file system has them
            return os.open(draft.parent, os.O_TMPFILE | os.O_RDWR, mode), False
    flags = os.O_CREAT | os.O_EXCL | os.O_RDWR | getattr(os, "O_BINARY", 0)
    return os.open(draft, flags, mode), True


def _copy_access(path: Path, draft: Path) -> None:
    with suppress(FileNotFoundError):
        status = path.stat()
        if sys.platform != "win32":
            with suppress(OSError):
                os.chown(draft, -1, status.st_gid)
                os.chown(draft, status.st_uid, -1)  # only the superuser may
        draft.chmod(status.st_mode & 0o7777)


@contextmanager
def replacing(path: Path, check: Callable[[], None]) -> Iterator[BinaryIO]:
    """A draft to write, which then takes the place and the permissions of any file at `path`.

    `check` may raise to stop that. No other writer comes between it and the replacement.
    """
    draft = path.with_name(f"{_draft_prefix(path)}{secrets.token_hex(4)}.partial")
    try:
        with _locked_folder(path.parent) as folder:
            _remove_abandoned_drafts(path)
            descriptor, has_name = _open_draft(draft, 0o600 if path.exists() else 0o666, folder)
            _lock(descriptor)
        with open(descriptor, "r+b") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
            with _locked_folder(path.parent) as folder:
                check()
                if not has_name:
                    os.link(f"/proc/self/fd/{descriptor}", draft.name, dst_dir_fd=folder)
                file.close()  # Windows renames no open file
                _copy_access(path, draft)
                os.replace(draft, path)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with suppress(OSError):
            draft.unlink()
