"""Each kernel has a function of its name in a `twins*.py`, and those import no project code."""

import re
from pathlib import Path

TESTS = Path(__file__).parent
TWINS = "".join(path.read_text() for path in TESTS.glob("twins*.py"))


def test_each_kernel_has_a_twin():
    source = "".join(path.read_text() for path in (TESTS.parent / "nixtla_e2etd").rglob("*.py"))
    kernels = re.findall(r"^@(?:leaf_)?kernel\ndef _?(\w+)", source, re.MULTILINE)
    assert "summarise" in kernels
    assert [name for name in kernels if f"\ndef {name}(" not in TWINS] == []


def test_twins_import_no_project_code():
    imported = set(re.findall(r"^\s*(?:from|import) (\w+)", TWINS, re.MULTILINE))
    assert imported <= {"itertools", "mpmath", "numpy", "scipy", "twins", "types"}
