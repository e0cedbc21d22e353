"""Many samples, signs of progress and Ctrl-C."""

import errno
import os
import signal
import sys
from threading import Event

import numba
import numpy as np
import pandas as pd
import pytest
import shop
import tqdm

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.core import jit
from nixtla_e2etd.core.threads import thread_map
from nixtla_e2etd.sampling import passes, stream
from nixtla_e2etd.topdown.distributions import conditional

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("make", [E2ETopDown, E2ETopDown.paper])
@pytest.mark.parametrize("bytes_in_memory", [1, 2**25])
def test_passes_summarise_the_same_samples(df, monkeypatch, make, bytes_in_memory):
    monkeypatch.setattr(passes, "_BYTES_IN_MEMORY", bytes_in_memory)
    assert [steps.stop for steps in passes.plan_passes(23, 9130)] == [8, 16, 23]
    model = E2EForecaster(shop.SPEC, reconciler=make(num_samples=9130)).fit(df)
    forecast, samples = model.predict(23, level=[80]), model.sample(23)
    np.testing.assert_allclose(shop.column(forecast), samples.mean(axis=2))
    np.testing.assert_array_equal(
        shop.column(forecast, "E2ETopDown-hi-80"),
        np.quantile(samples, 0.9, axis=2, method="inverted_cdf"),
    )


def test_running_totals_of_many_samples_span_all_steps(df):
    model = E2EForecaster(shop.SPEC, reconciler=E2ETopDown(num_samples=6000)).fit(df)
    totals = shop.column(model.predict(23, cumulative=True))
    np.testing.assert_allclose(totals, shop.column(model.predict(23)).cumsum(axis=1))


def test_ten_times_the_samples_get_paths_of_about_the_same_size(df, monkeypatch):
    sizes, run_schedule = [], stream.run_schedule

    def watched(instructions, buffers, draws, *rest):
        sizes.append((buffers[0].size, draws[0].size))
        run_schedule(instructions, buffers, draws, *rest)

    monkeypatch.setattr(stream, "run_schedule", watched)
    E2EForecaster(shop.SPEC, reconciler=E2ETopDown(num_samples=20_000)).forecast(df, 28)
    assert np.max(sizes) < 1.5 * 28 * 2000


def test_a_full_temporary_folder_is_named(df, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    model = E2EForecaster(shop.SPEC, reconciler=E2ETopDown(num_samples=6000)).fit(df)
    monkeypatch.setattr(passes.tempfile.SpooledTemporaryFile, "write", no_room)
    with pytest.raises(OSError, match=r"No space left.*TMPDIR"):
        model.predict(28)


@pytest.mark.parametrize("progress", [True, False])
def test_the_progress_bar_can_be_turned_off(df, capsys, monkeypatch, progress):
    monkeypatch.setattr(stream, "QUIET_SECONDS", 0)
    E2EForecaster(shop.SPEC, progress=progress).forecast(df, 2)
    assert ("Splitting" in capsys.readouterr().err) == progress


@pytest.fixture
def ctrl_c():
    """Sends the signal, to a handler that restarts waits, as that of polars does."""
    if os.name != "posix":
        pytest.skip("needs POSIX signals")
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.siginterrupt(signal.SIGINT, False)
    yield lambda: os.kill(os.getpid(), signal.SIGINT)
    signal.signal(signal.SIGINT, inherited)


def test_ctrl_c_reaches_tasks_that_are_running(ctrl_c):
    stop, stopped = Event(), []

    def task(first):
        if first:
            stop.wait(0.2)  # until the caller waits
            ctrl_c()
        stopped.append(stop.wait(10))

    with pytest.raises(KeyboardInterrupt):
        thread_map(task, [True, False], 2, stop)
    assert stopped == [True, True]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_drops_the_rest_of_the_work(monkeypatch, ctrl_c, n_jobs):
    model = E2EForecaster(shop.SPEC, n_jobs=n_jobs).fit(shop.sales(days=20, items=500))
    calls, run_schedule = [], stream.run_schedule

    def counted(*arguments):
        calls.append(arguments)
        if len(calls) >= 5 and calls[4] is arguments:
            ctrl_c()
        run_schedule(*arguments)

    monkeypatch.setattr(stream, "run_schedule", counted)
    monkeypatch.setattr(stream, "_VALUES_BETWEEN_CHECKS", 2**17)  # some 3,000 calls in all
    with pytest.raises(KeyboardInterrupt):
        model.predict(28)
    assert len(calls) < 1500


@pytest.mark.parametrize(("wanted", "terminal"), [(True, True), (True, False), (False, True)])
def test_a_terminal_is_told_once_of_compilation(capsys, monkeypatch, wanted, terminal):
    monkeypatch.setattr(jit._Announcer, "said", False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    with jit.announcing_compilation(wanted):
        for _ in range(2):
            numba.njit(conditional.fineness.py_func)(1.0)
    assert capsys.readouterr().err.count("Compiling") == (wanted and terminal)


def test_the_progress_bar_does_not_count_compilation(df, monkeypatch):
    model, clock, elapsed = E2EForecaster(shop.SPEC).fit(df), [0.0], []
    monkeypatch.setattr(stream, "compile_kernel", lambda *_: clock.append(600.0))
    monkeypatch.setattr(tqdm.std, "time", lambda: clock[-1])
    monkeypatch.setattr(
        tqdm.tqdm, "update", lambda bar, _: elapsed.append(bar.format_dict["elapsed"])
    )
    model.predict(3)
    assert clock[-1] == 600 and set(elapsed) == {0.0}


@pytest.mark.parametrize("question", [{"cumulative": True}, {"period": "MS"}])
def test_sums_over_steps_may_pass_32_bits_though_no_step_does(question):
    dates = pd.date_range(end="2024-03-31", periods=70)
    amounts = np.random.default_rng(0).normal(1e8, 1e6, 140).round()
    df = pd.DataFrame({"item": np.repeat(["a", "b"], 70), "ds": np.tile(dates, 2), "y": amounts})
    forecast = E2EForecaster([[], ["item"]]).forecast(df, 30, level=[80], **question)
    totals = forecast.groupby("unique_id", sort=False).last().drop(columns="ds")
    np.testing.assert_allclose(totals, np.outer([6e9, 3e9, 3e9], np.ones(3)), rtol=0.02)
