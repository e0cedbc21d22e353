from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_limits

from nixtla_e2etd.core import threads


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


def test_spaced_runs_are_whole_and_evenly_spread():
    assert threads.spaced_runs(12, 1 / 3, 2).tolist() == [2, 3, 8, 9]
    assert threads.spaced_runs(10, 1e-9, 2).tolist() == [4, 5]
    assert threads.spaced_runs(5, 7.0, 2).tolist() == [0, 1, 2, 3, 4]
