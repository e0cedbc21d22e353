"""e2eTD on arrays: the core of all three ways in."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..core.jit import announcing_compilation
from ..core.limits import check_draws, check_output
from ..core.settings import Settings
from ..core.units import choose_unit, in_units, measure
from ..hierarchy.covariate import Covariate
from ..hierarchy.grouping import group_leaves
from ..hierarchy.selection import Selection, recent_sums, select
from ..hierarchy.structure import Hierarchy
from ..reconciliation.gaussian import ReconciledGaussian
from ..sampler import PlackettTopDownSampler
from ..topdown.splitter import LearnedSplitter, Outlook, PaperSplitter, fit_splitter
from ..upper.base import BaseForecasts


class Method:
    """One hierarchy's e2eTD. What does not depend on the forecasts is fitted once.

    Args:
        hierarchy: The structure.
        history: The bottom series, (columns of S, dates); NaN is unknown.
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
        self.hierarchy, self.history, self.settings = hierarchy, history, settings
        self.given, self.candidates, self.covariates = given, candidates, covariates or {}
        self.unit = settings.unit or choose_unit([measure(history)])
        self.seconds: dict[str, float] = {}

    def sampler(
        self,
        forecast_upper: Callable[[Selection], BaseForecasts],
        future: Mapping[str, Covariate] | None = None,
        bottom_mean: np.ndarray | None = None,
    ) -> PlackettTopDownSampler:
        """The five steps. The sampler streams the draws through the last two when it is asked."""
        # I. Select the upper series.
        selection = self.selection
        # II. Forecast them.
        with self.timing("upper forecasts"):
            base = forecast_upper(selection)
        # III. Reconcile them as a Gaussian.
        with self.timing("reconciliation"):
            self.gaussian = reconcile(self.hierarchy, selection, base, self.settings, self.unit)
        # IV. Give each split of each cell its distribution.
        splitter = self.splitter
        with self.timing("split distributions"):
            bottom = None if bottom_mean is None else bottom_mean / self.unit
            splitting = splitter.splitting(
                Outlook(self.gaussian.mean, self.gaussian.sd, future or {}, bottom)
            )
        # V. Sum the split draws and summarise them.
        return PlackettTopDownSampler._from_steps(
            self.hierarchy.S, self.gaussian, splitting, self.settings, self.unit
        )

    @cached_property
    def selection(self) -> Selection:
        with self.timing("selection"):
            sums = recent_sums(self.hierarchy.S, self.history)
            return select(self.hierarchy, sums, self.settings, self.given, self.candidates)

    @cached_property
    def splitter(self) -> PaperSplitter | LearnedSplitter:
        cell = self.selection.cell
        with self.timing("split models"):
            grouping, counts = group_leaves(self.hierarchy, cell), in_units(self.history, self.unit)
            return fit_splitter(grouping, counts, self.covariates, self.settings)

    def reuse_splitter(self, earlier: "Method") -> None:
        """Take over what `earlier` learned of the splits, if this would learn the same."""
        if (
            "splitter" in vars(earlier)
            and replace(self.settings, upper_levels=None)
            == replace(earlier.settings, upper_levels=None)
            and not (self.covariates or earlier.covariates)
            and self.hierarchy.same_structure(earlier.hierarchy)
            and np.array_equal(self.selection.cell, earlier.selection.cell)
            and np.array_equal(self.history, earlier.history, equal_nan=True)
        ):
            with self.timing("split models"):
                self.splitter = earlier.splitter

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        start = time.perf_counter()
        with announcing_compilation(self.settings.progress):
            yield
        self.seconds[step] = time.perf_counter() - start


def reconcile(
    hierarchy: Hierarchy, selection: Selection, base: BaseForecasts, settings: Settings, unit: float
) -> ReconciledGaussian:
    """Step III, from forecasts on the user's scale to the cells' distribution in units."""
    check_output(len(hierarchy.ids), base.mean.shape[1], 1)
    check_draws(selection.A.shape[1], base.mean.shape[1], settings.num_samples)
    scaled = replace(base, mean=base.mean / unit, sd=base.sd / unit)
    return ReconciledGaussian(selection.A, scaled, settings.reconcile_upper, settings.uses("paths"))
