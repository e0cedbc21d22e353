"""Imports go one way, and frames stop above the array code."""

import ast
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "nixtla_e2etd"
LAYERS = [
    "__init__ __main__",
    "cli",
    "plotting",
    "evaluation datasets",
    "forecaster",
    "fitted",
    "storage",
    "reconciler",
    "distributed sampler",
    "frames",
    "planning",
    "pipeline",
    "sampling assortment",
    "topdown",
    "reconciliation members",
    "ensemble",
    "drivers",
    "history",
    "hierarchy",
    "core",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
MODULES = sorted(path.relative_to(SOURCE) for path in SOURCE.rglob("*.py"))


def imports(module):
    """The top-level names that it imports: ours, and those of other packages."""
    ours, others = set(), set()
    for node in ast.walk(ast.parse((SOURCE / module).read_text())):
        if isinstance(node, ast.Import):
            others |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            others.add(node.module.partition(".")[0])
        elif isinstance(node, ast.ImportFrom) and node.level == len(module.parts):
            ours |= {node.module.partition(".")[0]} if node.module else {a.name for a in node.names}
    return ours - {"__version__"}, others


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_a_module_imports_only_from_below(module):
    own = DEPTH[module.parts[0].removesuffix(".py")]
    ours, others = imports(module)
    assert {name for name in ours if DEPTH[name] <= own} == set()
    assert "nixtla_e2etd" not in others
    if own > DEPTH["frames"]:
        assert not others & {"narwhals", "polars", "hierarchicalforecast"}


def test_few_modules_lie_loose_and_the_tests_mirror_the_folders():
    assert len(list(SOURCE.glob("*.py"))) <= 7
    folders = {module.parts[0] for module in MODULES if len(module.parts) > 1}
    tested = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert folders - tested == set()
