import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster
from nixtla_e2etd.core import limits
from nixtla_e2etd.core.memory import available_memory

MACHINE = {"proc/meminfo": "MemTotal: 64 kB\nMemAvailable:   9 kB\nSwapFree: 1 kB"}
V2 = {
    "proc/self/cgroup": "0::/pod/app",
    "sys/fs/cgroup/pod/app/memory.max": "max",
    "sys/fs/cgroup/pod/memory.max": "5000",
    "sys/fs/cgroup/pod/memory.current": "3000",
    "sys/fs/cgroup/pod/memory.stat": "anon 2500\ninactive_file 400\nactive_file 100",
}
V1 = {  # a container sees its own group at the top of the folder
    "proc/self/cgroup": "5:cpu:/\n4:memory:/docker/abc",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "4000",
    "sys/fs/cgroup/memory/memory.usage_in_bytes": "1000",
    "sys/fs/cgroup/memory/memory.stat": "inactive_file 7\ntotal_inactive_file 200",
}
ULIMIT = {
    "proc/self/limits": "Max address space   3072   unlimited   bytes",
    "proc/self/status": "VmSize:\t 2 kB",
}


@pytest.mark.parametrize(
    ("files", "expected"), [({}, 10240), (V2, 2500), (V1, 3200), (V1 | ULIMIT, 1024)]
)
def test_the_tightest_limit_counts(tmp_path, files, expected):
    for name, text in (MACHINE | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_memory(tmp_path) == expected


def test_a_sparse_history_that_cannot_fit_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 2**29)
    items = np.arange(30_000)
    df = pd.DataFrame({"item": items, "ds": items % 3000, "y": 1})
    with pytest.raises(ValueError, match=r"30,000 series x 3,000 dates.*0\.7 GiB.*0\.5 GiB"):
        E2EForecaster([[], ["item"]]).fit(df)


@pytest.mark.parametrize(
    ("needed", "free", "said"),
    [(100, 20, "100 MiB.* 20 MiB"), (2049, 2048, "2,049 MiB.*2,048 MiB")],
)
def test_sizes_never_read_as_zero_or_as_equal(monkeypatch, needed, free, said):
    monkeypatch.setattr(limits, "available_memory", lambda: free * 2**20)
    with pytest.raises(ValueError, match=said):
        limits.check_memory(needed * 2**20, "It", "")


@pytest.mark.parametrize("check", [limits.check_output_in_memory, limits.check_sample_array])
def test_a_result_is_refused_only_if_it_cannot_fit(monkeypatch, check):
    for free in (None, 2**30):
        monkeypatch.setattr(limits, "available_memory", lambda free=free: free)
        check(2**17, 32, 32)
    with pytest.raises(ValueError, match=r"2\.0 GiB.*1\.0 GiB"):
        check(2**17, 64, 32)
