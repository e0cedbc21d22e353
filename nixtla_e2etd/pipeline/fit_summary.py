"""What a fitted model did, in words."""

from collections import Counter
from collections.abc import Sequence
from inspect import signature
from typing import Any

import numpy as np

from .steps import Method


class Report(str):
    """Text that shows without quotes in a notebook or a console."""

    def __repr__(self) -> str:
        return str(self)


def short_repr(estimator: Any, shown: dict[str, str] | None = None) -> str:
    """The class, and the arguments that differ from their defaults."""
    arguments = []
    for name, parameter in signature(type(estimator)).parameters.items():
        text = repr(getattr(estimator, name))
        if parameter.default is parameter.empty or text != repr(parameter.default):
            arguments.append(f"{name}={(shown or {}).get(name, text)}")
    return f"{type(estimator).__name__}({', '.join(arguments)})"


def _moves(method: Method) -> list[str]:
    """By level, the absolute change of the means over their size."""
    if not hasattr(method, "gaussian"):
        return ["known after a forecast"]
    selection, base = method.selection, method.gaussian.base.mean
    moved = np.abs(selection.A @ method.gaussian.mean - base)
    lines = []
    for level in selection.levels:
        series = selection.series_of_row[
            np.searchsorted(selection.rows, method.hierarchy.levels[level])
        ]
        lines.append(
            f"{level}: {moved[series].sum() / max(np.abs(base[series]).sum(), 1e-300):.1%}"
        )
    return lines


def report(method: Method, upper_models: Sequence[str], notices: Sequence[str]) -> Report:
    """`upper_models` describes each selected series' model."""
    hierarchy, selection = method.hierarchy, method.selection
    sizes = [f"{level}: {len(hierarchy.levels[level]):,} series" for level in selection.levels]
    sections = {
        "Levels selected": [*sizes, f"Why: {selection.reason}."],
        "Upper models": [
            f"{count:,} x {name}" for name, count in Counter(upper_models).most_common()
        ],
        "Reconciliation moved the means by": _moves(method),
        "Input repaired": list(dict.fromkeys(notices)) or ["nothing"],
        "Seconds": [f"{step}: {seconds:.2f}" for step, seconds in method.seconds.items()],
    }
    lines = [
        f"{len(hierarchy.ids):,} series in {len(hierarchy.levels)} levels, "
        f"{len(hierarchy.bottom):,} of them at the bottom; {method.history.shape[1]:,} dates; "
        f"{method.settings.num_samples:,} samples in units of {method.unit:g}"
    ]
    for title, entries in sections.items():
        lines += [title, *(f"  {entry}" for entry in entries)]
    return Report("\n".join(lines))
