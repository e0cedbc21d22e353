"""How kernels are compiled."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import is_jitted

from .compiler import HelperCompiler, KernelCompiler, ignore_literals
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
_NO_ALLOCATION = {"_nrt": False}  # spares the atomic reference count of each array


def _cached(function: Function, **options: Any) -> Function:
    compiled = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS, **options)(function)
    if is_jitted(compiled):  # not under NUMBA_DISABLE_JIT
        with suppress(RuntimeError):  # no writable cache folder: compile in each process
            cast(Any, compiled)._cache = KernelCache(compiled)  # where `cache=True` puts numba's
    return cast(Function, compiled)


def _linked(function: Function, **options: Any) -> Function:
    options |= _OPTIONS | {"no_cpython_wrapper": True}
    compiled = numba.njit(pipeline_class=HelperCompiler, **options)(function)
    if is_jitted(compiled):
        ignore_literals(compiled)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Kernels release the GIL, so threads scale."""
    return _cached(function)


def leaf_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing, and so compiles in far less time."""
    return _cached(function, **_NO_ALLOCATION)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of its callers."""
    return _linked(function)


def leaf(function: Function) -> Function:
    """A `helper` that allocates nothing, and is inlined."""
    return _linked(function, forceinline=True, **_NO_ALLOCATION)


def outlined(function: Function) -> Function:
    """A `leaf` that is too long to be copied to each place that calls it."""
    return _linked(function, **_NO_ALLOCATION)


class _Announcer(event.Listener):
    said = False

    def on_start(self, compiling: Any) -> None:
        ours = compiling.data["dispatcher"].py_func.__module__.startswith("nixtla_e2etd.")
        if ours and not _Announcer.said:
            _Announcer.said = True
            print("Compiling, for about 15 seconds. Later runs skip this.", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


def announcing_compilation(wanted: bool) -> AbstractContextManager[Any]:
    """A context in which someone who is watching learns why the first run is slow."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (wanted and watched):
        return nullcontext()
    return event.install_listener("numba:compile", _Announcer())
