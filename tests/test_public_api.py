"""What is public is supported for good. Add to `public_api.txt`; never change a line of it."""

import importlib
import inspect
import re
from pathlib import Path

MODULES = [
    "nixtla_e2etd",
    "nixtla_e2etd.datasets",
    "nixtla_e2etd.evaluation",
    "nixtla_e2etd.plotting",
]
HERE = Path(__file__).parent


def parameters(function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return signature.replace(parameters=bare, return_annotation=signature.empty)


def public_api():
    for module in map(importlib.import_module, MODULES):
        for name in sorted(module.__all__):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield f"{path}{parameters(value)}" if callable(value) else path
            for member in sorted(vars(value)) if inspect.isclass(value) else []:
                if not member.startswith("_"):
                    attribute = getattr(value, member)
                    yield f"{path}.{member}{parameters(attribute) if callable(attribute) else ''}"


def test_names_and_signatures_are_the_pinned_ones():
    assert list(public_api()) == (HERE / "public_api.txt").read_text().splitlines()


def test_the_floors_that_are_tested_are_those_that_are_declared():
    project = (HERE.parent / "pyproject.toml").read_text().partition("[project]")[2]
    declared = dict(re.findall(r'"([\w-]+)>=([\d.]+)"', project))
    tested = dict(line.split("==") for line in (HERE / "floors.txt").read_text().split())

    def plain(versions):
        return {name: re.sub(r"(\.0)+$", "", version) for name, version in versions.items()}

    assert plain(declared) == plain(tested)
