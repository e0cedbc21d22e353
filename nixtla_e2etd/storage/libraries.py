"""An intact file can name what the installed libraries lack. That is no damage."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata

from .archive import RefusedError


def installed_version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None


def is_newer_than(library: str, version: str | None) -> bool:
    """Whether the installed one is; not if either version is unknown."""
    own, other = (
        [int(number) for number in re.findall(r"\d+", text or "")[:3]]
        for text in (installed_version(library), version)
    )
    return bool(other) and own > other


@contextmanager
def needing(library: str, what: str, otherwise: str = "") -> Iterator[None]:
    """A failure in the block means that `library` does not know `what`, which the file names."""
    try:
        yield
    except RefusedError:
        raise
    except (ImportError, AttributeError, LookupError, TypeError, ValueError) as error:
        version = installed_version(library)
        lack = f"{library} {version} does not know" if version else f"needs {library}"
        remedy = "Upgrade it to the newer version that saved the file" if version else "Install it"
        raise RefusedError(
            f"The model file is intact, but has {what}, which {lack} ({error}). "
            f"{remedy}: `pip install --upgrade {library}`. {otherwise}".rstrip()
        ) from error
