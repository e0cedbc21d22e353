"""A disk cache for kernels that notices a change to anything that is compiled into them.

numba's own cache watches the kernel's file alone. Yet the machine code also holds the functions
that the kernel calls, the constants that they read, and the layout of its named tuples.
"""

import hashlib
import pickle
import re
import uuid
from contextlib import suppress
from enum import EnumMeta
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps
from numba.extending import is_jitted

_CACHE_FILE = re.compile(r"(?P<module>\w+)\.(?P<kernel>\w+)-(?P<code>\w+)\.(?P<python>\w+)\..+")
_CHECKSUM_BYTES = 32


class KernelCache(FunctionCache):
    """Names each file after the code, the argument types and the processor that it is for.

    A stale file is then never opened. Each file begins with a checksum, since damaged machine code
    could crash the process or give wrong numbers. If a file cannot be read or written, the kernel
    is compiled.

    Raises:
        RuntimeError: If no cache folder is writable.
    """

    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel
        self._source = Path(kernel.py_func.__code__.co_filename)
        self._python = self._impl.filename_base.rpartition(".")[2]

    def holds(self, sig: Any) -> bool:
        """Whether intact code for these argument types is there."""
        return _read_checked(self._path(sig)) is not None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if (content := _read_checked(self._path(sig))) is None:
            return None
        return self._impl.rebuild(target_context, pickle.loads(content))

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        with suppress(OSError):
            _write_checked(self._path(sig), dumps(self._impl.reduce(data)))
            for path in Path(self.cache_path).glob("*.nb[ic]"):
                if self._is_stale(path.name):
                    path.unlink(missing_ok=True)  # another process may be at the same job

    def _path(self, sig: Any) -> Path:
        compilers = numba.__version__, llvmlite.__version__
        self._code = fingerprint((fingerprint(self._kernel), compilers))
        processor = self._kernel.targetctx.codegen().magic_tuple()
        variant = fingerprint((sig, processor, numba.config.BOUNDSCHECK))  # type: ignore[attr-defined]
        name = f"{self._source.stem}.{self._kernel.__name__}-{self._code}.{self._python}.{variant}"
        return Path(self.cache_path, f"{name}.nbc")

    def _is_stale(self, file_name: str) -> bool:
        """Whether the file holds another version of this kernel, or a kernel that is gone."""
        entry = _CACHE_FILE.fullmatch(file_name)
        if entry is None or entry["python"] != self._python:
            return False
        if (entry["module"], entry["kernel"]) == (self._source.stem, self._kernel.__name__):
            return entry["code"] != self._code
        source = self._source.with_stem(entry["module"])
        if not source.exists():
            return self._source.exists()  # in an archive, no source is a file
        return f"def {entry['kernel']}(".encode() not in source.read_bytes()


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read_checked(path: Path) -> bytes | None:
    """What `_write_checked` wrote; None if the file is missing, unreadable or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(path, content) else None


def _write_checked(path: Path, content: bytes) -> None:
    """The file appears only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}.nbc")
    try:
        draft.write_bytes(_checksum(path, content) + content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def fingerprint(value: Any) -> str:
    """A hash of `value` and of all that it refers to, the same in every process.

    It reads the objects in memory, not their files, which an upgrade may have replaced since
    the import. An implementation that `numba.extending.overload` registers is not seen.
    """
    package = getattr(value, "__module__", "").partition(".")[0]
    return hashlib.sha256(repr(_describe(value, package, set())).encode()).hexdigest()[:12]


def _describe(value: Any, package: str, seen: set[FunctionType]) -> Any:
    """Nested lists of plain values. Functions outside `package` are only named."""

    def each(*parts: Any) -> list[Any]:
        return [_describe(part, package, seen) for part in parts]

    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if is_jitted(value):
        return each(value.py_func, value.targetoptions, value.locals)
    if isinstance(value, FunctionType) and _is_in(package, value.__module__) and value not in seen:
        seen.add(value)
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        return each(value.__code__, value.__defaults__, closure, *_globals_read(value, package))
    if isinstance(value, CodeType):
        return each(value.co_code, value.co_consts, value.co_names, value.co_varnames)
    if isinstance(value, numba.types.BaseTuple):
        return each(getattr(value, "instance_class", None), *cast(Any, value))
    if isinstance(value, numba.types.Type):
        return str(value)
    if isinstance(value, EnumMeta):
        return repr(value.__members__)
    if isinstance(value, type):
        fields, defaults = getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})
        return [value.__module__, value.__qualname__, fields, each(defaults)]
    if isinstance(value, np.ndarray):
        return [str(value.dtype), value.shape, value.strides, value.tobytes()]
    if isinstance(value, tuple | list):
        return each(type(value), *value)
    if isinstance(value, dict):
        return each(*sorted(value.items()))
    if isinstance(value, set | frozenset):
        return sorted(each(*value), key=repr)
    if isinstance(value, ModuleType):
        return value.__name__
    if hasattr(value, "__wrapped__"):  # an intrinsic
        return each(value.__wrapped__)
    if callable(value) and hasattr(value, "__name__"):
        return [getattr(value, "__module__", None), value.__name__]
    return [type(value).__name__, repr(value)]


def _globals_read(function: FunctionType, package: str) -> list[Any]:
    """The values of the names it uses, in its module and in any of `package` that it names."""
    codes, scopes, values = [function.__code__], [function.__globals__], []
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    names = [name for code in codes for name in code.co_names]
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            values.append(value)
            ours = isinstance(value, ModuleType) and _is_in(package, value.__name__)
            if ours and not any(vars(value) is other for other in scopes):
                scopes.append(vars(value))
    return values


def _is_in(package: str, module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] == package
