"""Threads for kernels that release the GIL."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from threading import Event
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_BETWEEN_LOOKS = 0.1


def thread_count(n_jobs: int) -> int:
    """Read `n_jobs` as scikit-learn does: -1 is every core, -2 all but one."""
    return n_jobs if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + n_jobs)


@cache
def _native_pools() -> ThreadpoolController:
    return ThreadpoolController()


def serial_blas() -> Any:
    """A context in which matrix products add up in one order, whatever the core count."""
    return _native_pools().limit(limits=1, user_api="blas")


def _result(future: Future[Result]) -> Result:
    # An endless wait can sleep through Ctrl-C, as under the signal handler of polars.
    while not wait([future], _SECONDS_BETWEEN_LOOKS).done:
        pass
    return future.result()


def thread_map(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    n_jobs: int,
    stop: Event | None = None,
) -> list[Result]:
    """Map in order. An error or Ctrl-C drops waiting tasks and sets `stop` for running ones."""
    tasks = list(tasks)
    threads = min(thread_count(n_jobs), len(tasks))
    with serial_blas():
        if threads <= 1:
            return [function(task) for task in tasks]
        pool = ThreadPoolExecutor(threads)
        try:
            futures = [pool.submit(function, task) for task in tasks]
            return [_result(future) for future in futures]
        except BaseException:
            if stop is not None:
                stop.set()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def slices(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into runs of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
