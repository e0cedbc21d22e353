"""How much more memory this process may take."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# The folder, the limit, the usage, and the cached files in it, for cgroups v2 and v1.
_CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current", "(?:in)?active_file"),
    "memory": (
        "sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_(?:in)?active_file",
    ),
}


def available_memory(root: Path = Path("/")) -> int | None:
    """In bytes: the least that the machine, a container and `ulimit -v` leave. None if unknown."""
    machine = _read(root / "proc/meminfo")
    room = [*_in_containers(root), *_in_address_space(root)]
    if "MemAvailable" in machine:
        room.append(1024 * _total(machine, "MemAvailable:|SwapFree:"))
    else:
        with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
            room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return max(min(room), 0) if room else None


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def _total(text: str, label: str) -> int:
    return sum(map(int, re.findall(rf"^(?:{label})\s+(\d+)", text, re.MULTILINE)))


def _in_containers(root: Path) -> Iterator[int]:
    """The room in this process's control group, and in each that encloses it."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        for controller in _CGROUPS.keys() & controllers.split(","):
            mount, limit_file, usage_file, cached = _CGROUPS[controller]
            own = Path(group.lstrip("/"))
            for folder in (root / mount / name for name in (own, *own.parents)):
                if (limit := _read(folder / limit_file)).isdecimal():
                    used = int(_read(folder / usage_file) or 0)
                    yield int(limit) - used + _total(_read(folder / "memory.stat"), cached)


def _in_address_space(root: Path) -> Iterator[int]:
    if limit := _total(_read(root / "proc/self/limits"), "Max address space"):
        yield limit - 1024 * _total(_read(root / "proc/self/status"), "VmSize:")
