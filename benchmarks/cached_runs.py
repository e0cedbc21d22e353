"""Runs a rival on one core, within limits of time and memory, and keeps the outcome in a file."""

import math
import multiprocessing
import resource
import signal
import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

# Imported once for all runs, since each takes seconds.
_LIBRARIES = ["lightgbm", "mlforecast", "statsforecast.models", "nixtla_e2etd.reconciler"]


class DidNotFinish(Exception):
    """A run passed a limit or failed. The message says which."""


@dataclass(frozen=True)
class Limits:
    """What one model or one reconciliation may take in one window."""

    cpu_seconds: int = 600
    memory_gib: int = 8


def _save(out: Path, **outcome: Any) -> None:
    """Whole or not at all, so that an interrupted run is repeated."""
    pd.to_pickle(outcome, out.with_suffix(".part"))
    out.with_suffix(".part").replace(out)


def _work(job: Callable[[], Any], out: Path, limits: Limits) -> None:
    start = time.process_time()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    last_second = math.ceil(start) + limits.cpu_seconds
    resource.setrlimit(resource.RLIMIT_CPU, (last_second, resource.RLIM_INFINITY))
    resource.setrlimit(resource.RLIMIT_DATA, (limits.memory_gib * 2**30, resource.RLIM_INFINITY))
    warnings.simplefilter("ignore")
    try:
        with threadpool_limits(1):
            _save(out, result=job())
    except MemoryError:
        _save(out, failure=f"over {limits.memory_gib} GiB", limits=asdict(limits))
    except Exception as error:  # hierarchicalforecast raises bare exceptions
        _save(out, failure=f"{type(error).__name__}: {str(error).strip()[:120]}", limits=None)


def run_once(job: Callable[[], Any], out: Path, limits: Limits) -> Any:
    """The result of `job`, from `out` if it is there. A passed limit counts until it changes."""
    outcome = pd.read_pickle(out) if out.exists() else {}
    if "result" not in outcome and outcome.get("limits") != asdict(limits):
        out.parent.mkdir(parents=True, exist_ok=True)
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(_LIBRARIES)
        process = context.Process(target=_work, args=(job, out, limits), daemon=True)
        process.start()
        process.join()
        if process.exitcode == -signal.SIGXCPU:
            failure = f"over {limits.cpu_seconds} CPU seconds in one window"
            _save(out, failure=failure, limits=asdict(limits))
        elif process.exitcode:
            raise DidNotFinish(f"its process ended with code {process.exitcode}")
        outcome = pd.read_pickle(out)
    if "failure" in outcome:
        raise DidNotFinish(outcome["failure"])
    return outcome["result"]
