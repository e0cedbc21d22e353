"""hierarchicalforecast's `AutoETS` with `BottomUp` or `MinTrace`, within limits of time and memory.

Each step runs in a process of its own on one core, and leaves its result in a cache folder.
"""

import hashlib
import json
import math
import multiprocessing
import resource
import signal
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from hierarchicalforecast.core import HierarchicalReconciliation
from hierarchicalforecast.methods import BottomUp, MinTrace
from hierarchicalforecast.utils import aggregate
from public_data import Definition
from statsforecast import StatsForecast
from statsforecast.models import AutoETS
from threadpoolctl import threadpool_limits

RECONCILERS = {"BottomUp": BottomUp, "MinTrace": lambda: MinTrace("mint_shrink")}
_LEVELS = [0, 50, 67, 95, 99]  # the nine quantiles of M5; level 0 is the median
_ROOT = "total"


class DidNotFinish(Exception):
    """A run passed a limit or failed. The message says which."""


@dataclass(frozen=True)
class Limits:
    """What the forecasts of one window may take, base models and reconciliation together."""

    cpu_seconds: int = 600
    memory_gib: int = 8


def _balanced(df: pd.DataFrame, data: Definition) -> pd.DataFrame:
    """A row for every series and date, with zeros for the absent ones, as e2eTD reads them."""
    wide = df.pivot(index=data.spec[-1], columns="ds", values="y")
    dates = pd.date_range(wide.columns.min(), wide.columns.max(), freq=data.freq, name="ds")
    rows = wide.reindex(columns=dates).fillna(0.0).stack().reset_index(name="y")
    return rows.assign(**{_ROOT: _ROOT})


def _fit_base(df: pd.DataFrame, data: Definition, cutoff: pd.Timestamp, out: Path) -> None:
    rows = _balanced(df, data)
    spec = [[_ROOT, *level] for level in data.spec]
    Y_df, S_df, tags = aggregate(rows[rows["ds"] <= cutoff], spec)
    models = StatsForecast([AutoETS(season_length=data.season_length)], freq=data.freq)
    Y_hat_df = models.forecast(df=Y_df, h=data.h, level=[80], fitted=True)
    fitted = models.forecast_fitted_values()[["unique_id", "ds", "y", "AutoETS"]]
    pd.to_pickle({"Y_hat_df": Y_hat_df, "S_df": S_df, "tags": tags, "Y_df": fitted}, out)


def _reconcile(base: Path, method: str, intervals: str, out: Path) -> None:
    forecast = HierarchicalReconciliation([RECONCILERS[method]()]).reconcile(
        **pd.read_pickle(base), level=_LEVELS, intervals_method=intervals
    )
    # Sales are never negative, so cutting the quantiles at zero can only help them.
    quantiles = forecast.filter(regex="/.*-(lo|hi)-").clip(lower=0)
    if not (quantiles < math.inf).all(axis=None):
        raise ValueError("some quantiles are not finite")
    quantiles.columns = quantiles.columns.str.replace(r".*(?=-(lo|hi)-)", method, regex=True)
    ids = forecast["unique_id"].str.removeprefix(f"{_ROOT}/")
    quantiles.assign(unique_id=ids, ds=forecast["ds"]).to_pickle(out)


def _work(step: Callable[..., None], args: tuple, out: Path, seconds: int, gib: int) -> None:
    start = time.process_time()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(start) + seconds, resource.RLIM_INFINITY))
    resource.setrlimit(resource.RLIMIT_DATA, (gib * 2**30, resource.RLIM_INFINITY))
    warnings.simplefilter("ignore")
    failure = None
    try:
        with threadpool_limits(1):
            step(*args, out)
    except MemoryError:
        failure = f"over {gib} GiB"
    except Exception as error:  # hierarchicalforecast raises bare exceptions
        failure = f"{type(error).__name__}: {str(error).strip()[:120]}"
    _record(out, time.process_time() - start, failure)


def _record(out: Path, seconds: float, failure: str | None) -> None:
    out.with_suffix(".json").write_text(json.dumps({"seconds": seconds, "failure": failure}))


def _run_once(
    step: Callable[..., None], args: tuple, out: Path, limits: Limits, spent: float = 0.0
) -> float:
    """Run `step(*args, out)` unless its outcome is cached, and return its CPU seconds."""
    if not out.with_suffix(".json").exists():
        seconds = max(1, round(limits.cpu_seconds - spent))
        process = multiprocessing.get_context("spawn").Process(
            target=_work, args=(step, args, out, seconds, limits.memory_gib), daemon=True
        )
        process.start()
        process.join()
        if process.exitcode == -signal.SIGXCPU:
            _record(out, seconds, f"over {limits.cpu_seconds} CPU seconds in one window")
        elif process.exitcode:  # not cached: the cause may lie outside the run
            raise DidNotFinish(f"its process ended with code {process.exitcode}")
    outcome = json.loads(out.with_suffix(".json").read_text())
    if outcome["failure"]:
        raise DidNotFinish(outcome["failure"])
    return outcome["seconds"]


def cross_validation(
    name: str,
    df: pd.DataFrame,
    data: Definition,
    method: str,
    intervals: str,
    cache: Path,
    limits: Limits,
) -> pd.DataFrame:
    """The quantiles of all windows, with the ids and cutoffs of `E2EForecaster`."""
    content = pd.util.hash_pandas_object(df).sum()
    key = repr((int(content), data.spec, data.freq, data.season_length, data.h, limits))
    folder = cache / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:8]}"
    folder.mkdir(parents=True, exist_ok=True)
    dates = pd.date_range(df["ds"].min(), df["ds"].max(), freq=data.freq)
    windows = []
    for cutoff in dates[-1 - data.h :: -data.step_size][: data.n_windows]:
        base = folder / f"{cutoff:%Y%m%d}-AutoETS.pickle"
        out = folder / f"{cutoff:%Y%m%d}-{method}-{intervals}.pickle"
        spent = _run_once(_fit_base, (df, data, cutoff), base, limits)
        _run_once(_reconcile, (base, method, intervals), out, limits, spent)
        windows.append(pd.read_pickle(out).assign(cutoff=cutoff))
    return pd.concat(windows, ignore_index=True)
