"""Step IV, fitted: the trees, and the distributions of their splits at any horizon."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..core.settings import PAPER_HALF_LIFE, Settings
from ..hierarchy.covariate import Covariate
from ..hierarchy.grouping import Grouping
from ..sampling.kernels import Splits
from ..sampling.uniforms import stream_keys
from ..upper.gaps import detect_season
from .distributions.moments import Moments, normalise
from .distributions.splits import SplitDistributions, recency_weighted_distributions
from .ordering import arrange
from .shares.covariates import Encoding, choose_encoding, count_evidence
from .shares.model import MOST_DATES, Learned, ShareModel, learn
from .tree import Forest, balanced_forest


@dataclass(frozen=True)
class Outlook:
    """What is known of the steps ahead.

    Attributes:
        cell_mean: (cells, steps), reconciled.
        cell_sd: (cells, steps).
        covariates: Their values on those steps.
        bottom_mean: The user's own forecasts of the bottom series, (series, steps), if wanted.
    """

    cell_mean: np.ndarray
    cell_sd: np.ndarray
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    bottom_mean: np.ndarray | None = None


class Splitting(NamedTuple):
    """All that a stream needs of step IV."""

    forest: Forest
    splits: Splits
    visit_order: np.ndarray


def kernel_splits(
    forest: Forest,
    distributions: SplitDistributions,
    seed: int,
    cell_numbers: np.ndarray,
    twins: np.ndarray | None = None,
    ties: np.ndarray | None = None,
) -> Splits:
    """Give each split its random streams. Without `ties`, steps and cells are independent."""
    cell, place = forest.place_in_cell()
    own, shared = (stream_keys(seed, use, cell_numbers[cell], place) for use in (0, 1))
    if twins is not None:
        shared = np.where(twins[:, 0] >= 0, stream_keys(seed, 2, *twins.T), shared)
    if not all(
        np.isfinite(values).all()
        for values in (distributions.marginals, distributions.theta, 0 if ties is None else ties)
    ):
        raise FloatingPointError("A split distribution is not finite. Please report this as a bug.")
    ties = np.zeros((len(own), 4)) if ties is None else ties
    return Splits(
        forest.children,
        np.c_[own, shared],
        ties,
        distributions.marginals,
        distributions.theta,
        distributions.exact_up_to,
    )


class PaperSplitter:
    """The paper's distributions: one for all steps, from recency-weighted moments."""

    def __init__(self, grouping: Grouping, history: np.ndarray, settings: Settings) -> None:
        self.seed, self.cell_numbers = settings.seed, grouping.cell_numbers
        self.forest = balanced_forest(grouping.cell)
        self.visit_order = np.lexsort((*grouping.chain[-1:], grouping.block))
        half_life, copula = settings.half_life or PAPER_HALF_LIFE, settings.copula == "plackett"
        self.distributions = recency_weighted_distributions(
            self.forest, history, half_life, copula, settings.n_jobs
        )

    def splitting(self, outlook: Outlook | None = None) -> Splitting:
        return Splitting(
            self.forest,
            kernel_splits(self.forest, self.distributions, self.seed, self.cell_numbers),
            self.visit_order,
        )


class LearnedSplitter:
    """The default distributions: one for each step, from shares that were learned by backtest.

    It holds some whole blocks, and needs `learned` set from the lessons of all.
    """

    learned: Learned

    def __init__(
        self,
        grouping: Grouping,
        history: np.ndarray,
        covariates: Mapping[str, Covariate],
        roles: Mapping[str, Encoding],
        settings: Settings,
    ) -> None:
        self.settings, self.cell_numbers = settings, grouping.cell_numbers
        self.layout = arrange(grouping, history, settings.uses("order by volume"))
        self.shares = ShareModel(
            grouping, self.layout.visit_order, history, covariates, roles, settings
        )

    def splitting(self, outlook: Outlook) -> Splitting:
        (forest, visit_order, twins), settings = self.layout, self.settings
        shares, persistence = self.shares.predict(
            self.learned, outlook.cell_mean.shape[1], outlook.covariates
        )
        share = normalise(shares.mean, forest.cell, forest.order)
        if outlook.bottom_mean is not None:
            given = np.where(
                np.isfinite(outlook.bottom_mean),
                outlook.bottom_mean,
                share * outlook.cell_mean[forest.cell],
            )
            forecast_share = normalise(given.clip(0).astype(np.float32), forest.cell, forest.order)
            share += settings.bottom_weight * (forecast_share - share)
        moments = Moments(forest, share, shares, outlook.cell_mean, outlook.cell_sd)
        dependence = self.learned.dependence
        if not settings.uses("paths"):
            dependence, persistence = dependence.within_one_step(), 0 * persistence
        distributions = moments.distributions(
            dependence.within if settings.copula == "plackett" else None
        )
        ties = moments.uniform_correlations(
            dependence, persistence, (twins[:, 0] >= 0) & settings.uses("shared errors")
        )
        return Splitting(
            forest,
            kernel_splits(forest, distributions, settings.seed, self.cell_numbers, twins, ties),
            visit_order,
        )


def learns_shares(settings: Settings) -> bool:
    return settings.half_life is None and settings.uses("learned shares")


def recent(
    history: np.ndarray, covariates: Mapping[str, Covariate]
) -> tuple[np.ndarray, dict[str, Covariate]]:
    """The dates from which shares are learned."""
    first, stop = max(0, history.shape[1] - MOST_DATES), history.shape[1]
    return history[:, first:], {name: c.between(first, stop) for name, c in covariates.items()}


def movers(covariates: Mapping[str, Covariate], cell: np.ndarray, settings: Settings) -> list[str]:
    """The covariates that can move shares."""
    return [
        name
        for name, c in covariates.items()
        if settings.uses("item covariates") and c.varies_within(cell)
    ]


def fit_splitter(
    grouping: Grouping, history: np.ndarray, covariates: Mapping[str, Covariate], settings: Settings
) -> PaperSplitter | LearnedSplitter:
    """Learn from the bottom `history`, (series, dates), how each cell splits."""
    if not learns_shares(settings):
        return PaperSplitter(grouping, history, settings)
    history, covariates = recent(history, covariates)
    settings = replace(settings, season_length=settings.season_length or detect_season(history))
    names = movers(covariates, grouping.cell, settings)
    roles = {name: choose_encoding(count_evidence(covariates[name], history)) for name in names}
    splitter = LearnedSplitter(grouping, history, covariates, roles, settings)
    splitter.learned = learn(splitter.shares.lessons(len(history)), history.size, settings)
    return splitter
