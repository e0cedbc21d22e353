"""On a first run, a second process compiles the largest kernel into the cache during `fit`.

A thread would not do: numba's compiler holds the GIL and a lock of its own. If the process
fails, the kernel is simply compiled when it is needed.
"""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np

from ..core.kernel_cache import KernelCache
from .changes import NO_CHANGES
from .kernels import Splits, new_work, run_schedule
from .large_orders import NO_LARGE_ORDERS
from .quantiles import new_summaries

_PROGRAM = f"""
import gc, os, sys
gc.disable()
sys.path[:] = sys.argv[2:]
from {__name__} import compile_kernel
compile_kernel(int(sys.argv[1]))
os._exit(0)  # tidying up would take half a second
"""
_processes: dict[int, subprocess.Popen[bytes] | None] = {}  # by `exact_up_to`


def _no_work(exact_up_to: int, dtype: np.dtype) -> tuple[Any, ...]:
    """Arguments of `run_schedule` with the types of real ones."""
    splits = Splits(
        np.empty((0, 2), np.int64),
        np.empty((0, 2), np.uint64),
        np.empty((0, 4)),
        np.empty((3, 0, 1), np.float32),
        np.empty((0, 1), np.float32),
        exact_up_to,
    )
    paths, summaries = np.empty((0, 1, 1), dtype), new_summaries(np.empty(0), False, (0, 0, 1))
    no_lines, work = np.empty((0, 4), np.int64), new_work(exact_up_to, 1, dtype)
    return no_lines, paths, paths, 0, splits, NO_LARGE_ORDERS, NO_CHANGES, summaries, *work


def start_compiling(exact_up_to: int) -> None:
    """For 32-bit amounts, unless that is done already or could not be handed over."""
    if exact_up_to in _processes:
        return
    _processes[exact_up_to], cache = None, getattr(run_schedule, "_cache", None)
    is_python = Path(sys.executable or "").name.lower().startswith("python")  # not if embedded
    if not is_python or not isinstance(cache, KernelCache):
        return
    if cache.holds(tuple(map(numba.typeof, _no_work(exact_up_to, np.dtype(np.int32))))):
        return
    command = [sys.executable, "-c", _PROGRAM, str(exact_up_to), *map(str, sys.path)]
    quiet = subprocess.DEVNULL
    environment = os.environ | {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR}  # type: ignore[attr-defined]
    with suppress(OSError):
        process = subprocess.Popen(
            command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment
        )
        _processes[exact_up_to] = process
        atexit.register(_stop, process)


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()  # a file enters the cache only once it is whole
    process.wait()


def compile_kernel(exact_up_to: int, dtype: Any = np.int32) -> None:
    """Or load it, once a process that is at it has finished."""
    if dtype == np.int32 and (process := _processes.get(exact_up_to)):
        process.wait()
    run_schedule(*_no_work(exact_up_to, np.dtype(dtype)))
