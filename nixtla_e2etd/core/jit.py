"""How kernels are compiled."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import is_jitted

from .kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": NaN marks unknown values and -inf impossible splits.
_FASTMATH = {"contract", "nsz", "arcp", "reassoc"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FASTMATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_HELPER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_LEAF_OPTIONS: dict[str, Any] = _HELPER_OPTIONS | {"_nrt": False, "forceinline": True}


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Kernels release the GIL, so threads scale."""
    compiled = numba.njit(**_OPTIONS)(function)
    if is_jitted(compiled):  # not under NUMBA_DISABLE_JIT
        with suppress(RuntimeError):  # no writable cache folder: compile in each process
            cast(Any, compiled)._cache = KernelCache(compiled)  # where `cache=True` puts numba's
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of its callers."""
    return cast(Function, numba.njit(**_HELPER_OPTIONS)(function))


def leaf(function: Function) -> Function:
    """A `helper` that allocates nothing. It skips the atomic reference count of each array."""
    return cast(Function, numba.njit(**_LEAF_OPTIONS)(function))


class _Announcer(event.Listener):
    said = False

    def on_start(self, compiling: Any) -> None:
        ours = compiling.data["dispatcher"].py_func.__module__.startswith("nixtla_e2etd.")
        if ours and not _Announcer.said:
            _Announcer.said = True
            print("Compiling, for about half a minute. Later runs skip this.", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


def announcing_compilation(wanted: bool) -> AbstractContextManager[Any]:
    """A context in which someone who is watching learns why the first run is slow."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (wanted and watched):
        return nullcontext()
    return event.install_listener("numba:compile", _Announcer())
