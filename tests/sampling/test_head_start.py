"""The process that compiles during a first `fit`."""

import subprocess
import sys

import numba
import numpy as np
import pytest
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.core.kernel_cache import KernelCache
from nixtla_e2etd.sampling import head_start, stream


@pytest.fixture
def started(monkeypatch):
    commands = []

    def refuse(command, **_):
        commands.append(command)
        raise OSError("No more processes")

    monkeypatch.setattr(head_start, "_processes", {})
    monkeypatch.setattr(subprocess, "Popen", refuse)
    return commands


@pytest.mark.parametrize("preset", [E2ETopDown, E2ETopDown.paper])
def test_it_compiles_the_types_that_a_forecast_needs(df, monkeypatch, preset):
    types, asked, run_schedule = set(), [], stream.run_schedule

    def watched(*arguments):
        types.add(tuple(map(numba.typeof, arguments)))
        run_schedule(*arguments)

    monkeypatch.setattr(stream, "run_schedule", watched)
    monkeypatch.setattr("nixtla_e2etd.pipeline.splits.start_compiling", asked.append)
    E2EForecaster(shop.SPEC, reconciler=preset(), n_jobs=2).forecast(df, 3, level=[80])
    assert types == {tuple(map(numba.typeof, head_start._no_work(*asked, np.dtype(np.int32))))}


def test_none_starts_once_the_kernel_is_cached(started):
    head_start.compile_kernel(32)
    head_start.start_compiling(32)
    assert not started


@pytest.mark.parametrize(
    ("n_jobs", "executable", "count"),
    [(2, sys.executable, 1), (1, sys.executable, 0), (2, "app", 0)],
)
def test_at_most_one_is_tried_and_its_failure_is_harmless(
    df, monkeypatch, started, n_jobs, executable, count
):
    monkeypatch.setattr(KernelCache, "holds", lambda *_: False)
    monkeypatch.setattr(sys, "executable", executable)
    first, second = (E2EForecaster(shop.SPEC, n_jobs=n_jobs).forecast(df, 2) for _ in range(2))
    assert len(started) == count and first.equals(second)


def test_its_program_runs_from_any_folder(monkeypatch, tmp_path):
    head_start.compile_kernel(32)  # so that the process only has to load it
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(head_start, "_processes", {})
    monkeypatch.setattr(KernelCache, "holds", lambda *_: False)
    head_start.start_compiling(32)
    assert head_start._processes[32].wait() == 0
