"""An upgrade compiles anew what it changed, and nothing else. Each run is a new process."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from nixtla_e2etd.core import compiler, jit, kernel_cache

pytestmark = pytest.mark.slow

MODULES = {
    "__init__": "",
    "plain": """
import numpy as np
from typing import NamedTuple

RATE = 3
TABLE = np.full(2000, 4)
OFFSET = 5
MESSAGE = "old"

class Pair(NamedTuple):
    first: int
    second: int
""",
    "callees": """
from numba import types
from numba.extending import intrinsic
from .jit import helper, leaf
from .plain import RATE

@leaf
def inner(): return 1

@helper
def outer(): return inner()

@helper
def rate(): return RATE

@leaf
def default(value=6): return value

@intrinsic
def raw(_):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, 2)
""",
    "kernels": """
from . import plain
from .callees import default, outer, rate, raw
from .jit import kernel
from .plain import TABLE

@kernel
def by_callee(_): return outer()

@kernel
def by_intrinsic(_): return raw()

@kernel
def by_constant(_): return rate()

@kernel
def by_array(_): return TABLE[1000]

@kernel
def by_attribute(_): return plain.OFFSET

@kernel
def by_default(_): return default()

@kernel
def by_field(pair): return pair.first

@kernel
def untouched(_): return 8
""",
}
FIRST_RESULTS = {
    **{"by_callee": 1, "by_intrinsic": 2, "by_constant": 3, "by_array": 4, "by_attribute": 5},
    **{"by_default": 6, "by_field": 7, "untouched": 8},
}
CALL_ALL = """
import json
from toy import kernels, plain

(Pair,) = (value for value in vars(plain).values() if hasattr(value, "_fields"))
found = {name: value for name, value in vars(kernels).items() if name.startswith(("by_", "unt"))}
results = {name: kernel(Pair(first=7, second=0)) for name, kernel in found.items()}
print(json.dumps([results, [name for name in found if found[name].stats.cache_misses]]))
"""


def python(script, folder, **variables):
    variables = {"NUMBA_CACHE_DIR": "", "PYTHONHASHSEED": "random", **variables}
    command = [sys.executable, "-B", "-c", script]
    output = subprocess.check_output(command, cwd=folder, env=os.environ | variables)
    return json.loads(output)


def run(toy, **variables):
    """Each kernel's result, and the names of those that had to be compiled."""
    results, compiled = python(CALL_ALL, toy.parent, **variables)
    return results, set(compiled)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def cached(toy):
    """The kernel of each file of machine code."""
    return sorted(path.name.split(".")[1].partition("-")[0] for path in toy.rglob("*.nbc"))


@pytest.fixture(scope="module")
def first_release(tmp_path_factory):
    toy = tmp_path_factory.mktemp("release") / "toy"
    toy.mkdir()
    for module in (compiler, jit, kernel_cache):
        shutil.copy(module.__file__, toy)
    for name, source in MODULES.items():
        (toy / f"{name}.py").write_text(source)
    assert run(toy) == (FIRST_RESULTS, set(FIRST_RESULTS))
    return toy


@pytest.fixture
def toy(first_release, tmp_path):
    """A small package with its kernels in the cache."""
    return shutil.copytree(first_release, tmp_path / "toy")


def test_edits_to_what_is_not_compiled_keep_the_cache(toy):
    edit(toy / "plain.py", '"old"', '"new"')
    edit(toy / "kernels.py", "from . import", "# Every line moves down.\nfrom . import")
    assert run(toy) == (FIRST_RESULTS, set())


def test_a_change_in_another_file_reaches_the_kernels_that_hold_it(toy):
    edit(toy / "callees.py", "return 1", "return 10")
    edit(toy / "callees.py", "int64, 2", "int64, 20")
    edit(toy / "plain.py", "RATE = 3", "RATE = 30")
    edit(toy / "plain.py", "OFFSET = 5", "OFFSET = 50\nTABLE[1000] = 40")
    edit(toy / "callees.py", "value=6", "value=60")
    changed = {name: 10 * value for name, value in FIRST_RESULTS.items() if value <= 6}
    assert run(toy) == (FIRST_RESULTS | changed, set(changed))
    assert cached(toy) == sorted(FIRST_RESULTS)


@pytest.mark.parametrize(
    ("old", "new"), [("first: int\n    second", "second: int\n    first"), ("Pair", "Couple")]
)
def test_an_argument_may_change_its_layout_or_its_name(toy, old, new):
    edit(toy / "plain.py", old, new)
    assert run(toy) == (FIRST_RESULTS, set(FIRST_RESULTS))


def test_the_options_of_a_callee_count(toy):
    edit(toy / "jit.py", "forceinline=True", "forceinline=False")
    assert run(toy) == (FIRST_RESULTS, {"by_callee", "by_default"})


def test_the_files_of_kernels_that_are_gone_are_removed(toy):
    edit(toy / "kernels.py", "by_array", "by_table")
    for name in ("moved.by_array-12", "kernels.by_table-12"):  # as numba names them
        (toy / "__pycache__" / f"{name}.py3{sys.version_info.minor}.1.nbc").touch()
    (toy / "__pycache__" / "kernels.by_table-12.py39.1.nbc").touch()  # another Python's stays
    assert run(toy)[1] == {"by_table"}
    assert cached(toy) == sorted([*FIRST_RESULTS.keys() - {"by_array"}, "by_table", "by_table"])


def test_with_nowhere_to_cache_each_process_compiles(toy):
    # Permissions do not bind root, but a file in place of the folder binds everyone.
    blocked = toy / "__pycache__"
    shutil.rmtree(blocked)
    blocked.touch()
    results, compiled = run(toy, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert (results, compiled) == (FIRST_RESULTS, set(FIRST_RESULTS))


def test_damaged_files_are_compiled_again_and_replaced(toy):
    files = {name: next(toy.rglob(f"kernels.{name}-*.nbc")) for name in FIRST_RESULTS}
    whole = files["by_array"].read_bytes()
    middle = len(whole) // 2
    files["by_array"].write_bytes(whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :])
    files["by_callee"].write_bytes(b"")
    files["by_field"].write_bytes(files["by_field"].read_bytes()[:-100])
    shutil.copy(files["untouched"], files["by_constant"])
    files["by_default"].unlink()
    files["by_default"].mkdir()  # can be neither read nor replaced
    damaged = {"by_array", "by_callee", "by_field", "by_constant", "by_default"}
    assert run(toy) == (FIRST_RESULTS, damaged)
    assert run(toy) == (FIRST_RESULTS, {"by_default"})


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on the size of files")
def test_a_full_disk_leaves_no_file_and_stops_nothing(toy):
    shutil.rmtree(toy / "__pycache__")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert python(full + CALL_ALL, toy.parent)[0] == FIRST_RESULTS
    assert cached(toy) == []


def test_our_own_kernels_have_the_same_keys_in_every_process():
    root = Path(jit.__file__).parents[2]
    sources = [p for p in (root / "nixtla_e2etd").rglob("*.py") if "\n@kernel\n" in p.read_text()]
    modules = [".".join(path.relative_to(root).with_suffix("").parts) for path in sources]
    script = f"""
import importlib, json
from nixtla_e2etd.core.kernel_cache import KernelCache, fingerprint

found = [value for name in {modules} for value in vars(importlib.import_module(name)).values()]
kernels = [value for value in found if isinstance(getattr(value, "_cache", None), KernelCache)]
print(json.dumps(sorted(set(map(fingerprint, kernels)))))
"""
    one, two = (python(script, root, PYTHONHASHSEED=seed) for seed in "12")
    assert one == two
    assert len(one) == sum(path.read_text().count("\n@kernel\n") for path in sources)
