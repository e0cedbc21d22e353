import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from nixtla_e2etd.core import threads

AFTER_THE_MAIN_THREAD = """
import threading
import shop
from nixtla_e2etd import E2EForecaster

df = shop.sales(days=40, items=2)
model = E2EForecaster(shop.SPEC, n_jobs=2).fit(df)
expected = model.predict(3, level=[80])

def late():
    threading.main_thread().join()
    print(model.predict(3, level=[80]).equals(expected))
    print(model.forecast(df, 3, level=[80]).equals(expected))

threading.Thread(target=late).start()
"""


def blas_threads():
    return {pool["num_threads"] for pool in threads._native_pools().select(user_api="blas").info()}


def test_blas_stays_serial_until_the_last_thread_leaves():
    before = blas_threads()
    if before == {1}:
        pytest.skip("BLAS has one thread anyway")
    first = threads.serial_blas()
    with ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        with threads.serial_blas():
            other.submit(first.__exit__, None, None, None).result()
            assert blas_threads() == {1}
        assert blas_threads() == before


def test_a_callers_own_limit_is_overridden_and_restored():
    with threadpool_limits(2, "blas"):
        with threads.serial_blas():
            assert blas_threads() == {1}
        assert blas_threads() == {2}


def test_a_thread_that_outlives_the_main_one_can_forecast():
    command = [sys.executable, "-c", AFTER_THE_MAIN_THREAD]
    run = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert run.stdout.split() == ["True", "True"], run.stderr


@pytest.mark.parametrize("allowed", [0, 1, 2])
def test_the_work_is_done_with_as_many_threads_as_can_start(monkeypatch, allowed):
    start, permits = threading.Thread.start, [None] * allowed

    def limited(thread):
        if not permits:
            raise RuntimeError("can't start new thread")
        permits.pop()
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", limited)
    assert threads.thread_map(abs, [-1, -2, -3], 3) == [1, 2, 3]


def test_an_error_drops_the_waiting_tasks_and_stops_the_running_ones():
    stop, begun = threading.Event(), []

    def task(number):
        begun.append(number)
        if number == 0:
            raise KeyError("first")
        stop.wait()

    with pytest.raises(KeyError, match="first"):
        threads.thread_map(task, range(50), 2, stop)
    assert set(begun) <= {0, 1, 2}


def test_spaced_runs_are_whole_and_evenly_spread():
    assert threads.spaced_runs(12, 1 / 3, 2).tolist() == [2, 3, 8, 9]
    assert threads.spaced_runs(10, 1e-9, 2).tolist() == [4, 5]
    assert threads.spaced_runs(5, 7.0, 2).tolist() == [0, 1, 2, 3, 4]
