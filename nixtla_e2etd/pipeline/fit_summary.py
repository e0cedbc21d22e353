"""What a fitted model did, in words."""

from collections import Counter
from collections.abc import Sequence
from inspect import signature
from typing import Any

import numpy as np

from .log import Log
from .records import Fit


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


def _member_weights(fitted: Fit) -> dict[str, list[str]]:
    """A section for each member but the leading one."""
    if fitted.blending is None:
        return {"Bottom-up model's weight": ["not used"]}
    bottom, blend, share_weights = fitted.blending
    others = [*(fitted.upper.members[1:] if fitted.upper else []), *bottom]
    levels = fitted.selection.series_by_level(fitted.hierarchy).items() if blend else ()
    sections = {}
    for k, member in enumerate(others, 1):
        lines = [f"{name}: {blend.weights[k, rows].mean():.0%}" for name, rows in levels if blend]
        if member in bottom:
            lines.append(f"the shares: {share_weights[1 + bottom.index(member)]:.0%}")
        sections[f"{member.name.capitalize()}'s weight"] = lines
    return sections


def source_weights(fitted: Fit) -> dict[str, list[str]]:
    """A section for each of the user's members and each source in `forecasts_df`."""
    weights, sections = fitted.sources.weights, {}
    for k, name in enumerate(weights.names):
        lines = [
            f"{level}: {_by_lead(own.weights[k])}"
            for level in fitted.hierarchy.levels
            if (own := weights.by_level.get(level)) and own.trust[k] > 0
        ]
        sections[f"Weight of {name}"] = lines or [f"{weights.overall[k]:.0%}, without a record"]
    return sections


def _by_lead(weights: np.ndarray) -> str:
    if len(weights) == 1:
        return f"{weights[0]:.0%}"
    ends = f"{weights[0]:.0%} at the first step, {weights[-1]:.0%} from step {len(weights)} on"
    return f"{weights.mean():.0%} ({ends})"


def as_lines(sections: dict[str, list[str]]) -> list[str]:
    return [
        line
        for title, entries in sections.items()
        for line in (title, *(f"  {entry}" for entry in entries))
    ]


def fit_summary(fitted: Fit, n_dates: int, upper_models: Sequence[str], log: Log) -> Report:
    """`upper_models` describes each selected series' model."""
    hierarchy, selection = fitted.hierarchy, fitted.selection
    sizes = [f"{level}: {len(hierarchy.levels[level]):,} series" for level in selection.levels]
    moves = [f"{level}: {move:.1%}" for level, move in log.moves.items()]
    sections = {
        "Levels selected": [*sizes, f"Why: {selection.reason}."],
        "Upper models": [
            f"{count:,} x {name}" for name, count in Counter(upper_models).most_common()
        ],
        **_member_weights(fitted),
        **source_weights(fitted),
        "Reconciliation moved the means by": moves or ["known after a forecast"],
        "Input repaired": list(dict.fromkeys(log.notices)) or ["nothing"],
        "Seconds": [f"{step}: {seconds:.2f}" for step, seconds in log.seconds.items()],
    }
    lines = [
        f"{len(hierarchy.ids):,} series in {len(hierarchy.levels)} levels, "
        f"{len(hierarchy.bottom):,} of them at the bottom; {n_dates:,} dates; "
        f"{fitted.settings.num_samples:,} samples in units of {fitted.unit:g}"
    ]
    return Report("\n".join([*lines, *as_lines(sections)]))
