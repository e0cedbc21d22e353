"""Step IV, fitted: the trees, and the distributions of their splits at any horizon."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.dates import Dates
from ..core.settings import PAPER_HALF_LIFE, Settings
from ..hierarchy.covariate import Covariate
from ..hierarchy.grouping import Grouping
from ..hierarchy.structure import membership
from .distributions.moments import Moments, normalise
from .distributions.splits import SplitDistributions, recency_weighted_distributions
from .ordering import Trees
from .planned import PlannedRange
from .shares.model import LearnedShares, ShareModel
from .tree import Forest, balanced_forest


class BottomTargets(NamedTuple):
    """The bottom series' blend with the user's members and forecasts, (series, steps) in units.

    Attributes:
        mean: It sets their shares.
        sd: NaN where the learned one stands.
    """

    mean: np.ndarray
    sd: np.ndarray


@dataclass(frozen=True)
class Horizon:
    """What is known of the steps ahead.

    Attributes:
        dates: The steps.
        cell_mean: (cells, steps), reconciled.
        cell_sd: (cells, steps).
        share_weights: Of the learned shares, and of each bottom member's proportions.
        has_paths: Whether a series' errors are tied from step to step.
        bottom_mean: The user's own forecasts of the bottom series, (series, steps), if wanted.
        planned: The range of one part's series, if it changes.
        targets: If other forecasts than ours speak of the bottom series.
    """

    dates: Dates
    cell_mean: np.ndarray
    cell_sd: np.ndarray
    share_weights: np.ndarray
    has_paths: bool
    bottom_mean: np.ndarray | None = None
    planned: PlannedRange | None = None
    targets: BottomTargets | None = None

    def of_part(self, cells: np.ndarray, series: np.ndarray) -> "Horizon":
        """Of some whole cells and their bottom series."""
        if len(cells) == len(self.cell_mean):
            return self
        given = None if self.bottom_mean is None else self.bottom_mean[series]
        targets = self.targets and BottomTargets(*(own[series] for own in self.targets))
        mean, sd = self.cell_mean[cells], self.cell_sd[cells]
        return replace(self, cell_mean=mean, cell_sd=sd, bottom_mean=given, targets=targets)


class ItemForecasts(NamedTuple):
    """What is known of a part's series on the steps ahead, before the cells are forecast.

    Attributes:
        covariates: On the ticks of the wall clock.
        effects: (series, ticks), their factor on each share, if responses were learned.
        means: Each bottom member's forecast, (series, steps).
    """

    covariates: Mapping[str, Covariate]
    effects: np.ndarray | None
    means: list[np.ndarray]


class Splitting(NamedTuple):
    """The trees and their splits. Without `twins` and `correlations`, those are independent."""

    forest: Forest
    distributions: SplitDistributions
    visit_order: np.ndarray
    twins: np.ndarray | None = None
    correlations: np.ndarray | None = None


class PaperSplitter:
    """The paper's distributions: one for all steps, from recency-weighted moments."""

    def __init__(self, grouping: Grouping, history: np.ndarray, settings: Settings) -> None:
        forest = balanced_forest(grouping.cell)
        half_life, copula = settings.half_life or PAPER_HALF_LIFE, settings.copula == "plackett"
        self.splitting = Splitting(
            forest,
            recency_weighted_distributions(forest, history, half_life, copula, settings.n_jobs),
            np.lexsort((*grouping.chain[-1:], grouping.block)),
        )

    def predict(
        self, horizon: Horizon, items: ItemForecasts, learned: LearnedShares | None
    ) -> Splitting:
        if horizon.planned is None:
            return self.splitting
        forest, steady = self.splitting[:2]
        distributions = horizon.planned.at_each_step(forest, steady, horizon.cell_mean)
        horizon.planned.close(forest, distributions)
        return self.splitting._replace(distributions=distributions)


def proportions(
    mean: np.ndarray, share: np.ndarray, cell: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """A member's forecasts as shares of their cells. Where it has none, `share` stands."""
    is_covered = ~np.isnan(mean)
    weights = np.where(is_covered, mean.clip(0) + np.float32(1e-4) * share, 0).astype(np.float32)
    if is_covered.all():
        return normalise(weights, cell, order)
    covered = (membership(cell[order]) @ (share * is_covered)[order])[cell].astype(np.float32)
    return np.where(is_covered, covered * normalise(weights, cell, order), share)


def _with_targets(share: np.ndarray, mean: np.ndarray, forest: Forest) -> np.ndarray:
    """A cell whose series have no target, as when it may be closed, keeps its shares."""
    has_targets = (membership(forest.cell) @ mean > 0)[forest.cell]
    return np.where(
        has_targets, normalise(mean.astype(np.float32), forest.cell, forest.order), share
    )


@dataclass(frozen=True)
class LearnedSplitter:
    """The default distributions: one for each step, from shares that were learned by backtest."""

    trees: Trees
    shares: ShareModel
    settings: Settings

    def predict(
        self, horizon: Horizon, items: ItemForecasts, learned: LearnedShares | None
    ) -> Splitting:
        """`learned` comes from the training sets of all blocks, not only of these."""
        assert learned is not None
        (forest, visit_order, twins), settings = self.trees, self.settings
        shares, persistence = self.shares.predict(
            learned, horizon.dates, items.covariates, items.effects
        )
        share = normalise(shares.mean, forest.cell, forest.order)
        if items.means:
            others = (proportions(mean, share, forest.cell, forest.order) for mean in items.means)
            weights = horizon.share_weights.astype(np.float32)
            share = weights[0] * share + sum(map(np.multiply, weights[1:], others))
        if horizon.bottom_mean is not None:
            given = np.where(
                np.isfinite(horizon.bottom_mean),
                horizon.bottom_mean,
                share * horizon.cell_mean[forest.cell],
            )
            forecast_share = normalise(given.clip(0).astype(np.float32), forest.cell, forest.order)
            # Written as a sum, so that a forecast of zero cannot cancel a share to nothing.
            weight = np.float32(settings.bottom_weight)
            share = (1 - weight) * share + weight * forecast_share
        if (planned := horizon.planned) is not None:
            share = planned.share(forest, share, horizon.cell_mean)
            shares, persistence = planned.spread(shares), planned.persistence(persistence)
        if (targets := horizon.targets) is not None:
            share = _with_targets(share, targets.mean, forest)
        dependence = learned.dependence
        if not horizon.has_paths:
            dependence, persistence = dependence.within_one_step(), 0 * persistence
        moments = Moments(forest, share, shares, horizon.cell_mean, horizon.cell_sd)
        if targets is not None:
            moments.set_leaf_sds(targets.sd)
        distributions = moments.distributions(
            dependence.within if settings.copula == "plackett" else None
        )
        if planned is not None:
            planned.close(forest, distributions)
        correlations = moments.uniform_correlations(
            dependence.ar_coefficient,
            persistence,
            dependence.between_peers(self.shares.out_everywhere(shares)),
            twins[:, 0] >= 0,
        )
        return Splitting(forest, distributions, visit_order, twins, correlations)


Splitter = PaperSplitter | LearnedSplitter
