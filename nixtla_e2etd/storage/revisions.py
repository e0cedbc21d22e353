"""What a model last saw of its files, so that `save` does not undo another writer's work."""

import secrets
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple


class Revision(NamedTuple):
    """One state of a file. Copying or touching the file keeps it.

    Attributes:
        fit_id: Of the `fit` that its model goes back to; empty if the file does not say.
        checksums: Of its members.
    """

    fit_id: bytes
    checksums: tuple[int, ...]

    @classmethod
    def of(cls, archive: zipfile.ZipFile) -> "Revision":
        return cls(archive.comment, tuple(member.CRC for member in archive.infolist()))


def read_revision(path: Path) -> Revision | None:
    """None if no model is there to be lost."""
    try:
        with zipfile.ZipFile(path) as archive:
            return Revision.of(archive)
    except (OSError, zipfile.BadZipFile, NotImplementedError, ValueError):
        return None


@dataclass
class Revisions:
    """Of one model.

    Attributes:
        fit_id: Drawn at `fit`, and handed on through each `save` and `load`.
        seen: By resolved path, what it last read or wrote there.
        loaded_from: Its path, if it was loaded.
    """

    fit_id: bytes = field(default_factory=lambda: secrets.token_hex(8).encode())
    seen: dict[Path, Revision] = field(default_factory=dict)
    loaded_from: Path | None = None

    @classmethod
    def of_file(cls, path: Path) -> "Revisions":
        """Call it before the file is read: a save in between then counts as a change."""
        revisions = cls(loaded_from=path.resolve())
        if revision := read_revision(path):
            revisions.fit_id = revision.fit_id or revisions.fit_id
            revisions.seen[path.resolve()] = revision
        return revisions

    def check_unchanged(self, path: Path) -> None:
        """A model may replace an unrelated one, unless it was itself loaded from that path."""
        seen, found = self.seen.get(path), read_revision(path)
        if seen is None or found is None or found == seen:
            return
        if path == self.loaded_from or found.fit_id == self.fit_id:
            raise ValueError(
                f"{path} was saved by another run meanwhile, whose sales this one would undo. "
                "Run this update again, on the file as it is now. To replace it all the same, "
                "call `save(path, overwrite=True)`."
            )
