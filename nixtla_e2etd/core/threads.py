"""Threads for kernels that release the GIL, and the runs of rows that they work on.

They are plain threads: a `ThreadPoolExecutor` refuses all work once the main thread has ended.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import cache, partial
from threading import Event, Lock, Thread, main_thread
from typing import Any, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_BETWEEN_LOOKS = 0.1


def thread_count(n_jobs: int) -> int:
    """Read `n_jobs` as scikit-learn does: -1 is every core, -2 all but one."""
    return n_jobs if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + n_jobs)


def process_count(n_jobs: int) -> int:
    """As `thread_count`, but 1 once the main thread has ended: joblib can then start no pool."""
    return thread_count(n_jobs) if main_thread().is_alive() else 1


@cache
def _native_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _limit_blas() -> Any:
    return _native_pools().limit(limits=1, user_api="blas")


def _start(work: Callable[[], None], count: int) -> list[Thread]:
    """Up to `count` running threads. The system may allow fewer, and Python none while it exits."""
    threads: list[Thread] = []
    with suppress(RuntimeError):
        for _ in range(count):
            thread = Thread(target=work, daemon=True)  # whoever starts them waits for them
            thread.start()
            threads.append(thread)
    return threads


def _keep_limit(is_set: Event, may_lift: Event) -> None:
    try:
        with _limit_blas():
            is_set.set()
            may_lift.wait()
    finally:
        is_set.set()


class _SharedLimit:
    """Most builds of BLAS have one limit for the process: keep it until the last thread leaves.

    threadpoolctl lets only the thread that set a limit lift it, so one thread of ours does both.
    """

    def __init__(self) -> None:
        self._lock, self._holders = Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                is_set, self._may_lift = Event(), Event()
                self._keepers = _start(partial(_keep_limit, is_set, self._may_lift), 1)
                if self._keepers:
                    is_set.wait()
            self._holders += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._may_lift.set()
                for keeper in self._keepers:
                    keeper.join()


_shared_limit = _SharedLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """A context in which matrix products add up in one order, whatever the core count."""
    # The second is for builds with a limit for each thread, and callers who hold a limit already.
    with _shared_limit, _limit_blas():
        yield


def _result(future: Future[Result]) -> Result:
    # An endless wait can sleep through Ctrl-C, as under the signal handler of polars.
    while not wait([future], _SECONDS_BETWEEN_LOOKS).done:
        pass
    return future.result()


def _work_through(
    function: Callable[[Task], Result], waiting: deque[tuple[Task, Future[Result]]]
) -> None:
    while True:
        try:
            task, future = waiting.popleft()
        except IndexError:
            return
        try:
            future.set_result(function(task))
        except BaseException as error:
            future.set_exception(error)


def thread_map(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    n_jobs: int,
    stop: Event | None = None,
) -> list[Result]:
    """Map in order. An error or Ctrl-C drops waiting tasks and sets `stop` for running ones."""
    tasks = list(tasks)
    count = min(thread_count(n_jobs), len(tasks))
    futures: list[Future[Result]] = [Future() for _ in tasks]
    waiting, threads = deque(zip(tasks, futures, strict=True)), []
    with serial_blas():
        try:
            if count > 1:
                threads = _start(partial(_work_through, function, waiting), count)
            if not threads:
                return [function(task) for task in tasks]
            return [_result(future) for future in futures]
        except BaseException:
            waiting.clear()
            if stop is not None:
                stop.set()
            raise
        finally:
            for thread in threads:
                thread.join()


def slices(count: int, size: int) -> list[slice]:
    """Cut `range(count)` into runs of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def spaced_runs(count: int, fraction: float, size: int) -> np.ndarray:
    """At least that `fraction` of the runs of `slices`, evenly spaced, as one array of indices."""
    n_runs = -(-count // size)
    chosen = int(np.ceil(n_runs * min(fraction, 1)))
    starts = ((np.arange(chosen) + 0.5) * n_runs / chosen).astype(np.int64) * size
    indices = (starts[:, None] + np.arange(size)).ravel()
    return indices[indices < count]
