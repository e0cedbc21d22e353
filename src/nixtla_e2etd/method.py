"""e2eTD on arrays: the core of all three ways in."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cached_property, partial

import numpy as np

from .hierarchy.grouping import group_leaves
from .hierarchy.selection import (
    Selection,
    recent_sums,
    require_forecasts,
    select_forecast,
    select_named,
    select_smooth,
)
from .hierarchy.structure import Hierarchy
from .settings import Settings
from .topdown.sampler import PlackettTopDownSampler
from .topdown.splitter import Splitter
from .upper.gaussian import BaseForecasts, ReconciledGaussian


class Method:
    """One hierarchy's e2eTD. What does not depend on the forecasts is fitted once.

    Args:
        hierarchy: The structure.
        history: The bottom series, (columns of S, dates), in float32; NaN is unknown.
        settings: The options.
        given: The rows of S that have forecasts, if those come from outside.
        candidates: The levels that can be forecast, if not all.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        history: np.ndarray,
        settings: Settings,
        given: np.ndarray | None = None,
        candidates: Collection[str] | None = None,
    ) -> None:
        self.hierarchy, self.history, self.settings = hierarchy, history, settings
        self.given, self.candidates = given, candidates or list(hierarchy.levels)
        self.seconds: dict[str, float] = {}

    def sampler(
        self, forecast_upper: Callable[[Selection], BaseForecasts]
    ) -> PlackettTopDownSampler:
        """The five steps. The sampler runs the last two as one stream, when it is asked."""
        settings = self.settings
        selection = self.selection  # I
        with self.timing("upper forecasts"):
            base = forecast_upper(selection)  # II
        with self.timing("reconciliation"):
            self.gaussian = ReconciledGaussian(selection.A, base, settings.reconcile_upper)  # III
        draw_cells = partial(self.gaussian.draw, seed=settings.seed, n_jobs=settings.n_jobs)
        splitter = self.splitter  # IV
        return PlackettTopDownSampler._from_steps(
            self.hierarchy.S, draw_cells, splitter, settings
        )  # V

    @cached_property
    def selection(self) -> Selection:
        hierarchy, settings = self.hierarchy, self.settings
        with self.timing("selection"):
            sums = recent_sums(hierarchy, self.history)
            if settings.upper_levels is not None:
                selection = select_named(hierarchy, settings.upper_levels, sums)
                if self.given is not None:
                    require_forecasts(hierarchy, selection.rows, self.given, "`upper_levels`")
                return selection
            if self.given is not None:
                return select_forecast(hierarchy, sums, settings.max_upper_series, self.given)
            return select_smooth(hierarchy, sums, settings.max_upper_series, self.candidates)

    @cached_property
    def splitter(self) -> Splitter:
        cell = self.selection.cell
        with self.timing("split laws"):
            return Splitter(group_leaves(self.hierarchy, cell), self.history, self.settings)

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[step] = time.perf_counter() - start
