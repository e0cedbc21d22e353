"""What a run has to tell besides its results."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ..core.jit import announcing_compilation
from ..reconciliation.gaussian import ReconciledGaussian
from .records import Fit


@dataclass
class Log:
    """The pipeline only writes to it; `fit_summary` reads it.

    Attributes:
        progress: Whether someone who is watching is told of compilation.
        seconds: Of each step, when it last ran.
        notices: The warnings about the input.
        moves: By level, how far the last reconciliation moved the means, over their size.
    """

    progress: bool = False
    seconds: dict[str, float] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    moves: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        start = time.perf_counter()
        with announcing_compilation(self.progress):
            yield
        self.seconds[step] = time.perf_counter() - start

    def note_reconciliation(self, fitted: Fit, cells: ReconciledGaussian) -> None:
        selection, base = fitted.selection, cells.base.mean
        moved = np.abs(selection.A @ cells.mean - base)
        for level, series in selection.series_by_level(fitted.hierarchy).items():
            self.moves[level] = moved[series].sum() / max(np.abs(base[series]).sum(), 1e-300)
