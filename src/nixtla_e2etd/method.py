"""e2eTD on arrays: the core of all three ways in."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial

import numpy as np

from .covariate import Covariate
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
from .topdown.splitter import LearnedSplitter, Outlook, PaperSplitter, fit_splitter
from .units import choose_unit, in_units
from .upper.gaussian import BaseForecasts, ReconciledGaussian


class Method:
    """One hierarchy's e2eTD. What does not depend on the forecasts is fitted once.

    Args:
        hierarchy: The structure.
        history: The bottom series, (columns of S, dates), in float32; NaN is unknown.
        settings: The options.
        given: The rows of S that have forecasts, if those come from outside.
        candidates: The levels that can be forecast, if not all.
        covariates: On the dates of `history`.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        history: np.ndarray,
        settings: Settings,
        given: np.ndarray | None = None,
        candidates: Collection[str] | None = None,
        covariates: Mapping[str, Covariate] | None = None,
    ) -> None:
        self.covariates = covariates or {}
        self.hierarchy, self.history, self.settings = hierarchy, history, settings
        self.given, self.candidates = given, candidates or list(hierarchy.levels)
        self.unit = settings.unit or choose_unit(history)
        self.seconds: dict[str, float] = {}

    def sampler(
        self,
        forecast_upper: Callable[[Selection], BaseForecasts],
        future: Mapping[str, Covariate] | None = None,
        bottom_mean: np.ndarray | None = None,
    ) -> PlackettTopDownSampler:
        """The five steps. The sampler runs the last two as one stream, when it is asked."""
        settings, unit = self.settings, self.unit
        selection = self.selection  # I
        with self.timing("upper forecasts"):
            base = forecast_upper(selection)  # II
        with self.timing("reconciliation"):
            paths = settings.uses("paths")
            self.gaussian = ReconciledGaussian(
                selection.A, base, settings.reconcile_upper, paths
            )  # III
        draw_cells = partial(
            self.gaussian.draw, unit=unit, seed=settings.seed, n_jobs=settings.n_jobs
        )
        splitter = self.splitter
        with self.timing("split laws"):
            bottom = None if bottom_mean is None else bottom_mean / unit
            outlook = Outlook(
                self.gaussian.mean / unit, self.gaussian.sd / unit, future or {}, bottom
            )
            splitting = splitter.splitting(outlook)  # IV
        return PlackettTopDownSampler._from_steps(
            self.hierarchy.S, draw_cells, splitting, settings, unit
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
    def splitter(self) -> PaperSplitter | LearnedSplitter:
        cell = self.selection.cell
        with self.timing("split models"):
            grouping = group_leaves(self.hierarchy, cell)
            return fit_splitter(
                grouping, in_units(self.history, self.unit), self.covariates, self.settings
            )

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[step] = time.perf_counter() - start
